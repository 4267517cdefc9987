"""How a Moffat PSF blurs the ends and the flashes of a line."""

import numpy as np
from scipy import special


def line_end(beyond: np.ndarray, fwhm: float, beta: float) -> np.ndarray:
    """The ridge of a line, at distances past the point where it stops."""
    freedom = 2 * beta - 1
    return special.stdtr(freedom, -beyond * np.sqrt(freedom) / _core_radius(fwhm, beta))


def wing_transfer(across: np.ndarray, waves: np.ndarray, fwhm: float, beta: float) -> np.ndarray:
    """The share of each wave along a line's ridge that is left at each distance from it.

    Flashes and ends are blurred in the wings. The Fourier transform of a cut through a Moffat PSF
    is a Matern function. `waves` are in radians a pixel.
    """
    core, order = _core_radius(fwhm, beta), beta - 0.5
    table = np.geomspace(1e-3, 1e4, 600)
    logs = order * np.log(table) + np.log(special.kve(order, table)) - table
    there, on_ridge = np.outer(np.hypot(core, across), waves), core * waves
    lost = np.interp(there, table, logs) - np.interp(on_ridge, table, logs)
    # The floor keeps the exponential from numbers so small that they are slow.
    return np.exp(lost.clip(-20).astype(np.float32))


def _core_radius(fwhm: float, beta: float) -> float:
    return fwhm / 2 / (2 ** (1 / (beta - 0.5)) - 1) ** 0.5
