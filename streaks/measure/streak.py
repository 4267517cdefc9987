"""What is measured of a streak."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np


def _in(unit: str) -> Any:
    return field(metadata={"unit": unit})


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
class SkyPosition:
    """A streak's ends and midpoint in ICRS. Each field's unit is in its `metadata["unit"]`.

    Errors are 1 sigma and leave out the error of the WCS. Those of RA include cos(Dec), and
    `corr` is the correlation of the two. The midpoint is as far, on the sky, from either end.
    """

    ra0: float = _in("deg")
    dec0: float = _in("deg")
    ra1: float = _in("deg")
    dec1: float = _in("deg")
    ra_mid: float = _in("deg")
    dec_mid: float = _in("deg")
    ra0_err: float = _in("arcsec")
    dec0_err: float = _in("arcsec")
    corr0: float = _in("")
    ra1_err: float = _in("arcsec")
    dec1_err: float = _in("arcsec")
    corr1: float = _in("")
    ra_mid_err: float = _in("arcsec")
    dec_mid_err: float = _in("arcsec")
    corr_mid: float = _in("")
    position_angle: float = _in("deg")  # of end 1 from the midpoint, north through east
    rate: float | None = _in("arcsec / s")  # None without an exposure time or with an untimed end
    rate_err: float | None = _in("arcsec / s")


@dataclass(frozen=True)
class Event:
    """A flare or a dropout. `start` and `stop` are pixels from end 0."""

    kind: str  # "flare" or "dropout"
    start: float
    stop: float
    light: float  # mean flux per pixel of length
    significance: float  # sigma


@dataclass(frozen=True)
class Variability:
    """What the light curve shows. Each scalar field's unit is in its `metadata["unit"]`.

    A flashing streak lists no events. Its period in seconds needs the exposure time and both ends.
    """

    modulation: float = field(metadata={"unit": ""})  # RMS beyond the noise, over the mean
    n_flares: int = field(default=0, metadata={"unit": ""})
    n_dropouts: int = field(default=0, metadata={"unit": ""})
    flash_spacing: float | None = field(default=None, metadata={"unit": "pix"})
    flash_period: float | None = field(default=None, metadata={"unit": "s"})
    flash_period_err: float | None = field(default=None, metadata={"unit": "s"})
    events: tuple[Event, ...] = ()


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
