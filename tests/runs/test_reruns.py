"""A new calibration costs no new search, and frames of one field share a solution."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from support.runs import detect, invoke, observation, out, pool, review, telling, told

from streaks import detection
from streaks.frames.wcs import solve_field
from streaks.simulation import Scene
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
pytestmark = pytest.mark.usefixtures("pool")
SHAPE, ENDS = (256, 256), (60, 50, 190, 200)
PIXEL_DEG = 2 / 3600
WCS = observation(0).wcs(SHAPE)


def write_field(path, number, *, has_wcs=False, streak=True, stars=1):
    """Frame `number` of a series is shifted by that many times 3 pixels. Returns its stars."""
    scene = Scene(SHAPE, seed=number)
    placed = scene.add_stars(50, peak=(30, 2000), seed=stars, shift=(3.0 * number, 0))
    if streak:
        scene.add_streak(*ENDS, snr=200)
    header = observation(number).header(SHAPE)
    if not has_wcs:
        for key in set(WCS.to_header()) & set(header):
            del header[key]
        header.update(RA=150.01, DEC=20.0, PIXSCALE=2.0)
    path.parent.mkdir(exist_ok=True)
    fits.writeto(path, scene.render(), header)
    return placed


def miss_px(row, number):
    """How far a streak's end is from its true place on the sky."""
    ra, dec = WCS.pixel_to_world_values(row["x0"] - 3 * number, row["y0"])
    return np.hypot((row["ra0"] - ra) * np.cos(np.radians(dec)), row["dec0"] - dec) / PIXEL_DEG


@pytest.fixture
def searches(monkeypatch):
    """The frames whose pixels have been worked through."""
    seen, remove = [], detection.remove_clutter
    monkeypatch.setattr(detection, "remove_clutter", lambda *a: seen.append(a[0]) or remove(*a))
    return seen


@pytest.fixture
def frame(tmp_path):
    return tmp_path / "night/a.fits"


@pytest.fixture
def stars(frame, tmp_path):
    x, y, peak = write_field(frame, 0).T
    ra, dec = WCS.pixel_to_world_values(x, y)
    Table({"ra": ra, "dec": dec, "mag": 20 - 2.5 * np.log10(peak)}).write(tmp_path / "stars.ecsv")
    return ["--stars", tmp_path / "stars.ecsv"]


def with_settings(folder, text):
    (folder / "settings.toml").write_text(f"[frames]\n{text}")
    return ["--config", folder / "settings.toml"]


def assert_as_a_fresh_run(frame, out, options):
    detect(frame, out=out.with_name("fresh"), options=[*options, "--overwrite"])
    for again, fresh in zip(read_tables(out), read_tables(out.with_name("fresh")), strict=True):
        for name in set(fresh.colnames) - {"seconds", "wcs"}:
            for value, expected in zip(again[name].tolist(), fresh[name].tolist(), strict=True):
                is_number = isinstance(expected, float)
                assert value == (pytest.approx(expected, 1e-6, 1e-4) if is_number else expected), (
                    name
                )


def test_each_new_setting_gives_the_tables_of_a_fresh_run_with_no_search(
    frame, stars, out, tmp_path, searches
):
    detect(frame, out=out)
    assert read_tables(out).streaks["ra0"].mask.all()
    header = "site = [10, 20, 30]\nclock_offset_s = 1.5\nzero_point = 25"
    for solver, text in (stars, ""), (stars, header), (stars, ""), ([], header):
        options = [*solver, *with_settings(tmp_path, text)]
        searches.clear()
        assert "with no new search" in detect(frame, out=out, options=options).stderr
        assert searches == []
        assert read_tables(out).streaks["ra0"].mask.all() == (not solver)
        assert_as_a_fresh_run(frame, out, options)
    (streak,) = read_tables(out).streaks
    assert streak["time_mid"] == "2025-03-01T22:00:06.500000"
    assert streak["mag"] == pytest.approx(25 - 2.5 * np.log10(streak["flux"]))


def test_a_new_site_solves_nothing_again_and_keeps_the_verdicts(
    frame, stars, out, tmp_path, monkeypatch
):
    write_field(frame.with_name("elsewhere.fits"), 1, stars=2)
    detect(frame.parent, out=out, options=stars)
    review(out, "--reject", "a.fits:1")
    monkeypatch.setattr("streaks.calibration.solver.Solver.near_hint", pytest.fail)
    detect(frame, out=out, options=[*stars, *with_settings(tmp_path, "site = [10, 20, 30]")])
    tables = read_tables(out)
    assert list(tables.frames["site_lat", "wcs_source"][0]) == [10, "stars"]
    assert "no WCS: the stars match none" in tables.frames["message"][1]
    assert list(tables.frames["site_lat"]) == [10, 10]
    assert tables.streaks["verdict"][0] == "false"
    assert miss_px(tables.streaks[0], 0) < 0.2


def test_a_solve_that_timed_out_is_tried_again_once_a_run(
    frame, stars, out, tmp_path, searches, pool
):
    hurried = [*stars, *with_settings(tmp_path, "solve_timeout_s = 1e-9")]
    with pytest.MonkeyPatch.context() as slow:
        slow.setattr("streaks.calibration.solver.confirmed", lambda *_: None)
        for _ in range(2):
            pool.tasks.clear()
            assert "ran out of time" in detect(frame, out=out, options=hurried).stderr
            assert len(pool.tasks) == 1
    assert detect(frame, out=out, options=stars).stderr == ""
    assert miss_px(read_tables(out).streaks[0], 0) < 0.2
    assert len(searches) == 1
    pool.tasks.clear()
    detect(frame, out=out, options=stars)
    assert pool.tasks == []


def test_a_frame_whose_file_is_gone_is_calibrated_when_it_is_back(frame, stars, out, tmp_path):
    write_field(other := frame.with_name("b.fits"), 1)
    detect(frame, other, out=out)
    frame.rename(tmp_path / "away")
    assert "1 frame cannot be brought up to date" in detect(other, out=out, options=stars).stderr
    (tmp_path / "away").rename(frame)
    detect(other, out=out, options=stars)
    assert list(read_tables(out).frames["wcs_source"]) == ["stars", "stars"]


def test_one_solved_frame_serves_its_series_and_no_other_field(frame, out, pool, searches):
    for number in 1, 2:
        write_field(frame.with_name(f"{number}.fits"), number)
    write_field(frame.with_name("elsewhere.fits"), 3, stars=2)
    detect(frame.parent, out=out)
    write_field(frame, 0, has_wcs=True, streak=False)
    detect(frame.parent, out=out)
    tables = read_tables(out)
    assert tables.frames["wcs_source"].tolist() == ["frame", "frame", "header", None]
    assert max(miss_px(tables.streaks[number - 1], number) for number in (1, 2)) < 0.2
    assert tables.streaks["ra0"].mask.tolist() == [False, False, True]
    assert len(searches) == 4
    pool.tasks.clear()
    detect(frame.parent, out=out)
    assert pool.tasks == []

    assert invoke("export", out, "--format", "mask").exit_code == 0
    (mask,) = out.glob("export/**/1*.fits*")
    assert any(hdu.header.get("CRVAL1") == pytest.approx(150, abs=0.01) for hdu in headers(mask))


def headers(path):
    with fits.open(path, lazy_load_hdus=False) as hdus:
        return list(hdus)


def test_an_event_and_a_drawn_line_have_the_position_that_another_frame_gives(frame, out, tmp_path):
    write_field(frame, 0, has_wcs=True, streak=False)
    write_field(frame.with_name("b.fits"), 1)
    x, y, _ = write_field(frame.with_name("c.fits"), 2, streak=False)[0]
    detect(frame.parent, out=out, options=telling(tmp_path / "log"))
    (event,) = told(tmp_path / "log")
    assert miss_px(event, 1) < 0.2
    review(out, "--draw", f"c.fits:{x - 9},{y},{x + 9},{y}")
    assert miss_px(read_tables(out).streaks[1], 2) < 0.2


def test_a_frame_of_the_first_release_is_searched_for_its_stars_and_keeps_its_streaks(
    frame, stars, out, monkeypatch
):
    with monkeypatch.context() as early:
        early.setattr("streaks.runs.tasks.searching.pack_stars", lambda _: None)
        detect(frame, out=out)
    before = read_tables(out).streaks["x0", "y1", "snr"].as_array().tolist()
    detect(frame, out=out, options=stars)
    assert read_tables(out).streaks["x0", "y1", "snr"].as_array().tolist() == before
    assert miss_px(read_tables(out).streaks[0], 0) < 0.2


@pytest.mark.parametrize("is_rerun", [False, True])
def test_the_slow_solver_is_spared_once_it_has_solved_a_frame_of_the_series(
    frame, out, monkeypatch, is_rerun
):
    for number in range(6):
        write_field(frame.with_name(f"{number}.fits"), number)
    asked = []

    def solve(frame, _):
        asked.append(number := int(Path(frame.info.file).stem))
        shifted = WCS.deepcopy()
        shifted.wcs.crpix[0] += 3 * number
        return shifted

    monkeypatch.setattr("streaks.calibration.solver.Solver.without_hint", lambda _: None)
    monkeypatch.setattr(solve_field, "is_installed", lambda: True)
    monkeypatch.setattr(solve_field, "solve", solve)
    if is_rerun:
        detect(frame.parent, out=out)
    assert "warning" not in detect(frame.parent, out=out, options=["--solve"]).stderr
    assert 1 <= len(asked) <= 2  # two tasks are in flight
    streaks = read_tables(out).streaks
    assert max(miss_px(streaks[number], number) for number in range(6)) < 0.2


def test_a_table_of_stars_that_cannot_be_read_is_a_wrong_call(frame, stars, out):
    stars[1].write_text("no stars here")
    assert str(stars[1]) in detect(frame, out=out, options=stars, status=2).stderr
