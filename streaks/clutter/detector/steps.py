"""Large, sharp steps between whole columns or rows: overscan, amplifiers, dropped lines."""

import numpy as np
from scipy import ndimage

from streaks.clutter.medians import column_medians
from streaks.common.order_statistics import median, scatter

_LINES = 32  # sampled across the frame
_WINDOW = 31  # a level must hold for half of this to be no ridge
_BORDER = 0.15  # the share of the frame, at each side, that overscan may take
_DARK_LINE = 5.0  # pixel sigmas under its neighbours, from which a line has been dropped
_OVERSCAN_STEP = 5.0  # pixel sigmas between overscan or a bright rim and the sky
_LEAST_STEP = 1.5  # pixel sigmas: smaller ones are left to the banding
_STEP_SIGMAS = 6  # of the jumps between columns, which noise reaches in no frame
_RIM = 8  # columns: the widest bright rim
_AROUND = 8  # columns to each side of a step, whose jumps it is compared with
_SHARP = 4  # times the jumps around it: anything less is a slope


def without_steps(pixels: np.ndarray, noise: float) -> np.ndarray:
    """Blank overscan and dark lines, and bring amplifiers to one level."""
    original = pixels
    for transposed in (False, True):
        offsets = _column_offsets(pixels.T if transposed else pixels, noise)
        if offsets.any():
            out = None if pixels is original else pixels  # The caller's array is never written.
            pixels = np.subtract(pixels, offsets[:, None] if transposed else offsets, out=out)
    return pixels


def _column_offsets(pixels: np.ndarray, noise: float) -> np.ndarray:
    """What to subtract from each column; NaN blanks it."""
    width = pixels.shape[1]
    offsets = np.zeros(width, np.float32)
    rows = np.arange(1, _LINES + 1) * (len(pixels) - 1) // (_LINES + 1)
    with np.errstate(invalid="ignore", over="ignore"):
        jumps = column_medians(np.diff(pixels[rows], axis=1)).astype(np.float64) / noise
    jumps[~np.isfinite(jumps)] = 0
    limit = max(_LEAST_STEP, _STEP_SIGMAS * scatter(jumps))
    if np.abs(jumps).max() < limit:
        return offsets
    profile = np.concatenate([[0], np.cumsum(jumps)])
    level = ndimage.median_filter(profile, _WINDOW, mode="nearest")
    offsets[profile - level < -max(_DARK_LINE, limit)] = np.nan
    changes = np.diff(level)
    for x in np.flatnonzero(np.abs(changes) > limit):
        around = np.abs(jumps[max(x - _AROUND, 0) : x + _AROUND + 1])
        if abs(changes[x]) < _SHARP * median(around) or abs(changes[x]) < 0.5 * around.max():
            continue  # This is a steep slope, or the flank of a ridge.
        rise = (level[min(x + 3, width - 1)] - level[max(x - 2, 0)]) / _OVERSCAN_STEP
        if x < _BORDER * width and (rise > 1 or (x < _RIM and rise < -1)):
            offsets[: x + 3] = np.nan
        elif x > (1 - _BORDER) * width and (rise < -1 or (x >= width - _RIM and rise > 1)):
            offsets[x - 1 :] = np.nan
        else:
            offsets[x + 1 :] += jumps[x] * noise
    return offsets - median(offsets) if np.isfinite(offsets).any() else np.zeros_like(offsets)
