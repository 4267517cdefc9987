"""Small offsets of whole rows and columns, told apart from a streak that runs along one."""

import numpy as np
from scipy import ndimage

from streaks.clutter.medians import column_medians
from streaks.clutter.mesh import Mesh
from streaks.common.order_statistics import median, scatter
from streaks.kernels.arrays import Floats1, Floats2, Floats3
from streaks.kernels.jit import in_bands, kernel

# A line is a row or a column. Each is averaged in several parts along its length.
_PARTS = 6
_CLAMP = 2.5  # pixel sigmas, to which a pixel is limited so that stars count for little
_SEEN = 0.3  # of the fullest part's pixels: a part with fewer is left out
_FEWEST_PARTS = 3  # that must be seen, for a line to be levelled
_MEDIAN_ERROR = 1.15  # of the median of the parts, over that of their mean
_LEAST_ERROR = 1e-3  # pixel sigmas, which stands in for the error in a frame without noise
_STRONG = 0.8  # pixel sigmas: clamping has hidden part of such an offset, so it is measured again
_MOST_ROUNDS = 4  # of measuring and subtracting

_WINDOW = 31  # lines in the running median that follows a step
_STEP_SIGMAS = 3  # from which that median departs from the background by more than noise
_HOT_SIGMAS = 5  # of a bad line, which noise reaches in no frame
_COLD_SIGMAS = 6  # of a dark line; the limit is higher since such a line does less harm
_HOT_FLANK = 0.25  # of a bad line's light in the next one: the optics would put more there
_CHANCE_SPREAD = 4  # sigmas by which the lines' scatter may exceed their error without banding

_BELL = np.exp(-0.5 * (np.arange(-5, 6) / 1.3) ** 2)
_STREAK_PROFILE = _BELL / _BELL.sum()  # across a streak, for a usual PSF with a sigma of 1.3 pixels
_STREAK_LINES = 7  # that a streak covers
_STREAK_SIGMAS = 4  # above the bands, from which a smooth ridge is left for the search
_UNLIT_SIGMAS = 6  # by which a part is darker than the rest of its line, if a streak misses it


def remove_banding(values: np.ndarray, background: Mesh, noise: float) -> None:
    """Level the rows and columns of a whitened image in place; bad ones become NaN."""
    x, y = background.nodes()
    height, width = values.shape
    trends = (
        np.interp(np.arange(height), y, background.values.mean(axis=1, dtype=float)) / noise,
        np.interp(np.arange(width), x, background.values.mean(axis=0, dtype=float)) / noise,
    )
    for _ in range(_MOST_ROUNDS):
        rows, columns = (
            _offsets(parts, trend) for parts, trend in zip(_sums(values), trends, strict=True)
        )
        if not (rows.any() or columns.any()):
            return
        in_bands(_subtract, height, values.size, values, rows, columns)
        if not (np.abs(np.concatenate([rows, columns])) > _STRONG).any():
            return


def _sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clamped sums and counts, [sum or count, part, line], for the rows and for the columns."""
    rows = np.zeros((2, _PARTS, len(values)), np.float32)
    columns = np.zeros((2, _PARTS, values.shape[1]), np.float32)
    in_bands(_sum_lines, _PARTS, values.size, values, rows, columns)
    return rows, columns


@kernel
def _sum_lines(first: int, last: int, values: Floats2, rows: Floats3, columns: Floats3) -> None:
    height, width = values.shape
    zero, one, clamp = np.float32(0), np.float32(1), np.float32(_CLAMP)
    for block in range(first, last):
        for y in range(height * block // _PARTS, height * (block + 1) // _PARTS):
            for part in range(_PARTS):
                start, stop = width * part // _PARTS, width * (part + 1) // _PARTS
                row = values[y, start:stop]
                totals, counts = columns[0, block, start:stop], columns[1, block, start:stop]
                total = count = zero
                for x in range(len(row)):
                    known = row[x] == row[x]
                    value = row[x] if known else zero
                    value = clamp if value > clamp else value
                    value = -clamp if value < -clamp else value
                    weight = one if known else zero
                    totals[x] += value
                    counts[x] += weight
                    total += value
                    count += weight
                rows[0, part, y], rows[1, part, y] = total, count


@kernel
def _subtract(first: int, last: int, values: Floats2, rows: Floats1, columns: Floats1) -> None:
    for y in range(first, last):
        row, offset = values[y], rows[y]
        for x in range(len(row)):
            row[x] -= offset + columns[x]


def _shared_level(means: np.ndarray) -> np.ndarray:
    """Each line's level: the median of `means[part, line]`, or of the parts that a streak misses.

    A streak along a line may light most of its parts, but unlike a band it leaves the rest dark.
    """
    level = column_medians(means)
    lack = level - means
    lack[np.isnan(lack)] = 0
    lack = ndimage.correlate1d(lack, _STREAK_PROFILE)
    is_unlit = lack > _UNLIT_SIGMAS * max(scatter(part) for part in lack)
    if not is_unlit.any():
        return level
    is_unlit = ndimage.maximum_filter1d(is_unlit, _STREAK_LINES)
    unlit = column_medians(np.where(is_unlit, means, np.nan))
    return np.where(np.isnan(unlit), level, unlit)


def _offsets(parts: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """What to subtract from each line; NaN blanks it. `trend` is the background across them."""
    sums, counts = parts
    is_seen = counts >= max(_SEEN * counts.max(), 2)
    known = is_seen.sum(axis=0) >= _FEWEST_PARTS
    offsets = np.zeros(len(known), np.float32)
    if known.sum() < _WINDOW:
        return offsets
    means = (sums / np.where(is_seen, counts, np.nan)).compress(known, axis=1)
    trend = trend[known]
    # Banding is what the parts of a line share; stars, streaks and noise differ between them.
    profile = _shared_level(means)
    profile -= median(profile)
    error = max(_MEDIAN_ERROR * scatter(np.diff(means, axis=0)) / np.sqrt(2 * _PARTS), _LEAST_ERROR)
    if not error > 0:
        return offsets

    # A small step leaves a sawtooth around the smooth background, which a median follows.
    sawtooth = ndimage.median_filter(profile + trend, _WINDOW, mode="nearest") - trend
    is_step = np.abs(sawtooth) > _STEP_SIGMAS * error
    sawtooth *= is_step.any() and ndimage.maximum_filter1d(is_step, _WINDOW)
    sawtooth = np.minimum(np.maximum(sawtooth, np.minimum(profile, 0)), np.maximum(profile, 0))
    ridges = profile - sawtooth
    spread = max(scatter(ridges), error)

    padded = np.concatenate([ridges[1:2], ridges, ridges[-2:-1]])
    beside = np.maximum(padded[:-2], padded[2:])
    is_hot = (ridges > _HOT_SIGMAS * spread) & (beside < _HOT_FLANK * ridges + spread)
    is_cold = ridges < -_COLD_SIGMAS * spread
    bands = np.zeros_like(ridges)
    if spread > error * (1 + _CHANCE_SPREAD / np.sqrt(len(ridges))):
        smooth = ndimage.correlate1d(ridges, _STREAK_PROFILE)
        is_streak = ndimage.maximum_filter1d(
            smooth > _STREAK_SIGMAS * scatter(smooth), _STREAK_LINES
        )
        bands = np.where(is_streak, 0, ridges * (1 - (error / spread) ** 2))
    offsets[known] = np.where(is_hot, np.nan, sawtooth + np.where(is_cold, ridges, bands))
    return offsets
