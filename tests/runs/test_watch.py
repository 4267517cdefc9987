import json
import os
import re
import shutil
import signal
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from support.runs import (
    by_name,
    invoke,
    out,
    pool,
    review,
    started,
    telling,
    told,
    wait_until,
    write_frame,
    write_night,
)
from support.series import MOVERS, write_mover
from support.tracks import overhead, write_json, write_pass

from streaks.config import Config
from streaks.export.identities import read_identities
from streaks.runs.arrivals import Arrivals
from streaks.runs.control import Request, StopSwitch
from streaks.runs.tasks.requests import Search
from streaks.runs.watch import loop as watching
from streaks.tables.ecsv import TablesError, read_tables

__all__ = ["out", "pool"]


class Diary:
    def __init__(self):
        self.notes, self.outcomes = [], []
        self.note, self.finished = self.notes.append, self.outcomes.append
        self.revised = self.finished

    def expect(self, frames):
        pass


@pytest.fixture
def camera(tmp_path):
    (tmp_path / "camera").mkdir()
    return tmp_path / "camera"


@pytest.fixture
def watched(camera, out, pool, monkeypatch):
    monkeypatch.setattr(watching, "_TABLES_INTERVAL_S", 0)

    @contextmanager
    def watch(tle=(), **settings):
        run = {"settle_s": 0.02, "report": False} | settings
        config = Config.from_dict({"run": run, "search": {"false_alarms": 1e-6}})
        diary, stop = Diary(), StopSwitch()
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(watching.watch, camera, Request(out, config), diary, stop, tle)
            try:
                yield diary
            finally:
                stop.pressed = True
                running.result()

    return watch


def statuses(out):
    try:
        return by_name(read_tables(out).frames, "status")
    except TablesError:
        return {}


def test_a_file_is_ready_once_it_has_stopped_changing_and_again_when_it_changes(camera, out):
    arrivals = Arrivals(camera, out, settle_s=2)

    def ready(now):
        return [(file.path.name, file.provisional) for file in arrivals.scan(now)]

    (camera / "a.fits").write_text("1")
    (camera / "b.fits.part").write_text("1")
    assert ready(0) == []
    (camera / "a.fits").write_text("12")
    assert ready(2) == ready(3.9) == []
    assert ready(4) == [("a.fits", True)]
    arrivals.put_back([camera / "a.fits"])
    assert ready(21) == []
    assert ready(22) == [("a.fits", False)]
    assert ready(99) == []
    (camera / "a.fits").write_text("123")
    (camera / "b.fits.part").rename(camera / "b.fits")
    assert ready(100) == []
    assert sorted(ready(102)) == [("a.fits", True), ("b.fits", True)]


def test_a_stalled_copy_is_waited_for_without_a_failure(
    camera, tmp_path, pool, watched, monkeypatch
):
    monkeypatch.setattr("streaks.runs.arrivals._TRUNCATED_SETTLE_FACTOR", 1e6)
    content = write_frame(tmp_path / "whole.fits").read_bytes()
    with watched() as diary, (camera / "slow.fits").open("wb", buffering=0) as copy:
        copy.write(content[: 10 * 2880])
        wait_until(lambda: any(job.file.signature.size for job in pool.tasks))
        copy.write(content[10 * 2880 :])
        wait_until(lambda: diary.outcomes)
    assert [(outcome.status, len(outcome.streaks)) for outcome in diary.outcomes] == [("ok", 1)]


def test_a_file_that_stays_cut_short_fails_until_it_is_made_whole(camera, out, tmp_path, watched):
    content = write_frame(tmp_path / "whole.fits").read_bytes()
    (camera / "a.fits").write_bytes(content[:9000])
    with watched():
        wait_until(lambda: statuses(out) == {"a.fits": "failed"})
        (camera / "a.fits").write_bytes(content)
        wait_until(lambda: statuses(out) == {"a.fits": "ok"})


def test_a_restart_picks_up_and_finds_neighbours_among_earlier_frames(camera, pool, watched):
    write_night(camera, 3)
    with watched(neighbours=2) as diary:
        wait_until(lambda: len(diary.outcomes) == 3)
    pool.tasks.clear()
    write_frame(camera / "003.fits", 3)
    with watched(neighbours=2) as diary:
        wait_until(lambda: diary.outcomes)
        write_frame(camera / "003.fits", 4)
        wait_until(lambda: len(diary.outcomes) == 2)
    used = [
        {at.file.path.stem for at in job.neighbours} for job in pool.tasks if type(job) is Search
    ]
    assert used == [{"001", "002"}] * 2
    assert set(pool.take_surveyed()) == {"003.fits"}


def test_a_share_that_drops_out_is_waited_for(camera, out, watched):
    with watched() as diary:
        wait_until(lambda: diary.notes)
        shutil.rmtree(camera)
        wait_until(lambda: "waiting for it" in diary.notes[-1])
        write_frame(camera / "a.fits")
        wait_until(lambda: statuses(out) == {"a.fits": "ok"})
    assert sum("waiting for it" in note for note in diary.notes) == 1


@pytest.fixture
def supervisor():
    with (
        tempfile.TemporaryDirectory() as short,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear,
    ):
        ear.bind(f"{short}/notify")
        ear.settimeout(300)
        yield ear


def test_the_command_shows_that_it_lives_logs_plainly_and_stops_on_sigterm(camera, out, supervisor):
    (config := camera / "quick.toml").write_text("[run]\nsettle_s = 0.1\n")
    write_frame(camera / "later/a.fits")
    options = ["--out", out, "--workers", 1, "--config", config]
    environment = os.environ | {"NOTIFY_SOCKET": supervisor.getsockname()}
    with started("watch", camera, *options, env=environment) as run:
        assert b"WATCHDOG=1" in supervisor.recv(99)
        assert b"WATCHDOG=1" in supervisor.recv(99)
        status = json.loads((out / "status.json").read_text())
        assert (status["state"], status["pid"]) == ("watching", run.pid)
        wait_until(lambda: statuses(out) == {"a.fits": "ok"})
        wait_until(lambda: (out / "report.html").exists())
        wait_until(lambda: "later/a.fits" in (out / "report.html").read_text())
        run.send_signal(signal.SIGTERM)
        summary, log = run.communicate()
    assert run.returncode == 0
    assert log.splitlines()[-2].endswith(f"Z ok: {camera}/later/a.fits: 1 streak")
    line = r"a.fits:1: \(\d.*\) to \(\d.*\), RA 1(49.9|50.0)\d+ Dec \+(19.9|20.0)\d+, SNR \d\d\."
    assert re.search(line, log.splitlines()[-1])
    assert "1 streak in 1 frame" in summary
    assert json.loads((out / "status.json").read_text())["state"] == "stopped"


def test_a_file_in_place_of_the_folder_is_a_wrong_call(tmp_path, out):
    result = invoke("watch", write_frame(tmp_path / "a.fits"), "--out", out)
    assert (result.exit_code, "takes a folder" in result.stderr) == (2, True)


def test_a_missing_folder_and_broken_elements_are_waited_for(camera, out, tmp_path, watched):
    record, tle = overhead(44714, np.random.default_rng(0), lowest_deg=40), tmp_path / "gp.json"
    tle.write_text("<html>503 Service Unavailable")
    camera.rmdir()
    with watched([tle]) as diary:
        wait_until(lambda: any(f"{camera}: No such" in note for note in diary.notes))
        camera.mkdir()
        write_pass(camera / "a.fits", record, 0)
        wait_until(lambda: statuses(out) == {"a.fits": "ok"})
        assert read_identities(out) is None
        write_json(tle, [record])
        wait_until(lambda: read_identities(out))
    assert read_identities(out)["norad_id"].tolist() == [44714]
    assert re.search("gp.json: .* waiting for elements", diary.notes[0])


def test_streaks_are_named_by_the_latest_elements_that_can_be_read(camera, out, tmp_path, watched):
    rng = np.random.default_rng(0)
    record, other = overhead(44714, rng, lowest_deg=40), overhead(44715, rng)
    tle, log = write_json(tmp_path / "elements.json", [other]), tmp_path / "log"
    with watched([tle], on_event=telling(log)[1], report=True) as diary:
        for number, text in enumerate([None, json.dumps([other, record]), "<html>busy"]):
            wait_until(lambda: diary.notes)
            if text:
                tle.write_text(text)
            write_pass(camera / f"{number}.fits", record, 2 * number)
            wait_until(lambda number=number: len(told(log)) > number)
    assert [event["name"] for event in told(log)] == [None, "SAT 44714", "SAT 44714"]
    assert sum("stay in use" in note for note in diary.notes) == 1
    identities = read_identities(out)
    assert identities["norad_id"].tolist()[1:] == [44714, 44714]
    assert identities["track"].tolist() == [1, 1, 1]
    assert "SAT 44714" in (out / "report.html").read_text()


def test_the_tables_during_a_watch_are_those_at_its_end_and_keep_a_verdict(camera, out, watched):
    def texts():
        return {path.name: path.read_text() for path in out.glob("*.ecsv")}

    write_night(camera, 3)
    with watched():
        wait_until(lambda: len(statuses(out)) == 3)
        review(out, "--reject", "002.fits:1")
        write_frame(camera / "000.fits", streak=False)
        write_frame(camera / "00.fits", 4)
        wait_until(lambda: by_name(read_tables(out).frames, "n_streaks").get("00.fits"))
        wait_until(lambda: "000.fits" not in by_name(read_tables(out).streaks, "id"))
        during = texts()
    assert during == texts()
    assert by_name(read_tables(out).streaks, "verdict") == {"00.fits": None, "002.fits": "false"}


@pytest.mark.parametrize("table", MOVERS)
def test_a_stack_is_made_as_soon_as_it_is_full_and_the_rest_when_no_more_come(
    camera, out, watched, monkeypatch, table
):
    def stacked():
        return statuses(out) and read_tables(out).frames["n_stacked"].tolist()

    with watched(stack=5):
        write_mover(camera, table, frames=6, trail_snr=6.5)
        wait_until(lambda: stacked() == [5] * 5 + [None])
        monkeypatch.setattr(watching, "_SERIES_OVER_S", 0)
        wait_until(lambda: stacked() == [5] * 6)
    rows = getattr(read_tables(out), table)
    assert (len(rows), len(set(rows["stack_track"]))) == (6, 1)
