"""The same tasks on a Dask cluster, whose workers see the frames under the same paths."""

import logging
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from streaks.runs.pool.local import Workers
from streaks.runs.pool.process import Failure, Task
from streaks.runs.records import RunError, SetupError

_CONNECT_TIMEOUT_S = 15
_RECOUNT_S = 5

# Each thread of a Dask worker hands its tasks to a child process. A frame that crashes or hangs
# then costs that frame, as it does locally, and not the Dask worker with all that it holds.
_workers = Workers(threads_each=1)


def _perform(task: Task, timeout_s: float) -> Any:
    return _workers.perform(task, timeout_s)


def _close_idle() -> None:
    _workers.close_idle()


class ClusterPool:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise SetupError("--scheduler needs Dask: pip install 'streaks[cluster]'") from None
        for name in "distributed", "distributed.client":  # what they log is raised too
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise SetupError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._address = address
        self._killed_worker = distributed.KilledWorker
        self._in_flight: set[Any] = set()  # Dask forgets a task that nobody refers to
        self._size, self._counted = 0, -float("inf")

    @property
    def size(self) -> int:
        """The cluster's threads, counted again now and then, since workers come and go."""
        if time.monotonic() - self._counted > _RECOUNT_S:
            try:
                self._size = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._broken(error) from None
            self._counted = time.monotonic()
        return self._size

    def submit(self, task: Task, timeout_s: float) -> Future[Any]:
        local: Future[Any] = Future()
        try:
            remote = self._client.submit(_perform, task, timeout_s, pure=False)
        except Exception as error:
            raise self._broken(error) from None
        self._in_flight.add(remote)
        remote.add_done_callback(lambda done: self._fetch(done, local))
        return local

    def _fetch(self, remote: Any, local: Future[Any]) -> None:
        try:
            local.set_result(remote.result())
        except self._killed_worker:
            local.set_result(Failure("every Dask worker that took this frame died"))
        except BaseException as error:  # a cancelled task raises no ordinary exception
            local.set_exception(self._broken(error))
        self._in_flight.discard(remote)

    def _broken(self, error: BaseException) -> RunError:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return RunError(f"the Dask cluster at {self._address} failed: {cause}")

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            if self._client.status == "running":
                self._client.run(_close_idle, on_error="ignore", callback_timeout=5)
        with suppress(Exception):
            self._client.close(timeout=5)
