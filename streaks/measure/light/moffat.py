"""The shape that a streak's wings are given until they are measured."""

import numpy as np

from streaks.measure.streak import Streak

USUAL_BETA = 3.0  # of a Moffat PSF
WIDE_BETA = 2.5  # wider wings than most seeing has
WIDEST_BETA = 1.25  # What looks wider than this is sky.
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


def ridge_height(streak: Streak) -> float:
    """The mean height that a streak's flux and width imply, in the frame's units."""
    return float(np.nan_to_num(streak.flux)) / max(streak.length, 1) / _GAUSSIAN_AREA / streak.fwhm
