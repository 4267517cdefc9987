"""What the user may tell the clutter stage."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ClutterSettings:
    fwhm: float | None = None  # of the PSF, in pixels; measured on the stars if not given

    def __post_init__(self) -> None:
        if self.fwhm is not None and not 0.5 <= self.fwhm <= 100:
            raise ValueError(f"fwhm must be between 0.5 and 100 pixels, not {self.fwhm}")
