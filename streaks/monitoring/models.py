"""The library's model of a baseline's noise, and the changes that are looked for in it."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streaks import changepoint as cp
from streaks.changepoint.logspace import Floats, Ints
from streaks.monitoring.baseline import Baseline, one_per_stream
from streaks.monitoring.options import Noise, Options, RuleName

_SHIFTS_IN_SIGMA = (-4, -2, -1, 1, 2, 4)
_LOWEST_RATE_FACTOR = 1 / 8  # It stands for a fall to nothing, which one count would rule out.
MOVING_AVERAGES = (RuleName.FMA, RuleName.INVARIANT_FMA)
_MAXIMISING = (RuleName.SUM_GLR, RuleName.XIE_SIEGMUND, RuleName.CHAN, *MOVING_AVERAGES)
# Correlated streams need each pair of a subset and a shift listed. These bound the list, and the
# products that are evaluated over the whole table, which then take some seconds.
_MOST_PAIRS, _MOST_PRODUCTS = 3000, 2e8


class Change(NamedTuple):
    theta: cp.Grid | cp.Interval
    points: int  # how many values of theta are evaluated
    subsets: cp.AtMost | cp.OneOf
    words: str


class _WidenedPoisson(cp.Poisson):
    """Counts whose variance is `dispersion` times their mean, taken in units of that many."""

    def __init__(self, mean: Floats, dispersion: Floats) -> None:
        super().__init__(len(mean), rate=mean / dispersion)
        self._dispersion = dispersion

    def summaries(self, x: Floats, n: Ints, k: Ints) -> Sequence[Floats]:
        return super().summaries(x / self._dispersion, n, k)

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        return self._dispersion * super().draw(past, theta, n, k, rng)


def model_of(baseline: Baseline, options: Options) -> cp.Model:
    mean, sigma, order = baseline.mean, baseline.sigma, options.ar_order
    if baseline.noise is Noise.POISSON:
        return _WidenedPoisson(mean, sigma**2 / mean)
    shape = cp.Power(options.signal_power, 1.0 if options.theta else sigma)
    if baseline.noise is Noise.CORRELATED:
        covariance = baseline.correlation * np.outer(sigma, sigma)
        return cp.CorrelatedGaussian(covariance, mean=mean, signal=shape)
    # The first rows have no past to be predicted from, so they are not judged.
    signal = (lambda n: shape(n) * (n > order)) if order else shape
    return cp.GaussianSignal(len(mean), mean=mean, sigma=sigma, ar=baseline.ar, signal=signal)


def change_of(baseline: Baseline, options: Options, terms: int) -> Change:
    """`terms` is how often the rule evaluates each likelihood ratio, over the whole table."""
    streams, is_poisson = len(baseline.mean), baseline.noise is Noise.POISSON
    shape = f" times n^{options.signal_power:g}" if options.signal_power else ""
    theta: cp.Grid | cp.Interval
    if options.theta:
        theta, points = cp.Grid(options.theta), len(options.theta)
        values = ", ".join(f"{value:g}" for value in options.theta)
        words = f"a rate {values} times as high" if is_poisson else f"a shift of {values}{shape}"
    elif options.rule in _MAXIMISING:
        theta, points = cp.Interval(0) if is_poisson else cp.Interval(), 2
        words = f"a shift of any size{shape}, up or down"
    elif is_poisson:
        theta = _rate_factors(baseline.sigma / baseline.mean)
        points, words = np.size(theta.values), "a shift of about 1, 2 or 4 sigma, up or down"
    else:
        points = len(_SHIFTS_IN_SIGMA)
        can_differ = (1 + points) ** streams <= _affordable_pairs(streams, terms)
        theta = cp.Grid(_SHIFTS_IN_SIGMA, per_stream=baseline.noise is Noise.GAUSSIAN or can_differ)
        words = f"a shift of 1, 2 or 4 sigma{shape}, up or down"

    odds = one_per_stream("--stream-odds", options.stream_odds, streams)
    size = options.max_streams
    subsets: cp.AtMost | cp.OneOf = cp.AtMost(size, odds=odds if options.stream_odds else None)
    where = f"at most {size}" if size else "any"
    if baseline.noise is Noise.CORRELATED:
        most = _most_listed(streams, _affordable_pairs(streams, terms) / points)
        if most < min(size or streams, streams):
            odds = odds if options.stream_odds else np.full(streams, 1 / (streams - 1))
            subsets = _few_or_all(most, odds, with_all=not size)
            where = f"at most {most}" + ("" if size else " or all")
    return Change(theta, points, subsets, f"{words}, in {where} of the streams")


def _rate_factors(relative_sigma: Floats) -> cp.Grid:
    """Factors 1 + 2^j and 1 - 2^j. Each stream takes those near 1, 2 and 4 of its sigma.

    A rare event cannot become rarer by a sigma. A smaller fall is not looked for, as it would
    take so long to show that the error of a learnt rate would pass for it.
    """
    lowest = np.rint(np.log2(relative_sigma))
    powers = np.unique(lowest[:, None] + np.arange(3))
    is_taken = (lowest <= powers[:, None]) & (powers[:, None] < lowest + 3)
    sizes, can_fall = 2.0**powers, powers <= 0
    factors = np.r_[1 + sizes, np.maximum(1 - sizes, _LOWEST_RATE_FACTOR)[can_fall]]
    return cp.Grid(factors, np.r_[is_taken, is_taken[can_fall]] * 1.0, per_stream=True)


def _affordable_pairs(streams: int, terms: int) -> float:
    return min(_MOST_PAIRS, _MOST_PRODUCTS / (streams * terms))


def _most_listed(streams: int, affordable: float) -> int:
    """The size up to which all subsets can be listed, and at least 1."""
    totals = np.cumsum([float(math.comb(streams, size)) for size in range(1, streams + 1)])
    return max(1, int(np.sum(totals <= affordable)))


def _few_or_all(most: int, odds: Floats, with_all: bool) -> cp.OneOf:
    """A shift of all streams is as likely as one of a single stream.

    It needs a place of its own, since among correlated streams no smaller subset resembles it.
    """
    streams = range(len(odds))
    listed = [subset for size in range(1, most + 1) for subset in combinations(streams, size)]
    weights = [1.0] * len(listed)
    if with_all:
        listed.append(tuple(streams))
        weights.append(float(odds.mean() / odds.prod()))
    return cp.OneOf(listed, weights=weights, odds=odds)
