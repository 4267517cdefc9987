"""From a streak in pixels to one with a light curve's verdict, a sky position and a magnitude."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from streaks.measure.astrometry import COMBINED, sky_position
from streaks.measure.variability import with_variability

if TYPE_CHECKING:
    from streaks.frames.frame import FrameInfo
    from streaks.measure.streak import Streak


def calibrate(streak: Streak, info: FrameInfo) -> Streak:
    """Fill `variability`, `sky` and `mag`, each where the frame gives what it needs."""
    if info.is_combined:
        # The object was there for an unknown part of the time, and its light is diluted.
        info = replace(info, exposure_s=None, zero_point=None)
        streak = replace(streak, flags=(*streak.flags, COMBINED))
    # First, because it may find that an end faded, which leaves the rate unknown.
    streak = with_variability(streak, info.exposure_s)
    mag = None
    if info.zero_point is not None and streak.flux > 0:
        mag = info.zero_point - 2.5 * math.log10(streak.flux)
    return replace(streak, sky=sky_position(streak, info), mag=mag)
