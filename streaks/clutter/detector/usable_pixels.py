"""Bring a frame's pixels to float32, with NaN wherever they hold no sky."""

from dataclasses import dataclass

import numpy as np

from streaks.common.order_statistics import median, scatter
from streaks.frames.frame import Frame, FrameError
from streaks.kernels.arrays import Floats2
from streaks.kernels.jit import kernel

SMALLEST_SIDE = 16
_RUN = 8  # equal pixels in a row that noise does not produce
_SAMPLES = 10_000  # places, which give a level or a noise to about 1%
_ROWS_AT_ONCE = 64  # which bounds the memory
_LEAST_LIVE = 0.03  # of the frame: with less, the constant is the sky of a drawing
_COARSE = 0.15  # of the live pixels: a value so common makes runs by itself
_FEWEST_CHANGES = 30  # between sampled pixels, or else all pixels are read
_NOISE_PER_DIFFERENCE = 1.048  # of normal noise, over the median size of a difference
_ROUNDING = 0.4  # of the values' step: the noise of rounding to it, and a margin
_LEAST_NOISE = 0.05  # of the typical noise: a calmer cell is saturated or filled in
_DRAWN_RANGE = 1e-3  # of the brightest edge, taken as the noise of a drawing without any


@dataclass(frozen=True)
class UsablePixels:
    pixels: np.ndarray  # (stored - offset) / scale; may be the caller's array, so never written
    offset: float
    scale: float
    noise: float  # a first estimate
    noise_floor: float  # what the coarseness of the values allows


def usable_pixels(frame: Frame) -> UsablePixels:
    stored = frame.pixels
    if min(stored.shape) < SMALLEST_SIDE:
        raise FrameError(
            f"the image is {stored.shape[1]} x {stored.shape[0]} pixels; "
            f"each side must have at least {SMALLEST_SIDE}"
        )
    pixels, offset, scale = _as_float32(stored)
    unusable = _unusable(frame)
    if unusable is not None:
        pixels = np.where(unusable, np.float32(np.nan), pixels)
    with np.errstate(invalid="ignore", over="ignore"):  # Infinite pixels count as no data.
        pixels = _without_fill(pixels)
        noise, floor = _first_noise(pixels)
    return UsablePixels(pixels, offset, scale, noise, floor)


def _as_float32(stored: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Wide types are centred and scaled first, so that float32 loses nothing that matters."""
    if stored.dtype.itemsize <= 2 or stored.dtype == np.float32:
        return np.require(stored, np.float32, ["C", "W", "A", "E"]), 0.0, 1.0
    sample = stored[::7, ::7].astype(np.float64)
    sample = sample[np.isfinite(sample)]
    offset = median(sample) if sample.size else 0.0
    scale = (scatter(sample) if sample.size else 0.0) or abs(offset) or 1.0
    pixels = np.empty(stored.shape, np.float32)
    with np.errstate(over="ignore"):
        for top in range(0, len(stored), _ROWS_AT_ONCE):
            pixels[top : top + _ROWS_AT_ONCE] = (stored[top : top + _ROWS_AT_ONCE] - offset) / scale
    return pixels, offset, scale


def _unusable(frame: Frame) -> np.ndarray | None:
    if frame.mask is None and frame.section is None and frame.variance is None:
        return None
    unusable = np.zeros(frame.pixels.shape, bool)
    if frame.section is not None:
        unusable[:] = True
        unusable[frame.section] = False
    if frame.mask is not None:
        unusable |= frame.mask
    if frame.variance is not None:
        known = (frame.variance > 0) & np.isfinite(frame.variance)
        if known.any():  # A plane of zeros is a placeholder.
            unusable |= ~known
    return unusable


def _stride(pixels: np.ndarray) -> int:
    """The step between sampled pixels. It is odd, so that it meets every colour of a mosaic."""
    return int(np.sqrt(pixels.size / _SAMPLES)) | 1


def _without_fill(pixels: np.ndarray) -> np.ndarray:
    """Blank the stretches of one constant value that stand for no data in many files."""
    step = _stride(pixels)
    values = pixels[: 1 - _RUN : step, : 1 - _RUN : step].copy()
    flat = np.zeros(values.shape, bool)
    for down, along in ((0, 1), (1, 0)):
        is_run = np.ones(values.shape, bool)
        for k in range(1, _RUN):
            further = pixels[k * down :: step, k * along :: step]
            is_run &= further[: len(values), : values.shape[1]] == values
            if not is_run.any():
                break
        flat |= is_run
    live = values[~flat & np.isfinite(values)]
    if not flat.any() or live.size < _LEAST_LIVE * values.size:
        return pixels
    levels, counts = np.unique(values[flat], return_counts=True)
    fill = levels[counts.argmax()]
    is_coarse_sky = np.mean(live == fill) > _COARSE
    is_saturation = fill >= live.max()
    if is_coarse_sky or is_saturation:
        return pixels
    blanked = pixels.copy()
    _blank_runs(pixels, float(fill), blanked)
    return blanked


@kernel
def _blank_runs(pixels: Floats2, fill: float, out: Floats2) -> None:
    """Blank in `out` each run of `fill` along a row or a column, and the pixels that touch it."""
    height, width = pixels.shape
    down = np.zeros(width, np.int64)
    for y in range(height):
        along = 0
        for x in range(width):
            if pixels[y, x] != fill:
                along = down[x] = 0
                continue
            along, down[x] = along + 1, down[x] + 1
            if along >= _RUN or down[x] >= _RUN:
                for i in range(max(y - (_RUN if down[x] == _RUN else 1), 0), min(y + 2, height)):
                    for j in range(max(x - (_RUN if along == _RUN else 1), 0), min(x + 2, width)):
                        if abs(i - y) <= 1 or abs(j - x) <= 1:
                            out[i, j] = np.nan


def _first_noise(pixels: np.ndarray) -> tuple[float, float]:
    """A rough noise for the whole frame, and the least that any part of it may be given."""
    for step in (_stride(pixels), 1):
        here = pixels[:-2:step, :-2:step]
        differences = np.abs(here.astype(np.float64) - pixels[2::step, 2::step])
        differences = differences[np.isfinite(differences)]
        changes = differences[differences > 0]
        if changes.size > _FEWEST_CHANGES:
            break
    if not differences.size:
        raise FrameError("the image has no usable pixels: all are NaN, blank or masked")
    if not changes.size:
        raise FrameError("the image is constant")
    noise = _NOISE_PER_DIFFERENCE * median(differences)
    floor = max(_ROUNDING * changes.min(), _LEAST_NOISE * noise)
    if not noise:  # The values are very coarse, or the image is a drawing without noise.
        floor = max(floor, _DRAWN_RANGE * changes.max())
    return max(noise, floor), floor
