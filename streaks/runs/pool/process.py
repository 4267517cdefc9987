"""The worker process: reads pickled tasks from standard input, and writes back what they return."""

import ctypes
import faulthandler
import gc
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from streaks.runs.pool.imports import import_pipeline

Task = Callable[[], Any]
_Message = tuple[bytes, float, int]  # a pickled task, its time limit and the threads it may use

_OVERDUE = 0.75  # the share of its time after which a task's stack is noted, in case it hangs
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # the names and numbers of glibc's malloc.h
_KEPT_FREE_BYTES = 1 << 30


@dataclass(frozen=True)
class Failure:
    """Comes back in place of a task's result."""

    cause: str
    traceback: str = field(default="", compare=False)


def serve() -> None:
    # A service manager signals every process of a job. The run decides when its workers stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    faulthandler.enable(stderr := os.dup(2))
    silence = os.open(os.devnull, os.O_WRONLY)
    for descriptor in 1, 2:
        os.dup2(silence, descriptor)
    _reuse_memory()
    tasks: queue.SimpleQueue[_Message] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(os.fdopen(0, "rb"), tasks), daemon=True).start()
    task: Task = import_pipeline
    while True:
        answer = _attempt(task)
        faulthandler.cancel_dump_traceback_later()
        answers.write(answer)
        answers.flush()
        gc.collect(generation=1)  # A cycle that the task left may hold a frame.
        packed, timeout_s, threads = tasks.get()
        os.environ.setdefault("STREAKS_THREADS", str(threads))
        faulthandler.dump_traceback_later(_OVERDUE * timeout_s, file=stderr)
        task = _unpacked(packed)


def _receive(stream: BinaryIO, tasks: queue.SimpleQueue[_Message]) -> None:
    """Pass tasks on, and end the process, even in mid-task, as soon as the run is gone."""
    try:
        while True:
            tasks.put(pickle.load(stream))
    finally:
        os._exit(0)


def _unpacked(packed: bytes) -> Task:
    return lambda: pickle.loads(packed)()


def _reuse_memory() -> None:
    """Have glibc keep freed images for the next frame, so that the system need not clear pages."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)


def _attempt(task: Task) -> bytes:
    try:
        return pickle.dumps(task())
    except MemoryError:
        return pickle.dumps(Failure("not enough memory", traceback.format_exc()))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        cause = f"unexpected {type(error).__name__} in {where}: {error}"
        return pickle.dumps(Failure(cause, traceback.format_exc()))
