"""Filter with the PSF once, so that a streak's statistic becomes a sum along a line."""

import numpy as np

from streaks.clutter.residual import Filtered
from streaks.constants import FWHM_PER_SIGMA
from streaks.jit import in_bands, kernel
from streaks.order_statistics import scatter

_NARROWEST_FWHM = 2.6  # a narrower filter would let a streak slip between the samples


def sampling_for(fwhm: float) -> tuple[int, float]:
    """The filter's step, about two thirds of the FWHM, and its sigma."""
    fwhm = max(fwhm, _NARROWEST_FWHM)
    return max(int(fwhm / 1.5 + 0.25), 2), fwhm / FWHM_PER_SIGMA


def filter_with_psf(
    values: np.ndarray, variance: np.ndarray, flags: np.ndarray, fwhm: float
) -> Filtered:
    """The significance of a point source."""
    step, sigma = sampling_for(fwhm)
    taps = _gaussian(sigma)
    return Filtered(
        _filtered(values, variance, flags, taps / np.sqrt(taps @ taps), step), step, sigma
    )


def broadened(filtered: Filtered, factor: int) -> Filtered:
    """The field of a PSF `factor` times as wide."""
    taps = _gaussian(filtered.sigma * np.sqrt(factor**2 - 1) / filtered.step)
    lags = np.arange(len(taps)) * filtered.step / filtered.sigma
    correlation = np.exp(-(np.subtract.outer(lags, lags) ** 2) / 4)
    taps /= np.sqrt(taps @ correlation @ taps)
    values = _filtered(
        filtered.values,
        np.ones_like(filtered.values),
        np.zeros(filtered.values.shape, np.uint8),
        taps,
        factor,
    )
    return Filtered(values, filtered.step * factor, filtered.sigma * factor)


def without_surroundings(filtered: Filtered) -> Filtered:
    """Less its local level, to which no bright star adds more than a faint one."""
    image = filtered.values
    sample = image[::9, ::9]
    limit = np.float32(2.5 * scatter(sample))
    taps = _gaussian(2.2 * filtered.sigma / filtered.step)
    plain = np.ones_like(image), np.zeros(image.shape, np.uint8)
    level = _filtered(np.clip(image, -limit, limit), *plain, taps / taps.sum(), 1)
    return Filtered(np.where(image != 0, image - level, image), filtered.step, filtered.sigma)


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(2.6 * sigma + 0.5)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)


def _filtered(
    values: np.ndarray, variance: np.ndarray, flags: np.ndarray, taps: np.ndarray, step: int
) -> np.ndarray:
    out = np.empty([-(-n // step) for n in values.shape], np.float32)
    in_bands(
        _filter_rows,
        len(out),
        values.size,
        values,
        variance,
        flags,
        taps.astype(np.float32),
        step,
        out,
    )
    return out


@kernel
def _filter_rows(
    first: int,
    last: int,
    values: np.ndarray,
    variance: np.ndarray,
    flags: np.ndarray,
    taps: np.ndarray,
    step: int,
    out: np.ndarray,
) -> None:
    height, width = values.shape
    reach, zero = len(taps) // 2, np.float32(0)
    # Each row is masked once, and kept for as long as the filter covers it.
    recent = np.empty((len(taps), width), np.float32)
    padded, smooth = np.zeros(width + 2 * reach, np.float32), np.empty(width, np.float32)
    down, loaded = padded[reach : reach + width], first * step - reach
    for i in range(first, last):
        for y in range(max(loaded, i * step - reach), i * step + reach + 1):
            kept = recent[y % len(taps)]
            if 0 <= y < height:
                row, spread, marks = values[y], variance[y], flags[y]
                for x in range(width):
                    value = row[x] / np.sqrt(spread[x])
                    kept[x] = zero if marks[x] else value
            else:
                for x in range(width):
                    kept[x] = zero
        loaded = i * step + reach + 1
        tap, middle = taps[reach], recent[i * step % len(taps)]
        for x in range(width):
            down[x] = tap * middle[x]
        for k in range(1, reach + 1):
            tap = taps[reach + k]
            above, below = recent[(i * step - k) % len(taps)], recent[(i * step + k) % len(taps)]
            for x in range(width):
                down[x] += tap * (above[x] + below[x])
        tap = taps[reach]
        for x in range(width):
            smooth[x] = tap * down[x]
        for k in range(1, reach + 1):
            tap, left, right = taps[reach + k], padded[reach - k :], padded[reach + k :]
            for x in range(width):
                smooth[x] += tap * (left[x] + right[x])
        target = out[i]
        if step == 2:  # a stride that the compiler knows is one that it can vectorise
            for j in range(len(target)):
                target[j] = smooth[2 * j]
        else:
            for j in range(len(target)):
                target[j] = smooth[np.uint64(j * step)]
