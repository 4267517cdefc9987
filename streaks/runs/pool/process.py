"""The worker process: reads pickled tasks from standard input, and writes back what they return."""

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
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

Task = Callable[[], Any]
_Message = tuple[bytes, float, int]  # a pickled task, its time limit and the threads it may use

_OVERDUE = 0.75  # the share of its time after which a task's stack is noted, in case it hangs
# Importing and compiling make millions of objects that stay, so sweeping them often is time lost.
_OBJECTS_BETWEEN_SWEEPS = 500_000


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
    faulthandler.enable(last_words := os.dup(2))
    silence = os.open(os.devnull, os.O_WRONLY)
    for descriptor in 1, 2:
        os.dup2(silence, descriptor)
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    tasks: queue.SimpleQueue[_Message] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(sys.stdin.buffer, tasks), daemon=True).start()
    task: Task = _import_pipeline
    while True:
        answer = _attempt(task)
        faulthandler.cancel_dump_traceback_later()
        answers.write(answer)
        answers.flush()
        gc.collect(generation=1)  # A cycle that the task left may hold a frame.
        packed, timeout_s, threads = tasks.get()
        os.environ.setdefault("STREAKS_THREADS", str(threads))
        faulthandler.dump_traceback_later(_OVERDUE * timeout_s, file=last_words)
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


def _import_pipeline() -> None:
    """Done before the first task, so that it does not count against a frame's time."""
    for name in "f2py", "testing":  # SciPy touches all of NumPy's subpackages, and uses neither.
        _import_on_first_use("numpy", name)
    import_module("streaks.runs.tasks.searching")
    gc.freeze()


def _import_on_first_use(package: str, name: str) -> None:
    """`importlib.util.LazyLoader` would not do, since astropy inspects all of `sys.modules`."""
    stand_in = ModuleType(f"{package}.{name}")
    vars(stand_in)["__getattr__"] = lambda key: getattr(import_module(stand_in.__name__), key)
    vars(import_module(package)).setdefault(name, stand_in)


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
