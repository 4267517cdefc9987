"""Worker processes on this machine. One that crashes or hangs costs its task and is replaced."""

import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

from streaks.runs.pool.launch import can_fork, launch, prepare_to_fork
from streaks.runs.pool.process import Failure, Task
from streaks.runs.records import RunError

_START_TIMEOUT_S = 600
_START_ATTEMPTS = 3


def available_cores() -> int:
    """The cores this process may use, which under SLURM or taskset are not all of them."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker:
    """One process, driven by one thread at a time."""

    def __init__(self) -> None:
        # For the stack of a crash or a hang. It lives as long as the process.
        self._stderr = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._process = launch(self._stderr)
        self._tasks = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, task: Task, timeout_s: float, threads: int) -> None:
        self._stderr.seek(0)
        self._stderr.truncate()
        with suppress(OSError):  # it has died, as `answer` will say
            pickle.dump((pickle.dumps(task), timeout_s, threads), self._tasks)
            self._tasks.flush()

    def answer(self, timeout_s: float) -> Any:
        timer = threading.Timer(timeout_s, self.kill)
        timer.start()
        try:
            return pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            cause = _cause_of_death(self._process.wait())
            if timer.finished.wait(0.05):
                cause = f"no result after {timeout_s:g} s (the limit is run.timeout_s)"
            self._stderr.seek(0)
            return Failure(cause, self._stderr.read().decode(errors="replace"))
        finally:
            timer.cancel()

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._answers.close()
        self._stderr.close()
        with suppress(OSError):
            self._tasks.close()


_started_early: list[_Worker] = []


@contextmanager
def head_start() -> Iterator[None]:
    """Start a worker for the first pool that needs one, so that it loads while the run does."""
    prepare_to_fork()
    _start_early(1)
    try:
        yield
    finally:
        while _started_early:
            _started_early.pop().close()


def _start_early(count: int) -> None:
    with suppress(OSError):  # The pool will try again, and report the cause.
        while len(_started_early) < count:
            _started_early.append(_Worker())


def _cause_of_death(status: int) -> str:
    if status >= 0:
        return f"the worker crashed with exit status {status}"
    if sys.platform != "win32" and -status == signal.SIGKILL:
        return "the worker was killed, perhaps for want of memory"
    return f"the worker crashed: {signal.strsignal(-status)}"


class Workers:
    """As many worker processes as there are threads calling `perform`, kept for reuse."""

    def __init__(self, threads_each: int) -> None:
        self._threads_each = threads_each
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._stopped = False

    def perform(self, task: Task, timeout_s: float) -> Any:
        """Wait for the task's result, or a `Failure`."""
        worker = self._acquire()
        try:
            worker.send(task, timeout_s, self._threads_each)
            return worker.answer(timeout_s)
        finally:
            self._release(worker)

    def _acquire(self) -> _Worker:
        with self._lock:
            while self._idle:
                worker = self._idle.pop()
                if worker.alive:
                    self._busy.add(worker)
                    return worker
                worker.close()
        for _ in range(_START_ATTEMPTS):
            worker = self._start()
            if (failure := worker.answer(_START_TIMEOUT_S)) is None:
                return worker
            with self._lock:
                self._busy.remove(worker)
            worker.close()
        raise RunError(f"workers cannot start: {failure.cause}")

    def _start(self) -> _Worker:
        with self._lock:
            if self._stopped:
                raise RunError("the workers have been stopped")
            try:
                worker = _started_early.pop() if _started_early else _Worker()
            except OSError as error:
                raise RunError(f"workers cannot start: {error}") from error
            self._busy.add(worker)
            return worker

    def _release(self, worker: _Worker) -> None:
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)

    def close_idle(self, keep: int = 0) -> None:
        with self._lock:
            while len(self._idle) > keep:
                self._idle.pop().close()

    def stop(self) -> None:
        """End all tasks in progress, and take no more."""
        with self._lock:
            self._stopped = True
            for worker in (*self._busy, *self._idle):
                worker.kill()


class LocalPool:
    """Worker processes that share this machine's cores evenly."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._workers = Workers(threads_each=max(1, available_cores() // size))
        self._threads = ThreadPoolExecutor(size)

    def submit(self, task: Task, timeout_s: float) -> Future[Any]:
        if can_fork():  # This is the last chance, since the first task starts a thread.
            _start_early(self.size)
        return self._threads.submit(self._workers.perform, task, timeout_s)

    @contextmanager
    def widened(self, size: int) -> Iterator[None]:
        """Have `size` workers for a while, among them those that have started already."""
        usual, self._threads = self._threads, ThreadPoolExecutor(size)
        try:
            yield
        finally:
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._threads = usual
            self._workers.close_idle(keep=self.size)

    def close(self) -> None:
        self._workers.stop()
        self._threads.shutdown(cancel_futures=True)
        self._workers.close_idle()
