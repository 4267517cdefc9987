"""Where a streak is on the sky."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import erfa
import numpy as np

from streaks.common import sphere
from streaks.measure.streak import SkyPosition, Streak

if TYPE_CHECKING:
    from astropy.wcs import WCS

    from streaks.frames.frame import FrameInfo

# With one of these flags, the visible end is not where the object was when the shutter moved.
UNTIMED_END_FLAGS = frozenset({"end0_outside", "end1_outside", "end0_faded", "end1_faded"})
COMBINED = "combined"  # the flag of a streak in a stack or a video summary, which has no timed end

# A line fitted to an even streak is twice as uncertain at its ends as at its middle.
END_CROSS_FACTOR = 2.0

# From FK5 at J2000 to ICRS. Most headers have that system, and SkyCoord takes 3 ms for it.
_FK5_TO_ICRS = erfa.fk5hip()[0]
_TRAIL_FRACTIONS = np.linspace(0.0, 1.0, 33)  # chords of 3 degrees at most, true to 0.01%


def sky_position(streak: Streak, info: FrameInfo) -> SkyPosition | None:
    """None where the frame has no WCS, or its WCS does not put the streak on the sky."""
    if info.wcs is None or streak.length == 0:
        return None
    along = np.array([streak.x1 - streak.x0, streak.y1 - streak.y0]) / streak.length
    across = np.array([-along[1], along[0]])
    fractions = _TRAIL_FRACTIONS[:, None]
    trail = (streak.x0, streak.y0) + fractions * streak.length * along
    trail += 4 * streak.bow * fractions * (1 - fractions) * across
    anchors = trail[[0, -1, len(trail) // 2]]
    pixels = np.concatenate([trail, anchors + along, anchors + across])
    directions = icrs_directions(info.wcs, pixels)
    if not np.isfinite(directions).all():
        return None
    on_trail, stepped_along, stepped_across = np.split(
        directions, [len(trail), len(trail) + len(anchors)]
    )

    arc = np.concatenate([[0.0], np.cumsum(sphere.separation(on_trail[:-1], on_trail[1:]))])
    if not arc[-1] > 0:
        return None
    middle = sphere.normalised(np.array([np.interp(arc[-1] / 2, arc, c) for c in on_trail.T]))
    ra, dec = sphere.to_degrees(np.array([on_trail[0], on_trail[-1], middle]))

    on_anchors = on_trail[[0, -1, len(trail) // 2]]
    along_step = sphere.offsets_arcsec(on_anchors, stepped_along)
    across_step = sphere.offsets_arcsec(on_anchors, stepped_across)
    mid_err = math.hypot(streak.along0_err, streak.along1_err) / 2
    along_err = along_step * np.array([[streak.along0_err], [streak.along1_err], [mid_err]])
    cross_err = across_step * streak.cross_err * np.array([[END_CROSS_FACTOR]] * 2 + [[1.0]])
    errors = np.hypot(along_err, cross_err)
    covariance = along_err.prod(axis=1) + cross_err.prod(axis=1)
    corr = covariance / np.maximum(errors.prod(axis=1), np.finfo(float).tiny)

    rate = rate_err = None
    if info.exposure_s and UNTIMED_END_FLAGS.isdisjoint(streak.flags):
        rate = float(arc[-1]) * sphere.ARCSEC_PER_RADIAN / info.exposure_s
        # A rolling shutter lengthens or shortens the streak, by a direction that is unknown here.
        unknown_s = info.row_period_s * (streak.y1 - streak.y0)
        rate_err = math.hypot(np.linalg.norm(along_err[:2]), rate * unknown_s) / info.exposure_s
    east, north = along_step[2]
    return SkyPosition(
        *np.column_stack([ra, dec]).ravel().tolist(),
        *np.column_stack([errors, corr]).ravel().tolist(),
        position_angle=math.degrees(math.atan2(east, north)) % 360,
        rate=rate,
        rate_err=rate_err,
    )  # type: ignore[misc]


def icrs_directions(wcs: WCS, pixels: np.ndarray) -> np.ndarray:
    """Unit vectors of (x, y) pixels, through every distortion that the WCS holds."""
    world = wcs.all_pix2world(pixels, 0)
    longitude, latitude = world[:, wcs.wcs.lng], world[:, wcs.wcs.lat]
    system = wcs.wcs.lngtyp, wcs.wcs.radesys
    if system == ("RA", "FK5") and wcs.wcs.equinox == 2000:
        return sphere.from_degrees(longitude, latitude) @ _FK5_TO_ICRS.T
    if system != ("RA", "ICRS"):
        from astropy.coordinates import SkyCoord
        from astropy.wcs.utils import wcs_to_celestial_frame

        icrs = SkyCoord(longitude, latitude, unit="deg", frame=wcs_to_celestial_frame(wcs)).icrs
        longitude, latitude = icrs.ra.deg, icrs.dec.deg
    return sphere.from_degrees(longitude, latitude)
