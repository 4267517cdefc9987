"""One image and what is known about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.wcs import WCS

# How a camera moved during an exposure: with the stars, or not at all against the ground.
SIDEREAL, FIXED = "sidereal", "fixed"


class FrameError(ValueError):
    """A file or an array cannot be searched. The message gives the cause.

    Example:
        >>> streaks.detect(np.zeros(5))
        Traceback (most recent call last):
        streaks.frames.frame.FrameError: a frame is a 2-D array, not one of shape (5,)
    """


@dataclass(frozen=True)
class Site:
    """Where a frame was taken.

    Attributes:
        latitude_deg: Degrees north.
        longitude_deg: Degrees east, from -180 to 180.
        elevation_m: Metres.
    """

    latitude_deg: float
    longitude_deg: float
    elevation_m: float


@dataclass(frozen=True)
class Calibration:
    """Where a frame's WCS and zero point came from, and how well they fit its stars."""

    wcs_source: str = ""
    wcs_stars: int | None = None  # matched to a catalogue: 0 for a WCS that is in doubt
    wcs_scatter: float | None = None  # arcsec on each axis
    zero_point_source: str = ""
    zero_point_stars: int | None = None
    zero_point_scatter: float | None = None  # magnitudes
    timed_out: bool = False  # solving ran out of time
    archive_failed: bool = False  # the Gaia archive gave no usable answer
    centre_ra: float | None = None  # of the frame's middle, in ICRS degrees
    centre_dec: float | None = None
    tracking: str = ""  # SIDEREAL or FIXED, where the stars or the settings tell
    outline: str = ""  # RA and Dec of the corners and of the middles of the sides

    @property
    def is_unfinished(self) -> bool:
        """Whether the same settings may give a better WCS at another try."""
        return self.timed_out or self.archive_failed

    @property
    def is_solved(self) -> bool:
        """Whether the WCS was found from the stars, and so is in no file."""
        return self.wcs_source not in ("", "header", "wcs_file", "caller")


@dataclass(frozen=True)
class FrameInfo:
    """Where a frame came from and what its header says. What is unknown is None or empty.

    Attributes:
        file, hdu, plane: The path, the HDU's index, and the plane of a cube from 0.
        time_mid: The middle of the exposure, in UTC.
        time_keys: The header keys that gave it.
        exposure_s: In seconds.
        site: Of the telescope.
        wcs: With two celestial axes, stated or solved.
        camera, filter, target: As the header names them; `target` is its OBJECT.
        pointing_deg: RA and Dec of the field in degrees, roughly.
        zero_point: The magnitude of a source whose total flux is 1.
        warnings: What the header lacks or gets wrong.
        scale_deg: The size of a pixel in degrees, roughly.
        is_combined: Whether it is a stack or a video summary, in which no end has a known time.
        is_simulated: Whether the simulator wrote it.
        calibration: Where the WCS and the zero point came from, and how well they fit, under the
            names of the columns of frames.ecsv.
        other_scales_deg: Other sizes of a pixel that the header may mean.
        pointing_equinox: The year of the equinox of `pointing_deg`, if the header names one.
        row_period_s: For a rolling shutter, the seconds by which each row is exposed later than
            the one before it; negative if earlier. `time_mid` is that of the row exposed first.
        n_rows: The frame's height, once it has been searched.
        is_stretched: Whether its values went through a tone curve, so that it has no magnitudes.
    """

    file: str = ""
    hdu: int = 0
    plane: int = 0
    time_mid: Time | None = None
    time_keys: str = ""
    exposure_s: float | None = None
    site: Site | None = None
    wcs: WCS | None = None
    camera: str = ""
    filter: str = ""
    pointing_deg: tuple[float, float] | None = None
    zero_point: float | None = None
    warnings: tuple[str, ...] = ()
    target: str = ""
    scale_deg: float | None = None
    is_combined: bool = False
    is_simulated: bool = False
    calibration: Calibration = Calibration()
    other_scales_deg: tuple[float, ...] = ()
    pointing_equinox: float | None = None
    row_period_s: float = 0.0
    n_rows: int = 0
    is_stretched: bool = False


@dataclass(frozen=True)
class Frame:
    """A 2-D image as stored: x is the column, and pixel centres are whole numbers from 0.

    Attributes:
        pixels: Real and in native byte order, with NaN where there is no data.
        variance: In the frame's units squared.
        mask: True where a pixel is not to be trusted.
        section: The rows and columns that saw the sky.
        saturation: The level at which pixels clip, in the frame's units.
        info: What the header says.
        video_mean: The mean image of a video summary, whose `pixels` are the peaks.
    """

    pixels: np.ndarray
    variance: np.ndarray | None = None
    mask: np.ndarray | None = None
    section: tuple[slice, slice] | None = None
    saturation: float | None = None
    info: FrameInfo = field(default_factory=FrameInfo)
    video_mean: np.ndarray | None = None
