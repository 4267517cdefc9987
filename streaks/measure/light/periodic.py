"""Light that repeats along a streak, so that one period shows what a nebula hides of another."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from streaks.measure.light.curves import smoothest

_FEWEST_PERIODS = 3  # that must fit in the curve
_LEAST_CORRELATION = 0.6  # of a curve with itself one period on
_SHORTEST_PERIOD_SHARE = (
    0.8  # of the best correlation, that the shortest period must reach to be preferred
)
_LEAST_OVERLAP = 0.25  # of the trusted samples, that must have a partner at a period
_PERIODS_COMPARED = 4  # to each side. Perspective changes the period over more than that.
PERIOD_TOLERANCE = 0.04  # of their spacing, by which periodic flashes may be out of place
_PERIODIC_SHARE = 0.6  # of a lamp's flashes, that must keep its period for it to have one


def repeated(
    values: np.ndarray, weights: np.ndarray, trust: np.ndarray, sigma: float
) -> np.ndarray | None:
    """What the nearest other periods show at each sample, or None if the curve does not repeat.

    `weights` are inverse variances, `trust` is from 0 to 1, and `sigma` that of the PSF in samples.
    """
    period = _period(values, trust, sigma)
    if period is None:
        return None
    samples = np.arange(len(values))
    cycles = np.setdiff1d(np.arange(-_PERIODS_COMPARED, _PERIODS_COMPARED + 1), 0)
    places = samples[:, None] + period * cycles
    others = np.interp(places, samples, values)
    other_weights = np.interp(
        places, samples, ndimage.minimum_filter1d(weights, 3), left=0, right=0
    )
    # A weighted median, since a star may lie on any one period.
    order = others.argsort(axis=1)
    votes = np.take_along_axis(other_weights, order, axis=1).cumsum(axis=1)
    middle = order[samples, (votes >= votes[:, -1:] / 2).argmax(axis=1)]
    return smoothest(others[samples, middle], votes[:, -1] * 2 / np.pi)


def _period(values: np.ndarray, trust: np.ndarray, sigma: float) -> float | None:
    """In samples, from the autocorrelation."""
    longest = np.ptp(np.flatnonzero(trust)) // _FEWEST_PERIODS if trust.any() else 0
    if longest < 4 * sigma:
        return None
    smooth, support = ndimage.gaussian_filter1d([values * trust, trust], sigma)
    smooth /= support + 1e-9
    smooth -= np.average(smooth, weights=trust)
    size = fft.next_fast_len(2 * len(values), real=True)
    ones, firsts, squares = fft.rfft([trust, trust * smooth, trust * smooth**2], size)
    overlap, product, power = fft.irfft(
        [np.abs(ones) ** 2, np.abs(firsts) ** 2, (ones * squares.conj()).real], size
    )[:, : len(values)]
    correlation = np.where(overlap > _LEAST_OVERLAP * overlap[0], product / (power + 1e-12), 0)
    near = correlation[: longest + 1]
    is_peak = (near == ndimage.maximum_filter1d(near, 3)) & (np.minimum.accumulate(near) < 0)
    best = near[is_peak].max(initial=0)
    if best < _LEAST_CORRELATION:
        return None
    rough = np.flatnonzero(is_peak & (near >= _SHORTEST_PERIOD_SHARE * best))[0]
    trials = rough + np.linspace(-1, 1, 41) * max(PERIOD_TOLERANCE * rough, 1)
    lags = trials[:, None] * np.arange(1, _PERIODS_COMPARED + 1)
    matches = np.interp(lags, np.arange(len(values)), correlation, right=0)
    return float(trials[matches.sum(axis=1).argmax()])


def partners(along: np.ndarray, is_sure: np.ndarray) -> np.ndarray | None:
    """Which sure flashes lie one or two periods from each spot, or None if they keep no period."""
    gaps = np.abs(along[:, None] - along[is_sure])
    ordered = np.sort(along[is_sure])
    # A lamp may flash twice in each cycle, so every second gap may be the period too.
    periods = np.sort(np.concatenate([ordered[n:] - ordered[:-n] for n in (1, 2)]))

    def apart(period: float, cycles: int) -> np.ndarray:
        return np.abs(gaps - cycles * period) < PERIOD_TOLERANCE * period

    followed = [apart(period, 1)[is_sure].sum() for period in periods]
    period = periods[np.argmax(followed)]
    found = apart(period, 1) | apart(period, 2)
    # Any two spots are one period apart.
    is_kept = max(followed) > 2 and found[is_sure].any(axis=1).mean() >= _PERIODIC_SHARE
    return found if is_kept else None
