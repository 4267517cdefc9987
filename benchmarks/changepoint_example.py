"""The paper's Monte Carlo example as one compiled loop, for millions of runs.

A test holds its stopping times equal to those of `streaks.changepoint` on the same noise.
"""

import numba
import numpy as np

from streaks import changepoint as cp

STREAMS, SIGMA, EXPONENT, ODDS, TRUE_THETA = 10, 2.0, 1.1, 1 / 9, 0.1
CHANGE_PRIOR = cp.Geometric(0.1)
THETAS = {"known": np.array([TRUE_THETA]), "mixed": np.linspace(0.1, 0.3, 21)}
MODEL = cp.GaussianSignal(STREAMS, sigma=SIGMA, signal=cp.Power(EXPONENT))
# The chance that a change point comes within 100 samples of this is below 1e-18.
LONGEST = 512
# Ratios below this are set to zero: they cannot recover, and would slow down as denormals.
NEGLIGIBLE = 1e-100


def library_rule(thetas):
    return cp.ShiryaevRoberts(MODEL, thetas, cp.AtMost(odds=ODDS), window=LONGEST)


@numba.njit(nogil=True, fastmath={"contract", "reassoc"})
def simulate(rng, thetas, change_points, affected, thresholds):
    """Return each run's stopping time at each of the rising thresholds, and its largest R.

    A run ends at the last threshold. With no stream affected it ends at its change point,
    and a stopping time of 0 means that it had not stopped.
    """
    points = len(thetas)
    scale = 1 / (points * ((1 + ODDS) ** STREAMS - 1))
    # p * LR of each stream, for every pair of a change point and a theta.
    ratios = np.empty((STREAMS, LONGEST * points))
    steps, mixed = np.empty(LONGEST * points), np.empty(LONGEST * points)
    times = np.zeros((len(change_points), len(thresholds)), dtype=np.int16)
    peaks = np.zeros(len(change_points))
    for run, change_point in enumerate(change_points):
        n = reached = 0
        while reached < len(thresholds) and (affected or n < change_point):
            n += 1
            if n > LONGEST:
                raise ValueError("a run outlasted its buffer")
            signal, used = n**EXPONENT / SIGMA, n * points
            mixed[:used] = 0.0
            for i in range(STREAMS):
                x = rng.standard_normal()
                if i < affected and n > change_point:
                    x += TRUE_THETA * signal
                row = ratios[i]
                for g in range(points):
                    steps[g] = np.exp(thetas[g] * signal * (x - thetas[g] * signal / 2))
                    row[used - points + g] = ODDS
                _repeat(steps, points, used)
                for j in range(used):
                    ratio = row[j] * steps[j]
                    ratio = ratio if ratio > NEGLIGIBLE else 0.0
                    row[j] = ratio
                    # prod(1 + ratio) - 1, without the subtraction that would lose small ratios.
                    mixed[j] += ratio * (1 + mixed[j]) if ratio else 0.0
            statistic = scale * mixed[:used].sum()
            peaks[run] = max(peaks[run], statistic)
            while reached < len(thresholds) and statistic >= thresholds[reached]:
                times[run, reached] = n
                reached += 1
    return times, peaks


@numba.njit(nogil=True)
def _repeat(values, period, length):
    """Fill `length` values with copies of the first `period`, so that one flat loop uses them."""
    while period < length:
        source, target = values[: min(period, length - period)], values[period:]
        for j in range(len(source)):
            target[j] = source[j]
        period *= 2
