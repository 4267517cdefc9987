"""The level at which a camera saturates."""

import numpy as np

from streaks.frames.fits.header import Header
from streaks.frames.fits.pixels import level_and_spread

_KEYS = ("SATURATE", "SATLEVEL", "SATURATI", "SATLEV", "SATURATA", "SATURATB")
_LEAST_STATED_SIGMA = 5  # above the sky, for a level in the header to be believed
# The highest value is a level of clipping if it is far above the sky, and if at least half of the
# pixels near it have exactly that value.
_LEAST_CLIPPED_SIGMA = 20
_NEAR_TOP_SHARE = 0.02  # of the range from the sky to the highest value
_FEWEST_CLIPPED = 4


def stated_saturation(header: Header, pixels: np.ndarray) -> float | None:
    """The header's level. One that is close to the sky is in other units, or a placeholder."""
    stated = [value for value in map(header.number, _KEYS) if value is not None and value > 0]
    level, spread = level_and_spread(pixels) if stated else (0, 0)
    lowest = level + _LEAST_STATED_SIGMA * spread
    return min((value for value in stated if value > lowest), default=None)


def find_saturation(header: Header, pixels: np.ndarray) -> float | None:
    """The header's level, or the value at which the pixels are clipped, whichever is lower."""
    level, spread = level_and_spread(pixels)
    stated = stated_saturation(header, pixels)
    tops = np.fmax.reduce(pixels, axis=-1) if pixels.size else np.array([np.nan])
    top = float(np.fmax.reduce(tops))
    if top > level + _LEAST_CLIPPED_SIGMA * spread:
        near_top = top - _NEAR_TOP_SHARE * (top - level)
        rows = pixels[tops > near_top]
        highest = rows[rows > near_top]
        clipped = np.count_nonzero(highest == top)
        if clipped >= max(_FEWEST_CLIPPED, highest.size / 2):
            return min(top, stated or top)
    return stated
