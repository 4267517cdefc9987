"""Stacks and followed points, from files to tables, tracks, names and exports."""

import json
import weakref

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from support.runs import contents, detect, invoke, out, pool, review, telling, told
from support.series import MOVERS, SIDE, STARTS, followed, series, write_mover, write_series
from support.tracks import SITE, START, astrometric, overhead, write_json

from streaks.runs.pool.process import Failure
from streaks.runs.tasks import requests, stacking
from streaks.runs.tasks.requests import Search, StackFrames
from streaks.runs.watch.naming import Namer
from streaks.simulation import Observation, Scene
from streaks.tables.ecsv import read_tables
from streaks.tracks import link

__all__ = ["out", "pool"]
STACK = ["--stack", 6]


def exported(out, name="streaks"):
    assert invoke("export", out, "--format", "json").exit_code == 0
    file = "streaks.points.json" if name == "points" else "streaks.json"
    return json.loads((out / "export" / file).read_text())[name]


def test_each_frame_gets_one_piece_and_all_are_one_track(tmp_path, out, pool):
    scenes, truths = series([5.5, 5.5, 30, *[5.5] * 5], step=(20, -4), origin=(30, 150))
    events = tmp_path / "events"
    detect(write_series(tmp_path / "a", scenes), out=out, options=[*STACK, *telling(events)])
    rows = exported(out)
    assert [row["flags"] == "stacked" for row in rows[:4]].count(True) >= 2
    assert (len(rows), rows[2]["flags"]) == (8, "")  # the frame's own row stays
    assert {(row["track"], row["first_end"]) for row in rows} == {(1, 1)}
    assert min(row["track_snr"] for row in rows) > 9
    assert [row["x0"] for row in rows] == pytest.approx([t.x1 for t in truths], abs=4)
    assert list(read_tables(out).frames["n_stacked"]) == [6] * 8
    assert len(told(events)) == 8
    assert all((out / name).is_file() for name in read_tables(out).frames["picture"].filled(""))
    assert invoke("export", out, "--format", "mask").exit_code == 0


@pytest.mark.parametrize("table", MOVERS)
def test_a_failed_stack_is_done_by_the_next_run_and_then_never_again(tmp_path, out, pool, table):
    night = write_mover(tmp_path / "a", table, frames=6, trail_snr=6)
    pool.interfere = lambda task: isinstance(task, StackFrames) and Failure("it crashed")
    assert "its stack: it crashed" in detect(night, out=out, options=STACK, status=1).output
    assert not getattr(read_tables(out), table)
    done = []
    pool.interfere = done.append
    for _ in range(2):
        detect(night, out=out, options=STACK)
    assert [type(task) for task in done if isinstance(task, StackFrames | Search)] == [StackFrames]
    detect(night, out=tmp_path / "fresh", options=STACK)
    assert len(getattr(read_tables(out), table)) == 6
    assert contents(out) == contents(tmp_path / "fresh")


@pytest.mark.parametrize("options", [STACK, []])
def test_stacking_is_compiled_before_any_frame_and_only_if_asked_for(tmp_path, out, pool, options):
    order = []
    pool.interfere = order.append
    detect(write_series(tmp_path / "a", [Scene((64, 64))]), out=out, options=options)
    assert order[0] == requests.ListUncompiled(stacking=bool(options))


def test_a_worker_holds_the_frames_of_one_stack_and_none_after_it(tmp_path, out, pool, monkeypatch):
    layers, alive, as_layer = [], [], stacking.as_layer

    def counting(*given):
        layers.append(weakref.ref(layer := as_layer(*given)))
        alive.append(sum(each() is not None for each in layers))
        return layer

    monkeypatch.setattr(stacking, "as_layer", counting)
    scenes = [Scene((64, 64), seed=n) for n in range(9)]
    detect(write_series(tmp_path / "a", scenes, range(9)), out=out, options=["--stack", 3])
    assert alive == [1, 2, 3] * 3


@pytest.mark.parametrize(("asked", "each"), [(0.2, 0.1), (1e-9, 1e-9)])
def test_a_stack_and_its_frames_share_the_false_alarms(tmp_path, pool, monkeypatch, asked, each):
    allowed = []
    monkeypatch.setattr(stacking, "find_movers", lambda _, rate: allowed.append(rate) or [])
    night = write_series(tmp_path / "a", [Scene((64, 64), seed=n) for n in range(3)])
    detect(night, out=tmp_path / "stacked", options=[*STACK, "--false-alarms", asked])
    detect(night, out=tmp_path / "alone", options=["--false-alarms", each])
    stacked, alone = (read_tables(tmp_path / name).frames for name in ("stacked", "alone"))
    assert allowed == [each]
    assert list(stacked["limiting_snr"]) == list(alone["limiting_snr"])


def test_frames_that_cannot_be_stacked_say_why(tmp_path, out, pool):
    scenes = [*series(0)[0][:3], series(0, seed=5)[0][0]]
    night = write_series(tmp_path / "a", scenes)
    write_series(night, [Scene((64, 64))], first=9, EXPTIME="")
    assert "lack a time or an exposure time" in detect(night, out=out, options=STACK).output
    frames = read_tables(out).frames
    assert frames["n_stacked"].tolist() == [3, 3, 3, 0, None]
    assert frames["message"][3].startswith("not stacked")


def test_points_without_a_wcs_are_linked_by_their_pixels(tmp_path, out, pool):
    scenes = [followed([(60 + n, 70, 40), (180, 150, 20)], seed=n)[0] for n in range(3)]
    night, events = write_series(tmp_path / "a", scenes, STARTS), tmp_path / "events"
    detect(night, out=out, options=telling(events))
    rows = exported(out, "points")
    assert [row["track"] for row in rows] == [1, 2] * 3
    assert (rows[0]["time_mid"], rows[0]["ra"]) == ("2025-03-01T22:00:05.000000", None)
    assert not len(link(read_tables(out).streaks))
    assert [(e["event"], e["x"]) for e in told(events)] == [("point", row["x"]) for row in rows]

    assert "point 2" in review(out, "--reject", "01.fits:2", "--accept", "02.fits:1").output
    assert [row["id"] for row in exported(out, "points")] == [1, 2, 1, 1, 2]
    detect(night, out=out, options=["--overwrite"])
    review(out, "--undo", "01.fits:2")
    tables = read_tables(out)
    assert tables.points["verdict"].tolist() == [None] * 4 + ["true", None]
    assert not tables.streaks  # a true point is no line to be measured


def test_a_followed_satellite_is_named_exported_and_calibrated_again(tmp_path, out, pool):
    record = overhead(40000, np.random.default_rng(2), MEAN_MOTION=2.0056)
    (night := tmp_path / "a").mkdir()
    for n in range(3):
        path = astrometric(record, 5 * n + 0.25 + np.array([0, 1.5, 3]))
        observation = Observation(
            start=f"{START:%Y-%m-%dT%H:%M}:{5 * n + 0.25:05.2f}",
            exposure_s=3,
            centre_deg=(path.ra.deg[1] + 0.01, path.dec.deg[1]),
            scale_arcsec=2.5,
            site=SITE,
        )
        first, middle, last = np.transpose(observation.wcs((SIDE, SIDE)).world_to_pixel(path))
        followed([(*middle, 80)], last - first, seed=n)[0].write(night / f"{n}.fits", observation)
    detect(night, out=out)
    named = invoke("identify", out, "--tle", write_json(tmp_path / "gp.json", [record]))
    assert "#1 and 2 more: 40000" in named.output
    rows = exported(out, "points")
    assert [(row["norad_id"], row["track"]) for row in rows] == [(40000, 1)] * 3
    assert SkyCoord(rows[2]["ra"], rows[2]["dec"], unit="deg").separation(path[1]).arcsec < 0.5
    (last,) = (task for task in pool.tasks if task.file.path.stem == "2")
    (heard,) = Namer([tmp_path / "gp.json"], print).named(last().settled[0]).points
    assert heard["norad_id"] == 40000
    sent = tmp_path / "sent.iod"
    assert invoke("export", out, "--format", "iod", "--station", 9999, "--out", sent).exit_code == 0
    assert [line[:5] + line[31:40] for line in sent.read_text().splitlines()] == [
        f"40000{START:%H%M}{5 * n + 1:02}750" for n in range(3)
    ]
    assert invoke("export", out, "--format", "ds9").exit_code == 0
    assert "point(" in next(out.rglob("*.reg")).read_text()

    (config := tmp_path / "c.toml").write_text("[frames]\nclock_offset_s = 2\nzero_point = 25\n")
    pool.tasks.clear()
    detect(night, out=out, options=["--config", config])
    point = read_tables(out).points[0]
    assert not any(isinstance(task, Search) for task in pool.tasks)
    assert point["time_mid"].endswith(":03.750000")
    assert point["mag"] == pytest.approx(25 - 2.5 * np.log10(point["flux"]))
