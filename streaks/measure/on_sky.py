"""From a streak or a point in pixels to one with a sky position and a magnitude."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from streaks.measure.astrometry import COMBINED, sky_position
from streaks.measure.streak import Streak
from streaks.measure.variability import with_variability

if TYPE_CHECKING:
    from streaks.frames.frame import FrameInfo
    from streaks.measure.point import Point


def calibrate(streak: Streak, info: FrameInfo) -> Streak:
    """Fill `variability`, `sky` and `mag`, each where the frame gives what it needs."""
    if info.is_combined:
        # The object was there for an unknown part of the time, and its light is diluted.
        info = replace(info, exposure_s=None, zero_point=None)
        streak = replace(streak, flags=(*streak.flags, COMBINED))
    # This comes first, since flashes widen the errors of the ends, and so of the sky position.
    streak = with_variability(streak, info.exposure_s)
    mag = None
    if info.zero_point is not None and streak.flux > 0:
        mag = info.zero_point - 2.5 * math.log10(streak.flux)
    return replace(streak, sky=sky_position(streak, info), mag=mag)


def calibrate_point(point: Point, info: FrameInfo) -> Point:
    """Relative to the stars, a followed object moved by one trail, centred on its dot."""
    step = cmath.rect(point.trail_length / 2, math.radians(point.trail_angle))
    ends = point.x - step.real, point.y - step.imag, point.x + step.real, point.y + step.imag
    end_err = math.sqrt(2) * point.x_err  # The midpoint then has the dot's own error.
    light = point.fwhm, point.snr, point.flux, point.flux_err
    streak = calibrate(Streak(*ends, end_err, end_err, point.x_err, *light), info)
    point = replace(point, mag=streak.mag, flags=tuple(dict.fromkeys(point.flags + streak.flags)))
    if (sky := streak.sky) is None:
        return point
    return replace(
        point,
        ra=sky.ra_mid,
        dec=sky.dec_mid,
        ra_err=sky.ra_mid_err,
        dec_err=sky.dec_mid_err,
        position_angle=sky.position_angle,
        rate=sky.rate,
    )
