"""Each end of a streak is a change point along its line."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streaks.changepoint import change_point_posterior
from streaks.clutter.residual import DEFECT, NO_DATA, Residual
from streaks.constants import FWHM_PER_SIGMA
from streaks.search.exact import bins_along
from streaks.search.segment import Segment

_INTENSITIES = np.linspace(-3, 3, 7)  # the grid on theta, in its own sigmas
_FINE = np.linspace(-1.5, 1.5, 121)  # bins around a sharp peak
_LEVEL_SNR = 12.0  # at which a streak's level is known well enough to place its end
_SEEING = 0.04  # of the FWHM: image motion and scintillation move the brightest end by this much
_SOFT = 2.5  # times the PSF's blur: an end that takes longer to fall is no shutter's
_FADING = 14.0  # chi-square by which a soft end must fit better; noise gives it to 1 in 2,000
_FLICKER = 0.01  # of the chi-square: what scintillation may add to that
_RIM = 0.15  # of a streak's length: the shutter seldom moves so near the frame's edge
_HEM = 0.02  # of its length: nearer than that, a baffle's shadow is likelier however sharp the end
_DIM = 0.35  # of the streak's usual light: an end so faint is where it sank into the noise


class End(NamedTuple):
    u: float
    error: float
    is_outside: bool = False
    is_faded: bool = False  # the light dies away, so the object may have gone on unseen


class _Fall(NamedTuple):
    """The chi-square that steps of each softness explain at an end."""

    sharp: float
    soft: float
    softest: float
    softness: float  # of the best, in pixels


def locate_ends(residual: Residual, segment: Segment, excess: float) -> tuple[End, End]:
    """`excess` is the noise along the segment, over that of white noise."""
    first, last = (_judged_end(residual, line, excess) for line in (segment.backward(), segment))
    return first._replace(u=-first.u), last


def _judged_end(residual: Residual, segment: Segment, excess: float) -> End:
    """An end is where the shutter moved only if the light stops as sharply as the PSF allows."""
    if shorter := _short_of_a_star(residual, segment):
        end = _judged_end(residual, segment.spanning(-segment.half, segment.half - shorter), excess)
        return end._replace(u=end.u - shorter / 2)
    size = max(segment.sigma, 1.0, segment.half / 400)
    bins = bins_along(residual, segment, -segment.half, segment.half, size)
    signal, weight = np.cumsum(bins.signal[::-1]), np.cumsum(bins.weight[::-1]) + 1e-9
    # The shortest stretch before the end that shows its level well.
    is_enough = (signal > _LEVEL_SNR * excess * np.sqrt(weight)) & (
        bins.u + segment.half > 4 * segment.fwhm
    )
    count = int(is_enough.argmax()) if is_enough.any() else len(signal) - 1
    level = max(signal[count] / weight[count], weight[count] ** -0.5)
    end = _far_end(residual, segment, level, excess)
    if end.is_outside:
        return end
    blur = _blur(residual, segment)
    error = math.hypot(excess * end.error, _SEEING * FWHM_PER_SIGMA * blur)

    span = min(max(2 * count * bins.size, 10 * segment.fwhm), 0.8 * segment.length)
    fall = _fall(residual, segment, end.u, span)
    tip = _fall(residual, segment, end.u, 2.5 * segment.fwhm)  # which a last flash cannot spoil
    doubt = _FADING * excess**2
    is_soft = fall.soft - fall.sharp > doubt + _FLICKER * fall.sharp
    if tip.sharp - tip.soft > doubt + _FLICKER * tip.sharp:
        last = bins_along(residual, segment, end.u - 4 * segment.fwhm, end.u, 4 * segment.fwhm)
        is_soft, level = False, max(level, last.light[0])  # the rough end may have overshot
    usual = signal[-1] / weight[-1]
    if is_enough[: len(signal) // 8].any():  # bright enough to tell its usual light from its flares
        usual = min(usual, float(np.median(bins.light[bins.weight > 0])))
    share = level / max(usual, 1e-9)
    # Vignetting dims a streak near the border, so there a sharp end has to prove itself.
    is_rimmed = residual.is_blank_at(*segment.point(end.u + _RIM * segment.length))
    lead = max(fall.sharp - fall.softest - doubt / 2, tip.sharp - tip.soft)
    is_hemmed = residual.is_blank_at(*segment.point(end.u + _HEM * segment.length))
    is_proven = level > excess and share > 2 * _DIM and lead > doubt and not is_hemmed
    if (
        is_soft
        or share < _DIM
        or (is_rimmed and not is_proven)
        or _may_go_on(residual, segment, end.u, excess)
    ):
        return End(max(end.u, segment.half), max(error, fall.softness), False, True)
    return End(end.u, error)


def _fall(residual: Residual, segment: Segment, u: float, span: float) -> _Fall:
    blur = _blur(residual, segment)
    near = bins_along(residual, segment, u - span, u + span / 2, max(blur, span / 60))
    softness = np.geomspace(blur, max(span / 3, 3 * blur), 6)
    scales = softness[:, None, None]
    shapes = ndtr((u + np.linspace(-2, 1, 13)[:, None] * scales - near.u) / scales)
    gains = np.maximum(shapes @ near.signal, 0) ** 2 / (shapes**2 @ near.weight + 1e-9)
    gains, is_sharp = gains.max(axis=1), softness < _SOFT * blur
    return _Fall(gains[is_sharp].max(), gains[~is_sharp].max(), gains[-1], softness[gains.argmax()])


def _may_go_on(residual: Residual, segment: Segment, u: float, excess: float) -> bool:
    """A streak of uneven light has ended only if what lies beyond is seen, and is dark."""
    size = 1.5 * segment.fwhm
    body = (
        bins_along(
            residual,
            segment,
            -segment.half + size,
            segment.half - size,
            max(size, segment.half / 20),
        )
        if segment.half > 2 * size
        else None
    )
    if body is None or not body.weight.sum():
        return False
    mean = body.signal.sum() / body.weight.sum()
    scatter = (body.light - mean) ** 2 @ body.weight - excess**2 * (
        len(body.u) + 3 * math.sqrt(2 * len(body.u))
    )
    if scatter < (_DIM / 2 * mean) ** 2 * body.weight.sum():
        return False
    beyond = bins_along(residual, segment, u + size, u + 4 * size, size, NO_DATA | DEFECT)
    is_lit = (
        beyond.signal.sum()
        > 3 * excess * math.sqrt(beyond.weight.sum()) + _FLICKER * mean * beyond.weight.sum()
    )
    return bool(is_lit or beyond.weight.min() < 0.7 * np.median(body.weight) * size / body.size)


def _short_of_a_star(residual: Residual, segment: Segment) -> float:
    """How much to take off a steady streak that ends in a dip and then one blob."""
    span = min(20 * segment.fwhm, segment.length)
    bins = bins_along(residual, segment, segment.half - span, segment.half, segment.fwhm / 2)
    is_tip = bins.u > segment.half - 4.5 * segment.fwhm
    is_seen = bins.weight > bins.weight.max() / 3
    body = bins.light[~is_tip & is_seen][2:]
    error = max(bins.weight.max(), 1e-9) ** -0.5
    if len(body) < 8 or body.min() + 3 * error < 2 * _DIM * np.median(body):
        return 0.0
    tip = np.where(is_seen, bins.light, np.nan)[is_tip]
    beyond = np.fmax.accumulate(tip[::-1])[::-1]
    is_dip = (tip < 0.6 * np.fmin(beyond, np.median(body))) & (beyond - tip > 5 * error)
    return (
        float(segment.half - bins.u[is_tip][is_dip.argmax()] + bins.size) if is_dip.any() else 0.0
    )


def _blur(residual: Residual, segment: Segment) -> float:
    return max(min(segment.sigma, 2 * residual.fwhm / FWHM_PER_SIGMA), 0.5)


def _far_end(residual: Residual, segment: Segment, amplitude: float, excess: float) -> End:
    """The posterior of the end near u = +half: a likelihood ratio a point, mixed over theta."""
    blur = _blur(residual, segment)
    gain = amplitude**2 * math.sqrt(math.pi) * segment.sigma  # squared SNR in one pixel of length
    doubt = max(5 * segment.sigma, 60 * max(excess, 1) ** 2 / gain)
    inward = min(max(2 * doubt, 200 / gain), 1.6 * segment.half)
    near, far = _masked_around(residual, segment, doubt)
    if residual.is_blank_at(*segment.point(segment.half + doubt + 3 * blur)):
        far = 0.0  # what lies beyond a gap in the data is no better than the gap
    inward = min(inward + near, 1.6 * segment.half)
    size = max(blur / (10 if gain > 30 else 3), (near + far + 2 * doubt) / 400)
    start, stop = segment.half - inward, segment.half + far + doubt + 3 * blur
    bins = bins_along(residual, segment, start, stop, size)
    edge = _edge_of_data(residual, segment, max(segment.half - near - doubt, start), stop)

    # A streak that ends at point k has the profile Phi((u_k - u) / blur).
    reach = int(4 * blur / bins.size) + 1
    step = ndtr(np.arange(-reach, reach + 1) * bins.size / blur)
    signal, weight = (
        np.convolve(part, np.diff(shape, prepend=0)).cumsum()[reach:-reach]
        for part, shape in ((bins.signal, step), (bins.weight, step**2))
    )
    allowed = (bins.u > segment.half - min(near + doubt, 0.75 * inward)) & (
        bins.u < min(edge, stop)
    )
    allowed &= weight > 0
    if allowed.sum() < 3:
        return End(min(segment.half, edge), doubt, edge < stop)
    u, signal, weight = bins.u[allowed], signal[allowed], weight[allowed]
    ratio = np.maximum(signal, 0) ** 2 / (2 * weight)
    best = int(ratio.argmax())
    # Leaving the frame is as likely as ending at any pixel along the streak's length.
    if edge < stop and (
        ratio[best] - ratio[-1] < excess**2 * math.log(max(segment.length, 30))
        or edge - u[best] < 1.5 * segment.fwhm
    ):
        return End(edge, max(edge - u[best], 1.0), True)

    spacing, first = bins.size, u[0]
    if 0 < best < len(u) - 1 and 2 * ratio[best] - ratio[best - 1] - ratio[best + 1] > 2:
        # The posterior is narrower than a bin; the sums are smooth, so look between the bins.
        signal, weight = (_parabola(part[best - 1 : best + 2]) for part in (signal, weight))
        spacing, first = bins.size * (_FINE[1] - _FINE[0]), u[best] + bins.size * _FINE[0]
        best = int(np.argmax(signal**2 / weight))
    theta = (signal[best] / weight[best] + _INTENSITIES / np.sqrt(weight[best]))[:, None]
    posterior = change_point_posterior(theta * signal - theta**2 * weight / 2)
    error = spacing * math.hypot(posterior.std, 0.29)
    return End(first + spacing * posterior.mean, error, False)


def _masked_around(residual: Residual, segment: Segment, doubt: float) -> tuple[float, float]:
    """How far before and after the rough end a mask that touches it reaches."""
    span = min(max(60 * segment.sigma + doubt, 2 * _RIM * segment.half), segment.half)
    line = segment._replace(sigma=0.5)
    bins = bins_along(residual, line, segment.half - span, segment.half + span, 2)
    open_at = bins.u[bins.weight > 0] - segment.half
    leeway = 2 * segment.sigma
    before, after = open_at[open_at < -leeway], open_at[open_at > leeway]
    near = -before[-1] - leeway if before.size else 0.0
    return near, after[0] - leeway if after.size else span


def _parabola(three: np.ndarray) -> np.ndarray:
    before, at, after = three
    return at + _FINE * (after - before) / 2 + _FINE**2 * (after + before - 2 * at) / 2


def _edge_of_data(residual: Residual, segment: Segment, start: float, stop: float) -> float:
    """The last u before the line leaves the data for good, or infinity if it is in at `stop`."""
    if not all(residual.is_blank_at(*segment.point(stop - back)) for back in (0, 1, 2)):
        return math.inf
    u = stop
    for step in (2.0, 0.25):
        while u - step > start and residual.is_blank_at(*segment.point(u - step)):
            u -= step
    return u - 0.25
