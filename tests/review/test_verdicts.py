"""Verdicts on the command line, and how they outlast what happens to a run."""

import os
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from support.report import decoded
from support.runs import (
    FAINT,
    covers_the_faint_streak,
    detect,
    invoke,
    out,
    pool,
    review,
    write_faint_frame,
    write_frame,
)

from streaks.runs.lines import lies_on
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store, sole_writer
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
pytestmark = pytest.mark.usefixtures("pool")
LINE = "a.fits:" + ",".join(map(str, FAINT))


@pytest.fixture
def frame(tmp_path, out, pool):
    detect(path := write_faint_frame(tmp_path / "night/a.fits"), out=out)
    return path


def verdicts(out):
    tables = read_tables(out)
    assert tables.frames["n_streaks"].sum() == len(tables.streaks)
    return tables.streaks["verdict"].tolist(), tables.rejected["verdict"].tolist()


def test_verdicts_are_given_changed_and_taken_back_even_during_a_run(frame, out):
    assert verdicts(out) == ([None], [None])
    with sole_writer(out):
        assert review(out, "--reject", "a.fits:1").stdout.endswith(": false\n")
    assert verdicts(out) == (["false"], [None])
    assert "0 streaks in 1 frame" in detect(frame, out=out).stdout
    review(out, "--accept", f"{frame}[0]:1", "--reject", "night/a.fits:r1")
    assert verdicts(out) == (["true"], ["false"])
    review(out, "--undo", "a.fits:1", "--undo", "a.fits:r1")
    assert verdicts(out) == ([None], [None])


def test_a_drawn_line_and_an_accepted_candidate_are_measured_once_and_can_be_undone(frame, out):
    (picture,) = out.glob("pictures/*/*.png")
    before = picture.read_bytes()
    for _ in range(2):
        review(out, "--accept", "a.fits:r1", "--draw", LINE)
    assert verdicts(out) == ([None, "true", "true"], ["true"])
    assert picture.read_bytes() != before
    drawn = read_tables(out).streaks[2]
    assert covers_the_faint_streak(drawn)
    assert (drawn["id"], "manual" in drawn["flags"]) == (3, True)
    assert drawn["ra_mid"] == pytest.approx(150, abs=0.05)
    review(out, "--undo", "a.fits:r1", "--undo", "a.fits:3")
    assert verdicts(out) == ([None], [None])
    assert picture.read_bytes() == before


def test_an_added_streak_leaves_the_picture_too_when_the_frames_file_is_gone(frame, out):
    (picture,) = out.glob("pictures/*/*.png")
    before = decoded(picture.read_bytes())
    review(out, "--accept", "a.fits:r1")
    assert len(decoded(picture.read_bytes())) > len(before)
    frame.unlink()
    review(out, "--undo", "a.fits:2")
    assert verdicts(out) == ([None], [None])
    after = decoded(picture.read_bytes())
    assert after.shape == before.shape
    assert np.abs(after - before).mean() < 12  # of 255: it is made from compressed pictures
    is_mark = [image[..., 0] != image[..., 1] for image in (before, after)]
    assert np.array_equal(*is_mark)


def test_verdicts_outlast_other_settings_a_new_name_and_a_new_header(frame, out):
    review(out, "--reject", "a.fits:1", "--draw", LINE)
    judged = (["false", "true"], [None])
    detect(frame, out=out, options=["--fwhm", 3.3, "--overwrite"])
    assert verdicts(out) == judged
    fits.setval(frame, "OBSERVER", value="someone")
    detect(frame, out=out, options=["--overwrite"])
    assert verdicts(out) == judged
    detect(frame.rename(frame.with_name("b.fits")), out=out)
    assert verdicts(out) == judged


def test_another_exposure_under_the_same_name_inherits_nothing(tmp_path, out):
    detect(write_frame(tmp_path / "a.fits", 0), out=out)
    review(out, "--reject", "a.fits:1")
    detect(write_frame(tmp_path / "a.fits", 10), out=out)  # the same line, 200 s later
    assert verdicts(out) == ([None], [])


@pytest.mark.parametrize(
    ("line", "is_same"),
    [
        ((100, 1, 0, -1), True),
        ((-50, 0, 60, 0), True),
        ((0, 0, 40, 0), False),
        ((0, 4, 100, 4), False),
        ((0, -5, 100, 5), False),
        ((50, -50, 50, 50), False),
    ],
)
def test_a_verdict_rules_what_lies_mostly_on_its_line(line, is_same):
    assert lies_on({"x0": 0, "y0": 0, "x1": 100, "y1": 0, "fwhm": 3}, line) == is_same


def search_again(out, wing_px, shift_px=0.0):
    """Store what a search might find: the streak, shifted, and a wide candidate beside it."""
    with closing(Store(out)) as store, store.transaction(alone=True):
        outcome = store.outcome(*store.addresses("1"))
        streak = outcome.streaks[0]
        streak = streak | {x: streak[x] + shift_px for x in ("x0", "x1")}
        wing = {x: streak[x] + (wing_px or 0) for x in ("x0", "x1")}
        wing |= {"y0": streak["y0"], "y1": streak["y1"], "fwhm": 6.7, "snr": 30, "reason": "wing"}
        rejected = [wing] if wing_px else []
        Checklist(store).record(replace(outcome, streaks=[streak], rejected=rejected))


@pytest.mark.parametrize("wing_px", [2, 6])
def test_a_verdict_on_one_of_two_close_lines_leaves_the_other_alone(frame, out, wing_px):
    search_again(out, wing_px)
    for option, target, expected in [
        ("--accept", "1", (["true"], [None])),
        ("--reject", "r1", (["true"], ["false"])),
        ("--undo", "1", ([None], ["false"])),
        ("--reject", "1", (["false"], ["false"])),
        ("--undo", "r1", (["false"], [None])),
        ("--accept", "r1", (["true"], ["true"])),  # measuring it leads to the streak
        ("--reject", "r1", (["true"], ["false"])),
        ("--undo", "1", ([None], ["false"])),
    ]:
        review(out, option, f"a.fits:{target}")
        assert verdicts(out) == expected, (option, target)
    search_again(out, wing_px, shift_px=0.3)
    review(out, "--undo", "a.fits:1")
    assert verdicts(out) == ([None], ["false"])
    search_again(out, wing_px=None)
    assert "1 streak in 1 frame" in detect(frame, out=out).stdout
    assert verdicts(out) == ([None], [])


def test_a_candidate_and_the_streak_measured_from_it_share_their_verdict(frame, out):
    review(out, "--accept", "a.fits:r1")
    review(out, "--reject", "a.fits:2")
    assert verdicts(out) == ([None, "false"], ["false"])
    review(out, "--accept", "a.fits:2")
    assert verdicts(out) == ([None, "true"], ["true"])
    review(out, "--undo", "a.fits:2")
    assert verdicts(out) == ([None], [None])


def test_a_wrong_target_says_why_and_keeps_none_of_the_verdicts(frame, out, tmp_path):
    fits.writeto(cube := tmp_path / "cube.fits", np.stack([fits.getdata(frame)] * 2))
    detect(cube, out=out)
    for option, target, cause in [
        ("--accept", "a.fits", "expected NAME:ID"),
        ("--accept", "a.fits:7", "it has 1 streak and 1 rejected candidate"),
        ("--accept", "fits:1", "no searched frame named fits"),
        ("--accept", "cube.fits:1", "may mean 2 frames"),
        ("--accept", "a.fits:1", "given to both"),
        ("--draw", "a.fits:1,2,nan,4", "expected NAME:X0,Y0,X1,Y1"),
        ("--draw", "a.fits:500,500,600,600", "outside the frame's 128 x 128"),
        ("--draw", "a.fits:5,5,5,5", "under 2 pixels"),
    ]:
        assert cause in review(out, "--reject", "a.fits:1", option, target, status=2).stderr
    frame.unlink()
    assert "is gone" in review(out, "--draw", LINE, status=2).stderr
    assert "holds no results" in review(tmp_path, status=2).stderr
    review(out, "--reject", "cube.fits[0,1]:1")
    assert sorted(verdicts(out)[0], key=str) == [None, None, "false"]
    assert read_tables(out).streaks["plane"][verdicts(out)[0].index("false")] == 1


def test_a_row_deleted_by_hand_comes_back_with_the_way_to_drop_it(frame, out):
    table = out / "streaks.ecsv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    os.utime(out / "frames.ecsv", (0, 0))
    assert f"streaks review {out} --reject a.fits:1" in detect(frame, out=out).stderr
    assert detect(frame, out=out).stderr == ""


def test_an_export_leaves_out_the_false_and_takes_in_the_drawn(frame, out):
    review(out, "--reject", "a.fits:1", "--draw", LINE)
    assert invoke("export", out, "--format", "csv").exit_code == 0
    assert list(Table.read(out / "export/streaks.csv")["id"]) == [2]
