"""The windows of one frame that stand out a little: where the search for a mover starts."""

import numpy as np

from streaks.kernels.arrays import Doubles1, Doubles2, Floats2
from streaks.kernels.jit import kernel

X, Y, ANGLE, LIGHT = range(4)  # the columns of a table of seeds
_ROW_STEP = 2  # Rows can be skipped, since the filter is wider than this.
_TURN_AT_END = 1.1  # filter sigmas: the most that a window's end lies off the nearest one tried


def half_turn(length: float, sigma: float) -> float:
    """Half the angle between neighbouring windows, in radians."""
    return np.pi / (4 * _directions(length, sigma))


def _directions(length: float, sigma: float) -> int:
    """How many directions are tried in a quarter of the circle."""
    return max(int(np.ceil(np.pi / 4 * length / (2 * _TURN_AT_END * sigma))), 2)


def views_of(light: np.ndarray, ceiling: float) -> tuple[np.ndarray, np.ndarray]:
    """Every other row, and every other column as a row. No sample counts above `ceiling`."""
    rows, columns = (np.ascontiguousarray(image[::_ROW_STEP]) for image in (light, light.T))
    return rows.clip(-ceiling, ceiling), columns.clip(-ceiling, ceiling)


def find_seeds(
    views: tuple[np.ndarray, np.ndarray], length: float, sigma: float, lowest: float, most: int
) -> np.ndarray:
    """The windows of one length whose mean light is over `lowest`, or else the `most` best."""
    count = _directions(length, sigma)
    leans = (np.arange(count) + 0.5 - count / 2) * np.pi / (2 * count)
    found, seeds = [], np.empty((most, 4))
    for is_across, view in enumerate(views):
        while (n := scan(view, leans, length, lowest, seeds)) > most:
            lowest *= 1.1
        x, y, lean, light = seeds[:n].T
        found.append(
            np.c_[y, x, lean, light] if is_across else np.c_[x, y, np.pi / 2 - lean, light]
        )
    return np.concatenate(found)


@kernel
def scan(view: Floats2, leans: Doubles1, length: float, lowest: float, seeds: Doubles2) -> int:
    """Fill `seeds` with the windows that are over `lowest` and brighter than those beside them.

    The windows lean by each of these angles from the columns. Each is the difference of two running
    sums down the sheared image. Returns their number, which may be more than `seeds` holds.
    """
    height, width = view.shape
    margin, count = _ROW_STEP * height, 0
    means = np.empty(width, np.float32)
    for lean in leans:
        slope, rows = _ROW_STEP * np.tan(lean), max(round(length * np.cos(lean) / _ROW_STEP), 2)
        stride, scale = max(rows // 4, 1), np.float32(1 / rows)
        running = np.zeros(width + 2 * margin, np.float32)
        starts = np.zeros((rows // stride + 1, width), np.float32)  # of the windows under way
        for y in range(height + 1):
            if y >= rows and (y - rows) % stride == 0:
                middle = y - (rows + 1) / 2
                now = running[margin - round(slope * middle) :]
                before, above = starts[(y - rows) // stride % len(starts)], 0
                for x in range(width):
                    means[x] = (now[x] - before[x]) * scale
                    above += means[x] > np.float32(lowest)
                for x in range(1, width - 1 if above else 0):
                    if means[x] > lowest and means[x] >= max(means[x - 1], means[x + 1]):
                        if count < len(seeds):
                            seeds[count, X] = x + slope * middle - round(slope * middle)
                            seeds[count, Y], seeds[count, ANGLE] = _ROW_STEP * middle, lean
                            seeds[count, LIGHT] = means[x]
                        count += 1
            if y + rows <= height and y % stride == 0:
                now = running[margin - round(slope * (y + (rows - 1) / 2)) :]
                before = starts[y // stride % len(starts)]
                for x in range(width):
                    before[x] = now[x]
            if y < height:
                now, row = running[margin - round(slope * y) :], view[y]
                for x in range(width):
                    now[x] += row[x]
    return count
