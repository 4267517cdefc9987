import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import wait
from contextlib import closing
from functools import partial

import psutil
import pytest
from support.runs import InlinePool

from streaks.runs.pool import choice, local
from streaks.runs.pool.dispatch import Dispatcher
from streaks.runs.pool.local import LocalPool
from streaks.runs.pool.process import Failure
from streaks.runs.records import RunError


@pytest.fixture(scope="module")
def perform():
    with closing(LocalPool(1)) as workers:
        yield lambda task, timeout_s=300: workers.submit(task, timeout_s).result()


def test_an_error_or_stray_output_does_not_cost_the_worker(perform):
    worker = perform(os.getpid)
    failure = perform(partial(json.loads, "x"))
    assert "unexpected JSONDecodeError" in failure.cause
    assert "in raw_decode" in failure.traceback.partition("in loads")[2]
    assert perform(partial(bytes, 1 << 60)) == Failure("not enough memory")
    assert perform(partial(os.write, 1, b"noise")) == 5
    assert perform(partial(signal.raise_signal, signal.SIGTERM)) is None
    assert perform(os.getpid) == worker


def test_a_crash_and_a_hang_each_cost_one_task(perform):
    assert "killed" in perform(partial(signal.raise_signal, signal.SIGKILL)).cause
    assert " in _attempt" in perform(os.abort).traceback
    hang = perform(partial(time.sleep, 600), 2)
    assert "no result after 2 s" in hang.cause
    assert " in _attempt" in hang.traceback
    assert perform(partial(abs, -3)) == 3


def test_a_worker_that_dies_idle_costs_nothing(perform):
    worker = perform(os.getpid)
    os.kill(worker, signal.SIGKILL)
    os.waitid(os.P_PID, worker, os.WEXITED | os.WNOWAIT)
    assert isinstance(perform(os.getpid), int)


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.delenv("STREAKS_THREADS", raising=False)
    for module in local, choice:
        monkeypatch.setattr(module, "available_cores", lambda: 12)
    sizes = [choice.open_pool(None, *given).size for given in [(None, 99), (None, 2), (5, 1)]]
    assert sizes == [12, 2, 5]
    with closing(LocalPool(4)) as workers:
        names = "STREAKS_THREADS", "OPENBLAS_NUM_THREADS"
        assert [workers.submit(partial(os.getenv, n), 300).result() for n in names] == ["3", "1"]


def test_a_worker_with_a_head_start_serves_the_pool_or_else_is_ended():
    before = set(psutil.Process().children())
    with local.head_start():
        (unused,) = set(psutil.Process().children()) - before
    assert not unused.is_running()
    with local.head_start(), closing(LocalPool(1)) as workers:
        (early,) = set(psutil.Process().children()) - before
        assert workers.submit(os.getpid, 300).result() == early.pid


FORKING = """
import json, os, sys, time
from contextlib import closing
from functools import partial
from streaks.runs.pool.local import LocalPool, head_start

def in_worker(code):
    return pool.submit(partial(eval, f"(os := __import__('os')) and {code}"), 300).result()

with head_start(), open(sys.argv[1], "w"), closing(LocalPool(2)) as pool:
    for task in [pool.submit(partial(time.sleep, 0.1), 300) for _ in range(2)]:
        task.result()
    import psutil

    run = psutil.Process()
    print(json.dumps({
        "forked": [child.cmdline() == run.cmdline() for child in run.children()],
        "files": [file.path for child in run.children() for file in child.open_files()],
        "threads": [in_worker("os.getenv('OMP_NUM_THREADS')"), os.getenv("OMP_NUM_THREADS")],
        "crashes": [vars(in_worker("os.abort()")) for _ in range(2)],
        "afterwards": in_worker("3"),
    }))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_forked_workers_keep_nothing_of_the_run_and_are_replaced_like_others(tmp_path):
    command = [sys.executable, "-c", FORKING, tmp_path / "of_the_run"]
    seen = json.loads(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "7"}))
    assert seen["forked"] == [True, True]
    assert str(tmp_path / "of_the_run") not in seen["files"]
    assert seen["threads"] == ["1", "7"]
    for crash in seen["crashes"]:
        assert crash["cause"] == "the worker crashed: Aborted"
        assert " in _attempt" in crash["traceback"]
    assert seen["afterwards"] == 3


def test_a_widened_pool_adds_only_the_workers_that_it_lacks_and_ends_them():
    before = set(psutil.Process().children())
    with closing(LocalPool(1)) as workers:
        workers.submit(os.getpid, 300).result()
        with workers.widened(2):
            wait([workers.submit(partial(time.sleep, 1), 300) for _ in range(2)])
            assert len(set(psutil.Process().children()) - before) == 2
        assert len(set(psutil.Process().children()) - before) == 1
        assert workers.submit(partial(abs, -3), 300).result() == 3


def test_what_a_worker_has_put_off_importing_still_works(perform):
    assert not perform(partial(eval, "'numpy.testing' in __import__('sys').modules"))
    failure = perform(partial(eval, "__import__('numpy').testing.assert_equal(1, 2)"))
    assert "AssertionError" in failure.cause


def test_workers_that_cannot_start_end_the_run_instead_of_failing_every_frame(monkeypatch):
    monkeypatch.setattr(local.sys, "executable", "false")
    with closing(LocalPool(1)) as workers, pytest.raises(RunError, match="cannot start"):
        workers.submit(os.getpid, 300).result()


def test_tasks_in_flight_are_bounded():
    started = []
    tasks = (partial(started.append, number) for number in range(50))
    answers = Dispatcher(InlinePool(), lambda: None).answers(tasks, 1)
    assert max(len(started) - answered for answered, _ in enumerate(answers)) == 2
    assert len(started) == 50
