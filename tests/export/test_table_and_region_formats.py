import csv
import json

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from regions import Regions
from support.tracks import Night, field, overhead, run, streak, write_json

from streaks.simulation import Scene

WCS = field((0, 20), 2)


@pytest.fixture
def folder(tmp_path):
    night = Night().add([streak(500, 600, 560, 680)], 0, wcs=WCS, file="/data/=été [1].fits")
    night.add([streak(350, 400, 410, 480)], 5, wcs=WCS, file="/data/b.fits", hdu=2)
    night.add([streak(10, 20, 30, 90)], time_mid=None, file="/data/old/b.fits")
    return night.write(tmp_path)


def export(folder, kind, *options):
    result = run("export", folder, "--format", kind, *options)
    assert result.exit_code == 0, result.output
    return folder / "export"


def test_csv(folder):
    with (export(folder, "csv") / "streaks.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["track"] for row in rows] == ["1", "1", ""]
    assert (rows[0]["file"], rows[0]["time1"]) == (
        "/data/=été [1].fits",
        "2024-03-01T17:30:00.250000",
    )
    assert float(rows[0]["ra0"]) == Table.read(folder / "streaks.ecsv")["ra0"][0]
    assert rows[2]["ra0"] == ""


def test_json(folder):
    content = json.loads((export(folder, "JSON") / "streaks.json").read_bytes())
    assert (content["format_version"], content["units"]["rate"]) == (1, "arcsec / s")
    assert content["streaks"][0]["rate"] == pytest.approx(100, rel=1e-3)
    assert [row["first_end"] for row in content["streaks"]] == [1, 1, None]


def test_fits(folder):
    table = Table.read(export(folder, "fits") / "streaks.fits", hdu="STREAKS")
    assert table["x0"].tolist() == [500, 350, 10]
    assert table["rate"].unit == u.arcsec / u.s
    assert table["track"].tolist() == [1, 1, None]
    assert table["ra0"].mask.tolist() == [False, False, True]
    assert table["file"][0] == r"/data/=\xe9t\xe9 [1].fits"


@pytest.mark.parametrize("kind", ["csv", "json", "fits", "ds9"])
def test_a_run_without_streaks(tmp_path, kind):
    assert "Wrote 0 " in run("export", Night().write(tmp_path), "--format", kind).stdout


def test_regions_are_one_based_and_point_along_the_motion(folder):
    top = export(folder, "ds9") / "regions"
    names = sorted(str(path.relative_to(top)) for path in top.rglob("*.reg"))
    assert names == ["=été [1].fits.reg", "b.fits.hdu2.reg", "old/b.fits.reg"]
    (line,) = Regions.read(top / names[1], format="ds9")
    assert (line.start.xy, line.end.xy) == ((410, 480), (350, 400))
    assert line.meta["text"] == "1 track 1"
    assert "line(11.000,21.000,31.000,91.000) # line=0 0" in (top / names[2]).read_text()


def test_sky_regions(folder):
    top = export(folder, "ds9", "--sky") / "regions"
    (line,) = Regions.read(top / "b.fits.hdu2.reg", format="ds9")
    assert line.to_pixel(WCS).start.xy == pytest.approx((410, 480), abs=1e-3)
    assert "no WCS" in (top / "left-out.csv").read_text()


def test_a_name_stays_text(tmp_path):
    record = overhead(1, np.random.default_rng(1), OBJECT_NAME="=1+1};circle(1,1,9) #\n[exit]")
    Night().observe([record]).write(tmp_path)
    run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))
    (line,) = Regions.read(export(tmp_path, "ds9") / "regions/frame000.fits.reg", format="ds9")
    assert line.meta["text"] == "1 1+1)circle(1,1,9)  (exit)"
    assert ",\"'=1+1}" in (export(tmp_path, "csv") / "streaks.csv").read_text()


def test_masks(tmp_path):
    Scene((100, 120), seed=1).write(tmp_path / "a.fits")
    Night().add([streak(20, 30, 100, 30.5)], file=str(tmp_path / "a.fits")).write(tmp_path)
    (path,) = (export(tmp_path, "mask") / "masks").iterdir()
    mask = fits.getdata(path)
    assert mask[30, 20:100].all()
    assert not mask[70:].any()
    (tmp_path / "a.fits").unlink()
    result = run("export", tmp_path, "--format", "mask")
    assert (result.exit_code, "a.fits" in result.stderr) == (1, True)


def test_neither_a_frame_nor_a_result_is_overwritten(tmp_path):
    frame = tmp_path / "a.fits"
    frame.write_bytes(b"pixels")
    Night().add([], file=str(frame)).write(tmp_path)
    for path in (frame, tmp_path / "streaks.ecsv"):
        before = path.read_bytes()
        assert run("export", tmp_path, "--format", "fits", "--out", path).exit_code == 2
        assert path.read_bytes() == before


def test_a_path_that_cannot_be_written_is_a_clear_error(folder):
    result = run("export", folder, "--format", "csv", "--out", folder / "frames.ecsv/a.csv")
    assert (result.exit_code, "cannot write" in result.stderr) == (1, True)
