"""What a pool of workers offers, and the choice of one."""

from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

from streaks.runs.pool.cluster import ClusterPool
from streaks.runs.pool.local import LocalPool, available_cores
from streaks.runs.pool.process import Task

_MOST_FOR_A_SHORT_JOB = 8  # more workers would take longer to start than they save


class Pool(Protocol):
    """Somewhere to run tasks. A future gives what its task returned, or a `Failure`."""

    @property
    def size(self) -> int:
        """How many tasks run at once."""

    def submit(self, task: Task, timeout_s: float) -> Future[Any]: ...

    def close(self) -> None:
        """Stop at once, and drop unfinished tasks."""


def open_pool(scheduler: str | None, workers: int | None, files: int | None = None) -> Pool:
    """By default a worker a core. With fewer `files` than cores, fewer workers share them all."""
    if scheduler is not None:
        return ClusterPool(scheduler)
    cores = available_cores()
    return LocalPool(workers or min(cores, files or cores))


def widened(pool: Pool) -> AbstractContextManager[None]:
    """For one short job, have a small local pool use the cores that it leaves idle."""
    cores = min(available_cores(), _MOST_FOR_A_SHORT_JOB)
    if isinstance(pool, LocalPool) and pool.size < cores:
        return pool.widened(cores)
    return nullcontext()
