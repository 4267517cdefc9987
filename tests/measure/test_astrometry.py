import math
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from support.tracks import field, streak

from streaks.frames.frame import FrameInfo
from streaks.measure.on_sky import calibrate

STREAK = streak(900, 850, 1150, 1100)
PLAIN = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 20.0}
PLAIN |= {"CRPIX1": 901.0, "CRPIX2": 851.0, "CD1_1": -1 / 3600, "CD2_2": 1 / 3600}


def sky(wcs, measured=STREAK, exposure_s=10.0):
    return calibrate(measured, FrameInfo(wcs=wcs, exposure_s=exposure_s)).sky


def with_cards(**cards):
    return WCS(fits.Header(PLAIN | cards), fix=False)


def point(position, suffix):
    return SkyCoord(getattr(position, f"ra{suffix}"), getattr(position, f"dec{suffix}"), unit="deg")


@pytest.mark.parametrize("centre", [(150, 20), (0, 0), (359.99, -60), (10, 89.99), (0, -90)])
def test_positions_rate_and_angle(centre):
    wcs = field(centre, 2)
    found = sky(wcs)
    start, stop = wcs.pixel_to_world(900, 850), wcs.pixel_to_world(1150, 1100)
    middle = start.directional_offset_by(start.position_angle(stop), start.separation(stop) / 2)
    for suffix, truth in (("0", start), ("1", stop), ("_mid", middle)):
        assert point(found, suffix).separation(truth).arcsec < 1e-4
        assert 0 <= getattr(found, f"ra{suffix}") < 360
    assert found.rate == pytest.approx(start.separation(stop).arcsec / 10)
    assert found.position_angle == pytest.approx(middle.position_angle(stop).deg, abs=1e-3)


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"RADESYS": "FK5", "EQUINOX": 2024.2}, FK5(equinox="J2024.2")),
        ({"EQUINOX": 1950.0}, FK4(equinox="B1950")),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}, "galactic"),
    ],
)
def test_other_systems_are_brought_to_icrs(cards, frame):
    truth = SkyCoord(150, 20, unit="deg", frame=frame).icrs
    assert truth.separation(SkyCoord(150, 20, unit="deg")) > 0.1 * u.deg
    assert point(sky(with_cards(**cards)), "0").separation(truth).arcsec < 1e-4


def test_declination_may_be_the_first_axis():
    found = sky(with_cards(CTYPE1="DEC--TAN", CTYPE2="RA---TAN", CRVAL1=20.0, CRVAL2=150.0))
    assert (found.ra0, found.dec0) == pytest.approx((150, 20))


SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
TPV = {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "PV1_1": 1.0, "PV2_1": 1.0}


@pytest.mark.parametrize("cards", [SIP | {"B_0_2": 1e-4}, TPV | {"PV2_4": 0.36}])
def test_distortion_moves_the_end_and_the_midpoint_stays_halfway(cards):
    # Either polynomial takes y = 200 to 204 arcsec.
    found = sky(with_cards(**cards), streak(900, 850, 900, 1050))
    assert (found.dec1 - 20) * 3600 == pytest.approx(204, abs=1e-3)
    assert (found.dec_mid - 20) * 3600 == pytest.approx(102, abs=1e-3)


def test_the_midpoint_of_a_curved_streak_is_on_the_curve():
    wcs = with_cards()
    found = sky(wcs, streak(100, 500, 900, 500, bow=3.0))
    assert wcs.world_to_pixel(point(found, "_mid")) == pytest.approx((500, 503), abs=0.01)


def test_errors_match_the_scatter_of_perturbed_streaks():
    wcs, rng = field((0, 70), 2), np.random.default_rng(0)
    measured = replace(STREAK, along0_err=1.0, along1_err=2.0, cross_err=0.3)
    found = sky(wcs, measured)
    along, across = np.array([1, 1]) / math.sqrt(2), np.array([-1, 1]) / math.sqrt(2)
    steps = rng.normal(size=(4, 20_000, 1))
    shift, tilt = 0.3 * steps[2] * across, 0.3 * math.sqrt(3) * steps[3] * across
    start = (900, 850) + steps[0] * along + shift - tilt
    stop = (1150, 1100) + 2 * steps[1] * along + shift + tilt
    for suffix, pixels in (("0", start), ("1", stop), ("_mid", (start + stop) / 2)):
        offsets = point(found, suffix).spherical_offsets_to(wcs.pixel_to_world(*pixels.T))
        east, north = (offset.arcsec for offset in offsets)
        stated = [getattr(found, n.format(suffix)) for n in ("ra{}_err", "dec{}_err", "corr{}")]
        scatter = [east.std(), north.std(), np.corrcoef(east, north)[0, 1]]
        assert stated == pytest.approx(scatter, rel=0.03)
    assert found.rate_err == pytest.approx(np.linalg.norm(stop - start, axis=1).std() / 5, rel=0.03)


def test_what_is_unknown_is_none():
    assert sky(None) is None
    assert sky(with_cards(), exposure_s=None).rate is None
    assert sky(with_cards(), replace(STREAK, flags=("end1_outside",))).rate is None
    fisheye = with_cards(CTYPE1="RA---SIN", CTYPE2="DEC--SIN", CD1_1=-0.5, CD2_2=0.5)
    assert sky(fisheye) is None


def test_magnitude():
    assert calibrate(STREAK, FrameInfo(zero_point=25.0)).mag == pytest.approx(15.0)
    assert calibrate(STREAK, FrameInfo()).mag is None
    assert calibrate(replace(STREAK, flux=-3.0), FrameInfo(zero_point=25.0)).mag is None
