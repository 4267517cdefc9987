"""Single pixels that no optics could have produced."""

import numpy as np

from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.kernels.arrays import Bytes2, Floats2
from streaks.kernels.jit import in_bands, kernel

_HOT = 3.5  # pixel sigmas: a fainter hot pixel does the search no harm
_COLD = -5.0  # pixel sigmas, which noise does not reach
# A hot pixel far outshines every pair of opposite neighbours, while a streak has one pair to match.
# Its steepness is its value over the sum of the brightest pair.
_FAINT_STEEPNESS = 1.7  # the most that a faint source has
_BRIGHT_STEEPNESS = 4.0  # the most that a bright, undersampled star has
_STEEP_FROM = 6.0  # pixel sigmas taken off the bright limit, so that faint pixels get the other
_PEAK_NOISE = 2.0  # pixel sigmas by which noise may raise a pixel over either limit
_HUGE = 1e12  # beyond any signal: a marker for no data, or an overflow


def flag_defects(values: np.ndarray) -> np.ndarray:
    """Flags for missing, hot and cold pixels. Those pixels are set to 0 in `values`."""
    flags = np.empty(values.shape, np.uint8)
    in_bands(_find_defects, len(values), values.size, values, flags)
    np.put(values, np.flatnonzero(flags.view(bool)), 0)
    return flags


@kernel
def _find_defects(first: int, last: int, values: Floats2, flags: Bytes2) -> None:
    height, width = values.shape
    hot, cold, huge = np.float32(_HOT), np.float32(_COLD), np.float32(_HUGE)
    is_extreme = np.zeros((width + 7) // 8 * 8, np.uint8)
    eights = is_extreme.view(np.uint64)  # Few pixels are extreme, so eight are tested at once.
    for y in range(first, last):
        row, out = values[y], flags[y]
        for x in range(width):
            out[x] = 0 if abs(row[x]) < huge else NO_DATA
            is_extreme[x] = (row[x] > hot) | (row[x] < cold)
        above, below = values[abs(y - 1)], values[min(y + 1, 2 * height - 3 - y)]
        for eight in range(len(eights)):
            if not eights[eight]:
                continue
            for x in range(8 * eight, 8 * eight + 8):
                if not is_extreme[x] or out[x]:
                    continue
                left, right = abs(x - 1), min(x + 1, 2 * width - 3 - x)
                ridge = np.float32(0)  # the brightest pair of opposite neighbours
                for pair in (
                    row[left] + row[right],
                    above[x] + below[x],
                    above[left] + below[right],
                    above[right] + below[left],
                ):
                    ridge = pair if pair > ridge else ridge
                steepest = max(_FAINT_STEEPNESS * ridge, _BRIGHT_STEEPNESS * ridge - _STEEP_FROM)
                if row[x] < cold or row[x] > _PEAK_NOISE + steepest:
                    out[x] = DEFECT
