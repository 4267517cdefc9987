"""What is measured of an object that left a dot."""

from dataclasses import dataclass

BLENDED = "blended"  # the flag of a point or streak whose light is mixed with another's
PREDICTED = "predicted"  # of a point that its frame does not show, so that its track placed it


@dataclass(frozen=True)
class Point:
    """A dot among trailed stars, or one that a stack saw move.

    The object moved against the stars by one trail, and one frame does not tell which way. Errors
    are 1 sigma, and what is unknown is None.

    Attributes:
        x, y, x_err, y_err: As 0-based pixel centres.
        snr: By its matched filter.
        flux, flux_err: In the frame's units.
        fwhm: The width across the stars' trails, in pixels.
        trail_length: In pixels.
        trail_angle: In degrees from +x toward +y, from 0 to 180.
        flags: As in points.ecsv.
        mag: The magnitude of `flux`.
        ra, dec: In ICRS degrees at mid-exposure, when each star was at the middle of its trail.
        ra_err, dec_err: In arcseconds. That of RA includes cos(Dec).
        position_angle: Of the trails, in degrees from north through east.
        rate: Against the stars, in arcseconds a second.
    """

    x: float
    y: float
    x_err: float
    y_err: float
    snr: float
    flux: float
    flux_err: float
    fwhm: float
    trail_length: float
    trail_angle: float
    flags: tuple[str, ...] = ()
    mag: float | None = None
    ra: float | None = None
    dec: float | None = None
    ra_err: float | None = None
    dec_err: float | None = None
    position_angle: float | None = None
    rate: float | None = None
