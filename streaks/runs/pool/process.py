"""The worker process: reads pickled tasks from standard input, and writes back what they return."""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

Task = Callable[[], Any]


@dataclass(frozen=True)
class Failure:
    """Comes back in place of a task's result."""

    cause: str


def serve() -> None:
    # A service manager signals every process of a job. The run decides when its workers stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_WRONLY)
    for descriptor in 1, 2:
        os.dup2(silence, descriptor)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(sys.stdin.buffer, tasks), daemon=True).start()
    task: Task = _import_pipeline
    while True:
        answers.write(_attempt(task))
        answers.flush()
        task = _unpacked(tasks.get())


def _receive(stream: BinaryIO, tasks: queue.SimpleQueue[bytes]) -> None:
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
    import_module("streaks.runs.tasks.searching")


def _attempt(task: Task) -> bytes:
    try:
        return pickle.dumps(task())
    except MemoryError:
        return pickle.dumps(Failure("not enough memory"))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return pickle.dumps(Failure(f"unexpected {type(error).__name__} in {where}: {error}"))
