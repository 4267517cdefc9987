"""How kernels are compiled, cached and spread over the cores."""

import os
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")

# All of fast-math except the promises that there is no NaN and no infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
}
_PIXELS_WORTH_A_THREAD = 250_000

KERNELS: dict[str, Any] = {}  # those imported so far, by their full names


class _MachineCodeCache(FunctionCache):
    """Numba readies its whole compiler before it looks in a cache, which takes longer than a small
    frame does. Machine code needs only the runtime, and a miss readies the compiler anyway."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile with Numba on first use, and keep the result on disk.

    Numba notices edits only in a kernel's own file, so kernels call none from another file.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _MachineCodeCache(function)
    except RuntimeError:  # Neither the install nor the home folder can be written.
        numba.config.CACHE_DIR = _private_cache_folder()  # type: ignore[attr-defined]
        compiled._cache = _MachineCodeCache(function)
    KERNELS[f"{function.__module__}.{function.__name__}"] = compiled
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function that only kernels call. It needs no entry from Python, so it compiles sooner."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def lean_helper(function: Function) -> Function:
    """A helper that neither makes an array nor returns one, nor calls a helper that does.

    Numba then counts no references to its arrays, which can take half of a short helper's time.
    """
    return cast(Function, register_jitable(**_OPTIONS, _nrt=False)(function))


@cache
def _private_cache_folder() -> str:
    """A cache holds code, so it is reused only if nobody else can write to it."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"streaks-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return str(folder)
    return tempfile.mkdtemp(prefix="streaks-kernels-")


def thread_count() -> int:
    """STREAKS_THREADS, or else the cores that this process may use."""
    asked = os.environ.get("STREAKS_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One pool a process: threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"streaks-{process}")


def on_threads(work: Callable[[Item], Answer], items: Iterable[Item], pixels: int) -> list[Answer]:
    """`work` on each item, side by side if `pixels` are enough to pay for the hand-over."""
    items, threads = list(items), thread_count()
    if threads == 1 or pixels < _PIXELS_WORTH_A_THREAD or len(items) < 2:
        return [work(item) for item in items]
    others = [_pool(os.getpid(), threads - 1).submit(work, item) for item in items[1:]]
    return [work(items[0]), *(other.result() for other in others)]


def in_bands(work: Callable[..., Answer], rows: int, pixels: int, *arguments: Any) -> list[Answer]:
    """Call `work(first, last, *arguments)` on bands that together cover `rows`."""
    count = max(min(thread_count(), rows, pixels // _PIXELS_WORTH_A_THREAD), 1)
    bands = [(rows * i // count, rows * (i + 1) // count) for i in range(count)]
    return on_threads(lambda band: work(*band, *arguments), bands, pixels)
