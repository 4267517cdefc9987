"""The shape that a streak's wings are given until they are measured."""

import numpy as np
from scipy import special

from streaks.measure.streak import Streak

USUAL_BETA = 3.0  # of a Moffat PSF
WIDE_BETA = 2.5  # wider wings than most seeing has
WIDEST_BETA = 1.25  # what looks wider than this is sky
_GAUSSIAN_AREA = 1.0645  # under a Gaussian of unit peak and FWHM


def line_profile(across: np.ndarray, fwhm: float, beta: float = USUAL_BETA) -> np.ndarray:
    """Across a line that a Moffat PSF has drawn, with a peak of 1."""
    power = beta - 0.5
    return (1 + (2 ** (1 / power) - 1) * (2 * across / fwhm) ** 2) ** -power


def line_radius(fwhm: float, contrast: float, beta: float = USUAL_BETA) -> float:
    """Where that profile has fallen by the factor `contrast`."""
    root = 1 / (beta - 0.5)
    return float(fwhm / 2 * np.sqrt((max(contrast, 1) ** root - 1) / (2**root - 1)))


def spot_radius(fwhm: float, contrast: float, beta: float = USUAL_BETA) -> float:
    """The same for a point source, whose wings fall by one more power of the distance."""
    return line_radius(fwhm, contrast, beta + 0.5)


def line_end(beyond: np.ndarray, fwhm: float, beta: float) -> np.ndarray:
    """The ridge of such a line, at distances past the point where it stops."""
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


def ridge_height(streak: Streak) -> float:
    """The mean height that a streak's flux and width imply, in the frame's units."""
    return float(np.nan_to_num(streak.flux)) / max(streak.length, 1) / _GAUSSIAN_AREA / streak.fwhm
