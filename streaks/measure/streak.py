"""What is measured of a streak, and of a candidate that turned out to be something else."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from streaks.measure.astrometry import SkyPosition
    from streaks.measure.variability import Variability


@dataclass(frozen=True)
class Profiles:
    """A streak seen along and across its line, with stars masked. NaN where nothing is left."""

    along: np.ndarray  # pixels from end 0 toward end 1, evenly spaced, reaching past both ends
    light: np.ndarray  # flux per pixel of length at `along`, in the frame's units
    light_err: np.ndarray  # 1 sigma; the samples are independent
    trace: np.ndarray  # the FMA statistic V of a window centred on `along`, in sigma
    across: np.ndarray  # pixels from the line, along (-sin angle, cos angle)
    cross: np.ndarray  # mean pixel value above the sky at `across`, in the frame's units


@dataclass(frozen=True)
class Streak:
    """One streak. Positions are 0-based pixel centres, x = column; errors are 1 sigma.

    One frame does not tell which end came first: end 0 is the one with the lower y.
    """

    x0: float
    y0: float
    x1: float
    y1: float
    along0_err: float
    along1_err: float
    cross_err: float  # at the midpoint
    fwhm: float
    snr: float
    flux: float
    flux_err: float
    bow: float = 0.0  # how far the middle lies off the chord, along (-sin angle, cos angle)
    flags: tuple[str, ...] = ()  # end0_outside, end1_outside, saturated, curved, broad, ...
    mag: float | None = None
    sky: SkyPosition | None = None
    variability: Variability | None = None
    profiles: Profiles | None = field(default=None, repr=False, compare=False)

    @property
    def length(self) -> float:
        return math.hypot(self.x1 - self.x0, self.y1 - self.y0)

    @property
    def angle(self) -> float:
        """Degrees from +x toward +y, from 0 to 180."""
        return math.degrees(math.atan2(self.y1 - self.y0, self.x1 - self.x0))


@dataclass(frozen=True)
class Rejected:
    """A significant candidate that is no streak."""

    x0: float
    y0: float
    x1: float
    y1: float
    fwhm: float
    snr: float
    reason: str  # the name of the test that it failed, such as "cosmic_ray"
