"""The two ways to start a worker: as a new interpreter, or as a fork, which imports less."""

import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from streaks.runs.pool.imports import import_shared
from streaks.runs.pool.process import serve

# The workers share out the cores themselves. A library reads these once, when it is imported.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_is_ready_to_fork = False


def prepare_to_fork() -> None:
    """Import once what the run and each worker would import separately.

    Only Linux forks safely, and only a process in which NumPy has not started its threads.
    """
    global _is_ready_to_fork
    if sys.platform == "linux" and "numpy" not in sys.modules:
        with _environment(_ONE_THREAD):
            import_shared()
        _is_ready_to_fork = True


def can_fork() -> bool:
    """A fork would inherit the locks that other threads hold, and nobody would release them."""
    return _is_ready_to_fork and threading.active_count() == 1


def launch(stderr: IO[bytes]) -> "subprocess.Popen[bytes] | _Fork":
    """A process that runs `serve`. `multiprocessing` may not be used inside a Dask worker."""
    if can_fork():
        return _Fork(stderr)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from streaks.runs.pool.process import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )


class _Fork:
    """A forked worker, with as much of `subprocess.Popen` as a pool uses."""

    def __init__(self, stderr: IO[bytes]) -> None:
        assert sys.platform == "linux"
        (its_input, tasks), (answers, its_output) = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(tasks, "wb"), os.fdopen(answers, "rb")
        self._status: int | None = None
        try:
            self._pid: int = os.fork()
            if self._pid == 0:
                _serve_on(its_input, its_output, stderr.fileno())
        finally:
            os.close(its_input)
            os.close(its_output)

    def poll(self) -> int | None:
        return self._reap(block=False)

    def wait(self) -> int:
        status = self._reap(block=True)
        assert status is not None
        return status

    def kill(self) -> None:
        assert sys.platform == "linux"
        if self._status is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def _reap(self, block: bool) -> int | None:
        assert sys.platform == "linux"
        if self._status is None:
            try:
                pid, status = os.waitpid(self._pid, 0 if block else os.WNOHANG)
            except ChildProcessError:  # Whoever started the run had it ignore SIGCHLD.
                pid, status = self._pid, 0
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status


def _serve_on(*standard_streams: int) -> None:
    """In the fork. It keeps none of the run's files, and never returns to the run's code."""
    assert sys.platform == "linux"
    import fcntl

    try:
        # Where the run has a standard stream closed, one of these has taken its number.
        moved = [fcntl.fcntl(stream, fcntl.F_DUPFD, 3) for stream in standard_streams]
        for number, stream in enumerate(moved):
            os.dup2(stream, number)
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))
        os.environ.update(_ONE_THREAD)
        serve()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """The programs that a run starts later get the user's own environment."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)
