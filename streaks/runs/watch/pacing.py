"""When to repeat a chore."""

import time
from collections.abc import Callable


class Chore:
    """Done again no sooner than `interval_s` after it was last finished."""

    def __init__(self, work: Callable[[], None], interval_s: float) -> None:
        self._work, self._interval_s = work, interval_s
        self._due = 0.0

    def do_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._work()
            self.postpone()

    def postpone(self) -> None:
        self._due = time.monotonic() + self._interval_s
