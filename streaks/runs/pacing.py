"""When to repeat a chore whose cost grows with the run."""

import time
from collections.abc import Callable


class Chore:
    """Done at most every `interval_s`, and for at most about a twentieth of the time.

    Scanning a folder or exporting a table takes longer with every frame. Waiting in proportion
    keeps the cost per frame flat.
    """

    _REST_PER_WORK = 19

    def __init__(self, work: Callable[[], None], interval_s: float) -> None:
        self._work = work
        self._interval_s = interval_s
        self._due = self._last_cost_s = 0.0

    def do_if_due(self) -> bool:
        start = time.monotonic()
        if start < self._due:
            return False
        self._work()
        end = time.monotonic()
        usual_cost_s = min(end - start, self._last_cost_s)  # one stall earns no long rest
        self._last_cost_s = end - start
        self._due = end + max(self._interval_s, self._REST_PER_WORK * usual_cost_s)
        return True
