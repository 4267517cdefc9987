"""Colour mosaics, recognised from the pixels: many files lack BAYERPAT, or keep it once binned."""

import numpy as np

from streaks.order_statistics import median, medians, scatter

PHASES = [(slice(i, None, 2), slice(j, None, 2)) for i in (0, 1) for j in (0, 1)]


_PERIODS = (2, 3, 4, 5, 6, 8)  # pixels: Bayer's, quad Bayer's, X-Trans and their relatives
_CELLS = 4000  # sampled, at most
_COLOURED = 0.4  # pixel sigmas between two places of the cell; a slope adds far less


def mosaic_period(pixels: np.ndarray) -> int:
    """The side of the cell whose pixels differ in level the same way everywhere; 1 if none."""
    found = 1
    for period in _PERIODS:
        if period % found == 0 and min(pixels.shape) >= 16 * period:
            found = period if _differs(_cells(pixels, period, _CELLS // 8), found) else found
    return found


def _cells(pixels: np.ndarray, period: int, most: int) -> np.ndarray:
    """A sample of whole cells, as [y, x, cell]."""
    rows, columns = (n // period for n in pixels.shape)
    step = int(np.sqrt(rows * columns / most)) + 1
    cells = pixels[: rows * period, : columns * period].reshape(rows, period, columns, period)
    return cells[::step, :, ::step].transpose(1, 3, 0, 2).reshape(period, period, -1)


def _differs(cells: np.ndarray, known: int) -> bool:
    """Whether pixels that the `known` period makes alike differ, other than by row or column."""
    with np.errstate(invalid="ignore", over="ignore"):
        if len(cells) == 2:  # either diagonal may hold red and blue
            (a, b), (c, d) = cells
            differences = np.array([a - d, b - c, a - b - c + d])
        else:
            down = cells[known:] - cells[:-known]
            differences = down[:, known:] - down[:, :-known]
        differences = differences.reshape(-1, cells.shape[-1])
        level = medians(differences)
        spread = 1.4826 * medians(np.abs(differences - level[:, None]))
        chance = 6 / np.sqrt(cells.shape[-1])
        return bool(np.any((spread > 0) & (np.abs(level) > max(_COLOURED, chance) * spread)))


def equalised(pixels: np.ndarray, period: int) -> np.ndarray:
    """Bring every place of the cell to the mean level and the mean noise."""
    cells = _cells(pixels, period, 4 * _CELLS)
    level = medians(cells)
    noise = np.array([[scatter(np.diff(place)) for place in row] for row in cells])
    gain = median(noise) / np.where(noise > 0, noise, median(noise) or 1.0) if median(noise) else 1
    gain, out = np.broadcast_to(gain, level.shape), np.empty_like(pixels)
    for y, x in np.ndindex(level.shape):
        part = np.s_[y::period, x::period]
        out[part] = (pixels[part] - level[y, x]) * gain[y, x] + level.mean()
    return out
