"""What takes the place of pixels that a subtraction leaves too noisy, or that were saturated.

A pixel keeps the share of its own value that its variance earns. The rest is the sky that is
expected there, and noise that brings it to the noise of its surroundings.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import scatter
from streaks.measure.light import spots
from streaks.measure.light.canvas import Canvas
from streaks.measure.light.strip import Strip, grey
from streaks.measure.light.trails import Trail

_NOISIEST = 1.5  # the variance, over the sky's, up to which a pixel stays as it was subtracted
# A patch that stands out by the first is a star or a nebula, out to where it is under the second.
_DETAIL_SIGMA, _DETAIL_EDGE_SIGMA = 4.5, 1.5
_HALF_KEPT_VARIANCES = 4.5  # a star's squared height, in variances, at which half a pixel is kept
_LEAST_SUPPORT = 0.3  # of a smoothing kernel that must lie on sound pixels

# The other frames' sky on a strip, in its units, and where they show it; or None without any.
SkyOfNeighbours = Callable[[Strip, np.ndarray], tuple[np.ndarray, np.ndarray] | None]


def fill(
    trail: Trail, variances: Canvas, neighbours: SkyOfNeighbours
) -> tuple[np.ndarray, np.ndarray]:
    """Rewrite a trail's doubtful pixels in its frame. Returns their y and x.

    `variances` are over the sky's, and of all trails together. Those of these pixels become 1.
    """
    strip = trail.strip
    variance = variances.get(strip.y, strip.x)[0]
    is_doubtful = (variance > _NOISIEST) & strip.is_inside
    is_own = is_doubtful & (trail.light.max(axis=0) > 1)
    if not is_own.any():
        return strip.y[is_own], strip.x[is_own]
    values, is_known = strip.values()
    fwhm = min(lane.fwhm for lane in trail.lanes)
    is_hot = spots.hot_pixels(strip, values, variance, fwhm)
    is_sound = is_known & ~is_doubtful & ~is_hot
    template, is_shown = neighbours(strip, is_sound) or (
        np.zeros_like(values),
        np.zeros_like(is_own),
    )
    expected = _bridged(strip, values, is_sound, fwhm)
    if is_shown.any():
        theirs = template + _bridged(strip, values - template, is_sound & is_shown, fwhm)
        expected = np.where(is_shown, theirs, expected)
    kept = np.where(is_doubtful, 1 / variance, 1).astype(np.float32)
    is_finite = np.isfinite(variance)
    excess = (values - expected) * (is_known & is_finite & ~is_hot)
    is_sky = _stands_out(trail, grey(excess), variance, fwhm) & is_finite & ~is_shown
    # A faint star is given as smoothed, and a bright one as it is.
    stars = is_sky * np.array([strip.smoothed(each, fwhm / 4, fwhm / 4) for each in excess])
    expected += stars
    contrast = grey(stars) ** 2 / (_HALF_KEPT_VARIANCES * np.where(is_finite, variance, 1))
    kept = np.maximum(kept, contrast / (1 + contrast))
    kept[is_hot] = 1  # A dark frame, subtracted later, would leave a black pixel in its place.

    present = kept**2 * np.where(is_finite, variance, 0)  # the variance of the share that is kept
    if is_shown.any():
        steps = np.diff(template, axis=1)[:, (is_shown[1:] & is_shown[:-1])]
        present = present + is_shown * (1 - kept) ** 2 * scatter(steps) ** 2 / 2
    y, x, share = strip.y[is_own], strip.x[is_own], kept[is_own]
    # Each frame gets noise of its own, or a stack would show the same pattern in all.
    rng = np.random.default_rng(zlib.crc32(values[:, is_own].tobytes()))
    noise = np.sqrt((1 - present[is_own]).clip(0)) * rng.standard_normal((len(values), len(share)))
    filled = share * values[:, is_own] + (1 - share) * expected[:, is_own] + noise
    filled = strip.per_cell(strip.level, is_own) + strip.per_cell(strip.noise, is_own) * filled
    strip.canvas.put(y, x, np.where(is_known[:, is_own], filled, np.nan))
    variances.put(y, x, np.ones((1, len(y))))
    return y, x


def _bridged(strip: Strip, values: np.ndarray, is_sound: np.ndarray, fwhm: float) -> np.ndarray:
    """The smoothed sky without its stars, drawn straight across where it is not sound."""
    above = values - strip.sky(
        values, is_sound, *(strip.rows[[0, -1]] + np.array([1, -1]) * strip.flank_px)
    )
    stars = spots.find_spots(strip, above, is_sound, fwhm)[0]
    is_sound = is_sound & ~spots.covered(strip, stars, fwhm)
    bridged, rows = np.zeros_like(values), np.arange(len(strip.rows))
    for plane, own in strip.channels:
        used = (is_sound[plane] & own).astype(np.float32)
        sigmas = fwhm * math.sqrt(len(strip.canvas.pattern)), fwhm / 2
        support = strip.smoothed(used, *sigmas)
        smooth = strip.smoothed(above[plane] * used, *sigmas) / (support + np.float32(1e-6))
        is_held = support > _LEAST_SUPPORT * own.mean()
        below = np.maximum.accumulate(np.where(is_held, rows, -1), axis=1)
        beyond = np.minimum.accumulate(np.where(is_held, rows, len(rows))[:, ::-1], axis=1)[:, ::-1]
        # At the frame's edge there is one side only.
        below, beyond = (
            np.where(below < 0, beyond, below),
            np.where(beyond == len(rows), below, beyond),
        )
        first, last = (
            np.take_along_axis(smooth * is_held, side.clip(0, len(rows) - 1), 1)
            for side in (below, beyond)
        )
        share = ((rows - below) / np.maximum(beyond - below, 1)).clip(0, 1)
        np.copyto(bridged[plane], first + share * (last - first), where=own, casting="same_kind")
    return bridged + values - above


def _stands_out(trail: Trail, excess: np.ndarray, variance: np.ndarray, fwhm: float) -> np.ndarray:
    """Where a star or a nebula's detail shows through the streak's noise and misfit."""
    strip, sigma = trail.strip, fwhm / FWHM_PER_SIGMA
    is_finite = np.isfinite(variance)
    smooth = strip.smoothed(excess * is_finite, sigma, sigma)
    noise = strip.smoothed(np.where(is_finite, variance, 0), sigma, sigma) / (
        4 * math.pi * sigma**2
    )
    misfit = strip.smoothed(grey(trail.misfit), sigma, sigma)
    sigmas = np.abs(smooth) / np.sqrt(noise + misfit**2 + 1e-6)
    patches = ndimage.label(sigmas > _DETAIL_EDGE_SIGMA)[0]
    return np.isin(patches, np.unique(patches[sigmas > _DETAIL_SIGMA]))
