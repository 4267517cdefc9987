"""Real processes: killed, out of disk space, and in each other's way."""

import resource
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from support.runs import (
    ballast,
    by_name,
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

from streaks.common.files import write_atomically
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store
from streaks.tables.ecsv import read_tables

__all__ = ["ballast", "out", "pool"]
FRAMES = 16
ONE_WORKER = ("--workers", 1)
UNHEARD = ("--on-event", "false")
VERDICTS = ["false", None, "true"]


@pytest.fixture
def night(tmp_path, pool):
    night = write_night(tmp_path / "night", FRAMES)
    for folder in "undisturbed", "out":  # verdicts that only the store's own table recalls
        detect(night / "000.fits", night / "002.fits", out=tmp_path / folder)
        review(tmp_path / folder, "--reject", "000.fits:1", "--draw", "002.fits:90,20,120,90")
        with closing(Store(tmp_path / folder)) as store:
            for path in store.paths():
                Checklist(store).forget(path)
            store.commit()
    detect(night, out=tmp_path / "undisturbed")
    assert read_tables(tmp_path / "undisturbed").streaks["verdict"][:3].tolist() == VERDICTS
    return night


def assert_no_event_is_lost(night, out):
    detect(night, out=out, options=telling(log := out.with_name("log")))
    files = {event["file"] for event in told(log)}
    assert files == {str(night / f"{number:03}.fits") for number in range(2, FRAMES, 2)}


def pictures(out):
    return len(list(out.glob("pictures/*/*.png")))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def hold_worker(run, out, progress):
    """Freeze the run's worker after some frames, and wait for those to be stored."""
    before = stored_frames(out)
    wait_until(lambda: pictures(out) >= progress)
    worker = min(psutil.Process(run.pid).children(), key=psutil.Process.create_time)
    worker.suspend()
    wait_until(lambda: stored_frames(out) > before)
    return worker


def test_a_run_killed_midway_leaves_no_worker_and_ends_with_the_same_tables(night, ballast, out):
    with started("detect", night, ballast, "--out", out, *ONE_WORKER, *UNHEARD) as run:
        worker = hold_worker(run, out, 2)
        stored = pictures(out)
        worker.resume()
        wait_until(
            lambda: pictures(out) > stored or stored == FRAMES // 2
        )  # work not yet committed
        run.kill()
        assert run.wait() == -signal.SIGKILL
        wait_until(lambda: has_ended(worker))
    assert_no_event_is_lost(night, out)
    assert contents(out, night) == contents(out.with_name("undisturbed"))


def test_a_stuck_run_keeps_others_out_and_stops_on_ctrl_c(night, ballast, out, pool):
    with started("detect", night, ballast, "--out", out, *ONE_WORKER) as run:
        hold_worker(run, out, 1)
        assert "another run is writing" in detect(night, out=out, status=2).stderr
        run.send_signal(signal.SIGINT)
        assert run.communicate()[1] == "stopped before the end: repeat the command to go on\n"
        assert run.returncode == 1
    finished = set(by_name(read_tables(out).frames, "status"))
    pool.take_surveyed()
    detect(night, out=out)
    assert finished
    assert set(pool.take_surveyed()) == {path.name for path in night.iterdir()} - finished
    assert contents(out, night) == contents(out.with_name("undisturbed"))


def test_a_full_disk_gives_one_line_and_a_store_that_resumes(night, out, tmp_path):
    room = sum(path.stat().st_size for path in tmp_path.glob("*/streaks.sqlite")) // 2

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    options = [*ONE_WORKER, *telling(tmp_path / "log")]
    with started("detect", night, "--out", out, *options, preexec_fn=limit_files) as run:
        errors = run.communicate()[1]
    assert (run.returncode, errors.count("\n")) == (1, 1), errors
    assert errors.startswith(f"error: cannot write to {out}")
    assert "Traceback" in (out / "failures.log").read_text()
    assert_no_event_is_lost(night, out)
    assert contents(out) == contents(tmp_path / "undisturbed")


def test_a_table_that_cannot_be_finished_leaves_all_the_old_ones(tmp_path):
    def chunks():
        yield b"half"
        raise OSError("no space")

    write_atomically({tmp_path / "a": [b"old"], tmp_path / "b": [b"old"]})
    with pytest.raises(OSError, match="no space"):
        write_atomically({tmp_path / "a": [b"new"], tmp_path / "b": chunks()})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


def test_two_threads_write_into_one_folder_at_once(tmp_path):
    def report():
        yield b"first half, "
        with ThreadPoolExecutor(1) as other:
            other.submit(write_atomically, {tmp_path / "status": [b"alive"]}).result()
        yield b"second half"

    write_atomically({tmp_path / "report": report()})
    assert {path.read_text() for path in tmp_path.iterdir()} == {"first half, second half", "alive"}
