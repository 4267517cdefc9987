"""What is measured of an object that the telescope followed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    """A dot among trailed stars. Positions are 0-based pixel centres; errors are 1 sigma.

    The place on the sky is that at mid-exposure, when each star was at the middle of its trail.
    The object moved against the stars by one trail, in a sense that one frame does not tell.
    """

    x: float
    y: float
    x_err: float
    y_err: float
    snr: float
    flux: float  # in the frame's units
    flux_err: float
    fwhm: float  # pixels, across the stars' trails
    trail_length: float  # pixels
    trail_angle: float  # degrees from +x toward +y, from 0 to 180
    flags: tuple[str, ...] = ()  # on_trail, saturated, combined
    mag: float | None = None
    ra: float | None = None  # ICRS degrees
    dec: float | None = None
    ra_err: float | None = None  # arcsec, with cos(Dec)
    dec_err: float | None = None
    position_angle: float | None = None  # of the trails, in degrees north through east
    rate: float | None = None  # arcsec a second, against the stars
