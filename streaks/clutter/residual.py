"""What the clutter stage hands on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.flags import NO_DATA
from streaks.clutter.mesh import Mesh
from streaks.clutter.sky.fixed_sky import FixedSky
from streaks.clutter.sky.structure import Structure
from streaks.clutter.stars.psf import Psf
from streaks.clutter.stars.sources import Sources
from streaks.clutter.stars.subtraction import Stars
from streaks.clutter.trails.subtraction import StarTrails


class Restored(NamedTuple):
    """The subtracted stars that a candidate's cut-out has back."""

    stars: np.ndarray  # their rows in the table of stars
    pixels: np.ndarray  # rows of x, y, and what is added to value / variance and to 1 / variance


_NOTHING_RESTORED = Restored(np.empty(0, np.int64), np.empty((0, 4)))


@dataclass(frozen=True)
class Residual:
    """A frame less its background, stars and structure, scaled to behave as white noise.

    The search takes its arrays over, and changes them through `SearchState` alone.
    """

    values: np.ndarray  # float32
    variance: np.ndarray  # float32; 1 on plain sky, and more where a star was subtracted
    flags: np.ndarray  # uint8; a pixel is used where this is 0
    filtered: Filtered  # the unflagged values, filtered with the PSF
    sky: np.ndarray  # float16: the frame less the detector's marks, over the noise of single pixels
    background: Mesh  # in the frame's units
    noise: Mesh  # the frame's units in one unit of `values`
    scale: Mesh  # the noise at the PSF's scale, over that of single pixels
    structure: Structure | None
    pixel_noise: float  # the median noise of single pixels, in the frame's units
    brightest: float  # the highest peaks above the sky, in the same units
    sources: Sources  # before anything was subtracted
    peaks: Sources  # after the compact sources were subtracted
    is_ridge: np.ndarray  # the samples of `filtered` on long, bright ridges
    stars: Stars
    trails: StarTrails | None  # where the stars are trailed, and have been subtracted as such
    to_neighbours: list[np.ndarray | None]  # each one's 2 x 3 matrix, if its stars match
    fixed_sky: FixedSky
    video: tuple[np.ndarray, np.ndarray] | None  # the peak and the mean, in a video summary
    notes: tuple[str, ...]  # the frame's flags
    restored: Restored = _NOTHING_RESTORED  # stars put back for one candidate; see `cutouts`

    @property
    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arrays that the kernels of the search take."""
        return self.values, self.variance, self.flags, self.restored.pixels

    @property
    def psf(self) -> Psf:
        return self.stars.psf

    @property
    def fwhm(self) -> float:
        return self.stars.psf.fwhm

    def with_stars(self) -> np.ndarray:
        """A copy of `values` with every subtracted source put back."""
        values = self.values.copy()
        self.stars.draw(values, None, np.flatnonzero(self.stars.is_subtracted), -1)
        if self.trails:
            values += self.trails.light / self.scale.render(values.shape)
        return values

    def is_blank_at(self, x: float, y: float, heeded: int = NO_DATA) -> bool:
        """Whether a point lies outside the frame, or on a pixel without data."""
        height, width = self.flags.shape
        if not (-0.5 < x < width - 0.5 and -0.5 < y < height - 0.5):
            return True
        return bool(self.flags.item(round(y), round(x)) & heeded)
