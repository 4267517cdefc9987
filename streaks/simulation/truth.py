"""What was put into a simulated frame, and its table in the FITS file."""

import math
import os
from dataclasses import dataclass, fields

import numpy as np
from astropy.io import fits

TRUTH_VERSION = 1


@dataclass(frozen=True)
class TrueStreak:
    """A streak as drawn. The ends are as given; `flux` and `snr` count the part in the frame."""

    x0: float
    y0: float
    x1: float
    y1: float
    fwhm: float
    snr: float  # sqrt(sum(signal^2 / variance)), with the variance of the empty sky
    flux: float  # in the frame's units
    peak: float  # the ridge at its brightest, in units of the pixel noise
    bow: float = 0.0

    @property
    def length(self) -> float:
        return math.hypot(self.x1 - self.x0, self.y1 - self.y0)


def truth_hdu(streaks: list[TrueStreak]) -> fits.BinTableHDU:
    columns = [
        fits.Column(field.name, "D", array=np.array([getattr(s, field.name) for s in streaks]))
        for field in fields(TrueStreak)
    ]
    return fits.BinTableHDU.from_columns(columns, name="TRUTH", ver=TRUTH_VERSION)


def read_truth(path: str | os.PathLike[str]) -> list[TrueStreak]:
    """The streaks that were put into a file written by `Scene.write` or `streaks simulate`."""
    with fits.open(path, memmap=False) as hdus:
        if ("TRUTH", TRUTH_VERSION) not in hdus:
            raise ValueError(f"{path} has no TRUTH table of version {TRUTH_VERSION}")
        rows = hdus["TRUTH", TRUTH_VERSION].data
    return [TrueStreak(**{f.name: float(row[f.name]) for f in fields(TrueStreak)}) for row in rows]
