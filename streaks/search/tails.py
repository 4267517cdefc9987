"""The distribution of the filtered sky, whose bright tail is faint stars and warm pixels.

Gaussian theory takes a few of those in a row for a streak. A likelihood ratio built on the frame's
own distribution does not: a bright spot earns only as much as such spots are rare.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from streaks.clutter.filtering import Filtered
from streaks.kernels.arrays import Doubles1, Floats2
from streaks.kernels.jit import helper, kernel

_BIN = 0.25  # sigma, of the histogram
_LEVELS = np.arange(-6, 6 + _BIN / 2, _BIN)
_BRIGHT_LEVELS = 7 * 2.0 ** np.arange(24)
_ONE_STREAK = 12  # samples in a bin that a short streak may have put there itself
# The streaks that are tried. Each has a share of the light that is seen, to which stars add, and
# varies by a share of that.
_LIGHT_CURVES = (
    (1.0, 0.02),
    (1.0, 0.05),
    (1.0, 0.12),
    (1.0, 0.25),
    (0.9, 0.1),
    (0.78, 0.1),
    (0.6, 0.1),
)
_LOG_PEAK = -0.5 * np.log(2 * np.pi)
# Sigma. The ceiling is what a sample at this level is worth, and on plain noise that is its level.
PLAIN_CEILING = 4.5
_LOWEST_CEILING = 0.5  # sigma: where most of a frame is starlit, the scores would turn negative
_SAMPLES = 130_000  # of the filtered image, which are enough to show a surplus of one in 10,000
_CLEAR_SIGMAS = 5  # by which a bin's count must exceed that of noise to show a surplus
_STARS_FROM = 0.7  # sigma: a surplus under it is the error of the core's fit
_BLENDS_FROM = 3  # sigma: under it, the histogram itself shows them
_PRIOR_STARS = 0.01  # in each range of brightness, so that no level is impossible
_ALIKE_LOG_RATIO = 1.4  # the log of the ratio of brightness within which stars are counted as alike
_DARKEST = 6  # sigma: a darker sample is a flaw, and no rarer
_CORE_RANGE = -2.5, 0.5  # sigma: the part of the histogram that stars hardly add to
_FEWEST_SAMPLES = 20_000  # to fit the core's mean and width
_FEWEST_BINS = 8  # likewise
_PLAIN_MEAN = 0.03  # sigma under 0, to which the few stars of a plain sky push the core
_MEAN_SIGMAS = 10  # of the plain mean's error, since samples are correlated and half are fitted
_LIT_SHARE = 0.05  # of a light curve's top: a dimmer sample says nothing
_UNSEEN_TWINKLE = 0.2  # of the noise's variance: so much scintillation goes unnoticed


@dataclass(frozen=True)
class Tails:
    levels: np.ndarray  # of the filtered image, in sigma
    log_density: np.ndarray
    scores: np.ndarray  # the normal deviate that is exceeded as often as each level

    @cached_property
    def ceiling(self) -> float:
        """How much a very bright sample is worth: little, where stars are common."""
        return max(float(np.interp(PLAIN_CEILING, self.levels, self.scores)), _LOWEST_CEILING)

    def steady_share(self, seen: np.ndarray, shape: np.ndarray) -> float:
        """How much of the Gaussian SNR of `seen` = amplitude * `shape` + noise is left."""
        return _steady_share(seen, shape, self.levels, self.log_density)

    def ranked_share(self, seen: np.ndarray, shape: np.ndarray) -> float:
        """The same for a streak of any light curve, from the ranks of `seen` alone."""
        scores = np.interp(seen, self.levels, self.scores)
        return min(float(scores @ shape / max(seen @ shape, 1e-9)), 1.0)


def measure_tails(filtered: Filtered, stars: np.ndarray) -> Tails:
    """`stars` are the peaks of the sources that a candidate may be made of."""
    stride = max(filtered.values.size // _SAMPLES, 1)
    counts = _histogram(filtered.values, stride)
    total = max(counts.sum(), 1)
    mean, rms = _core(counts[:-1])
    levels = np.concatenate([_LEVELS, _BRIGHT_LEVELS])
    normal = np.exp(_LOG_PEAK - ((levels - mean) / rms) ** 2 / 2) / rms
    expected = total * _BIN * normal[: len(_LEVELS)]
    # Only a clear surplus counts, so that white noise gets exactly the Gaussian answer.
    surplus = counts[:-1] - expected
    if rms == 1:
        surplus -= _CLEAR_SIGMAS * np.sqrt(expected) + _ONE_STREAK / stride
    surplus = np.where(_LEVELS > _STARS_FROM, np.maximum(surplus, 0), 0) / (total * _BIN)

    # Bright stars are masked, but blends of them are not, so their counts give the far tail.
    peaks = np.sort(stars)
    bright = np.maximum(levels, _BRIGHT_LEVELS[0])
    alike = np.searchsorted(peaks, 2 * bright) - np.searchsorted(peaks, bright / 2)
    covered = 4 * np.pi * (filtered.sigma / filtered.step) ** 2 / filtered.values.size
    blends = np.where(
        levels > _BLENDS_FROM, (alike + _PRIOR_STARS) * covered / (_ALIKE_LOG_RATIO * bright), 0
    )
    tail = np.maximum(np.pad(surplus, (0, len(_BRIGHT_LEVELS))), blends)
    density = np.maximum(normal + tail, np.exp(_LOG_PEAK - _DARKEST**2 / 2) * (levels < 0))
    beyond = np.cumsum((tail * np.gradient(levels))[::-1])[::-1] - tail * np.gradient(levels) / 2
    exceeded = np.clip(ndtr((mean - levels) / rms) + beyond * (levels > 0), 1e-12, 1 - 1e-12)
    return Tails(levels, np.log(density), -ndtri(exceeded))


def _core(counts: np.ndarray) -> tuple[float, float]:
    """The mean and rms of the noise beneath the stars, from the dark side of the histogram."""
    dark = (_CORE_RANGE[0] <= _LEVELS) & (_CORE_RANGE[1] >= _LEVELS) & (counts > 0)
    if counts.sum() < _FEWEST_SAMPLES or dark.sum() < _FEWEST_BINS:
        return 0.0, 1.0
    curvature, slope, _ = np.polyfit(_LEVELS[dark], np.log(counts[dark]), 2, w=counts[dark] ** 0.25)
    if not -1 < curvature < -0.5:
        return 0.0, 1.0
    mean, rms = -slope / (2 * curvature), np.sqrt(-0.5 / curvature)
    is_plain = mean > -_PLAIN_MEAN - _MEAN_SIGMAS / np.sqrt(counts.sum())
    return (0.0, 1.0) if is_plain else (float(mean), float(rms))


@kernel
def _histogram(image: Floats2, stride: int) -> np.ndarray:
    """Counts around `_LEVELS`, then of all that is higher. Zero marks a masked sample."""
    counts, places = np.zeros(len(_LEVELS) + 2, np.int64), np.empty(image.shape[1], np.int32)
    zero, top = np.float32(0), np.float32(len(_LEVELS))
    for y in range(0, len(image), stride):
        row = image[y]
        for x in range(len(row)):
            place = row[x] * np.float32(1 / _BIN) + np.float32(0.5 - _LEVELS[0] / _BIN)
            place = place if place > zero else zero
            places[x] = np.int32(place if place < top else top) if row[x] else len(_LEVELS) + 1
        for x in range(len(row)):
            counts[np.uint32(places[x])] += 1
    return counts[:-1]


@helper
def _log_density(value: float, levels: np.ndarray, table: np.ndarray) -> float:
    if value <= _LEVELS[0]:
        return table[0]
    if value < _LEVELS[-1]:
        k = int((value - _LEVELS[0]) / _BIN)
    else:
        k = min(len(_LEVELS) + int(np.floor(np.log2(value / _BRIGHT_LEVELS[0]))), len(levels) - 2)
    share = min((value - levels[k]) / (levels[k + 1] - levels[k]), 1.0)
    return table[k] + share * (table[k + 1] - table[k])


@kernel
def _steady_share(seen: Doubles1, shape: Doubles1, levels: Doubles1, table: Doubles1) -> float:
    product = norm = without = highest = 0.0
    for value in shape:
        highest = max(highest, value)
    for k in range(len(seen)):
        if shape[k] > _LIT_SHARE * highest:
            product, norm = product + seen[k] * shape[k], norm + shape[k] * shape[k]
            without += _log_density(seen[k], levels, table)
    if product <= 0:
        return 0.0
    best = 0.0
    for share, twinkle in _LIGHT_CURVES:
        amplitude, ratio = share * product / norm, -without
        spread = np.sqrt(1 + max((twinkle * amplitude * highest) ** 2 - _UNSEEN_TWINKLE, 0.0))
        for k in range(len(seen)):
            if shape[k] > _LIT_SHARE * highest:
                residual = (seen[k] - amplitude * shape[k]) / spread
                ratio += _log_density(residual, levels, table) - np.log(spread)
        best = max(best, ratio)
    return np.sqrt(2 * best * norm) / product
