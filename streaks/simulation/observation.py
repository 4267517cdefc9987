"""When, from where and toward what a simulated frame was taken."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from astropy.io import fits
from astropy.wcs import WCS

from streaks.common.constants import SIMULATED_ORIGIN


@dataclass(frozen=True, kw_only=True)
class Observation:
    """The header of a simulated frame. The default field is high in the default site's night.

    Args:
        start: Of the exposure, in ISO 8601; UTC unless it has an offset.
        exposure_s: Its length, in seconds.
        centre_deg: ICRS RA and Dec of the frame's centre, in degrees.
        scale_arcsec: The size of a pixel, in arcseconds.
        rotation_deg: The position angle of +y, in degrees. At 0, north is +y and east is -x.
        site: Latitude and east longitude in degrees, and elevation in metres.
        camera: Written as INSTRUME.

    Example:
        >>> Observation(start="2025-06-01T03:30:00+02:00").header((100, 100))["DATE-OBS"]
        '2025-06-01T01:30:00.000000'
    """

    start: str = "2025-03-01T23:00:00"
    exposure_s: float = 10.0
    centre_deg: tuple[float, float] = (150.0, 20.0)
    scale_arcsec: float = 2.0
    rotation_deg: float = 0.0
    site: tuple[float, float, float] = (28.3, -16.5, 2400.0)
    camera: str = "simulated"

    def wcs(self, shape: tuple[int, int]) -> WCS:
        """Place a frame on the sky.

        Args:
            shape: Its rows and columns.

        Returns:
            The tangent projection.
        """
        wcs = WCS(naxis=2)
        wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
        wcs.wcs.radesys = "ICRS"
        wcs.wcs.crval = self.centre_deg
        wcs.wcs.crpix = [(shape[1] + 1) / 2, (shape[0] + 1) / 2]
        wcs.wcs.cdelt = [-self.scale_arcsec / 3600, self.scale_arcsec / 3600]
        angle = math.radians(self.rotation_deg)
        wcs.wcs.pc = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        return wcs

    def header(self, shape: tuple[int, int]) -> fits.Header:
        """Describe a frame.

        Args:
            shape: Its rows and columns.

        Returns:
            The WCS, time, site and camera as FITS cards.
        """
        start = datetime.fromisoformat(self.start)
        if start.tzinfo is not None:
            start = start.astimezone(UTC).replace(tzinfo=None)
        header = self.wcs(shape).to_header()
        header["DATE-OBS"] = start.isoformat(timespec="microseconds"), "start of the exposure"
        header["TIMESYS"] = "UTC"
        header["EXPTIME"] = self.exposure_s, "[s]"
        header["OBSGEO-B"] = self.site[0], "[deg] latitude"
        header["OBSGEO-L"] = self.site[1], "[deg] longitude, east positive"
        header["OBSGEO-H"] = self.site[2], "[m] elevation"
        header["INSTRUME"] = self.camera
        header["ORIGIN"] = SIMULATED_ORIGIN, "a simulated frame, not an observation"
        return header


def is_simulated(path: Path) -> bool:
    """Whether a file has the header of a simulated frame. It need not be FITS at all."""
    with path.open("rb") as stream:
        return f"ORIGIN  = '{SIMULATED_ORIGIN}'".encode() in stream.read(4 * 2880)
