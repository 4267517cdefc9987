"""Small frames, and ways to run the commands on them."""

import json
import shlex
import subprocess
import sys
import time
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from functools import cache

import psutil
import pytest
from typer.testing import CliRunner

from streaks.cli.main import app
from streaks.runs import startup
from streaks.runs.lines import ends_of, lies_on
from streaks.runs.records import SetupError
from streaks.runs.store.database import Store
from streaks.runs.tasks import searching
from streaks.runs.tasks.compiling import compile_kernel, uncompiled
from streaks.runs.tasks.requests import ListFrames, Revise, Search
from streaks.simulation import Observation, Scene
from streaks.tables.ecsv import read_tables

COMMAND = [sys.executable, "-m", "streaks"]
QUIET = ["--false-alarms", "1e-6"]  # so that every streak found is one that was put in
FAINT = (60, 75, 20, 110)


def scene(number=0, *, streak=True, **options):
    frame = Scene((128, 128), seed=number, **options)
    if streak:
        frame.add_streak(20 + 7 * (number % 10), 15, 100 - 7 * (number % 10), 110, snr=60)
    return frame


def write_frame(path, number=0, *, streak=True):
    path.parent.mkdir(parents=True, exist_ok=True)
    scene(number, streak=streak).write(path, observation(number))
    return path


def observation(number):
    return Observation(
        start=(datetime(2025, 3, 1, 22) + timedelta(seconds=20 * number)).isoformat()
    )


def write_night(folder, count):
    """Frames 000.fits and on; the even ones have a streak."""
    for number in range(count):
        write_frame(folder / f"{number:03}.fits", number, streak=number % 2 == 0)
    return folder


class InlinePool:
    """Does each task at once in this process, which spares a test the workers' start."""

    size = 1

    def __init__(self):
        self.tasks = []
        self.interfere = lambda task: None  # what it returns stands for the task's result

    def submit(self, task, timeout_s):
        if isinstance(task, ListFrames | Search | Revise):
            self.tasks.append(task)
        future = Future()
        future.set_result(self.interfere(task) or task())
        return future

    def close(self):
        searching._reader.close()

    def take_surveyed(self):
        names = [task.file.path.name for task in self.tasks if isinstance(task, ListFrames)]
        self.tasks.clear()
        return names


@pytest.fixture
def pool(monkeypatch):
    inline = InlinePool()
    monkeypatch.setattr(startup, "open_pool", lambda *_: inline)
    return inline


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def ballast(tmp_path):
    """Work for after a test's own frames, so that a run cannot end before it is interrupted."""
    first = write_frame(tmp_path / "ballast/b.fits", 10_000, streak=False)
    for number in range(1000):
        first.with_stem(f"b{number}").hardlink_to(first)
    return first.parent


# On a cold cache a run says that it is compiling, which the tests of its messages do not expect.
@cache
def compile_once():
    for name in uncompiled(stacking=True):
        compile_kernel(name)


def invoke(*words):
    compile_once()
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def detect(*paths, out, options=(), status=0):
    result = invoke("detect", *paths, "--out", out, *QUIET, *options)
    assert result.exit_code == status, result.output
    return result


@contextmanager
def started(*words, **options):
    """The command in a process of its own, which does not outlive the block."""
    compile_once()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *map(str, words), *QUIET], **pipes | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:  # a worker that a test froze cannot end by itself
                with suppress(psutil.NoSuchProcess):
                    for worker in psutil.Process(process.pid).children():
                        worker.kill()
            process.kill()


def wait_until(condition, timeout_s=300):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return value


def stored_frames(out):
    try:
        with closing(Store(out)) as store:
            return store.counts().get("ok", 0)
    except SetupError:
        return 0


def by_name(table, column):
    pairs = zip(table["file"].tolist(), table[column].tolist(), strict=True)
    return {file.rsplit("/", 1)[-1]: value for file, value in pairs}


def contents(out, under=""):
    """Everything that two runs on the same frames have in common, for the frames under a folder."""
    tables = read_tables(out)
    tables.frames.remove_column("seconds")
    pictures = {path.relative_to(out): path.read_bytes() for path in out.glob("pictures/*/*.png")}
    rows = [table.as_array().tolist() for table in tables]
    return [[row for row in table if row[0].startswith(str(under))] for table in rows], pictures


def telling(path):
    """Options that have each event added to a file."""
    return ["--on-event", shlex.join(["sh", "-c", 'cat >> "$0"', str(path)])]


def told(path):
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return list(map(json.loads, lines))


def review(out, *options, status=0):
    result = invoke("review", out, *options)
    assert result.exit_code == status, result.output
    return result


def write_faint_frame(path):
    """A streak, a cosmic ray, and a streak along FAINT that is too faint to find."""
    frame = scene(streak=False)
    frame.add_stars(12, peak=(10, 100), seed=3)
    frame.add_streak(30, 15, 110, 100, snr=60)
    frame.add_streak(*FAINT, snr=6)
    frame.add_streak(90, 20, 110, 30, snr=40, fwhm=1.0)
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.write(path, observation(0))
    return path


def covers_the_faint_streak(row):
    """Its ends are too faint to find, but its line is not."""
    return lies_on(dict(zip(("x0", "y0", "x1", "y1"), FAINT, strict=True), fwhm=3), ends_of(row))
