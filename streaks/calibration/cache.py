"""Where what is slow to make or to fetch is kept between runs."""

import os
import sys
from pathlib import Path


def cache_folder() -> Path:
    """STREAKS_CACHE, or else `streaks` in the user's folder of caches."""
    if chosen := os.environ.get("STREAKS_CACHE"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or os.path.expanduser("~/.cache"), "streaks")  # noqa: PTH111 (Path's raises without a home)
