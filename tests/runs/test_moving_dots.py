"""Movers that do not trail, from files to tables, tracks, names and exports."""

from datetime import timedelta

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from support.formats import OPTIONS, READERS, ades_rows
from support.runs import contents, detect, invoke, out, pool, review, telling, told
from support.series import dot_series, write_series
from support.tracks import SITE, START, astrometric, overhead, seconds_after_start, write_json

from streaks.simulation import Observation
from streaks.tables.ecsv import read_tables
from streaks.tracks import link
from streaks.tracks.points import with_points

__all__ = ["out", "pool"]
SHAPE, EXPOSURE_S, CYCLE_S = (160, 160), 2.0, 20.0


def observation(n, **options):
    start = (START + timedelta(seconds=CYCLE_S * n)).isoformat()
    return Observation(start=start, exposure_s=EXPOSURE_S, site=SITE, **options)


def write_night(folder, scenes, **options):
    folder.mkdir()
    for n, scene in enumerate(scenes):
        scene.write(folder / f"{n:02}.fits", observation(n, **options))
    return folder


def sent(out, kind):
    path, options = out / f"sent.{kind}", [x for x in OPTIONS[kind] if x != "--all"]
    done = invoke("export", out, "--format", kind, "--out", path, *options)
    assert done.exit_code == 0, done.output
    return path


def tracks(out):
    tables = read_tables(out)
    return link(with_points(tables.streaks, tables.points), tables.frames)["track"].tolist()


def test_the_dots_of_several_stacks_are_one_track_and_are_told_once(tmp_path, out, pool):
    dots = [(20 + 30j, 10 + 2j, 20), (20 + 130j, 10 - 2j, 12)]
    scenes, truths = dot_series(dots, frames=9)
    night, events = write_series(tmp_path / "a", scenes, range(0, 90, 10)), tmp_path / "events"
    assert "2 objects" in detect(night, out=out, options=["--stack", 4, *telling(events)]).output
    points = read_tables(out).points
    assert np.abs(np.array(points["x"] + 1j * points["y"]) - truths.ravel()).max() < 0.8
    assert all("stacked" in flags for flags in points["flags"])
    assert points["stack_first_end"].tolist() == [0, 1] * 9
    assert tracks(out) == [1, 2] * 9
    assert [event["event"] for event in told(events)] == ["point"] * 18

    before = contents(out)
    detect(night, out=out, options=["--stack", 4])
    assert contents(out) == before


def test_a_stacked_point_keeps_its_verdict_and_goes_with_a_replaced_file(tmp_path, out, pool):
    starts = range(0, 40, 10)
    night = write_series(tmp_path / "a", dot_series([(30 + 30j, 9 + 9j, 20)], frames=4)[0], starts)
    detect(night, out=out, options=["--stack", 4])
    review(out, "--reject", "01.fits:1")
    (config := tmp_path / "c.toml").write_text("[frames]\nzero_point = 25\n")
    detect(night, out=out, options=["--stack", 4, "--config", config])
    points = read_tables(out).points
    assert points["verdict"].tolist() == [None, "false", None, None]
    assert None not in points["mag"].tolist() + points["track_snr"].tolist()

    for n, scene in enumerate(dot_series([], frames=4)[0][:2]):
        (night / f"{n:02}.fits").unlink()
        write_series(night, [scene], starts[n:], first=n)
    detect(night, out=out, options=["--stack", 4, "--config", config])
    assert not read_tables(out).points


def test_a_faint_dot_is_sent_as_a_few_stacked_positions(tmp_path, out, pool):
    first, hop = 30 + 40j, 4 + 3j
    scenes, _ = dot_series([(first, hop, 4)], frames=12, star_hop=0j)
    (config := tmp_path / "c.toml").write_text("[frames]\nzero_point = 25\n")
    detect(
        write_night(tmp_path / "a", scenes), out=out, options=["--stack", 12, "--config", config]
    )
    assert len(read_tables(out).points) == 12
    for kind, read in READERS.items():
        _, times, ra, dec = zip(*read(sent(out, kind)), strict=True)
        steps = (np.array(list(map(seconds_after_start, times))) - EXPOSURE_S / 2) / CYCLE_S
        assert steps == pytest.approx([1.5, 5.5, 9.5], abs=1e-3)
        x, y = observation(0).wcs(SHAPE).world_to_pixel_values(ra, dec)
        assert x + 1j * y == pytest.approx(first + steps * hop, abs=1)
    for row in ades_rows(out / "sent.ades"):
        assert (row["notes"], row["exp"], row["remarks"]) == ("K", "8", "Stack of 4 frames")
        assert 10 ** float(row["logSNR"]) == pytest.approx(8, abs=3.5)
        assert float(row["mag"]) == pytest.approx(
            25 - 2.5 * np.log10(scenes[0].truth[0].flux), abs=0.5
        )


def test_a_satellite_on_a_camera_at_rest_is_named_and_sent_frame_by_frame(tmp_path, out, pool):
    record = overhead(40000, np.random.default_rng(2), MEAN_MOTION=1.0027, INCLINATION=0.01)
    path = astrometric(record, EXPOSURE_S / 2 + CYCLE_S * np.arange(4))
    seen = [
        observation(n, centre_deg=(at.ra.deg, at.dec.deg), scale_arcsec=15)
        for n, at in enumerate(path)
    ]
    star_hop = complex(*seen[1].wcs(SHAPE).world_to_pixel(path[0])) - (79.5 + 79.5j)
    scenes, _ = dot_series([(79.5 + 79.5j, 0, 60)], frames=4, star_hop=star_hop)
    (night := tmp_path / "a").mkdir()
    for n, scene in enumerate(scenes):
        scene.write(night / f"{n}.fits", seen[n])
    detect(night, out=out, options=["--stack", 4])
    named = invoke("identify", out, "--tle", write_json(tmp_path / "gp.json", [record]))
    assert "#1 and 3 more: 40000" in named.output
    rows = ades_rows(sent(out, "ades"))
    assert [(row["artSat"], row.get("notes")) for row in rows] == [("2019-000A", None)] * 4
    places = SkyCoord([(float(row["ra"]), float(row["dec"])) for row in rows], unit="deg")
    assert places.separation(path).arcsec.max() < 4


def test_a_run_without_a_stack_says_what_one_would_add_to_a_series(tmp_path, pool):
    scenes = dot_series([], frames=3, side=64)[0]
    series, nights = (
        write_series(tmp_path / name, scenes, starts)
        for name, starts in (("a", [0, 2, 4]), ("b", [0, 9000, 18000]))
    )
    assert detect(series, out=tmp_path / "1").output.count("--stack 3 would also find") == 1
    assert "would also" not in detect(series, out=tmp_path / "2", options=["--stack", 3]).output
    assert "would also" not in detect(nights, out=tmp_path / "3").output
