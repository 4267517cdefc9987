"""Rivals in the background: edges, rings, filaments and texture."""

import math

import numpy as np
from scipy.special import ndtr

from streaks.order_statistics import median
from streaks.search.spread import parallel_sums
from streaks.search.strip import cut_strip
from streaks.vetting.candidate import Candidate
from streaks.vetting.reasons import Reason, Verdict, if_ahead
from streaks.vetting.tolerances import TOLERANCES as T

_FLANK = 2.5  # sigmas from the line, where its own light has ended
_SLOPE_ERROR = 0.1  # of the map's rise across a candidate, which counts as its bend does
_STEP_PLACES = np.arange(-6, 6.1, 1.0)  # sigmas aside
_STEP_SCALES = np.array([0.4, 1, 2, 4])  # sigmas
_SWELLS = np.array([1, 1.6, 2.6])  # their sigmas, over `_FLANK`
_BOWS = np.linspace(-4, 4, 21)  # sigmas, over the candidate's own length
_TWISTS = np.linspace(-2, 2, 9)  # likewise
_WANDER_PIECES = 24  # eight to its length
_WANDER_WIDTHS = 12  # to each side
_FEWEST_LINES = 6  # that show a variance
_CHANCE_LACK = 4  # chi-square, which the dimmest of four pieces may lack by noise


def edge(c: Candidate) -> Verdict | None:
    """A step, a shoulder or a swell of the sky, of which the background's map left a ridge."""
    segment = c.segment
    if any(c.is_blank_beside(side * _FLANK * segment.sigma) for side in (-1, 1)):
        return Verdict(Reason.EDGE)  # with one side missing, a ridge cannot be told from a step
    t, sky = c.across.v / segment.sigma, c.across.background
    # The map is wrong by a share of how much it bends, and of how steep it is.
    slope = sky[:, -1:] * np.linspace(0, 1, len(t))
    bend = median(np.abs(sky - slope).max(axis=1) + _SLOPE_ERROR * np.abs(slope[:, -1]))
    doubt = T.background_error * bend * c.snr / c.fit.amplitude
    if verdict := if_ahead(Reason.EDGE, c.shortfall(math.hypot(1, doubt))):
        return verdict
    centres, scales = _STEP_PLACES[:, None, None], _STEP_SCALES[:, None]
    steps = ndtr((t - centres) / scales).reshape(-1, len(t))
    swells = np.exp(-0.5 * ((t - centres[3:-3]) / (_FLANK * _SWELLS[:, None])) ** 2)
    shapes = np.vstack([steps, swells.reshape(-1, len(t))])
    alone, rival, both = c.across.contest(np.exp(-0.5 * t**2), shapes)
    level = c.across.light / np.maximum(c.across.root, 1e-9)
    sides = (level[(side * t > 2 * _FLANK - 2) & (side * t < 2 * _FLANK)] for side in (-1, 1))
    height = level[np.abs(t) < 1].mean() - max(map(median, sides))
    if rival > alone and height < T.wing_share * c.fit.amplitude:
        return if_ahead(Reason.EDGE, rival - alone)  # it hardly stands above both sides
    trust = 1 / (1 + rival / T.trusted_snr**2)
    return if_ahead(
        Reason.EDGE,
        trust * rival - max(trust * alone + T.freedom_cost, trust * both - c.threshold**2 / 2),
    )


def arc(c: Candidate) -> Verdict | None:
    """A curve too tight for any lens, of which the candidate is the straightest part."""
    segment, side = c.segment, min(c.residual.values.shape)
    tightest = max(T.tightest_bend * side, segment.length)
    # A lens that bends paths is too small to defocus anything.
    is_defocused = c.is_broad and c.saturation < T.saturated_share
    is_tight = abs(segment.bow) > c.width / 2 and 2 * abs(segment.bend) * tightest > 1
    if is_tight or (is_defocused and abs(segment.bow) > c.width / 4):
        return Verdict(Reason.ARC)
    return if_ahead(Reason.ARC, wander(c) - 2 * T.freedom_cost)


def wander(c: Candidate) -> float:
    """The chi-square gained by a curve that is too tight for a streak."""
    segment, side = c.segment, min(c.residual.values.shape)
    tightest = max(T.tightest_bend * side, segment.length)
    if segment.length > side / 2:
        return 0.0
    # Parabolas and S-curves that keep to the candidate, and go on for as long again at each end.
    pieces, size = _WANDER_PIECES, max(segment.sigma / 1.5, 0.5)
    line = segment._replace(half=3 * segment.half)
    strip = cut_strip(c.residual, line, _WANDER_WIDTHS * c.width, size, pieces)
    taps = np.exp(-0.5 * ((strip.v[:, None] - strip.v) / segment.sigma) ** 2)
    gain = strip.total @ taps - c.fit.amplitude / 2 * (strip.pixels @ taps**2)
    gain = np.minimum(2 * c.fit.amplitude * gain, 2 * c.fit.snr**2 * 3 / pieces)
    s = (np.arange(pieces) + 0.5) * 6 / pieces - 3
    bows, twists = (a.reshape(-1, 1) for a in np.meshgrid(_BOWS, _TWISTS))
    v = segment.sigma * (bows * (s**2 - 1 / 3) + twists * (s**3 - 0.6 * s))
    places = np.rint(v / size).astype(int) + len(strip.v) // 2
    on_path = np.where(
        (places >= 0) & (places < len(strip.v)),
        gain[np.arange(pieces), places.clip(0, len(strip.v) - 1)],
        -np.inf,
    )
    halves = on_path[:, pieces // 2 :], on_path[:, pieces // 2 - 1 :: -1]
    total = np.cumsum(halves, axis=2).max(axis=2).sum(axis=0)
    curvature = 2 * segment.sigma * (np.abs(bows) + 3 * np.abs(twists))[:, 0] / segment.half**2
    is_tight = curvature * tightest > 1
    if not is_tight.any():
        return 0.0
    return float(c.trust * (total[is_tight].max() - total[~is_tight].max()))


def texture(c: Candidate) -> Verdict | None:
    """Lines like it vary as much: those beside it, or those of its direction all over the frame."""
    if c.is_glaring and not c.is_broad and c.segment.length > T.longest_galaxy_widths * c.width:
        return None  # what is dark beside it is the background's answer to a train
    signal, weight = c.parallels
    beside = (np.abs(c.strip.v) > 2 * _FLANK * c.segment.sigma) & (weight > weight.max() / 3)
    near = _variance(signal[beside] / np.sqrt(weight[beside]) / c.excess)
    near -= T.texture_chance + (T.flicker * c.snr) ** 2  # a background takes up a little of it
    if c.is_broad:
        return if_ahead(Reason.TEXTURE, c.shortfall(math.sqrt(max(near, 1))))
    sums = parallel_sums(c.residual.filtered, c.segment, c.depth.tails.ceiling)
    sums -= median(sums) if len(sums) else 0
    darkest = sums.min(initial=0) / (math.sqrt(2 * math.log(len(sums) + 2)) + 0.5)
    wide = max(_variance(sums), darkest**2) / c.excess**2 - math.sqrt(2 / max(len(sums), 1))
    return if_ahead(Reason.TEXTURE, c.shortfall(math.sqrt(max(near, wide, 1))))


def _variance(snr: np.ndarray) -> float:
    """Of the dark and of the bright lines, the less. No other streak makes dark ones."""
    if len(snr) < _FEWEST_LINES:
        return 0.0
    snr = snr - median(snr)
    return 2 * min(np.mean(np.minimum(snr, 0) ** 2), np.mean(np.maximum(snr, 0) ** 2))


def diffuse(c: Candidate) -> Verdict | None:
    """A nebula, a cloud or a flaw of the background: wider than the PSF, and faint or lumpy."""
    if c.breadth < T.widest_sharp:
        return None
    # The wings of stars add up in a crowded field, which its histogram's low ceiling shows.
    crowding = math.sqrt(T.clear_sigmas / c.depth.tails.ceiling) if c.is_broad else 1.0
    lead = c.shortfall(crowding * c.breadth**T.diffuse_power)
    if c.is_broad and c.saturation < T.saturated_share and not (c.is_glaring and c.open_ends):
        shape = np.exp(-0.5 * (c.strip.v / c.segment.sigma) ** 2)
        signal, weight = c.strip.total @ shape, c.strip.pixels @ shape**2
        lack = (T.faintest_quarter * c.fit.amplitude * weight - signal) / np.sqrt(weight + 1e-9)
        tapers = c.trust * (c.tapered.chi_square - c.even.chi_square) - T.freedom_cost
        lead = max(lead, max(lack.max(), 0) ** 2 - _CHANCE_LACK, tapers)
    return if_ahead(Reason.DIFFUSE, lead)
