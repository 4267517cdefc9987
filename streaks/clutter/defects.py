"""Single pixels that no optics could have produced."""

import numpy as np

from streaks.clutter.residual import DEFECT, NO_DATA
from streaks.jit import in_bands, kernel

_HOT = 3.5
_COLD = -5.0
_HUGE = 1e12  # beyond any signal: a marker for no data, or an overflow


def flag_defects(values: np.ndarray) -> np.ndarray:
    """Flags for missing, hot and cold pixels. Those pixels are set to 0 in `values`."""
    flags = np.empty(values.shape, np.uint8)
    in_bands(_find_defects, len(values), values.size, values, flags)
    in_bands(_clear_flagged, len(values), values.size, values, flags)
    return flags


@kernel
def _find_defects(first: int, last: int, values: np.ndarray, flags: np.ndarray) -> None:
    """A hot pixel far outshines every pair of opposite neighbours; a streak has one to match."""
    height, width = values.shape
    hot, cold, huge = np.float32(_HOT), np.float32(_COLD), np.float32(_HUGE)
    for y in range(first, last):
        row, out = values[y], flags[y]
        for x in range(width):
            out[x] = 0 if abs(row[x]) < huge else NO_DATA
        above, below = values[abs(y - 1)], values[min(y + 1, 2 * height - 3 - y)]
        for start in range(0, width, 32):
            part, outliers = row[start : start + 32], 0
            for x in range(len(part)):
                outliers += abs(part[x]) > hot
            if not outliers:
                continue
            for x in range(start, start + len(part)):
                value = row[x]
                if out[x] or cold <= value <= hot:
                    continue
                left, right = abs(x - 1), min(x + 1, 2 * width - 3 - x)
                ridge = np.float32(0)
                for pair in (
                    row[left] + row[right],
                    above[x] + below[x],
                    above[left] + below[right],
                    above[right] + below[left],
                ):
                    ridge = pair if pair > ridge else ridge
                # The peak of a bright, undersampled star is steep too, but not this steep.
                if value < cold or value > 2.0 + max(1.7 * ridge, 4.0 * ridge - 6.0):
                    out[x] = DEFECT


@kernel
def _clear_flagged(first: int, last: int, values: np.ndarray, flags: np.ndarray) -> None:
    for y in range(first, last):
        row, marks = values[y], flags[y]
        for x in range(len(row)):
            row[x] = np.float32(0) if marks[x] else row[x]
