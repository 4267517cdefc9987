"""What the user may tell the reader: limits, and what headers lack or get wrong."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

_LONGEST_READOUT_S = 10.0  # the slowest rolling shutters take a few seconds: more is milliseconds


def checked_site(site: tuple[float, float, float]) -> tuple[float, float, float]:
    latitude, longitude, elevation = site
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360 and -500 <= elevation <= 50_000):
        raise ValueError(
            f"site must be latitude (-90 to 90), east longitude (-180 to 360) and elevation in "
            f"metres (-500 to 50,000), not {latitude:g}, {longitude:g}, {elevation:g}"
        )
    return site


@dataclass(frozen=True, kw_only=True)
class FrameSettings:
    max_megapixels: float = 500.0

    time_key: str | None = None  # one key, or a date's and a time's joined by "+"
    time_marks: Literal["start", "middle", "end"] | None = None
    clock_offset_s: float = 0.0  # added to the header's time
    exposure_key: str | None = None
    exposure_s: float | None = None
    readout_s: float | None = None  # by which a rolling shutter exposes the last row later
    tracking: Literal["sidereal", "fixed"] | None = None  # in place of what the stars show
    site: tuple[float, float, float] | None = None  # degrees north, degrees east, metres

    zero_point: float | None = None  # magnitude of a total flux of 1
    zero_point_per_second: float | None = None  # magnitude of a flux of 1 in each second
    saturation: float | None = None
    use_sections: bool = True
    bad_flags: int | None = None  # the sum of the flags that mask a pixel

    dark: Path | None = None
    flat: Path | None = None
    bad_pixels: Path | None = None

    header_wcs: Literal["check", "trust", "ignore"] = "check"
    stars: Path | None = None  # a table of catalogue stars
    solve: bool = False
    solve_scale_arcsec: tuple[float, float] | None = None  # of a pixel: lowest and highest
    solve_timeout_s: float = 60.0
    gaia_query: bool = False
    gaia_url: str = "https://gea.esac.esa.int/tap-server/tap"

    @property
    def asks_for_solving(self) -> bool:
        """Whether even a frame with nothing to measure is solved."""
        return bool(self.solve or self.stars or self.gaia_query)

    def __post_init__(self) -> None:
        for name in ("max_megapixels", "exposure_s", "saturation", "solve_timeout_s"):
            value = getattr(self, name)
            if value is not None and not value > 0:
                raise ValueError(f"{name} must be above 0, not {value}")
        for name in ("dark", "flat", "bad_pixels", "stars"):
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, Path(path))
        if self.readout_s is not None and not abs(self.readout_s) <= _LONGEST_READOUT_S:
            raise ValueError(
                f"readout_s is in seconds, from {-_LONGEST_READOUT_S:g} to "
                f"{_LONGEST_READOUT_S:g}, not {self.readout_s:g}"
            )
        if self.site is not None:
            checked_site(self.site)
        if self.zero_point is not None and self.zero_point_per_second is not None:
            raise ValueError("give zero_point or zero_point_per_second, not both")
        if self.bad_flags is not None and not 0 <= self.bad_flags < 2**63:
            raise ValueError(f"bad_flags must be a sum of flags, 0 or more, not {self.bad_flags}")
        if not self.gaia_url.startswith(("http://", "https://")):
            raise ValueError(f"gaia_url must begin with http:// or https://, not {self.gaia_url!r}")
        scale = self.solve_scale_arcsec
        if scale is not None and not 0 < scale[0] < scale[1]:
            raise ValueError(
                f"solve_scale_arcsec must be a lowest and a highest scale, not {list(scale)}"
            )
