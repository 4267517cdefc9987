"""What was put into a simulated frame, and its table in the FITS file."""

import math
import os
from dataclasses import dataclass, fields

import numpy as np
from astropy.io import fits

TRUTH_VERSION = 1


@dataclass(frozen=True)
class TrueStreak:
    """A streak as drawn, and a row of the table TRUTH in a simulated file.

    Attributes:
        x0, y0, x1, y1: Where the object was as the shutter opened and closed, in pixels.
        fwhm: The width of its PSF, in pixels.
        snr: sqrt(sum(signal² / variance)) over the frame, with the variance of the empty sky. For
            an even streak and a Gaussian PSF it is near peak * sqrt(0.75 * length * fwhm).
        flux: The total inside the frame before saturation, in the frame's units.
        peak: The ridge at its brightest before vignetting, in units of the pixel noise.
        bow: Pixels by which the middle lies off the chord, along (-sin angle, cos angle).

    Example:
        >>> streak = Scene().add_streak(100, 100, 160, 180, peak=1)
        >>> streak.length, round(streak.snr)
        (100.0, 15)
    """

    x0: float
    y0: float
    x1: float
    y1: float
    fwhm: float
    snr: float
    flux: float
    peak: float
    bow: float = 0.0

    @property
    def length(self) -> float:
        """From end to end, in pixels."""
        return math.hypot(self.x1 - self.x0, self.y1 - self.y0)


def truth_hdu(streaks: list[TrueStreak]) -> fits.BinTableHDU:
    columns = [
        fits.Column(field.name, "D", array=np.array([getattr(s, field.name) for s in streaks]))
        for field in fields(TrueStreak)
    ]
    return fits.BinTableHDU.from_columns(columns, name="TRUTH", ver=TRUTH_VERSION)


def read_truth(path: str | os.PathLike[str]) -> list[TrueStreak]:
    """Read which streaks were put into a simulated file.

    Args:
        path: A file of `Scene.write` or `streaks simulate`, which has a binary table TRUTH with
            EXTVER 1.

    Returns:
        The streaks, in the order in which they were added.

    Example:
        >>> [round(streak.length) for streak in read_truth("fits_samples/faint.fits")]
        [70]
    """
    with fits.open(path, memmap=False) as hdus:
        if ("TRUTH", TRUTH_VERSION) not in hdus:
            raise ValueError(f"{path} has no TRUTH table of version {TRUTH_VERSION}")
        rows = hdus["TRUTH", TRUTH_VERSION].data
    return [TrueStreak(**{f.name: float(row[f.name]) for f in fields(TrueStreak)}) for row in rows]
