"""Filter with the PSF once, so that a streak's statistic becomes a sum along a line."""

from dataclasses import dataclass

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import scatter
from streaks.kernels.arrays import Bytes2, Floats1, Floats2
from streaks.kernels.jit import helper, in_bands, kernel

_NARROWEST_FWHM = 2.6  # a narrower filter would let a streak slip between the samples
_REACH = 2.6  # sigmas: the taps beyond hold 0.02% of the weight
_SURROUNDINGS = 2.2  # times the filter's width: too wide to hold much of a star
_SURROUNDING_CLIP = 2.5  # sigmas
_UNWEIGHTED = np.empty((0, 0), np.float32), np.empty((0, 0), np.uint8)
_PAIRS = 4  # of taps in one pass along a row, which is all of them for a usual PSF
_SAMPLES_PER_FWHM = 1.5  # at which a streak between two samples loses a few percent
_ROUGH = 1.25  # the noise at the PSF's scale, over that of white noise
_CALMER = 1.1  # by which a sharper filter must lower the noise to be worth its loss
_AS_WHITE = 0.9, 1.1  # the spread of white noise, within the error of its sample
_LEAST_SPREAD = 0.1  # under which the values are too coarse to show it
_SPREAD_SAMPLES = 100  # along each side
_ONE_SIGMA = 0.159  # of a normal distribution lies further below its median


@dataclass(frozen=True)
class Filtered:
    """An image filtered with a Gaussian and sampled at every `step`-th pixel, in sigma."""

    values: np.ndarray
    step: int
    sigma: float  # of the filter, in pixels of the frame

    @property
    def fwhm(self) -> float:
        return FWHM_PER_SIGMA * self.sigma


def sampling_for(fwhm: float) -> tuple[int, float]:
    """The filter's step, about two thirds of the FWHM, and its sigma."""
    fwhm = max(fwhm, _NARROWEST_FWHM)
    return max(int(fwhm / _SAMPLES_PER_FWHM + 0.25), 2), fwhm / FWHM_PER_SIGMA


def filter_with_psf(
    values: np.ndarray, variance: np.ndarray | None, flags: np.ndarray, fwhm: float
) -> Filtered:
    """The significance of a point source. With no `variance`, flagged pixels must hold 0."""
    step, sigma = sampling_for(fwhm)
    taps = _gaussian(sigma)
    weights = _UNWEIGHTED if variance is None else (variance, flags)
    return Filtered(_filtered(values, taps / np.sqrt(taps @ taps), step, weights), step, sigma)


def significance(
    values: np.ndarray, variance: np.ndarray | None, flags: np.ndarray, fwhm: float
) -> tuple[Filtered, float]:
    """The filtered image over its noise, and that noise: from the dark half, which has no stars."""
    filtered = filter_with_psf(values, variance, flags, fwhm)
    spread = _dark_spread(filtered.values)
    if spread > _ROUGH:  # a star stands out from crowding or fringes better without their level
        sharp = without_surroundings(filtered)
        if (calmer := _dark_spread(sharp.values)) < spread / _CALMER:
            filtered, spread = sharp, calmer
    if not (spread > _AS_WHITE[1] or _LEAST_SPREAD < spread < _AS_WHITE[0]):
        return filtered, 1.0
    filtered.values[:] /= spread
    return filtered, spread


def _dark_spread(image: np.ndarray) -> float:
    sample = image[
        :: max(len(image) // _SPREAD_SAMPLES, 1), :: max(image.shape[1] // _SPREAD_SAMPLES, 1)
    ]
    sample = np.sort(sample[sample != 0])
    if not len(sample):
        return 1.0
    return float(sample[len(sample) // 2] - sample[int(_ONE_SIGMA * len(sample))])


def broadened(filtered: Filtered, factor: int) -> Filtered:
    """The field of a PSF `factor` times as wide."""
    taps = _gaussian(filtered.sigma * np.sqrt(factor**2 - 1) / filtered.step)
    lags = np.arange(len(taps)) * filtered.step / filtered.sigma
    correlation = np.exp(-(np.subtract.outer(lags, lags) ** 2) / 4)
    taps /= np.sqrt(taps @ correlation @ taps)
    values = _filtered(filtered.values, taps, factor)
    return Filtered(values, filtered.step * factor, filtered.sigma * factor)


def without_surroundings(filtered: Filtered) -> Filtered:
    """Less its local level, to which no bright star adds more than a faint one."""
    image = filtered.values
    sample = image[::9, ::9]
    limit = np.float32(_SURROUNDING_CLIP * scatter(sample))
    taps = _gaussian(_SURROUNDINGS * filtered.sigma / filtered.step)
    level = _filtered(np.clip(image, -limit, limit), taps / taps.sum(), 1)
    return Filtered(np.where(image != 0, image - level, image), filtered.step, filtered.sigma)


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(_REACH * sigma + 0.5)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)


def _filtered(
    values: np.ndarray,
    taps: np.ndarray,
    step: int,
    weights: tuple[np.ndarray, np.ndarray] = _UNWEIGHTED,
) -> np.ndarray:
    out = np.empty([-(-n // step) for n in values.shape], np.float32)
    reach = len(taps) // 2
    half = np.zeros(1 + reach + -reach % _PAIRS, np.float32)
    half[: reach + 1] = taps[reach:]
    in_bands(_filter_rows, len(out), values.size, values, *weights, half, step, out)
    return out


@kernel
def _filter_rows(
    first: int,
    last: int,
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    taps: Floats1,
    step: int,
    out: Floats2,
) -> None:
    """`taps` run from the middle outward."""
    height, width = values.shape
    reach, zero = len(taps) - 1, np.float32(0)
    # Each row is masked once, and kept for as long as the filter covers it.
    kept_rows = 2 * reach + 1
    recent, starts = np.empty(kept_rows * width, np.float32), np.empty(kept_rows, np.int64)
    padded, smooth = np.zeros(width + 2 * reach, np.float32), np.empty(width, np.float32)
    down, loaded = padded[reach : reach + width], first * step - reach
    for i in range(first, last):
        for y in range(max(loaded, i * step - reach), i * step + reach + 1):
            kept = recent[y % kept_rows * width :]
            if not 0 <= y < height:
                for x in range(width):
                    kept[x] = zero
            elif len(variance):
                row, spread, marks = values[y], variance[y], flags[y]
                for x in range(width):
                    value = row[x] / np.sqrt(spread[x])
                    kept[x] = zero if marks[x] else value
            else:
                row = values[y]
                for x in range(width):
                    kept[x] = row[x]
        loaded = i * step + reach + 1
        for k in range(kept_rows):
            starts[k] = (i * step - reach + k) % kept_rows * width
        _convolve(recent, starts, taps, down)
        for k in range(kept_rows):
            starts[k] = k
        _convolve(padded, starts, taps, smooth)
        target = out[i]
        if step == 2:  # a stride that the compiler knows is one that it can vectorise
            for j in range(len(target)):
                target[j] = smooth[2 * j]
        else:
            for j in range(len(target)):
                target[j] = smooth[np.uint64(j * step)]


@helper
def _convolve(source: np.ndarray, starts: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add up the stretches of `source` that begin at `starts`, each times its tap."""
    middle = len(taps) - 1
    tap, centre = taps[0], source[starts[middle] :]
    for x in range(len(out)):
        out[x] = tap * centre[x]
    for k in range(1, len(taps), _PAIRS):
        p, a, b = taps[k], source[starts[middle - k] :], source[starts[middle + k] :]
        q, c, d = taps[k + 1], source[starts[middle - k - 1] :], source[starts[middle + k + 1] :]
        r, e, f = taps[k + 2], source[starts[middle - k - 2] :], source[starts[middle + k + 2] :]
        s, g, h = taps[k + 3], source[starts[middle - k - 3] :], source[starts[middle + k + 3] :]
        for x in range(len(out)):
            out[x] += p * (a[x] + b[x]) + q * (c[x] + d[x]) + r * (e[x] + f[x]) + s * (g[x] + h[x])
