"""A real Dask scheduler and worker processes, all on the loopback address."""

import json
import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from support.runs import (
    QUIET,
    ballast,
    contents,
    detect,
    out,
    pool,
    review,
    started,
    stored_frames,
    telling,
    told,
    wait_until,
    write_night,
)
from support.series import MOVERS, write_mover

from streaks.runs.pool import cluster
from streaks.tables.ecsv import read_tables

__all__ = ["ballast", "out", "pool"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Has a worker hold its seventh frame for ever, however slow the test is to kill it.
STALL = """
import itertools, pathlib, threading
from streaks.runs.pool import cluster
from streaks.runs.tasks import requests
from streaks.runs.pool import local

searches = itertools.count(1)

def stall(task, timeout_s):
    if isinstance(task, requests.Search) and next(searches) == 7:
        pathlib.Path("stalled").touch()
        threading.Event().wait()
    return local.Workers.perform(cluster._workers, task, timeout_s)

cluster._workers.perform = stall
"""


@pytest.fixture
def dask(tmp_path):
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *map(str, words), *LOOPBACK]
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def address_in(contact):
    try:
        return json.loads(contact.read_text())["address"]
    except (OSError, ValueError):
        return None


def test_a_killed_worker_changes_nothing_and_a_killed_scheduler_ends_the_run(
    tmp_path, out, dask, pool, ballast
):
    contact = tmp_path / "scheduler.json"
    scheduler = dask("scheduler", "--port", 0, "--scheduler-file", contact)
    night = write_night(tmp_path / "night", 24)
    detect(night, out=tmp_path / "local", options=["--neighbours", 2])
    address = wait_until(lambda: address_in(contact))
    (tmp_path / "stall.py").write_text(STALL)
    doomed = dask("worker", address, "--nthreads", 1, "--no-nanny", "--preload", "stall.py")
    options = ["--neighbours", 2, "--scheduler", address, *telling(tmp_path / "log")]
    with started("detect", night, "--out", out, *options) as run:
        wait_until((tmp_path / "stalled").exists)
        survivor = dask("worker", address, "--nthreads", 1, "--no-nanny")
        assert run.poll() is None
        doomed.kill()
        errors = run.communicate()[1]
    assert run.returncode == 0, errors
    assert contents(out) == contents(tmp_path / "local")
    events = sorted(event["file"] for event in told(tmp_path / "log"))
    assert events == list(read_tables(out).streaks["file"])

    review(out, "--reject", "000.fits:1")
    (site := tmp_path / "site.toml").write_text("[frames]\nsite = [10, 20, 30]")
    with started("detect", night, "--out", out, *options, "--config", site) as run:
        assert "with no new search" in run.communicate()[1]
    assert set(read_tables(out).frames["site_lat"]) == {10}
    assert read_tables(out).streaks["verdict"][0] == "false"
    assert len(told(tmp_path / "log")) == len(events)

    for table in MOVERS:
        # A folder called "streaks" where the workers run would hide an editable install.
        faint = write_mover(tmp_path / f"{table} frames", table, frames=5, trail_snr=7)
        stack = ["--stack", 5]
        here, there = tmp_path / f"{table} here", tmp_path / f"{table} there"
        detect(faint, out=here, options=stack)
        with started("detect", faint, "--out", there, *stack, "--scheduler", address) as run:
            errors = run.communicate()[1]
        assert list(getattr(read_tables(there), table)["stack_track"].mask) == [False] * 5, errors
        assert contents(there) == contents(here)
    wait_until(lambda: not psutil.Process(survivor.pid).children(), timeout_s=60)

    out = tmp_path / "cut short"
    with started("detect", ballast, "--out", out, "--scheduler", address) as run:
        wait_until(lambda: stored_frames(out))
        scheduler.kill()
        (line,) = run.communicate()[1].splitlines()
    assert run.returncode == 1
    assert line.startswith(f"error: the Dask cluster at {address} failed")
    assert len(read_tables(out).frames) == stored_frames(out)


def test_a_scheduler_that_does_not_answer_is_a_wrong_call(tmp_path, out, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        options = ["--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]
        result = detect(write_night(tmp_path / "night", 1), out=out, options=options, status=2)
    assert "cannot reach a Dask scheduler" in result.stderr


def test_without_dask_the_error_says_what_to_install(tmp_path, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    night = write_night(tmp_path / "night", 1)
    result = detect(night, out=out, options=["--scheduler", "127.0.0.1:1"], status=2)
    assert "pip install 'streaks[cluster]'" in result.stderr


def test_the_slurm_job_runs_with_a_stand_in_for_srun(tmp_path, out, repository):
    (srun := tmp_path / "srun").write_text('#!/bin/sh\nexec "$@" --host 127.0.0.1\n')
    srun.chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    job = repository / "pipelines/archive.slurm"
    options = re.search(r"sbatch pipelines/\S+ \S+ \S+ (.*)", job.read_text())[1].split()
    done = subprocess.run(
        ["bash", job, write_night(tmp_path / "night", 3), out, *options, *QUIET],
        env=os.environ | {"PATH": path, "SCHEDULER_HOST": "127.0.0.1"},
        cwd=repository,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert list(read_tables(out).frames["n_streaks"]) == [1, 0, 1]
