"""One image and what is known about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.wcs import WCS


class FrameError(ValueError):
    """A file or an array cannot be searched. The message gives the cause."""


@dataclass(frozen=True)
class Site:
    latitude_deg: float
    longitude_deg: float  # east positive, -180 to 180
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
    timed_out: bool = False  # the solver, which may do better with more time

    @property
    def is_solved(self) -> bool:
        """Whether the WCS was found from the stars, and so is in no file."""
        return self.wcs_source not in ("", "header", "wcs_file", "caller")


@dataclass(frozen=True)
class FrameInfo:
    """Where a frame came from and what its header says. What is unknown is None or empty."""

    file: str = ""
    hdu: int = 0
    plane: int = 0
    time_mid: Time | None = None  # mid-exposure, UTC
    time_keys: str = ""  # the header keys that gave it
    exposure_s: float | None = None
    site: Site | None = None
    wcs: WCS | None = None  # celestial, two axes
    camera: str = ""
    filter: str = ""
    pointing_deg: tuple[float, float] | None = None  # RA and Dec of the field, roughly
    zero_point: float | None = None  # magnitude of a source whose total flux is 1
    warnings: tuple[str, ...] = ()
    target: str = ""  # the header's OBJECT
    scale_deg: float | None = None  # of a pixel, roughly
    is_combined: bool = False  # a stack, or the summary of a video: no end has a known time
    is_simulated: bool = False
    calibration: Calibration = Calibration()


@dataclass(frozen=True)
class Frame:
    """A 2-D image as stored: x is the column, and pixel centres are whole numbers from 0."""

    pixels: np.ndarray  # real, in native byte order; NaN where there is no data
    variance: np.ndarray | None = None
    mask: np.ndarray | None = None  # True where a pixel is not to be trusted
    section: tuple[slice, slice] | None = None  # the rows and columns that saw the sky
    saturation: float | None = None
    info: FrameInfo = field(default_factory=FrameInfo)
    video_mean: np.ndarray | None = None  # of a video summary, whose `pixels` are the peaks
