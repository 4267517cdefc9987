"""How a streak's brightness changes along it."""

from collections.abc import Callable

import numpy as np

# Pixels from the first end in, relative brightness out.
LightCurve = Callable[[np.ndarray], np.ndarray]


def flashing(period: float, *, duty: float = 0.3, floor: float = 0.0) -> LightCurve:
    """Make the light curve of a tumbling object.

    Args:
        period: Pixels from one flash to the next.
        duty: The share of each period, at its start, that is bright.
        floor: The brightness between flashes, relative to a flash.

    Returns:
        A `light_curve` for `Scene.add_streak`.

    Example:
        >>> flashing(40, floor=0.2)(np.array([5, 25, 45])).tolist()
        [1.0, 0.2, 1.0]
    """
    if period <= 0 or not 0 < duty <= 1:
        raise ValueError(f"period must be over 0 and duty in (0, 1], not {period} and {duty}")
    return lambda along: np.where(along % period < duty * period, 1.0, floor)


def flaring(at: float, *, width: float, boost: float = 5.0) -> LightCurve:
    """Make the light curve of one glint.

    Args:
        at: Pixels from the first end.
        width: The glint's FWHM, in pixels.
        boost: How many times brighter than the rest it is.

    Returns:
        A `light_curve` for `Scene.add_streak`.

    Example:
        >>> flaring(100, width=10)(np.array([0, 95, 100])).tolist()
        [1.0, 3.0, 5.0]
    """
    if width <= 0:
        raise ValueError(f"width must be over 0, not {width}")
    return lambda along: 1 + (boost - 1) * 0.5 ** ((2 * (along - at) / width) ** 2)
