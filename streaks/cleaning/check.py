"""Whether a trail is gone from a cleaned frame, and no more than that. It looks at the pixels."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from streaks.common.order_statistics import SIGMA_PER_MAD, median, medians
from streaks.measure.light.lanes import calmest
from streaks.measure.light.moffat import WIDEST_BETA, line_radius
from streaks.measure.light.strip import Strip, grey
from streaks.measure.light.trails import Trail

VISIBLE = 0.25  # of the noise: the least change that counts
# The strongest band that may be left, in units of the noise: along a whole trail, and a piece.
_WORST_WHOLE_BAND, _WORST_PIECE_BAND = 0.4, 1.0
_MEDIAN_OVER_MEAN_ERROR = 1.25  # for Gaussian noise
_BAND_SIGMA = 5.0  # by which a band must also stand out from the sky's own structure
_PIECE_BLOCKS = 3  # the length of a piece, in the blocks into which a strip is cut
_MOST_AREA = 1.5  # over that of lanes with the widest wings that a PSF has


def band(trail: Trail) -> float:
    """The strongest band along a trail, in units of the noise and negative if dark; or 0."""
    strip = trail.strip
    values, is_known = strip.values()
    values = np.where(is_known, values - strip.sky(values, is_known, *trail.sides), np.nan)
    start, stop = min(each.start for each in trail.lanes), max(each.stop for each in trail.lanes)
    found = [0.0]
    for image in values:
        blocks = strip.blocks(image, start, stop)
        blocks = blocks[np.isfinite(blocks[:, strip.between(*trail.sides)]).all(axis=1)]
        if len(blocks):
            found += _bands(strip, np.nan_to_num(blocks), trail)
    return max(found, key=abs)


def _bands(strip: Strip, blocks: np.ndarray, trail: Trail) -> list[float]:
    fwhm = min(lane.fwhm for lane in trail.lanes) / strip.row_step
    blocks = ndimage.gaussian_filter1d(blocks, fwhm / 3, axis=1)
    ridges = blocks - ndimage.gaussian_filter1d(blocks, 2 * fwhm, axis=1)
    is_on = np.any(
        [np.abs(strip.rows - each.centre) < 2 * each.fwhm for each in trail.lanes], axis=0
    )
    found = []
    if len(blocks) > _PIECE_BLOCKS:
        # A wide band is told from a nebula by being the same all along.
        calm = calmest(blocks)
        flanks = [
            strip.between(side - strip.flank_px, side + strip.flank_px) for side in trail.sides
        ]
        level = np.mean([medians(calm[:, flank]) for flank in flanks], axis=0)
        inner = calm[:, strip.between(*trail.sides)] - level[:, None]
        whole = medians(inner.T)
        sigma = SIGMA_PER_MAD * medians(np.abs(inner - whole).T)
        error = _MEDIAN_OVER_MEAN_ERROR * sigma / math.sqrt(len(calm) - 2)
        found += whole[np.abs(whole) > np.maximum(_WORST_WHOLE_BAND, _BAND_SIGMA * error)].tolist()
    for first in range(max(len(blocks) - _PIECE_BLOCKS, 0) + 1):
        # A narrow one is told from it by standing out from the rows beside it.
        part = ridges[first : first + _PIECE_BLOCKS]
        piece = np.where((part > 0).all(axis=0), part.min(axis=0), part.max(axis=0).clip(max=0))
        usual = np.sqrt(np.mean(part[:, ~is_on] ** 2)) if (~is_on).any() else 0
        limit = max(_WORST_PIECE_BAND, _BAND_SIGMA * usual)
        found += piece[is_on & (np.abs(piece) > limit)].tolist()
    return found


def excess_area(trail: Trail) -> float:
    """The area that a trail's subtraction changes, over the most that its streaks can need."""
    strip, light = trail.strip, grey(trail.light - trail.strobes) * trail.strip.is_inside
    needed = 0.0
    for lane in trail.lanes:
        is_along = (strip.cuts > lane.start) & (strip.cuts < lane.stop)
        ridge = light[is_along][:, strip.between(lane.centre - 1, lane.centre + 1)].max(axis=1)
        peak = max(lane.peak, np.nan_to_num(median(ridge)), ridge.mean() if len(ridge) else 0)
        width = 2 * max(line_radius(lane.fwhm, peak / VISIBLE, WIDEST_BETA), lane.fwhm)
        needed += width * (lane.stop - lane.start + width)
    return float(np.count_nonzero(light > VISIBLE) / needed / _MOST_AREA)
