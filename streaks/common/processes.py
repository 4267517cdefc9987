"""Other programs that streaks starts."""

import os
import signal
import subprocess
import sys
from contextlib import suppress


def kill_session(process: subprocess.Popen[bytes]) -> None:
    """End a process that leads a session of its own, with whatever it has started."""
    if sys.platform == "win32":
        process.kill()
    else:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
