"""A candidate's own cut-out of the frame, in which the stars that may be its light are back.

The bright spots of a streak pass for stars, and have been subtracted. A cut-out shares the frame's
arrays and lists only the pixels that differ. So it is cheap however long the candidate is, and the
frame is left as it was until there is a verdict.
"""

from dataclasses import replace

import numpy as np

from streaks.clutter.residual import Residual, Restored
from streaks.clutter.stars.table import ANGLE, PEAK, STRETCH, X, Y
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.arrays import Bools1, Doubles1, Doubles2
from streaks.kernels.jit import kernel
from streaks.search.segment import Segment

DRAWN_OUT = 1.8  # a source's length over its width: more than seeing or a close pair gives
_MOST_ASIDE_FWHM = 0.7  # from a streak's line, within which a source may be its own light
_MOST_BEYOND_FWHM = 3.0  # past its end, within which its next bright spot may lie
_END_ERROR_FWHM = 0.3  # by which a fit may have misplaced that end
_MOST_TURN = 0.25  # radians, within which a drawn-out source points along the streak


def with_stars_on(cutout: Residual, segment: Segment, brightest: float) -> Residual:
    """Also restore the stars on a segment that peak under `brightest` and that no neighbouring
    frame shows. Where there are none, `cutout` itself is returned."""
    chosen = subtracted_on(cutout, segment, brightest)
    if chosen.size and cutout.fixed_sky.views:
        chosen = chosen[~cutout.fixed_sky.holds(*cutout.stars.table[chosen].T[[X, Y, PEAK]])]
    return _restoring(cutout, np.append(cutout.restored.stars, chosen)) if chosen.size else cutout


def with_all_light(residual: Residual, segment: Segment) -> Residual:
    """Restore every star whose subtraction has changed the pixels of a segment."""
    stars = residual.stars
    u, v = np.abs(segment.locate(stars.table[:, X], stars.table[:, Y]))
    apart = np.hypot(np.maximum(u - segment.half, 0), v) - segment.sigma
    return _restoring(residual, np.flatnonzero(stars.is_subtracted & (apart < stars.radii)))


def narrowed_to(cutout: Residual, segment: Segment) -> Residual:
    """Keep restored only the stars that lie between the ends of a segment."""
    stars = cutout.restored.stars
    if not stars.size:
        return cutout
    table, is_eligible = cutout.stars.table[stars], np.ones(len(stars), bool)
    on = _find_on(table, is_eligible, segment.packed(), 0.0, np.inf)
    return cutout if len(on) == len(stars) else _restoring(cutout, stars[on])


def subtracted_on(cutout: Residual, segment: Segment, brightest: float = np.inf) -> np.ndarray:
    """The rows of the subtracted stars on a segment or just past its ends."""
    stars = cutout.stars
    is_subtracted = stars.is_subtracted.copy()
    is_subtracted[cutout.restored.stars] = False
    return _find_on(
        stars.table, is_subtracted, segment.packed(), _MOST_BEYOND_FWHM, float(brightest)
    )


def _restoring(cutout: Residual, stars: np.ndarray) -> Residual:
    y, x, light, added_variance = cutout.stars.footprint(stars)
    values, variance = cutout.values[y, x], cutout.variance[y, x]
    weight = 1 / np.maximum(variance - added_variance, 1)
    changes = x, y, weight * (values + light) - values / variance, weight - 1 / variance
    return replace(cutout, restored=Restored(stars, np.column_stack(changes)))


@kernel
def _find_on(
    table: Doubles2, is_eligible: Bools1, segment: Doubles1, beyond: float, brightest: float
) -> np.ndarray:
    """The sources on a segment, or up to `beyond` widths past it, that may be its own light:
    those no brighter than `brightest`, and those that are drawn out along it."""
    x, y, angle, half, sigma, bend = segment
    cos, sin, fwhm = np.cos(angle), np.sin(angle), FWHM_PER_SIGMA * sigma
    found, count = np.empty(len(table), np.int64), 0
    for k in range(len(table)):
        dx, dy = table[k, X] - x, table[k, Y] - y
        u = dx * cos + dy * sin
        if (
            abs(dy * cos - dx * sin - bend * u * u) < _MOST_ASIDE_FWHM * fwhm
            and abs(u) < half + (beyond + _END_ERROR_FWHM) * fwhm
        ):
            is_drawn_out = (
                table[k, STRETCH] > DRAWN_OUT and abs(np.sin(table[k, ANGLE] - angle)) < _MOST_TURN
            )
            if is_eligible[k] and (table[k, PEAK] < brightest or is_drawn_out):
                found[count], count = k, count + 1
    return found[:count]
