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
    """A streak seen along and across its line, without the stars. NaN where nothing is left.

    Attributes:
        along: Pixels from end 0 toward end 1, evenly spaced and reaching past both ends.
        light: Flux for each pixel of length at `along`, in the frame's units.
        light_err: Its error at 1 sigma. The samples are independent.
        trace: The moving-average statistic V of a window centred on `along`, in sigma.
        across: Pixels from the line, along (-sin angle, cos angle).
        cross: The mean pixel value above the sky at `across`, in the frame's units.
    """

    along: np.ndarray
    light: np.ndarray
    light_err: np.ndarray
    trace: np.ndarray
    across: np.ndarray
    cross: np.ndarray


@dataclass(frozen=True)
class SkyPosition:
    """A streak's ends and midpoint in ICRS. Errors are 1 sigma, without that of the WCS.

    Attributes:
        ra0, dec0, ra1, dec1: The ends, in degrees.
        ra_mid, dec_mid: The point of the streak that is as far from either end, in degrees.
        ra0_err, dec0_err, ra1_err, dec1_err, ra_mid_err, dec_mid_err: In arcseconds. Those of RA
            include cos(Dec).
        corr0, corr1, corr_mid: The correlation of each pair of errors.
        position_angle: Of end 1 from the midpoint, in degrees from north through east.
        rate, rate_err: In arcseconds a second. None without an exposure time, or if an end is
            outside the frame or faded.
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
    position_angle: float = _in("deg")
    rate: float | None = _in("arcsec / s")
    rate_err: float | None = _in("arcsec / s")


@dataclass(frozen=True)
class Event:
    """A flare or a dropout.

    Attributes:
        kind: "flare" or "dropout".
        start, stop: Pixels from end 0.
        light: The mean flux for each pixel of length, in the frame's units.
        significance: In sigma.
    """

    kind: str
    start: float
    stop: float
    light: float
    significance: float


@dataclass(frozen=True)
class Variability:
    """What the light curve shows.

    Attributes:
        modulation: The RMS of the light beyond its noise, over its mean.
        n_flares, n_dropouts: How many `events` there are of each kind.
        flash_spacing: Pixels from one flash to the next, or None if the streak does not flash.
        flash_period, flash_period_err: In seconds. They need the exposure time and both ends.
        events: The flares and dropouts. A flashing streak lists none.
    """

    modulation: float = field(metadata={"unit": ""})
    n_flares: int = field(default=0, metadata={"unit": ""})
    n_dropouts: int = field(default=0, metadata={"unit": ""})
    flash_spacing: float | None = field(default=None, metadata={"unit": "pix"})
    flash_period: float | None = field(default=None, metadata={"unit": "s"})
    flash_period_err: float | None = field(default=None, metadata={"unit": "s"})
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Streak:
    """One streak. Errors are 1 sigma, and what is unknown is None.

    Attributes:
        x0, y0, x1, y1: The ends, as 0-based pixel centres with x the column. One frame does not
            tell which came first: end 0 has the lower y.
        along0_err, along1_err: The error of each end along the streak, in pixels.
        cross_err: The error across the streak at its midpoint, in pixels.
        fwhm: The width across it, in pixels.
        snr: Of the whole streak, by its matched filter.
        flux, flux_err: The total above the sky, in the frame's units.
        bow: Pixels by which the middle lies off the chord, along (-sin angle, cos angle).
        flags: As in streaks.ecsv, such as "end0_outside" and "flashing".
        mag: The magnitude of `flux`, if the frame has a zero point.
        sky: Its place on the sky, if the frame has a WCS.
        variability: What its light curve shows, if it is long enough.
        profiles: Its light along and across the line.
        probability: That it is a streak and not clutter or noise, from 0 to 1.

    Example:
        >>> streak = streaks.detect("fits_samples/star_field.fits").streaks[0]
        >>> round(streak.length, -1), round(streak.angle), round(streak.sky.rate)
        (410.0, 18, 82)
    """

    x0: float
    y0: float
    x1: float
    y1: float
    along0_err: float
    along1_err: float
    cross_err: float
    fwhm: float
    snr: float
    flux: float
    flux_err: float
    bow: float = 0.0
    flags: tuple[str, ...] = ()
    mag: float | None = None
    sky: SkyPosition | None = None
    variability: Variability | None = None
    profiles: Profiles | None = field(default=None, repr=False, compare=False)
    probability: float | None = None

    @property
    def length(self) -> float:
        """From end to end, in pixels."""
        return math.hypot(self.x1 - self.x0, self.y1 - self.y0)

    @property
    def angle(self) -> float:
        """Degrees from +x toward +y, from 0 to 180."""
        return math.degrees(math.atan2(self.y1 - self.y0, self.x1 - self.x0))
