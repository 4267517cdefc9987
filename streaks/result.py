"""What `detect` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streaks.clutter.flags import CLAIMED, STREAK
from streaks.clutter.residual import Residual
from streaks.measure.footprints import streak_mask
from streaks.tables.rows import streak_rows, streaks_table

if TYPE_CHECKING:
    from astropy.table import Table

    from streaks.frames.frame import Frame
    from streaks.measure.point import Point
    from streaks.measure.streak import Streak
    from streaks.vetting.field_stars import FieldStars
    from streaks.vetting.finding import Rejected


@dataclass(frozen=True)
class Quality:
    """The conditions in one frame.

    Attributes:
        sky, noise: The median background and the noise of one pixel, in the frame's units.
        fwhm: Of the PSF, in pixels.
        n_stars: How many were found.
        limiting_snr: The SNR, over the pixel noise, at which half of all streaks are found.
        flags: As in frames.ecsv, such as "assumed_fwhm" and "trailed_stars".
        model: The weights that judged it: the first 16 digits of their file's SHA-256.
    """

    sky: float
    noise: float
    fwhm: float
    n_stars: int
    limiting_snr: float
    flags: tuple[str, ...] = ()
    model: str | None = None


class Stages:
    """Each stage's image of one frame, in the shape of the stored array, made when first used."""

    def __init__(self, residual: Residual) -> None:
        self._residual = residual

    @cached_property
    def background(self) -> np.ndarray:
        """In the frame's units."""
        residual, shape = self._residual, self._residual.values.shape
        sky = residual.background.render(shape)
        if residual.structure is None:
            return sky
        light = residual.structure.light.render(shape)
        return sky + light * self.noise / residual.scale.render(shape)

    @cached_property
    def noise(self) -> np.ndarray:
        """In the frame's units: that of white noise which would hide a streak equally well."""
        return self._residual.noise.render(self._residual.values.shape)

    @cached_property
    def masked(self) -> np.ndarray:
        """True on defects, pixels without data, and where a star leaves under half the weight."""
        residual = self._residual
        return (residual.flags & ~np.uint8(CLAIMED | STREAK) != 0) | (residual.variance > 2)

    @cached_property
    def residual(self) -> np.ndarray:
        """(pixels - background) / noise, stars and streaks included."""
        return self._residual.with_stars()

    @property
    def searched(self) -> np.ndarray:
        """The same less the stars, as the search saw it."""
        return self._residual.values


@dataclass(frozen=True)
class Result:
    """What `detect` found in one frame.

    Attributes:
        streaks: Strongest first.
        rejected: The significant candidates that were turned down, each with its reason.
        quality: The frame's sky, noise, seeing and depth.
        frame: The pixels that were searched, and in `frame.info` the time, site and WCS.
        stages: The images of each stage.
        stars: The field's stars, kept so that a run can solve the frame again. Their layout is
            internal.
        points: The objects that the telescope followed, in a frame of trailed stars.

    Example:
        >>> result = streaks.detect("fits_samples/star_field.fits")
        >>> len(result.streaks), round(result.quality.fwhm), result.mask().shape
        (3, 3, (640, 768))
        >>> print(result.to_table()["ra_mid"].unit)
        deg
    """

    streaks: list[Streak]
    rejected: list[Rejected]
    quality: Quality
    frame: Frame = field(repr=False)
    stages: Stages = field(repr=False)
    stars: FieldStars | None = field(default=None, repr=False)
    points: list[Point] = field(default_factory=list)

    def to_table(self) -> Table:
        """Tabulate the streaks.

        Returns:
            A row for each, with the columns and units of streaks.ecsv.
        """
        return streaks_table(streak_rows(self.streaks, self.frame.info))

    def mask(self) -> np.ndarray:
        """Mask the streaks, out to where their wings are under a quarter of the noise.

        Returns:
            An array in the frame's shape, true on a streak.
        """
        pixels = self.frame.pixels
        return streak_mask(pixels.shape, self.streaks, self.quality.noise, pixels)
