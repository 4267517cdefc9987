"""Guesses at dots: two peaks of two frames fix a motion, and the rest test it."""

import math
from itertools import combinations, pairwise

import numpy as np

from streaks.measure.points import summits
from streaks.stacking import motions
from streaks.stacking.layers import COVER, LIGHT
from streaks.stacking.motions import StackArrays
from streaks.stacking.mover import SHORTEST_TRAIL_FWHM
from streaks.stacking.stack import Stack

X, Y, SNR = range(3)  # the columns of a table of peaks
_FAINTEST_PEAK = 2.4  # sigma: a mover at the limit has such a peak in most frames of eight
_LEAST_COVER = 0.3  # A peak with less cover is the rim of something that was masked.
_FIRST_TRAVEL_FWHM = 5.0  # over the series, at most, in the slowest range of speeds
# The pairs of peaks for each range of speeds and each frame, for a million samples of the grid.
# Slow dots have few partners, so all their peaks are tried. Of fast ones, only the brighter are.
_PAIRS = 60_000


def dot_speeds(stack: Stack) -> np.ndarray:
    """The edges of the ranges to search: from rest, and then by octaves."""
    fastest = min(SHORTEST_TRAIL_FWHM * stack.fwhm, stack.crossing_speed)
    travel = fastest * np.ptp(stack.times) / stack.fwhm
    octaves = math.ceil(math.log2(max(travel / _FIRST_TRAVEL_FWHM, 1)))
    return np.r_[0, fastest * 2.0 ** np.arange(-octaves, 1)]


def find_peaks(frame: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A frame's table of peaks, brightest first. `noise` is its row of `window_noise`."""
    (mean, spread), cover = noise[0].tolist(), frame[..., COVER]
    snr = (frame[..., LIGHT] - mean * cover) / (spread * np.sqrt(np.maximum(cover, _LEAST_COVER)))
    y, x = summits(snr, _FAINTEST_PEAK)
    return np.c_[x, y, snr[y, x]][np.argsort(-snr[y, x])]


def dot_guesses(
    stack: Stack,
    arrays: StackArrays,
    peaks: list[np.ndarray],
    speeds: np.ndarray,
    goals: np.ndarray,
) -> np.ndarray:
    """The motions that reach the SNR which `goals` gives for their range of speeds."""
    times, found = stack.times, []
    pairs = np.array(list(combinations(range(len(times)), 2)))
    orders = [_order(times, first, second) for first, second in pairs]
    lags = np.ptp(times[pairs], axis=1)
    area = stack.samples[0].size / 2
    for (slowest, fastest), goal in zip(pairwise(speeds.tolist()), goals.tolist(), strict=True):
        partners = np.minimum(np.pi * (fastest**2 - slowest**2) * lags**2 / area, 1).sum()
        most = int(math.sqrt(_PAIRS * stack.megasamples * len(times) / partners))
        tables = [table[:most][np.argsort(table[:most, X])] for table in peaks]
        for order in orders:
            first, second = tables[order[0]], tables[order[1]]
            rows = motions.link(arrays, order, first, second, (slowest, fastest), goal)
            found.append(rows[rows[:, 4] > 0, :4])
    return np.concatenate(found)


def _order(times: np.ndarray, first: int, second: int) -> np.ndarray:
    """The two frames, and then the others: first those in which the two fix a place best."""
    nearest = np.argsort(np.abs(times - (times[first] + times[second]) / 2), kind="stable")
    return np.r_[first, second, nearest[(nearest != first) & (nearest != second)]]
