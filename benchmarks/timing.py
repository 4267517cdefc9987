"""The time that a whole Python program takes."""

import os
import subprocess
import sys
import time
from typing import Any


def timed(*words: object, **options: Any) -> tuple[float, float]:
    """Wall seconds, and the CPU seconds of it and its workers, which other jobs affect less."""
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, *map(str, words)], capture_output=True, check=True, **options)
    after = os.times()
    cpu = after.children_user + after.children_system
    return time.perf_counter() - start, cpu - before.children_user - before.children_system
