"""What the stars make of a header that is stale or wrong, and what the user is told."""

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from support.fields import Field

from streaks import Config, detect
from streaks.calibration import advice, whole_sky
from streaks.calibration.daylight import SUN_IS_UP
from streaks.calibration.hints import hints_of
from streaks.common import sphere
from streaks.frames.settings import FrameSettings

pytestmark = pytest.mark.usefixtures("no_solve_field")
TIME = {"DATE-OBS": "2026-09-20T02:20:00", "EXPTIME": 10.0}


def info_of(hdu, **settings):
    return detect(hdu, config=Config(frames=FrameSettings(**settings))).frame.info


@pytest.mark.parametrize("cards", [{"XPIXSZ": 2.5, "XBINNING": 2}, {"SCALE": 9.0}])
def test_each_scale_that_the_header_may_mean_is_tried(cards):
    field = Field(1, 3.5)
    assert field.miss_px(info_of(field.hdu(field.hints() | cards)).wcs) < 0.1


@pytest.mark.parametrize(("year", "said"), [(2026.72, {}), (1950, {"EQUINOX": 1950})])
def test_a_pointing_of_another_equinox_is_brought_to_icrs(year, said):
    field = Field(6, 0.05)
    stated = SkyCoord(*field.centre, unit="deg").transform_to(FK5(equinox=f"J{year}"))
    cards = field.hints() | TIME | said | {"RA": stated.ra.deg, "DEC": stated.dec.deg}
    frame = detect(field.hdu(cards)).frame
    nearest = min(
        sphere.separation(hint.pointing, sphere.from_degrees(*field.centre))
        for hint in hints_of(frame.info, FrameSettings(), 400, None)
    )
    assert np.degrees(nearest) * 3600 < 1


@pytest.mark.parametrize(
    ("has_pointing", "width_deg", "tried", "steps"),
    [
        (True, 0.2, {}, {"--gaia", "--stars"}),
        (True, 1.5, {}, {"--gaia", "--stars"}),
        (False, 0.2, {}, {"--stars"}),
        (True, 0.2, {"gaia_query": True}, {"--stars"}),
        (True, 5, {}, {"--solve"}),
        (True, 5, {"solve": True}, {"--gaia", "--stars"}),
        (False, None, {}, {"--solve", "--stars"}),
    ],
)
def test_only_steps_that_can_work_are_named(has_pointing, width_deg, tried, steps):
    message = advice.obstacle(FrameSettings(**tried), has_pointing, width_deg, 100)
    assert {word for word in ("--gaia", "--solve", "--stars") if word in message} == steps


def test_solve_says_what_it_lacks(monkeypatch):
    monkeypatch.setattr(whole_sky, "find_spec", lambda _: None)
    info = info_of(Field(1, 3.5).hdu(), solve=True, solve_scale_arcsec=(28, 32))
    assert (info.wcs, "lacks the package tetra3rs" in info.warnings[-1]) == (None, True)


@pytest.mark.parametrize(
    ("longitude", "offset_h", "said"),
    [(-105.0, 0, ""), (-105.0, -6, "local time"), (105.0, 0, "positive to the east")],
)
def test_stars_by_day_belie_the_clock_or_the_site(longitude, offset_h, said):
    hdu = Field(1, 3.5).hdu(TIME, has_streak=False)
    info = info_of(hdu, site=(35, longitude, 1800), clock_offset_s=3600 * offset_h)
    assert [said in text for text in info.warnings if SUN_IS_UP in text] == [True] * bool(said)


@pytest.mark.parametrize(
    ("trail_px", "turn_deg"), [(2.5, 0), (2.5, 90), (2.5, None), (20, 0), (20, 90)]
)
def test_only_stars_drawn_out_by_the_skys_turn_mean_a_fixed_camera(trail_px, turn_deg):
    field = Field(1, 6)
    ra, dec = field.centre
    east = np.subtract(*field.wcs.all_world2pix([[ra + 0.01, dec], [ra, dec]], 0)) / 0.01
    exposure_s = trail_px / np.hypot(*east) / np.degrees(sphere.SKY_TURN_RAD_S)
    step = complex(*east) / np.hypot(*east) * trail_px * np.exp(1j * np.radians(turn_deg or 0))
    trail = None if turn_deg is None else (step.real, step.imag)
    hdu = field.hdu(field.hints() | {"EXPTIME": exposure_s}, trail=trail)
    info = info_of(hdu)  # A frame is solved only if its streak is found.
    assert info.calibration.wcs_stars > 20
    assert (info.calibration.tracking == "fixed") is (turn_deg == 0)
