"""Each source's nearest neighbour. SciPy's KDTree takes several times as long to answer this."""

import numpy as np

from streaks.kernels.arrays import Doubles1, Ints1
from streaks.kernels.jit import kernel


def nearest_within(
    x: np.ndarray, y: np.ndarray, chosen: np.ndarray, radii: np.ndarray, is_eligible: np.ndarray
) -> np.ndarray:
    """For each chosen point, the nearest other eligible one within its radius, or else -1."""
    x, y, eligible = np.ascontiguousarray(x), np.ascontiguousarray(y), np.flatnonzero(is_eligible)
    by_row = eligible[np.argsort(y[eligible])]
    starts = np.searchsorted(y[by_row], y[chosen] - radii)
    nearest = np.full(len(chosen), -1)
    _sweep(x, y, chosen, radii, by_row, starts, nearest)
    return nearest


@kernel
def _sweep(
    x: Doubles1,
    y: Doubles1,
    chosen: Ints1,
    radii: Doubles1,
    by_row: Ints1,
    starts: Ints1,
    nearest: Ints1,
) -> None:
    for n in range(len(chosen)):
        point, least = chosen[n], radii[n] * radii[n]
        for k in range(starts[n], len(by_row)):
            other = by_row[k]
            dx, dy = x[other] - x[point], y[other] - y[point]
            if dy > radii[n]:
                break
            if dx * dx + dy * dy < least and other != point:
                least, nearest[n] = dx * dx + dy * dy, other
