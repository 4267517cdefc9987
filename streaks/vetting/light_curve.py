"""A candidate's light along its length, as the filtered image shows it."""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.kernels.arrays import Doubles2
from streaks.kernels.jit import kernel
from streaks.search.exact import SIGNAL, WEIGHT, sums_along
from streaks.search.segment import Segment

_TAPS = 3  # to each side of a sample, about one sigma of the filter apart
_LEAST_WEIGHT = 0.2  # of the fullest sample's: one with less is not scaled up any further


class LightCurve(NamedTuple):
    """Samples about one sigma of the filter apart. Each has the noise of the filtered image."""

    u: np.ndarray
    seen: np.ndarray
    expected: np.ndarray  # of an even streak, up to a factor; it dips where pixels are masked


def light_curve_of(cutout: Residual, segment: Segment) -> LightCurve:
    sigma = cutout.filtered.sigma
    count = max(round(segment.length / sigma), 1)
    size = segment.length / count
    start = -segment.half - _TAPS * size
    sums = sums_along(cutout, segment._replace(sigma=sigma), start, size, count + 2 * _TAPS)
    return LightCurve(*_filter_along(sums, size, sigma))


@kernel
def _filter_along(sums: Doubles2, size: float, sigma: float) -> np.ndarray:
    """The sums have been filtered across the line, and this completes the round filter."""
    count = len(sums) - 2 * _TAPS
    curve, weights = np.zeros((3, count)), np.zeros(count)
    for offset in range(-_TAPS, _TAPS + 1):
        tap = math.exp(-0.5 * (offset * size / sigma) ** 2) / (math.sqrt(math.pi) * sigma)
        for k in range(count):
            weight = tap * sums[k + _TAPS + offset, WEIGHT]
            curve[1, k] += tap * sums[k + _TAPS + offset, SIGNAL]
            curve[2, k] += weight * (0 <= k + offset < count)
            weights[k] += weight
    fullest = 0.0
    for weight in weights:
        fullest = max(fullest, weight)
    for k in range(count):
        scale = math.sqrt(fullest / max(weights[k], _LEAST_WEIGHT * fullest + 1e-9))
        curve[0, k] = (k + 0.5 - count / 2) * size
        curve[1, k] *= scale
        curve[2, k] = scale * math.sqrt(max(weights[k] * curve[2, k], 0.0))
    return curve
