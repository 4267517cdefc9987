"""Filter with the PSF once, so that a streak's statistic becomes a sum along a line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import scatter
from streaks.kernels.arrays import Bytes2, Floats1, Floats2, Ints2
from streaks.kernels.instructions import FLOATS_A_FETCH, inverse_root
from streaks.kernels.jit import in_bands, kernel, lean_helper

# The filter.
_NARROWEST_FWHM = 2.6  # pixels: a narrower filter would let a streak slip between the samples
_SAMPLES_PER_FWHM = 1.5  # at which a streak between two samples loses a few percent
_REACH = 2.6  # sigmas: the taps beyond hold 0.02% of the weight
_PAIRS = 4  # of taps that one loop along a row applies; a usual PSF has no more
_ROW_COST = 100  # pixels that take as long to filter as one row of a box takes to begin
_UNWEIGHTED = np.empty((0, 0), np.float32), np.empty((0, 0), np.uint8)  # no variance, no flags

# The spread, which is the noise of the filtered image over that which white noise would give it.
_SPREAD_SAMPLES = 100  # along each side
_ONE_SIGMA = 0.159  # the share of a normal distribution that is over one sigma below its median
_AS_WHITE = 0.9, 1.1  # the spread of white noise, within the error of the sample
_LEAST_SPREAD = 0.1  # under which the pixels are too coarsely rounded to show their noise
_ROUGH = 1.25  # above which subtracting the local level is tried
_CALMER = 1.1  # by which that must lower the spread, to be worth the light that it takes

# The local level.
_SURROUNDINGS = 2.2  # times the filter's width: too wide to hold much of a star
_SURROUNDING_CLIP = 2.5  # sigmas, at which stars are clipped
_CLIP_STRIDE = 9  # samples between those that give that sigma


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
    weights = _UNWEIGHTED if variance is None else (variance, flags)
    return Filtered(_filtered(values, _psf_taps(sigma), step, weights), step, sigma)


def refilter(filtered: Filtered, planes: Sequence[np.ndarray], changed: np.ndarray | None) -> None:
    """Bring the result of `filter_with_psf` up to date with its values, variance and flags.

    `changed` has rows of top, bottom, left and right, in pixels, for the only boxes in which those
    differ. It is None if they may differ anywhere.
    """
    image, step, taps = filtered.values, filtered.step, _outward(_psf_taps(filtered.sigma))
    (rows, columns), pixels = image.shape, planes[0].size
    boxes = np.array([[0, rows, 0, columns]])
    if changed is not None:
        edges = changed + len(taps) * np.array([-1, 1, -1, 1])
        if (edges[:, 1] - edges[:, 0]) @ (edges[:, 3] - edges[:, 2] + _ROW_COST) < pixels:
            boxes = np.clip(np.ceil(edges / step), 0, [rows, rows, columns, columns])
    boxes = boxes.astype(np.int64, order="C")
    in_bands(_filter_boxes, rows, pixels, boxes, *planes, taps, step, image)


def significance(
    values: np.ndarray, variance: np.ndarray | None, flags: np.ndarray, fwhm: float
) -> tuple[Filtered, float]:
    """The filtered image over its measured noise, and that noise."""
    return over_its_noise(filter_with_psf(values, variance, flags, fwhm))


def over_its_noise(filtered: Filtered) -> tuple[Filtered, float]:
    """A filtered image over its noise, and that noise. On white noise it is `filtered` itself."""
    spread = _dark_spread(filtered.values)
    if spread > _ROUGH:  # A star stands out from crowding or fringes better without their level.
        sharp = _without_surroundings(filtered)
        if (calmer := _dark_spread(sharp.values)) < spread / _CALMER:
            filtered, spread = sharp, calmer
    if not (spread > _AS_WHITE[1] or _LEAST_SPREAD < spread < _AS_WHITE[0]):
        return filtered, 1.0
    return replace(filtered, values=filtered.values / np.float32(spread)), spread


def _dark_spread(image: np.ndarray) -> float:
    """The noise of the samples below the median, which hold no stars."""
    sample = image[
        :: max(len(image) // _SPREAD_SAMPLES, 1), :: max(image.shape[1] // _SPREAD_SAMPLES, 1)
    ]
    sample = np.sort(sample[sample != 0])
    if not len(sample):
        return 1.0
    return float(sample[len(sample) // 2] - sample[int(_ONE_SIGMA * len(sample))])


def broadened(filtered: Filtered, factor: int) -> Filtered:
    """The image as it would be filtered with a PSF `factor` times as wide."""
    taps = _gaussian(filtered.sigma * np.sqrt(factor**2 - 1) / filtered.step)
    lags = np.arange(len(taps)) * filtered.step / filtered.sigma
    correlation = np.exp(-(np.subtract.outer(lags, lags) ** 2) / 4)
    taps /= np.sqrt(taps @ correlation @ taps)
    values = _filtered(filtered.values, taps, factor)
    return Filtered(values, filtered.step * factor, filtered.sigma * factor)


def _without_surroundings(filtered: Filtered) -> Filtered:
    """The image less its local level, which is clipped so that bright stars do not raise it."""
    image = filtered.values
    sample = image[::_CLIP_STRIDE, ::_CLIP_STRIDE]
    limit = np.float32(_SURROUNDING_CLIP * scatter(sample))
    taps = _gaussian(_SURROUNDINGS * filtered.sigma / filtered.step)
    level = _filtered(np.clip(image, -limit, limit), taps / taps.sum(), 1)
    level *= image != 0  # A sample without data stays 0.
    return replace(filtered, values=np.subtract(image, level, out=level))


def _psf_taps(sigma: float) -> np.ndarray:
    """Scaled so that white noise keeps its variance."""
    taps = _gaussian(sigma)
    return taps / np.sqrt(taps @ taps)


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
    whole, half = np.array([[0, len(out), 0, out.shape[1]]]), _outward(taps)
    in_bands(_filter_boxes, len(out), values.size, whole, values, *weights, half, step, out)
    return out


def _outward(taps: np.ndarray) -> np.ndarray:
    """The taps from the middle outward, and zeros to fill the last group of pairs."""
    reach = len(taps) // 2
    half = np.zeros(1 + reach + -reach % _PAIRS, np.float32)
    half[: reach + 1] = taps[reach:]
    return half


@kernel
def _filter_boxes(
    first: int,
    last: int,
    boxes: Ints2,
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    taps: Floats1,
    step: int,
    out: Floats2,
) -> None:
    """Fill the boxes of `out`, each a top, bottom, left and right, between two of its rows."""
    reach = len(taps) - 1
    # Each row is weighted once, and kept for as long as the filter covers it.
    kept_rows, longest = 2 * reach + 1, values.shape[1] + 2 * reach + FLOATS_A_FETCH
    recent = np.empty((kept_rows + 2) * longest + FLOATS_A_FETCH, np.float32)
    recent = recent[np.int64(-(recent.ctypes.data // 4) % FLOATS_A_FETCH) :]
    starts, shifts = np.empty(kept_rows, np.int64), np.empty(kept_rows, np.int64)
    for k in range(kept_rows):
        shifts[k] = k
    for box in range(len(boxes)):
        top, bottom = max(boxes[box, 0], first), min(boxes[box, 1], last)
        left, right = boxes[box, 2], boxes[box, 3]
        if top >= bottom or left >= right:
            continue
        span = (right - left - 1) * step + 1
        # Rows begin on a line of the cache, where they are read fastest.
        pitch = (span + 2 * reach + FLOATS_A_FETCH - 1) // FLOATS_A_FETCH * FLOATS_A_FETCH
        down = recent[kept_rows * pitch : (kept_rows + 1) * pitch]
        smooth = recent[(kept_rows + 1) * pitch :][:span]
        loaded = top * step - reach
        for i in range(top, bottom):
            for y in range(max(loaded, i * step - reach), i * step + reach + 1):
                start = y % kept_rows * pitch
                _load(values, variance, flags, y, left * step - reach, recent, start, pitch)
            loaded = i * step + reach + 1
            for k in range(kept_rows):
                starts[k] = (i * step - reach + k) % kept_rows * pitch
            _convolve(recent, starts, taps, down)
            _convolve(down, shifts, taps, smooth)
            _take_every(step, smooth, out[i, left:right])


@lean_helper
def _load(
    values: np.ndarray,
    variance: np.ndarray,
    flags: np.ndarray,
    y: int,
    x0: int,
    buffer: np.ndarray,
    start: int,
    count: int,
) -> None:
    """Put `count` weighted pixels from (x0, y) into `buffer`, with 0 for those off the frame."""
    left, zero = max(x0, 0), np.float32(0)
    right = min(x0 + count, values.shape[1]) if 0 <= y < len(values) else left
    for x in range(x0, left):
        buffer[np.uint64(start + x - x0)] = zero
    for x in range(right, x0 + count):
        buffer[np.uint64(start + x - x0)] = zero
    if right == left:
        return
    row, kept = values[y, left:right], buffer[start + left - x0 :]
    if len(variance):
        spread, marks = variance[y, left:], flags[y, left:]
        for x in range(len(row)):
            value = row[x] * inverse_root(spread[x])
            kept[x] = zero if marks[x] else value
    else:
        for x in range(len(row)):
            kept[x] = row[x]


@lean_helper
def _convolve(source: np.ndarray, starts: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add up the stretches of `source` that begin at `starts`, each times its tap."""
    middle = len(taps) - 1
    tap, centre = taps[0], source[starts[middle] :]
    for k in range(1, len(taps), _PAIRS):
        p, a, b = taps[k], source[starts[middle - k] :], source[starts[middle + k] :]
        q, c, d = taps[k + 1], source[starts[middle - k - 1] :], source[starts[middle + k + 1] :]
        r, e, f = taps[k + 2], source[starts[middle - k - 2] :], source[starts[middle + k + 2] :]
        s, g, h = taps[k + 3], source[starts[middle - k - 3] :], source[starts[middle + k + 3] :]
        for x in range(len(out)):
            pairs = p * (a[x] + b[x]) + q * (c[x] + d[x]) + r * (e[x] + f[x]) + s * (g[x] + h[x])
            out[x] = pairs + (tap * centre[x] if k == 1 else out[x])


@lean_helper
def _take_every(step: int, source: np.ndarray, out: np.ndarray) -> None:
    if step == 2:  # The compiler can vectorise a stride only if it knows it.
        for j in range(len(out)):
            out[j] = source[2 * j]
    else:
        for j in range(len(out)):
            out[j] = source[np.uint64(j * step)]
