"""The end of a bright, steady streak among stars and other trails.

Fitting a star takes a streak's light with it, and a mask hides the end. But other light can only
add: with nothing subtracted or masked, the streak has ended by the first place that is dimmer than
it, and not before the last that is just as bright. A width is the streak's FWHM.
"""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.search.cutouts import with_all_light
from streaks.search.exact import bins_along
from streaks.search.segment import Segment

# The light curve.
_BIN_SNR = 7.5  # which puts half the level further from it, and from the sky, than noise reaches
_BIN_WIDTHS = 0.5, 1.1  # the narrowest samples an edge, and the widest still shows a gap
_BODY_WIDTHS = 40  # before the rough end, over which the level is taken
_HIDDEN_WIDTHS = 20  # after it, which a bright trail's mask may have cut off
_SEEN = 0.3  # of the usual weight: a bin with less says nothing

# A steady streak.
_SCATTERS = 4.0  # from the level, which noise and scintillation pass in one bin of 30,000
_EVEN = 0.2  # of the level: what vignetting and a slow turn change it by over the body
_UNEVEN = 0.65  # of the level: with a wider tolerance, dark and lit cannot be told apart
_PLAIN_WIDTHS = 3.0  # at the streak's level, for which no blend of stars stays flat
_DROPOUTS = 0.05  # of the body: a streak that is dim more often may be so at its end

# Its fall, from the upper quartile of the level to the lower.
_UPPER, _LOWER = 0.75, 0.25
_QUARTILE = 0.675  # sigmas of a Gaussian
_BIN_SIGMA = 0.35  # of its size: the blur that binning and interpolation add
_SHOULDER_WIDTHS = 1.5  # by which a faint star draws an edge out; a longer fall is a fade
BRACKET_SIGMAS = 3.0  # between the limits: 3.5 if flat, and the truth favours the inner one

# Other light.
_FLANK_WIDTHS = 1.3  # at the level: longer than a star's flank takes to pass through it
_STEEP_WIDTHS = 0.2  # and a bin, in which a star falls from just over the level to half of it
BLEND_WIDTHS = 7.0  # the most that a few stars or trails light up along the line
_CLEAR_SIGMAS = 3.0  # of one test at a known place
_DIP = 0.6  # of the light that follows: the lumps of a meteor's tail are shallower
_ASIDE_WIDTHS = 1.5  # where the streak has no light, and a trail that crosses it still has
_WINGS = 0.03  # of the level: the wings of the streak and of those stars


class _Curve(NamedTuple):
    """The ridge's height near an end, with the stars given back and no claim heeded."""

    u: np.ndarray
    light: np.ndarray  # NaN where it was not seen
    noise: float
    size: float
    width: float

    def count(self, widths: float) -> int:
        """So long a stretch, in bins."""
        return round(widths * self.width / self.size) or 1


def steady_end(
    residual: Residual, segment: Segment, amplitude: float, blur: float
) -> tuple[float, float] | None:
    """The u and the error of the end near u = +half, if the light is steady and stops sharply.

    `amplitude` is the ridge's height over the noise, and `blur` the sigma of a sharp end.
    """
    gain = amplitude**2 * math.sqrt(math.pi) * segment.sigma  # squared SNR in one pixel of length
    narrowest, widest = (widths * segment.fwhm for widths in _BIN_WIDTHS)
    if gain * widest < _BIN_SNR**2:
        return None
    curve = _all_light(residual, segment, max(_BIN_SNR**2 / gain, narrowest, 1.0))
    light, rough = curve.light, int(np.searchsorted(curve.u, segment.half))
    body, flank = light[:rough], curve.count(_FLANK_WIDTHS)
    usual, run = median(body), max(curve.count(_PLAIN_WIDTHS), flank + 2)
    # Stars spoil only the upper half of the scatter.
    lower = body[(body <= usual) & (body > _LOWER * usual)]
    scatter = max((usual - median(lower)) / _QUARTILE, curve.noise)
    tolerance = max(_SCATTERS * scatter, _EVEN * usual)
    is_plain, is_dim = np.abs(light - usual) < tolerance, light < usual - tolerance
    anchor = _after_last_run(is_plain[:rough], run)
    if not (anchor and tolerance < _UNEVEN * usual and is_dim[anchor:].any()):
        return None
    begins = len(light) - _after_last_run(is_plain[::-1], run)
    dim = anchor + int(is_dim[anchor:].argmax())
    level = median(light[:anchor][is_plain[:anchor]][-2 * run :])
    if is_dim[begins:dim].mean() > _DROPOUTS or level < (1 - _EVEN) * usual:
        return None

    # The fall ends at the lower quartile, or in the dip before a star.
    top = _after_last_run(light[:dim] >= _UPPER * level, 1) - 1
    is_over = (light[dim:] <= _LOWER * level) | _has_risen(light[dim:], curve.noise)
    bottom = dim + int(light[dim : dim + is_over.argmax() + 1].argmin())
    is_seen = np.isfinite(light)
    if not is_over.any() or is_seen[dim : bottom + run].sum() < bottom + run - dim:
        return None
    fall = top + np.flatnonzero(is_seen[top : bottom + 1])
    first, last = np.interp((-_UPPER * level, -_LOWER * level), -light[fall], curve.u[fall])
    quartile = _QUARTILE * math.hypot(blur, _BIN_SIGMA * curve.size)
    first, last = first + quartile, last - quartile
    clear = _after_last_run(is_plain[:dim], flank)
    if (
        last - first > _SHOULDER_WIDTHS * curve.width
        or dim - clear > curve.count(BLEND_WIDTHS)
        or _has_a_tail(residual, segment, curve, slice(bottom, rough), level)
    ):
        return None
    if (star := _after_last_run(~is_plain[:dim], 1)) > clear:
        share = (usual + tolerance - light[star]) / (light[star - 1] - light[star])
        foot = curve.u[star] - share * curve.size
        # So steep a fall may be that star's alone, which leaves the end anywhere under it.
        is_steep = not first - foot > _STEEP_WIDTHS * curve.width + curve.size
        first = min(first, curve.u[clear] if is_steep else foot)
    noise = scatter / level * math.sqrt(curve.size * (curve.size + curve.width))
    return (first + last) / 2, math.hypot((last - first) / BRACKET_SIGMAS, noise)


def _all_light(residual: Residual, segment: Segment, size: float) -> _Curve:
    start = max(segment.half - _BODY_WIDTHS * segment.fwhm, segment.fwhm - segment.half)
    stop = segment.half + _HIDDEN_WIDTHS * segment.fwhm
    cutout = with_all_light(residual, segment.spanning(start, stop))
    bins = bins_along(cutout, segment, start, stop, size, NO_DATA | DEFECT)
    weight = median(bins.weight[bins.weight > 0])
    light = np.where(bins.weight > _SEEN * weight, bins.light, np.nan)
    return _Curve(bins.u, light, weight**-0.5, bins.size, segment.fwhm)


def _after_last_run(is_set: np.ndarray, count: int) -> int:
    """The index that follows the last `count` set bins in a row, or 0."""
    start = is_set.tobytes().rfind(b"\1" * count)
    return start + count if start >= 0 else 0


def _has_risen(light: np.ndarray, noise: float) -> np.ndarray:
    """Where light that had fallen is plainly up again."""
    return light > np.fmin.accumulate(light).clip(0) / _DIP + _CLEAR_SIGMAS * noise


def _has_a_tail(
    residual: Residual, segment: Segment, curve: _Curve, rest: slice, level: float
) -> bool:
    """What the search took in after the fall is more than a few stars and trails on dark sky."""
    light, lag = curve.light[rest], curve.count(1)
    if len(light) <= lag:
        return False
    is_star = _has_risen(light, curve.noise)
    if is_star.sum() > curve.count(BLEND_WIDTHS):
        return True
    start, stop = curve.u[rest][[0, -1]] + (-curve.size / 2, curve.size / 2)
    for side in (-1, 1):
        line = segment.shifted(side * _ASIDE_WIDTHS * curve.width)
        aside = bins_along(residual, line, start, stop, curve.size, NO_DATA | DEFECT)
        is_star |= aside.light > np.maximum(light / 2, _CLEAR_SIGMAS * curve.noise)
    sky = light[lag:][np.convolve(is_star, np.ones(2 * lag + 1))[2 * lag : -lag] == 0]
    return bool(np.nansum(sky - _WINGS * level) > _CLEAR_SIGMAS * curve.noise * len(sky) ** 0.5)
