import os
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from support.runs import (
    by_name,
    detect,
    invoke,
    observation,
    pool,
    scene,
    write_frame,
    write_night,
)

from streaks.runs.pool.process import Failure
from streaks.runs.tasks import requests
from streaks.runs.tasks.requests import Search
from streaks.tables.ecsv import read_tables

__all__ = ["pool"]
pytestmark = pytest.mark.usefixtures("pool")


def test_a_night_gives_tables_pictures_a_report_and_a_summary(tmp_path):
    night, out = write_night(tmp_path / "night", 3), tmp_path / "out"
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in night.iterdir()}
    result = detect(night, out=out)

    streaks, frames = Table.read(out / "streaks.ecsv"), Table.read(out / "frames.ecsv")
    assert by_name(frames, "n_streaks") == {"000.fits": 1, "001.fits": 0, "002.fits": 1}
    assert list(streaks[0]["x0", "y0", "x1", "y1"]) == pytest.approx([20, 15, 100, 110], abs=2)
    assert streaks["time_mid"][0] == "2025-03-01T22:00:05.000000"
    assert streaks["ra_mid"][0] == pytest.approx(150, abs=0.01)
    assert frames["sky"][0] == pytest.approx(1000, abs=2)
    assert frames["site_lon"][0] == pytest.approx(-16.5)
    assert list(frames["picture"].mask) == [False, True, False]
    assert (out / frames["picture"][0]).read_bytes().startswith(b"\x89PNG")
    assert "002.fits" in (out / "report.html").read_text()
    assert "000.fits" in result.stdout
    assert "2 streaks in 3 frames" in result.stdout
    assert result.stderr == ""
    assert before == {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in night.iterdir()
    }


def test_tables_are_written_even_when_empty(tmp_path):
    detect(write_frame(tmp_path / "a.fits", streak=False), out=tmp_path / "out")
    streaks = Table.read(tmp_path / "out/streaks.ecsv")
    assert (len(streaks), streaks["x0"].unit) == (0, "pix")


def test_each_bad_file_gets_one_line_and_the_rest_go_on(tmp_path):
    night, out = write_night(tmp_path / "night", 1), tmp_path / "out"
    (night / "cut.fits").write_bytes((night / "000.fits").read_bytes()[:20000])
    (night / "empty.fits").touch()
    (night / "text.fits").write_text("no image")
    (night / "link.fits").symlink_to("nowhere")
    fits.writeto(night / "constant.fits", np.ones((64, 64), "f4"))
    result = detect(night, tmp_path / "typo.fits", out=out, status=1)

    causes = {"cut": "truncated", "empty": "is empty", "text": "not a FITS", "typo": "No such file"}
    frames = read_tables(out).frames
    for name, cause in (causes | {"link": "No such file"}).items():
        (line,) = (line for line in result.stderr.splitlines() if f"{name}.fits" in line)
        assert cause in line
        assert cause in by_name(frames, "message")[f"{name}.fits"]
        assert by_name(frames, "status")[f"{name}.fits"] == "failed"
    assert by_name(frames, "status")["000.fits"] == "ok"
    assert by_name(frames, "status")["constant.fits"] == "skipped"


def test_a_calibration_frame_is_searched_only_when_named(tmp_path):
    dark, out = write_frame(tmp_path / "night/dark.fits"), tmp_path / "out"
    fits.setval(dark, "IMAGETYP", value="Dark Frame")
    detect(dark.parent, out=out)
    assert list(read_tables(out).frames["status"]) == ["skipped"]
    detect(dark.parent, dark, out=out)
    assert list(read_tables(out).frames["status"]) == ["ok"]


def test_a_lost_worker_costs_one_frame_of_a_file_and_only_that_is_retried(tmp_path, pool):
    images = [scene(number).render() for number in range(3)]
    parts = [fits.PrimaryHDU(), fits.ImageHDU(images[0]), fits.ImageHDU(np.array(images[1:]))]
    fits.HDUList(parts).writeto(path := tmp_path / "mosaic.fits.gz")
    pool.interfere = lambda job: (
        isinstance(job, Search) and job.address[1:] == (2, 0) and Failure("the worker crashed")
    )
    result = detect(path, out=tmp_path / "out", status=1)
    assert "mosaic.fits.gz HDU 2: the worker crashed" in result.stderr
    frames = read_tables(tmp_path / "out").frames["hdu", "plane", "status"]
    assert frames.as_array().tolist() == [(1, 0, "ok"), (2, 0, "failed"), (2, 1, "ok")]

    pool.interfere = lambda job: None
    pool.tasks.clear()
    detect(path, out=tmp_path / "out")
    assert [job.address[1:] for job in pool.tasks if isinstance(job, Search)] == [(2, 0)]
    assert len(read_tables(tmp_path / "out").streaks) == 3
    assert len(list(tmp_path.glob("out/pictures/*/*.png"))) == 3


def test_odd_names_stay_text_and_namesakes_keep_their_own_pictures(tmp_path):
    names = ['#é [red]x[1] "q".FITS', "esc\x1b[2J\n.fits", os.fsdecode(b"latin\xe9.fits")]
    names += ["a/same.fits", "b/same.fits", "n" * 250 + ".fits", "'); DROP TABLE files;--.fits"]
    for name in names:
        write_frame(tmp_path / "night" / name)
    result = detect(tmp_path / "night", out=tmp_path / "out")
    found = by_name(read_tables(tmp_path / "out").streaks, "id")
    assert {names[0], r"esc\x1b[2J\n.fits", r"latin\udce9.fits", names[-1]} <= set(found)
    assert names[0] in result.stdout
    assert "\x1b" not in result.output
    assert len(list(tmp_path.glob("out/pictures/*/*.png"))) == len(names)


def test_a_header_warning_is_given_once(tmp_path):
    for number in range(3):
        fits.writeto(tmp_path / f"{number}.fits", scene(number).render())
    result = detect(tmp_path, out=tmp_path / "out")
    assert result.stderr.count("DATE-OBS") == 1
    assert all("DATE-OBS" in text for text in read_tables(tmp_path / "out").frames["message"])


def test_stages_are_saved_even_for_a_finished_frame_and_are_never_taken_for_frames(tmp_path):
    frame, out = write_frame(tmp_path / "a.fits"), tmp_path / "out"
    detect(frame, out=out)
    detect(frame, out=out, options=["--stages"])
    saved = {path.name: path for path in out.glob("stages/*/a.fits/*")}
    assert {"candidates.png", "mask.png", "mask.fits"} < set(saved)
    background, noise, residual = (
        fits.getdata(saved[f"{name}.fits"]) for name in ("background", "noise", "residual")
    )
    assert background + noise * residual == pytest.approx(fits.getdata(frame), abs=1)
    assert fits.getval(saved["residual.fits"], "CRVAL1") == 150
    detect(tmp_path, out=out)
    assert len(read_tables(out).frames) == len(read_tables(out).streaks) == 1

    (copy := tmp_path / "copy.fits").write_bytes(saved["residual.fits"].read_bytes())
    fits.delval(saved["residual.fits"], "INSTRUME")  # as the first release wrote it
    detect(tmp_path, saved["residual.fits"], out=tmp_path / "other")
    statuses = by_name(read_tables(tmp_path / "other").frames, "status")
    assert statuses == {"a.fits": "ok", copy.name: "skipped", "residual.fits": "skipped"}


def test_a_failure_leaves_its_whole_traceback_in_the_log(tmp_path, pool):
    out = tmp_path / "out"
    (tmp_path / "empty.fits").touch()
    write_frame(tmp_path / "a.fits")
    crash = Failure("the worker crashed", "Traceback\n  deep \x1b[2J inside")
    pool.interfere = lambda task: crash if "a.fits" in repr(task) else None
    assert str(out / "failures.log") in detect(tmp_path, out=out, status=1).stdout
    log = (out / "failures.log").read_text()
    assert "a.fits, HDU 0, plane 0: the worker crashed\n    Traceback\n      deep \\x1b[2J" in log
    assert "in list_frames" in log.partition("empty.fits")[2]


def test_options_override_the_configuration_and_a_skipped_report_can_be_made_later(tmp_path, pool):
    (config := tmp_path / "c.toml").write_text("[clutter]\nfwhm = 5\n[run]\ntimeout_s = 77\n")
    options = ["--config", config, "--fwhm", 2.5, "--no-report"]
    detect(write_frame(tmp_path / "a.fits"), out=tmp_path / "out", options=options)
    used = pool.tasks[0].config
    assert (used.clutter.fwhm, used.search.false_alarms, used.run.timeout_s) == (2.5, 1e-6, 77)
    assert not (tmp_path / "out/report.html").exists()
    assert invoke("report", tmp_path / "out").exit_code == 0
    assert 'receiveViews("' in (tmp_path / "out/report.html").read_text()


def test_compiling_is_announced_and_done_once_before_any_frame(tmp_path, pool):
    order = []
    pool.size = 4
    missing = [f"streaks.search.{name}" for name in ("a.first", "b.second", "a.third")]
    question = requests.ListUncompiled(stacking=False)
    answers = {question: missing}

    def interfere(task):
        order.append(task)
        return isinstance(task, requests.Compile) or answers.get(task)

    pool.interfere = interfere
    result = detect(write_night(tmp_path / "night", 2), out=tmp_path / "out")
    assert result.stderr.count("compiling") == 1
    by_module = (missing[0], missing[2]), (missing[1],)
    assert order[4:] == [*map(requests.Compile, by_module), *pool.tasks]


def test_cloud_reaches_the_alarm_table_and_the_terminal(tmp_path):
    for number in range(36):
        sky = scene(number, streak=False, sky=1000 if number < 28 else 2500)
        sky.add_stars(40 if number < 28 else 5, peak=(20, 200), seed=1)
        sky.write(tmp_path / f"{number:03}.fits", observation(number))
    result = detect(tmp_path, out=tmp_path / "out")
    assert by_name(read_tables(tmp_path / "out").alarms, "cause") == {"028.fits": "cloud"}
    assert "alarm: Cloud" in result.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.fits --out out --fwhm -1", "fwhm must be"),
        ("a.fits --out out --false-alarms nan", "false_alarms must be"),
        ("a.fits --out out --workers 0", "workers must be"),
        ("a.fits --out out --neighbours -1", "neighbours must be"),
        ("a.fits --out out --workers 2 --scheduler x", "not both"),
        ("a.fits --out out --config absent.toml", "absent.toml"),
        ("a.fits --out a.fits", "must be a folder"),
        ("typo.fits --out out", "typo.fits: No such file"),
        ("bare --out out", "no frames in bare"),
    ],
)
def test_a_wrong_call_has_status_2_and_writes_nothing(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.fits").touch()
    (tmp_path / "bare").mkdir()
    result = invoke("detect", *words.split())
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    code = "import sys, streaks.cli.main; print({'numpy', 'astropy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


LISTING_MODULES = """
import functools, sys
from streaks.cli.main import app
from streaks.runs.pool.local import LocalPool

def close(pool, close=LocalPool.close):
    LocalPool.close = close
    print(*pool.submit(functools.partial(eval, "list(__import__('sys').modules)"), 60).result())
    close(pool)

LocalPool.close = close
app(standalone_mode=False)
print(*sys.modules)
"""


def test_one_plain_frame_loads_no_library_that_it_does_not_need(tmp_path):
    fits.writeto(frame := tmp_path / "a.fits", scene().render())  # a WCS needs astropy.coordinates
    command = [sys.executable, "-c", LISTING_MODULES, "detect", frame, "--out", tmp_path / "out"]
    lines = subprocess.check_output(command, text=True).splitlines()
    worker, run = set(lines[0].split()), set(lines[-1].split())
    assert "numba" in worker
    assert "streaks.tracks.linking" in run
    unneeded = {"skyfield", "dask", "skimage", "matplotlib", "astropy.coordinates", "scipy.stats"}
    assert not worker & {*unneeded, "astropy.table", "streaks.stacking"}
    assert not run & {*unneeded, "numba", "scipy", "PIL"}
