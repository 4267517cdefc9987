"""How a streak's brightness changes along it."""

from collections.abc import Callable

import numpy as np

# Pixels from the first end in, relative brightness out.
LightCurve = Callable[[np.ndarray], np.ndarray]


def flashing(period: float, *, duty: float = 0.3, floor: float = 0.0) -> LightCurve:
    """A tumbling object: bright for the first `duty` of every `period` pixels, else `floor`."""
    if period <= 0 or not 0 < duty <= 1:
        raise ValueError(f"period must be over 0 and duty in (0, 1], not {period} and {duty}")
    return lambda along: np.where(along % period < duty * period, 1.0, floor)


def flaring(at: float, *, width: float, boost: float = 5.0) -> LightCurve:
    """One glint `at` pixels from the first end, `width` pixels in FWHM, `boost` times brighter."""
    if width <= 0:
        raise ValueError(f"width must be over 0, not {width}")
    return lambda along: 1 + (boost - 1) * 0.5 ** ((2 * (along - at) / width) ** 2)
