"""A check of a frame's time and site: stars are not seen while the Sun is up."""

import math

import erfa

from streaks.common import sphere
from streaks.frames.frame import FrameInfo

SUN_IS_UP = "the frame shows stars, yet by its time and site the Sun is up"

# Single bright stars are observed by day, and noise and hot pixels leave a few false ones.
_FEWEST_STARS = 10


def daylight_warning(info: FrameInfo, n_stars: int) -> str:
    """What is wrong and what to set, or nothing."""
    if info.time_mid is None or info.site is None or info.is_simulated or n_stars < _FEWEST_STARS:
        return ""
    date = info.time_mid.jd1, info.time_mid.jd2
    latitude, longitude = info.site.latitude_deg, info.site.longitude_deg
    if (altitude := _sun_altitude_deg(date, latitude, longitude)) <= 0:
        return ""
    checks = "that the clock keeps UTC and not local time"
    if _sun_altitude_deg(date, latitude, -longitude) <= 0:
        checks += ", and that the longitude counts positive to the east"
    remedy = "set [frames] clock_offset_s or site"
    return f"{SUN_IS_UP}, by {altitude:.0f} degrees: check {checks}; {remedy}"


def _sun_altitude_deg(
    date: tuple[float, float], latitude_deg: float, longitude_deg: float
) -> float:
    """Good to 0.01 degrees, since both directions are counted from the equator of the date."""
    # The ufunc, unlike its wrapper, does not warn of a date outside 1900 to 2100.
    earth = erfa.ufunc.epv00(*date)[0]["p"]
    sun = erfa.c2i06a(*date) @ sphere.normalised(-earth)
    zenith = sphere.from_degrees(math.degrees(erfa.era00(*date)) + longitude_deg, latitude_deg)
    return 90 - math.degrees(sphere.separation(sun, zenith))
