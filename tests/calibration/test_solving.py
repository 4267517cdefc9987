import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from support.fields import ZERO_POINT, Field
from support.tracks import run

from streaks import Config, detect, detection, write_mask
from streaks.calibration import solver, whole_sky
from streaks.calibration.frame import calibrated, reference
from streaks.calibration.plate import grid_over
from streaks.calibration.solver import directions_of
from streaks.common import sphere
from streaks.frames.frame import Calibration
from streaks.frames.settings import FrameSettings

pytestmark = pytest.mark.usefixtures("no_solve_field")


def info_of(hdu, **settings):
    return detect(hdu, config=Config(frames=FrameSettings(**settings))).frame.info


@pytest.fixture
def uncalibrated(monkeypatch):
    """The frame and the stars that `detect` hands to the calibration."""

    def search(source):
        handed = []
        monkeypatch.setattr(
            detection, "calibrated", lambda *given: handed.extend(given) or given[0]
        )
        detect(source)
        return handed[:2]

    return search


def without_wcs(frame):
    return replace(frame, info=replace(frame.info, wcs=None, calibration=Calibration()))


@pytest.mark.parametrize(
    ("seed", "optics", "exposure", "off"),
    [
        (0, {}, {}, 0.2),
        (1, {"is_mirrored": True, "barrel": 4}, {}, 0.2),
        (2, {}, {"trail": (38, 20)}, 0.2),
        (3, {}, {"saturation": 5000}, 0.2),
        (4, {}, {}, 1.5),
    ],
    ids=["plain", "mirrored and distorted", "trailed", "saturated", "mount far off"],
)
def test_a_pointing_and_a_scale_give_a_wcs_and_a_zero_point(
    uncalibrated, seed, optics, exposure, off
):
    field = Field(seed, 3.5, **optics)
    frame, stars = uncalibrated(field.hdu(field.hints(off), **exposure))
    info = calibrated(frame, stars, FrameSettings(), True).info
    assert (info.calibration.wcs_source, info.calibration.zero_point_source) == ("gaia", "gaia")
    assert field.miss_px(info.wcs) < 0.25
    assert info.calibration.wcs_scatter < 0.3 * field.scale
    assert info.zero_point == pytest.approx(ZERO_POINT, abs=0.08)


def test_the_whole_sky_is_tried_only_when_asked_and_its_index_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAKS_CACHE", str(tmp_path))
    whole_sky._index.cache_clear()
    field = Field(5, 20, barrel=3)
    hdu = field.hdu()
    assert "no pointing or pixel scale: pass --solve" in info_of(hdu).warnings[-1]
    assert list(tmp_path.iterdir()) == []
    assert field.miss_px(info_of(hdu, solve=True).wcs) < 0.15

    whole_sky._index.cache_clear()
    (index,) = tmp_path.iterdir()
    index.write_bytes(index.read_bytes()[:1000])
    assert field.miss_px(info_of(hdu, solve=True).wcs) < 0.15
    assert index.stat().st_size > 1000


@pytest.mark.parametrize("kept", [("RA", "DEC", "XPIXSZ", "FOCALLEN"), ("RA", "DEC"), ()])
def test_a_narrow_field_takes_the_users_stars(tmp_path, kept):
    field = Field(6, 0.2)
    field.stars.write(tmp_path / "stars.csv")
    hdu = field.hdu({key: field.hints()[key] for key in kept})
    assert "--stars FILE" in info_of(hdu).warnings[-1]
    info = info_of(hdu, stars=tmp_path / "stars.csv")
    assert (info.calibration.wcs_source, field.miss_px(info.wcs) < 0.1) == ("stars", True)
    assert info.zero_point == pytest.approx(ZERO_POINT, abs=0.04)


def test_the_wrong_part_of_the_sky_gives_no_solution(uncalibrated):
    frame, stars = uncalibrated(Field(7, 3.5).hdu(Field(7, 3.5).hints()))
    for seed in range(6):
        lost = replace(frame, info=replace(frame.info, pointing_deg=Field(100 + seed, 3.5).centre))
        info = calibrated(lost, stars, FrameSettings(), True).info
        assert (info.wcs, info.zero_point) == (None, None)
        assert "the stars match none" in info.warnings[-1]


def test_a_solution_that_holds_in_only_a_part_of_the_frame_is_none():
    field = Field(8, 7)
    hdu = field.hdu(field.hints(0))
    hdu.data[:, 300:] = np.roll(hdu.data[:, 300:], 15, axis=0)  # a mosaic that was put together ill
    assert info_of(hdu).wcs is None


def test_a_frame_with_nothing_to_measure_costs_nothing(monkeypatch):
    monkeypatch.setattr(solver, "measure_stars", None)
    field = Field(0, 3.5)
    assert info_of(field.hdu(field.hints(), has_streak=False)).wcs is None
    assert "pass --solve" in info_of(field.hdu()).warnings[-1]


def test_a_solve_that_runs_out_of_time_says_so():
    hdu = Field(7, 3.5).hdu(Field(100, 3.5).hints())
    info = info_of(hdu, solve_timeout_s=1e-6)
    assert (info.calibration.timed_out, "solve_timeout_s" in info.warnings[-1]) == (True, True)


@pytest.mark.parametrize(("shift", "source"), [(0.3, "header"), (2, "gaia"), (40, "gaia")])
def test_a_headers_wcs_is_checked(shift, source):
    field = Field(9, 3.5)
    cards = field.wcs.to_header()
    cards["CRPIX1"] += shift
    info = info_of(field.hdu(cards))
    assert (info.calibration.wcs_source, info.calibration.wcs_stars > 20) == (source, True)
    assert field.miss_px(info.wcs) == pytest.approx(shift * (source == "header"), abs=0.1)
    assert info.zero_point == pytest.approx(ZERO_POINT, abs=0.04)
    trusted = info_of(field.hdu(cards), header_wcs="trust")
    assert field.miss_px(trusted.wcs) == pytest.approx(shift, abs=0.1)


def test_a_wcs_of_other_stars_is_in_doubt():
    hdu = Field(9, 3.5).hdu(Field(10, 3.5).wcs.to_header())
    info = info_of(hdu)
    assert (info.calibration.wcs_stars, "do not match" in info.warnings[-1]) == (0, True)
    assert info_of(hdu, header_wcs="trust").calibration.wcs_stars is None


def test_one_solved_frame_serves_another_of_its_field(uncalibrated):
    field = Field(11, 0.2)
    solved = reference(*uncalibrated(field.hdu(dict(field.wcs.to_header(), MAGZP=ZERO_POINT))))
    field.wcs.wcs.crpix += (50, -30)
    field.wcs.wcs.pc *= -1  # after a meridian flip
    field.stars["mag"] += 0.5  # and under cloud
    info = calibrated(*uncalibrated(field.hdu()), FrameSettings(), True, [solved]).info
    assert (info.calibration.wcs_source, field.miss_px(info.wcs) < 0.1) == ("frame", True)
    assert info.zero_point == pytest.approx(ZERO_POINT - 0.5, abs=0.04)
    other = uncalibrated(Field(12, 0.2).hdu())
    assert calibrated(*other, FrameSettings(), True, [solved]).info.wcs is None


def test_the_solution_reaches_the_tables_and_the_masks(tmp_path):
    field = Field(1, 3.5, barrel=4)
    field.hdu(field.hints()).writeto(tmp_path / "a.fits")
    out = tmp_path / "out"
    run("detect", tmp_path / "a.fits", "--out", out, "--workers", 1, "--no-report")
    run("export", out, "--format", "mask")
    write_mask(detect(tmp_path / "a.fits"), tmp_path / "b.fits")
    (row,) = Table.read(out / "frames.ecsv")
    assert (row["wcs_source"], row["zero_point_stars"] > 20) == ("gaia", True)
    headers = [
        fits.getheader(path) for path in (out / "export/masks/a.mask.fits", tmp_path / "b.fits")
    ]
    for cards in (*headers, json.loads(row["wcs"])):
        assert field.miss_px(WCS(cards, fix=False)) < 0.1


def misses_px(ours, theirs, shape):
    places = grid_over(shape, 9)
    pixel = sphere.separation(*directions_of(ours, places[40] + np.array([0, 1])))
    return sphere.separation(directions_of(ours, places), directions_of(theirs, places)) / pixel


@pytest.mark.parametrize(
    "name", ["apod4_widefield.new", "2mass_galcentre.fits", "neossat_bleed.fits"]
)
def test_real_frames_solve_as_well_as_their_headers(shared, uncalibrated, name):
    frame, stars = uncalibrated(shared / "frames" / name)
    ours = calibrated(without_wcs(frame), stars, FrameSettings(), True).info
    theirs = calibrated(frame, stars, FrameSettings(header_wcs="trust"), True).info
    is_close = misses_px(ours.wcs, frame.info.wcs, frame.pixels.shape).max() < 1
    assert is_close or ours.calibration.wcs_scatter < theirs.calibration.wcs_scatter / 3


def test_a_real_frame_solves_from_the_one_before(shared, uncalibrated):
    solved = reference(*uncalibrated(shared / "frames/lowell42_0130.fits"))
    frame, stars = uncalibrated(shared / "frames/lowell42_0131.fits")
    info = calibrated(without_wcs(frame), stars, FrameSettings(), True, [solved]).info
    assert misses_px(info.wcs, frame.info.wcs, frame.pixels.shape).max() < 0.3


def test_a_meteor_cameras_lens_is_solved_out_to_its_edge(shared):
    name = "rms_uk0006_20230421_234652.fits"
    manifest = json.loads((shared / "frames/manifest.json").read_text())
    (published,) = (entry["published"] for entry in manifest if entry["file"] == name)
    info = info_of(shared / "frames" / name, solve=True, solve_scale_arcsec=(200, 300))
    found = directions_of(info.wcs, np.reshape(published["ends"], (2, 2)) @ [1, 1j])
    true = sphere.from_degrees(*np.reshape(published["radec_deg"], (2, 2)).T)
    assert sphere.separation(found, true).max() * sphere.ARCSEC_PER_RADIAN < 240  # a pixel


@pytest.mark.parametrize("count", [0, 3])
def test_too_few_stars_are_the_obstacle(count):
    field = Field(0, 3.5)
    x, y = np.array([[100, 200, 300], [50, 150, 100]])[:, :count]
    field.stars = Table(
        [*field.wcs.all_pix2world(x, y, 0), [6.0] * count], names=field.stars.colnames
    )
    assert "solving needs 7 stars" in info_of(field.hdu(field.hints()), solve=True).warnings[-1]
    assert info_of(field.hdu(field.wcs.to_header())).calibration.wcs_stars is None
