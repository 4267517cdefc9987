"""Binning, smoothing and tone curves. A tone runs from 0, black, to 1, white."""

import math
from dataclasses import dataclass

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import SIGMA_PER_MAD

_BLACK_SIGMA = 2  # below the sky
_MID_GREY_SQUARED = 28  # of the height above black, in sigma, that is shown at half of white
_LIMIT = 1e6  # sigma: far past white, and safe to square in single precision


@dataclass(frozen=True)
class Overview:
    """A frame made small. Row 0 is still the frame's lowest y."""

    tones: np.ndarray
    binning: int  # frame pixels to one of these, each way


def overview(residual: np.ndarray, fwhm: float, longest_side: int) -> Overview:
    """The residual binned to fit, and smoothed up to the PSF so that faint things show."""
    binning = binning_to_fit(residual.shape, longest_side)
    image = finite(summed(residual, binning, binning))
    # One pass of the filter has a variance of half a pixel squared.
    for _ in range(min(3, round(2 * (fwhm / FWHM_PER_SIGMA / binning) ** 2))):
        image = smoothed(smoothed(image).T).T
    return Overview(sky_tones(image, spread(image) or 1.0), binning)


def binning_to_fit(shape: tuple[int, ...], longest_side: int) -> int:
    return math.ceil(max(shape) / longest_side)


@np.errstate(over="ignore", invalid="ignore")
def summed(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Sums over blocks, in a new array. The last blocks may be short, so no pixel is lost."""
    # Strided adds are several times faster than a sum over the axes of a reshaped array.
    by_rows = image[::rows].astype(np.float32)
    for offset in range(1, rows):
        part = image[offset::rows]
        by_rows[: len(part)] += part
    blocks = np.ascontiguousarray(by_rows[:, ::columns])
    for offset in range(1, columns):
        part = by_rows[:, offset::columns]
        blocks[:, : part.shape[1]] += part
    return blocks


def finite(image: np.ndarray) -> np.ndarray:
    """Turn NaN into sky and bound the rest, in place."""
    image[np.isnan(image)] = 0
    return np.clip(image, -_LIMIT, _LIMIT, out=image)


def smoothed(image: np.ndarray) -> np.ndarray:
    """The filter 1, 2, 1 down the first axis, with zeros beyond the edges."""
    result = 2 * image
    result[1:] += image[:-1]
    result[:-1] += image[1:]
    return result


def spread(image: np.ndarray) -> float:
    """The noise about zero, from a sample. Exact zeros stand for no data and are left out."""
    step = max(1, math.isqrt(image.size // 3000))
    sample = np.abs(image[::step, ::step])
    sample = sample[sample > 0]
    middle = sample.size // 2
    return SIGMA_PER_MAD * float(np.partition(sample, middle)[middle]) if sample.size else 0.0


def sky_tones(image: np.ndarray, noise: float) -> np.ndarray:
    """Dark sky, most contrast from 1 to 4 sigma, and stars that near white without clipping."""
    tones = image * np.float32(1 / noise)
    tones += _BLACK_SIGMA
    np.clip(tones, 0, _LIMIT, out=tones)
    tones *= tones
    tones /= tones + _MID_GREY_SQUARED
    return tones


def to_levels(tones: np.ndarray, white: int = 255) -> np.ndarray:
    """Bytes for display: y runs up, as in DS9, so the first row is the highest."""
    return (tones[::-1] * np.float32(white + 0.99)).astype(np.uint8, order="C")
