"""Work on small boxes of a frame on several threads, with the result of doing it in order."""

from collections.abc import Callable

import numpy as np

from streaks.arrays import Doubles1
from streaks.jit import kernel, on_threads, thread_count

_CELL = 16  # pixels, of the grid that tells whether boxes overlap
_BOXES_WORTH_A_THREAD = 200
_LATER = -1


def in_turns(
    work: Callable[[np.ndarray], None],
    x: np.ndarray,
    y: np.ndarray,
    radius: np.ndarray,
    shape: tuple[int, ...],
) -> None:
    """Call `work` with the indices of the boxes. Of two that overlap, the first is done first."""
    bands = min(thread_count(), len(x) // _BOXES_WORTH_A_THREAD)
    if bands < 2:
        return work(np.arange(len(x)))
    band = _bands(x.copy(), y.copy(), radius, bands, *shape)
    on_threads(work, [np.flatnonzero(band == n) for n in range(bands)], shape[0] * shape[1])
    return work(np.flatnonzero(band == _LATER))


@kernel
def _bands(
    x: Doubles1, y: Doubles1, radius: Doubles1, bands: int, height: int, width: int
) -> np.ndarray:
    """Each box's band of rows. One that is in two waits, and so do later ones that touch it."""
    rows, columns = height // _CELL + 1, width // _CELL + 1
    waits, band = np.zeros((rows, columns), np.bool_), np.empty(len(x), np.int64)
    for k in range(len(x)):
        top, left = max(int(y[k] - radius[k]) // _CELL, 0), max(int(x[k] - radius[k]) // _CELL, 0)
        bottom = min(int(y[k] + radius[k]) // _CELL, rows - 1)
        right = min(int(x[k] + radius[k]) // _CELL, columns - 1)
        is_held = top * bands // rows != bottom * bands // rows
        for i in range(top, bottom + 1):
            for j in range(left, right + 1):
                is_held |= waits[i, j]
        band[k] = _LATER if is_held else top * bands // rows
        for i in range(top, bottom + 1):
            for j in range(left, right + 1):
                waits[i, j] = is_held
    return band
