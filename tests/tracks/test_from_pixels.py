"""From simulated FITS files, through detection, to the sky."""

import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from support.tracks import (
    SITE,
    START,
    astrometric,
    overhead,
    run,
    seconds_after_start,
    write_json,
)

import streaks
from streaks.simulation import Observation, Scene, flaring, flashing

SHAPE = (300, 300)
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
TPV = {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "PV1_1": 1.0, "PV2_1": 1.0}


def starry(seed):
    scene = Scene(SHAPE, seed=seed)
    scene.add_stars(25)
    return scene


@pytest.mark.parametrize(
    ("centre", "cards"),
    [
        ((0.0, 10.0), {}),
        ((120.0, 89.99), {}),
        ((0.0, -90.0), {}),
        ((0.0, 10.0), {"RADESYS": "FK5", "EQUINOX": 2025.2}),
        ((0.0, 10.0), SIP | {"A_2_0": 1e-4, "B_1_1": -1e-4}),
        ((0.0, 89.9), TPV | {"PV1_4": 0.2, "PV2_5": -0.2}),
    ],
)
def test_the_midpoint_of_a_bright_streak_is_good_to_a_tenth_of_a_pixel(tmp_path, centre, cards):
    header = Observation(centre_deg=centre, rotation_deg=30).header(SHAPE)
    for row in "12":  # TPV is defined on the CD matrix
        scale = header.pop(f"CDELT{row}")
        header.update({f"CD{row}_{n}": scale * header.pop(f"PC{row}_{n}") for n in "12"})
    header.update(cards)
    wcs = WCS(header, fix=False)
    for seed in range(3):
        ends = np.random.default_rng(seed).uniform((40, 40, 200, 180), (100, 120, 260, 260))
        scene = starry(seed)
        scene.add_streak(*ends, snr=1000)
        fits.writeto(tmp_path / "a.fits", scene.render(), header, overwrite=True)
        (found,) = streaks.detect(tmp_path / "a.fits").streaks

        start, stop = wcs.pixel_to_world(ends[::2], ends[1::2]).icrs
        trail = wcs.pixel_to_world(*np.linspace(ends[:2], ends[2:], 20_001).T).icrs
        middle = trail[np.argmin(abs(trail.separation(start) - trail.separation(stop)))]
        miss = middle.separation(SkyCoord(found.sky.ra_mid, found.sky.dec_mid, unit="deg"))
        assert miss.arcsec / 2 < 0.1
        assert found.sky.rate == pytest.approx(start.separation(stop).arcsec / 10, rel=2e-3)
        assert found.flags == ()


def test_a_flare_and_a_flash_period_are_measured_from_pixels(tmp_path):
    scene = starry(1)
    scene.add_streak(30, 40, 270, 110, peak=30, light_curve=flaring(100, width=12))
    scene.add_streak(30, 180, 270, 250, peak=30, light_curve=flashing(25, floor=0.3))
    scene.write(tmp_path / "a.fits")
    flare, flasher = sorted(streaks.detect(tmp_path / "a.fits").streaks, key=lambda s: s.y0)
    (event,) = flare.variability.events
    assert (event.start + event.stop) / 2 == pytest.approx(100, abs=3)
    assert flasher.variability.flash_spacing == pytest.approx(25, rel=0.003)
    assert (
        abs(flasher.variability.flash_period - 1) < 2 * flasher.variability.flash_period_err < 0.2
    )


def test_a_pass_is_detected_linked_named_and_exported(tmp_path):
    record = overhead(40000, np.random.default_rng(2), MEAN_MOTION=2.0056)
    centre = astrometric(record, [6.5])[0]
    for number in range(3):
        observation = Observation(
            start=f"{START:%Y-%m-%dT%H:%M}:{0.25 + 5 * number:05.2f}",
            exposure_s=3,
            centre_deg=(centre.ra.deg, centre.dec.deg),
            scale_arcsec=2.5,
            site=SITE,
        )
        path = astrometric(record, [5 * number, 5 * number + 3])
        scene = starry(number)
        scene.add_streak(*np.ravel(observation.wcs(SHAPE).world_to_pixel(path), "F"), snr=200)
        scene.write(tmp_path / f"{number}.fits", observation)
    out = tmp_path / "out"
    assert run("detect", tmp_path, "--out", out, "--workers", 1, "--no-report").exit_code == 0
    assert run("identify", out, "--tle", write_json(tmp_path / "gp.json", [record])).exit_code == 0
    assert run("export", out, "--format", "json").exit_code == 0

    rows = json.loads((out / "export/streaks.json").read_text())["streaks"]
    assert [(row["norad_id"], row["track"]) for row in rows] == [(40000, 1)] * 3
    for row in rows:
        truth = astrometric(record, [seconds_after_start(row[f"time{end}"]) for end in (0, 1)])
        ends = SkyCoord([row["ra0"], row["ra1"]], [row["dec0"], row["dec1"]], unit="deg")
        assert ends.separation(truth).arcsec.max() < 1
        assert abs(row["along_track"]) < 0.02
        assert abs(row["cross_track"]) < 0.5


def test_a_bright_star_beside_a_streak_makes_no_dropout():
    for seed, aside in enumerate((2.2, 2.6, 3.0, 3.5, 4.0, 5.0)):
        scene = Scene(SHAPE, seed=seed, moffat_beta=3.5)
        scene.add_stars(25)
        scene.add_streak(30, 40, 270, 240, peak=4)
        scene.add_star(150 - 0.64 * aside, 140 + 0.77 * aside, peak=60)
        (streak,) = streaks.detect(scene.render()).streaks
        assert "dropout" not in streak.flags
