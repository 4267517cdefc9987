"""Stored numbers to pixel values, in the narrowest of uint16, float32 and float64 that is exact."""

import numpy as np

from streaks.common.order_statistics import SIGMA_PER_MAD, median
from streaks.frames.fits.header import Header
from streaks.frames.frame import FrameError

_EXACT_IN_FLOAT32 = 2**24
_SIGMA_PER_MEAN_DEVIATION = 1.2533  # of a Gaussian: sqrt(pi / 2)


def physical_values(stored: np.ndarray, header: Header) -> np.ndarray:
    """Apply BSCALE, BZERO and BLANK. `stored` is in native byte order, and is overwritten."""
    scale, zero = header.number("BSCALE") or 1.0, header.number("BZERO") or 0.0
    blank = header.integer("BLANK") if stored.dtype.kind in "iu" else None
    missing = None if blank is None else stored == blank
    if stored.dtype.kind == "i" and scale == 1 and zero == 2 ** (8 * stored.itemsize - 1):
        values = stored.view(f"u{stored.itemsize}")
        values ^= values.dtype.type(int(zero))
    elif scale == 1 and zero == 0:
        values = stored
    else:
        values = _scaled(stored, scale, zero)
    if missing is not None and missing.any():
        values = as_float(as_pixels(values))
        values[missing] = np.nan
    return as_pixels(values)


def as_pixels(values: np.ndarray) -> np.ndarray:
    """Any real array as pixels, with NaN for infinities. It is copied only if it has to be."""
    if values.dtype.kind not in "buif":
        raise FrameError(f"pixels must be real numbers, not {values.dtype}")
    if values.dtype.kind == "f":
        values = np.ascontiguousarray(values, np.float32 if values.itemsize <= 4 else np.float64)
        infinite = np.isinf(values)
        return np.where(infinite, np.nan, values) if infinite.any() else values
    if values.size == 0 or (values.dtype.kind in "bu" and values.itemsize <= 2):
        return np.ascontiguousarray(values, np.uint16)
    lowest, highest = int(values.min()), int(values.max())
    if lowest >= 0 and highest < 2**16:
        same_bits = values.dtype == np.int16
        return np.ascontiguousarray(values.view(np.uint16) if same_bits else values, np.uint16)
    exact = max(-lowest, highest) <= _EXACT_IN_FLOAT32
    return np.ascontiguousarray(values, np.float32 if exact else np.float64)


def as_float(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.dtype.kind == "f" else pixels.astype(np.float32)


def sum_colours(pixels: np.ndarray, axis: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        return as_pixels(as_float(pixels).sum(axis))


def sample(pixels: np.ndarray, count: int = 4000) -> np.ndarray:
    """About `count` finite values from all over an image, for a quick median."""
    step = max(int((pixels.size / count) ** 0.5), 1) | 1  # odd, to meet every Bayer colour
    values = pixels[::step, ::step]
    return values[np.isfinite(values)].astype(np.float64)


def level_and_spread(pixels: np.ndarray) -> tuple[float, float]:
    """The median and a robust standard deviation; NaN where there are no data."""
    values = sample(pixels)
    if values.size == 0:
        return np.nan, np.nan
    level = median(values)
    deviations = np.abs(values - level)
    # Coarse values can leave the median deviation at zero, and then the mean one is used.
    from_mean = _SIGMA_PER_MEAN_DEVIATION * np.sum(deviations / values.size)
    return level, float(SIGMA_PER_MAD * median(deviations) or from_mean)


def _scaled(stored: np.ndarray, scale: float, zero: float) -> np.ndarray:
    # float32 will do while it resolves the stored steps, beside the offset and within its range.
    fine = stored.itemsize <= 2 or stored.dtype == np.float32
    narrow = fine and abs(zero / scale) < 2**17 and 1e-30 < abs(scale) < 1e30
    with np.errstate(over="ignore", invalid="ignore"):
        values: np.ndarray = stored.astype(np.float32 if narrow else np.float64, copy=False)
        values *= scale
        values += zero
    return values
