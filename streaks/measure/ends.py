"""Each end of a streak is a change point along its line."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streaks.changepoint import change_point_posterior
from streaks.clutter.flags import DEFECT, NO_DATA, SPIKE
from streaks.clutter.residual import Residual
from streaks.clutter.stars.table import HEIGHT, X, Y
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median
from streaks.measure.steady_ends import BLEND_WIDTHS, BRACKET_SIGMAS, steady_end
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding

# A width is the streak's FWHM. The blur is the sigma by which the PSF rounds an end off.
_TINY = 1e-9  # keeps a division by the weight of masked bins finite
_MOST_BINS = 400  # along a stretch: more would cost time and place nothing better
_SHARPEST_BLUR = 0.5  # pixels: their own size blurs an end so much
_WIDEST_BLUR = 2.0  # times the PSF's: a broad streak's end may still be sharp
_SEEING = 0.04  # of the FWHM: image motion and scintillation move the brightest end by this much

# Placing an end.
_LEVEL_SNR = 12.0  # at which a streak's level is known well enough to place its end
_LEVEL_WIDTHS = 4.0  # and the least length for that, of which the rounded tip is a small part
_DOUBT_SIGMAS = 5.0  # of the profile: how far the search may have misplaced a bright end
_DOUBT = 60.0  # chi-square of the streak's light over which noise may have moved a faint one
_ANCHOR = 200.0  # chi-square of light before the end, which fixes its level to 7%
_MOST_INWARD = 0.8  # of the length: the rest belongs to the other end
_FREE_SHARE = 0.75  # of the stretch before the rough end; the rest is surely streak
_EDGE_BLURS = 3.0  # beyond which an end has 0.1% of its light
_BINS_PER_BLUR = 3, 10  # for a faint end, and for one that is known to a fraction of the blur
_BRACKET_BLURS = 0.3  # how far a light curve's bins alone may misplace a steady end
_PRECISE = 30.0  # chi-square in one pixel of length, from which an end is of the second kind
_INTENSITIES = np.linspace(-3, 3, 7)  # the grid on theta, in its own sigmas
_FINE = np.linspace(-1.5, 1.5, 121)  # bins around a sharp peak
_GRID_SIGMA = 12**-0.5  # of a bin: the error of rounding to it
_MASK_SIGMAS = 60.0  # of the profile: the widest mask that is looked across
_STRIDES = 2.0, 0.25  # pixels, to find the edge of a mask or of the data, and then to refine it
_LEAST_ODDS = 30.0  # of leaving the frame, against ending at one given pixel near its edge
_EDGE_WIDTHS = 1.5  # of dark sky that must be seen between an end and the edge of the data

# Judging it.
_SOFT = 2.5  # times the PSF's blur: an end that takes longer to fall is no shutter's
_FALL_WIDTHS = 10.0  # the least over which a fade is looked for
_TIP_WIDTHS = 2.5  # so short a stretch holds the end and no earlier flash
_FALL_BINS = 60  # twenty to the softest fall
_SOFTNESSES = np.linspace(0, 1, 6)  # evenly in the logarithm, from the blur to a third of the span
_PLACES = np.linspace(-2, 1, 13)[:, None]  # of a fall's middle about the end, in its own softness
_FADING = 14.0  # chi-square by which a soft end must fit better; noise gives it to 1 in 2,000
_FLICKER = 0.01  # of the chi-square: what scintillation may add to that
_RIM = 0.15  # of a streak's length: the shutter seldom moves so near the frame's edge
_SHADOW = 7.0  # chi-square more at the rim: a shadow between the softnesses tried mimics a step
_HEM = 0.02  # of its length: nearer than that, a baffle's shadow is likelier however sharp the end
_DIM = 0.35  # of the streak's usual light: an end so faint is where it sank into the noise
_UNDIMMED = 0.7  # of the usual light, or weight: 3.6 errors of the level below it
_PLAIN_ERROR = 25.0  # over ridge^2 x sigma, in pixels: several times an end's error on plain sky
_COVERED_WIDTHS = 0.25  # an end that is known better than this has not suffered
_OUTSHINING = 5.0  # times the streak's ridge: the flank of such a star is as bright as it
_FLANK_FWHM = 2.0  # from such a star, within which its flank matters
_OUTSHONE_ERROR = 0.5  # FWHM: a third of the stretch that such a flank lights

# What lies beyond it.
_BIN_WIDTHS = 1.5  # so that neighbouring bins share no light
_BODY_BINS = 40  # enough to tell an uneven streak from an even one
_CLEAR_SIGMAS = 3.0  # of one test at a known place
_LEFTOVER_WIDTHS = 3.5  # from a tip as found, which the streak's own claim may have cut short
_NEXT_BINS = 3  # that must be seen to be dark after an uneven streak
_RESUMED_BINS = 8  # lit in a row: more than stars or crossing trails fill
_STAR_SIGMAS = 2.5  # the most that one of those bins counts for, since it may hold a star
_RESUMED_SIGMAS = 5.0  # of their sum, which takes six lit bins, or noise once in 3e6


class End(NamedTuple):
    u: float
    error: float
    is_outside: bool = False
    is_faded: bool = False  # the light dies away, so the object may have gone on unseen
    is_covered: bool = False  # by a star or another line, which leaves it far less certain


class _Fall(NamedTuple):
    """The chi-square that steps of each softness explain at an end."""

    sharp: float
    soft: float
    softest: float
    softness: float  # of the best, in pixels


def locate_ends(residual: Residual, finding: Finding, lines: list[Finding]) -> tuple[End, End]:
    """`lines` are the frame's streaks and star trails, whose light is accounted for."""
    segment = finding.segment
    if finding.are_ends_drawn:
        error = segment.half / BRACKET_SIGMAS
        return End(-segment.half, error, is_faded=True), End(segment.half, error, is_faded=True)
    first, last = (_end(residual, finding, way, lines) for way in (segment.backward(), segment))
    return first._replace(u=-first.u), last


def _end(residual: Residual, finding: Finding, segment: Segment, lines: list[Finding]) -> End:
    """The end near u = +half."""
    blur = max(min(segment.sigma, _WIDEST_BLUR * residual.fwhm / FWHM_PER_SIGMA), _SHARPEST_BLUR)
    if steady := steady_end(residual, segment, finding.amplitude / finding.excess, blur):
        end = End(*steady)
        if end.error < _BRACKET_BLURS * blur:  # nothing covers it, so a fit of its shape is finer
            fitted = _far_end(residual, segment, blur, finding.amplitude, finding.excess)
            is_same = abs(fitted.u - end.u) + fitted.error < _BRACKET_BLURS * blur
            end = fitted if is_same and not fitted.is_outside else end
        end = end._replace(is_faded=_is_blank_past(residual, segment, end.u, _HEM))
    else:
        end = _judged_end(residual, segment, blur, finding.excess)
        if not (end.is_outside or end.is_faded):
            end = end._replace(is_faded=_resumes(residual, segment, end.u, finding.excess, lines))
    if not (end.is_outside or end.is_faded):
        if finding.is_clear_of_trails:
            trails, lines = [f for f in lines if f.reason], [f for f in lines if not f.reason]
            end = end._replace(error=max(end.error, _tip_doubt(finding, segment, end.u, trails)))
        covered = _covered(finding, segment, end.u, lines)
        if covered > BRACKET_SIGMAS * end.error:
            end = End(end.u - covered / 2, covered / BRACKET_SIGMAS)
        if _is_outshone(residual, *segment.point(end.u), finding.amplitude):
            end = end._replace(error=max(end.error, _OUTSHONE_ERROR * residual.fwhm))
        usual = _PLAIN_ERROR * finding.excess**2 / (finding.amplitude**2 * segment.sigma)
        end = end._replace(is_covered=end.error > max(usual, _COVERED_WIDTHS * segment.fwhm))
    return end._replace(error=math.hypot(end.error, _SEEING * FWHM_PER_SIGMA * blur))


def _is_outshone(residual: Residual, x: float, y: float, amplitude: float) -> bool:
    """Whether the flank of a far brighter star lies on an end, where it may pass for the streak."""
    stars = residual.stars.table
    is_near = np.hypot(stars[:, X] - x, stars[:, Y] - y) < _FLANK_FWHM * residual.fwhm
    return bool(np.any(is_near & (stars[:, HEIGHT] > _OUTSHINING * amplitude)))


def _tip_doubt(finding: Finding, segment: Segment, u: float, trails: list[Finding]) -> float:
    """A subtracted trail leaves light at its tips, which may pass for a width of the streak."""
    tips = [f.segment.ends() for f in trails if f.amplitude > _DIM * finding.amplitude]
    apart = np.hypot(*(np.reshape(tips, (-1, 2)) - segment.point(u)).T)
    return segment.fwhm * bool(np.any(apart < _LEFTOVER_WIDTHS * segment.fwhm))


def _covered(finding: Finding, segment: Segment, u: float, lines: list[Finding]) -> float:
    """How much of the streak before its end at u may be the light of a line that crosses there."""
    tip, before = segment.point(u), segment.point(u - 1)
    for other in lines:
        line = other.segment
        along, v = line.locate(*tip)
        contrast = other.amplitude / (_DIM * finding.amplitude)
        # A line that stops on the streak may have been drawn there by the streak's own light.
        if abs(along) > line.half - line.fwhm or contrast <= 1:
            continue
        reach = line.sigma * math.sqrt(2 * math.log(contrast))
        slope = v - line.locate(*before)[1]
        past = v * math.copysign(1, slope)  # of the end, from that line's ridge
        # A line that runs along the streak, as the streak itself does, does not cross it.
        is_across = past + reach < abs(slope) * BLEND_WIDTHS * line.fwhm
        if is_across and 0 < past < reach + line.fwhm:  # its mask and its wings reach further
            return (past + reach) / abs(slope)
    return 0.0


def _is_blank_past(residual: Residual, segment: Segment, u: float, share: float) -> bool:
    return residual.is_blank_at(*segment.point(u + share * segment.length))


def _judged_end(residual: Residual, segment: Segment, blur: float, excess: float) -> End:
    """An end is where the shutter moved only if the light stops as sharply as the PSF allows.

    `excess` is the noise along the segment, over that of white noise.
    """
    size = max(segment.sigma, 1.0, segment.half / _MOST_BINS)
    bins = bins_along(residual, segment, -segment.half, segment.half, size)
    signal, weight = np.cumsum(bins.signal[::-1]), np.cumsum(bins.weight[::-1]) + _TINY
    # The shortest stretch before the end that shows its level well.
    is_enough = signal > _LEVEL_SNR * excess * np.sqrt(weight)
    is_enough[: int(_LEVEL_WIDTHS * segment.fwhm / bins.size + 0.5)] = False
    count = int(is_enough.argmax()) or len(signal) - 1
    level = max(signal[count] / weight[count], weight[count] ** -0.5)
    end = _far_end(residual, segment, blur, level, excess)
    if end.is_outside:
        return end

    usual = min(signal[-1] / weight[-1], median(bins.light[bins.weight > 0]))  # without flares
    # Where the last stretch has the usual light, a flash before it is not the top of a fade.
    ceiling = max(level, usual) if level > _UNDIMMED * usual > 0 else math.inf
    span = max(2 * count * bins.size, _FALL_WIDTHS * segment.fwhm)
    fall = _fall(residual, segment, end.u, blur, min(span, _MOST_INWARD * segment.length), ceiling)
    tip = _fall(residual, segment, end.u, blur, _TIP_WIDTHS * segment.fwhm, math.inf)
    doubt = _FADING * excess**2
    is_soft = fall.soft - fall.sharp > doubt + _FLICKER * fall.sharp
    # A fall that scintillation could have drawn out is kept, but is no better known than that.
    error = max(excess * end.error, fall.softness * (fall.soft - fall.sharp > doubt))
    if tip.sharp - tip.soft > doubt + _FLICKER * tip.sharp:
        size = _LEVEL_WIDTHS * segment.fwhm
        last = bins_along(residual, segment, end.u - size, end.u, size)
        level = max(level, last.light[0])  # the rough end may have overshot
        is_soft, error = False, excess * end.error
    # Vignetting dims a streak near the border, so there a sharp end has to prove itself.
    is_rimmed = _is_blank_past(residual, segment, end.u, _RIM)
    is_proven = (
        level > max(excess, _UNDIMMED * usual)
        and max(fall.sharp - fall.softest - _SHADOW * excess**2, tip.sharp - tip.soft) > doubt
        and not _is_blank_past(residual, segment, end.u, _HEM)
    )
    if (
        is_soft
        or level < _DIM * usual
        or (is_rimmed and not is_proven)
        or _may_go_on(residual, segment, end.u, excess)
    ):
        return End(max(end.u, segment.half), max(error, fall.softness), is_faded=True)
    return End(end.u, error)


def _fall(
    residual: Residual, segment: Segment, u: float, blur: float, span: float, ceiling: float
) -> _Fall:
    """Over `span` before the end at u. Light that is plainly over `ceiling` is cut down to it."""
    near = bins_along(residual, segment, u - span, u + span / 2, max(blur, span / _FALL_BINS))
    signal = near.signal
    if ceiling < math.inf:
        even = ceiling * near.weight
        signal = np.where(signal > even + _STAR_SIGMAS * np.sqrt(near.weight), even, signal)
    softness = blur * max(span / _EDGE_BLURS / blur, _EDGE_BLURS) ** _SOFTNESSES
    shapes = ndtr(_PLACES + (u - near.u) / softness[:, None, None])
    gains = np.maximum(shapes @ signal, 0) ** 2 / (shapes**2 @ near.weight + _TINY)
    gains, is_sharp = gains.max(axis=1), softness < _SOFT * blur
    return _Fall(gains[is_sharp].max(), gains[~is_sharp].max(), gains[-1], softness[gains.argmax()])


def _resumes(
    residual: Residual, segment: Segment, u: float, excess: float, lines: list[Finding]
) -> bool:
    """Within one more length the line lights up again, and no other object is known there."""
    size = _BIN_WIDTHS * segment.fwhm
    stop = u + size + max(segment.length, _RESUMED_BINS * size)
    ahead = bins_along(residual, segment, u + size, stop, size, NO_DATA | DEFECT | SPIKE)
    snr = np.minimum(ahead.signal / (excess * np.sqrt(ahead.weight + _TINY)), _STAR_SIGMAS)
    sums = np.convolve(snr, np.ones(_RESUMED_BINS), "same")
    if sums.max() < _RESUMED_SIGMAS * math.sqrt(_RESUMED_BINS):
        return False
    x, y = segment.point(float(ahead.u[sums.argmax()]))
    places = ((line, *line.segment.locate(x, y)) for line in lines)
    return not any(abs(u) < f.segment.half + size and abs(v) < f.reach + size for f, u, v in places)


def _may_go_on(residual: Residual, segment: Segment, u: float, excess: float) -> bool:
    """A streak of uneven light has ended only if what lies beyond is seen, and is dark."""
    size = _BIN_WIDTHS * segment.fwhm
    if segment.half <= 2 * size:
        return False
    inner, step = segment.half - size, max(size, segment.length / _BODY_BINS)
    body = bins_along(residual, segment, -inner, inner, step)
    total, count = body.weight.sum() + _TINY, len(body.u)
    mean = body.signal.sum() / total
    chance = excess**2 * (count + _CLEAR_SIGMAS * math.sqrt(2 * count))
    if (body.light - mean) ** 2 @ body.weight - chance < (_DIM / 2 * mean) ** 2 * total:
        return False
    stop = u + (1 + _NEXT_BINS) * size
    beyond = bins_along(residual, segment, u + size, stop, size, NO_DATA | DEFECT)
    weight = beyond.weight.sum()
    dark = _CLEAR_SIGMAS * excess * math.sqrt(weight) + _FLICKER * mean * weight
    is_hidden = beyond.weight.min() < _UNDIMMED * median(body.weight) * size / body.size
    return bool(is_hidden or beyond.signal.sum() > dark)


def _far_end(
    residual: Residual, segment: Segment, blur: float, amplitude: float, excess: float
) -> End:
    """The posterior of the end near u = +half: a likelihood ratio a point, mixed over theta."""
    gain = amplitude**2 * math.sqrt(math.pi) * segment.sigma  # squared SNR in one pixel of length
    doubt = max(_DOUBT_SIGMAS * segment.sigma, _DOUBT * max(excess, 1) ** 2 / gain)
    near, far = _masked_around(residual, segment, doubt)
    outward = doubt + _EDGE_BLURS * blur
    if residual.is_blank_at(*segment.point(segment.half + outward)):
        far = 0.0  # what lies beyond a gap in the data is no better than the gap
    inward = min(max(2 * doubt, _ANCHOR / gain) + near, _MOST_INWARD * segment.length)
    size = max(blur / _BINS_PER_BLUR[int(gain > _PRECISE)], (near + far + 2 * doubt) / _MOST_BINS)
    start, stop = segment.half - inward, segment.half + far + outward
    bins = bins_along(residual, segment, start, stop, size)
    edge = _edge_of_data(residual, segment, max(segment.half - near - doubt, start), stop)

    # A streak that ends at point k has the profile Phi((u_k - u) / blur).
    reach = int((_EDGE_BLURS + 1) * blur / bins.size) + 1
    step = ndtr(np.arange(-reach, reach + 1) * bins.size / blur)
    signal, weight = (
        np.convolve(part, np.diff(shape, prepend=0)).cumsum()[reach:-reach]
        for part, shape in ((bins.signal, step), (bins.weight, step**2))
    )
    earliest = segment.half - min(near + doubt, _FREE_SHARE * inward)
    allowed = (bins.u > earliest) & (bins.u < min(edge, stop)) & (weight > 0)
    u, signal, weight = bins.u[allowed], signal[allowed], weight[allowed]
    if len(u) <= 2:  # too few for a peak
        return End(min(segment.half, edge), doubt, edge < stop)
    ratio = np.maximum(signal, 0) ** 2 / (2 * weight)
    best = int(ratio.argmax())
    # Leaving the frame is as likely as ending at any pixel along the streak's length.
    if edge < stop and (
        ratio[best] - ratio[-1] < excess**2 * math.log(max(segment.length, _LEAST_ODDS))
        or edge - u[best] < _EDGE_WIDTHS * segment.fwhm
    ):
        return End(edge, max(edge - u[best], 1.0), is_outside=True)

    spacing, first = bins.size, u[0]
    if 0 < best < len(u) - 1 and ratio[best] - (ratio[best - 1] + ratio[best + 1]) / 2 > 1:
        # The posterior is narrower than a bin; the sums are smooth, so look between the bins.
        signal, weight = (_parabola(part[best - 1 : best + 2]) for part in (signal, weight))
        spacing, first = bins.size * (_FINE[1] - _FINE[0]), u[best] + bins.size * _FINE[0]
        best = int(np.argmax(signal**2 / weight))
    theta = (signal[best] / weight[best] + _INTENSITIES / np.sqrt(weight[best]))[:, None]
    posterior = change_point_posterior(theta * signal - theta**2 * weight / 2)
    return End(first + spacing * posterior.mean, spacing * math.hypot(posterior.std, _GRID_SIGMA))


def _masked_around(residual: Residual, segment: Segment, doubt: float) -> tuple[float, float]:
    """How far before and after the rough end a mask that touches it reaches."""
    span = min(max(_MASK_SIGMAS * segment.sigma + doubt, _RIM * segment.length), segment.half)
    line = segment._replace(sigma=_SHARPEST_BLUR)
    bins = bins_along(residual, line, segment.half - span, segment.half + span, _STRIDES[0])
    open_at = bins.u[bins.weight > 0] - segment.half
    leeway = 2 * segment.sigma  # the rough end is a bin's edge, and may stop so far from the mask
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
    for step in _STRIDES:
        while u - step > start and residual.is_blank_at(*segment.point(u - step)):
            u -= step
    return u - step
