"""Find and measure faint streaks of satellites, debris and fast asteroids in telescope frames."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streaks.cleaning.removal import clean
    from streaks.config import Config, ConfigError
    from streaks.detection import detect
    from streaks.export.masks import write_mask
    from streaks.frame_files import read_frames
    from streaks.frames.frame import FrameError
    from streaks.measure.streak import Streak
    from streaks.result import Result
    from streaks.search.fixed_window import fma_scan
    from streaks.training.completeness import completeness

__version__ = "0.1.0"
__all__ = [
    "Config",
    "ConfigError",
    "FrameError",
    "Result",
    "Streak",
    "clean",
    "completeness",
    "detect",
    "fma_scan",
    "read_frames",
    "write_mask",
]

# Imported on first use, so that `streaks --help` does not wait for astropy and Numba.
_HOMES = {
    "Config": "streaks.config",
    "ConfigError": "streaks.config",
    "FrameError": "streaks.frames.frame",
    "fma_scan": "streaks.search.fixed_window",
    "Result": "streaks.result",
    "Streak": "streaks.measure.streak",
    "clean": "streaks.cleaning.removal",
    "completeness": "streaks.training.completeness",
    "detect": "streaks.detection",
    "read_frames": "streaks.frame_files",
    "write_mask": "streaks.export.masks",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streaks' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
