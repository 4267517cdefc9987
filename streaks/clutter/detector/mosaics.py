"""Colour mosaics, recognised from the pixels: many files lack BAYERPAT, or keep it once binned."""

import numpy as np

from streaks.common.order_statistics import median, medians, scatter

PHASES = [(slice(i, None, 2), slice(j, None, 2)) for i in (0, 1) for j in (0, 1)]

_PERIODS = (2, 3, 4, 5, 6, 8)  # pixels: Bayer's, quad Bayer's, X-Trans and their relatives
_SAMPLE = 120  # pixels a side, which every period divides
_FOLDS = [np.tile(np.eye(p, dtype=np.float32), _SAMPLE // p) * (p / _SAMPLE) for p in _PERIODS]
_CELLS = 16_000  # sampled for the levels, at most
_COLOURED = 0.4  # sigmas of a difference within a Bayer cell; a slope adds far less
_PATTERN_RMS = 0.2  # of the pixels' rms: the least that the pattern of a larger cell has
_SMALLEST_BAYER = 32  # pixels a side, so that each colour makes a frame that can be searched
_NEARLY_ALL = 0.85  # of the best period's variance: its multiples add only noise


def mosaic_period(pixels: np.ndarray) -> int:
    """The side of the cell whose pixels differ in level the same way everywhere; 1 if none."""
    with np.errstate(invalid="ignore", over="ignore"):
        period = _longer_period(pixels) if min(pixels.shape) >= _SAMPLE else None
        return period or (2 if min(pixels.shape) >= _SMALLEST_BAYER and _is_bayer(pixels) else 1)


def _longer_period(pixels: np.ndarray) -> int | None:
    """The period above 2 at which the middle of the frame repeats, if there is one."""
    top, left = ((n - _SAMPLE) // 2 for n in pixels.shape)
    part = pixels[top : top + _SAMPLE, left : left + _SAMPLE]
    low, high = np.sort(part[::7], axis=None)[[_SAMPLE // 6, -2 * _SAMPLE]]  # to clip stars
    part = np.clip(part, low, high)
    part = part - part.mean(axis=0)  # What whole rows or columns share is banding.
    part -= part.mean(axis=1, keepdims=True)
    cells = (fold @ part @ fold.T for fold in _FOLDS)
    shares = np.array([np.vdot(cell, cell) / cell.size for cell in cells]) / (part.var() or np.nan)
    if not shares.max() > _PATTERN_RMS**2:
        return None
    period = _PERIODS[int(np.argmax(shares > _NEARLY_ALL * shares.max()))]
    return period if period > 2 else None


def _is_bayer(pixels: np.ndarray) -> bool:
    (a, b), (c, d) = _cells(pixels, 2, _CELLS // 4)
    # Either diagonal may hold red and blue.
    return any(0 < _COLOURED * scatter(e) < abs(median(e)) for e in (a - d, b - c, a - b - c + d))


def _cells(pixels: np.ndarray, period: int, most: int) -> np.ndarray:
    """A sample of whole cells, as [y, x, cell]."""
    rows, columns = (n // period for n in pixels.shape)
    step = int(np.sqrt(rows * columns / most)) + 1
    cells = pixels[: rows * period, : columns * period].reshape(rows, period, columns, period)
    return cells[::step, :, ::step].transpose(1, 3, 0, 2).reshape(period, period, -1)


def equalised(pixels: np.ndarray, period: int) -> np.ndarray:
    """Bring every place of the cell to the mean level and the mean noise."""
    cells = _cells(pixels, period, _CELLS)
    level = medians(cells)
    noise = np.array([[scatter(np.diff(place)) for place in row] for row in cells])
    gain = median(noise) / np.where(noise > 0, noise, median(noise) or 1.0) if median(noise) else 1
    gain, out = np.broadcast_to(gain, level.shape), np.empty_like(pixels)
    for y, x in np.ndindex(level.shape):
        part = np.s_[y::period, x::period]
        out[part] = (pixels[part] - level[y, x]) * gain[y, x] + level.mean()
    return out
