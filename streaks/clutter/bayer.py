"""Colour mosaics, recognised from the pixels: many files lack BAYERPAT, or keep it once binned."""

import numpy as np

from streaks.order_statistics import median, scatter

PHASES = [(slice(i, None, 2), slice(j, None, 2)) for i in (0, 1) for j in (0, 1)]


def is_mosaic(pixels: np.ndarray) -> bool:
    """Whether the four pixels of a 2 x 2 cell differ in level, the same way in every cell."""
    if min(pixels.shape) < 32:
        return False
    step = 2 * max(int(np.sqrt(pixels.size / 16_000)), 1)
    rows, columns = len(pixels) - 1, pixels.shape[1] - 1
    a, b, c, d = (pixels[i : rows + i : step, j : columns + j : step] for i, j in np.ndindex(2, 2))
    with np.errstate(invalid="ignore", over="ignore"):
        # Either diagonal may hold red and blue; a slope adds far less than this limit.
        for difference in (a - d, b - c, a - b - c + d):
            spread = scatter(difference)
            if spread > 0 and abs(median(difference)) > 0.4 * spread:
                return True
    return False
