"""The level at which a camera saturates."""

import numpy as np

from streaks.frames.fits.header import Header
from streaks.frames.fits.pixels import level_and_spread

_KEYS = ("SATURATE", "SATLEVEL", "SATURATI", "SATLEV", "SATURATA", "SATURATB")
_FEWEST_CLIPPED = 4


def stated_saturation(header: Header, pixels: np.ndarray) -> float | None:
    """A level that is lost in the sky belongs to other units, or is a placeholder."""
    stated = [value for value in map(header.number, _KEYS) if value is not None and value > 0]
    level, spread = level_and_spread(pixels) if stated else (0, 0)
    return min((value for value in stated if value > level + 5 * spread), default=None)


def find_saturation(header: Header, pixels: np.ndarray) -> float | None:
    """The header's level, or the value at which the pixels are clipped, whichever is lower."""
    level, spread = level_and_spread(pixels)
    stated = stated_saturation(header, pixels)
    tops = np.fmax.reduce(pixels, axis=-1) if pixels.size else np.array([np.nan])
    top = float(np.fmax.reduce(tops))
    if top > level + 20 * spread:
        near_top = top - 0.02 * (top - level)
        rows = pixels[tops > near_top]
        highest = rows[rows > near_top]
        clipped = np.count_nonzero(highest == top)
        if clipped >= max(_FEWEST_CLIPPED, highest.size / 2):
            return min(top, stated or top)
    return stated
