"""Feeds tasks to a pool, a bounded number at a time, and hands back their answers."""

import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from streaks.runs.pool.choice import Pool
from streaks.runs.pool.process import Task

_TASKS_PER_WORKER = 2  # one in hand and one waiting, so that no worker waits for the writer
_HEARTBEAT_S = 0.2


class Dispatcher:
    """Calls `heartbeat` a few times a second while it waits, and so may be stopped from there."""

    def __init__(self, pool: Pool, heartbeat: Callable[[], None]) -> None:
        self._pool = pool
        self._heartbeat = heartbeat
        self._urgent: deque[Task] = deque()

    def add(self, tasks: Iterable[Task]) -> None:
        """Put tasks ahead of those that `answers` has yet to start."""
        self._urgent.extend(tasks)

    def wait_for(self, future: Future[Any]) -> Any:
        while not wait([future], _HEARTBEAT_S).done:
            self._heartbeat()
        return future.result()

    def answers(self, tasks: Iterable[Task], timeout_s: float) -> Iterator[tuple[Any, Any]]:
        """Each task with what it returned, or with a `Failure`, in the order they finish."""
        waiting = iter(tasks)
        in_flight: dict[Future[Any], Task] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        while True:
            self._heartbeat()
            while len(in_flight) < _TASKS_PER_WORKER * max(self._pool.size, 1):
                task = self._urgent.popleft() if self._urgent else next(waiting, None)
                if task is None:
                    break
                future = self._pool.submit(task, timeout_s)
                in_flight[future] = task
                future.add_done_callback(finished.put)
            if not in_flight:
                return
            with suppress(queue.Empty):
                future = finished.get(timeout=_HEARTBEAT_S)
                yield in_flight.pop(future), future.result()
