"""The two ways to start a worker: as a new interpreter, or as a fork, which imports less."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Protocol

from streaks.runs.pool.imports import import_shared

# The workers share out the cores themselves. A library reads these once, when it is imported.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_is_ready_to_fork = False


class Process(Protocol):
    """As much of `subprocess.Popen` as a pool uses."""

    @property
    def stdin(self) -> IO[bytes] | None: ...

    @property
    def stdout(self) -> IO[bytes] | None: ...

    def poll(self) -> int | None: ...

    def wait(self) -> int: ...

    def kill(self) -> None: ...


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


def launch(stderr: IO[bytes]) -> Process:
    """A process that runs `serve`. `multiprocessing` may not be used inside a Dask worker."""
    if sys.platform == "linux" and can_fork():
        from streaks.runs.pool.fork import Fork

        with _environment(_ONE_THREAD):
            return Fork(stderr)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from streaks.runs.pool.process import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )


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
