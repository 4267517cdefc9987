"""What the clutter stage hands on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streaks.clutter.fixed_sky import FixedSky
from streaks.clutter.mesh import Mesh
from streaks.clutter.psf import Psf
from streaks.clutter.stars import Stars
from streaks.clutter.structure import Structure
from streaks.constants import FWHM_PER_SIGMA

# Why a pixel has weight zero: the bits of `Residual.flags`.
NO_DATA = 1
DEFECT = 2
SPIKE = 4
CLAIMED = 8  # by a streak, or by a candidate that was turned down
STREAK = 32  # claimed by a streak
BLENDED = 16  # where a star's fit took a bright streak's light with it
_ROUND = 1.5  # length over width: more than noise makes of a faint star


@dataclass(frozen=True)
class Filtered:
    """An image filtered with a Gaussian and sampled at every `step`-th pixel, in sigma."""

    values: np.ndarray
    step: int
    sigma: float  # of the filter, in pixels of the frame

    @property
    def fwhm(self) -> float:
        return FWHM_PER_SIGMA * self.sigma


@dataclass(frozen=True)
class Sources:
    """The significant peaks of a frame, brightest first. Lengths are in pixels."""

    x: np.ndarray
    y: np.ndarray
    peak: np.ndarray  # of the filtered image, in sigma
    major: np.ndarray  # longest chord at half maximum, in the filtered image
    minor: np.ndarray  # the chord across that one
    angle: np.ndarray  # of the longest chord, in radians
    radius: np.ndarray  # at which most directions have come down to the sky
    is_ridge: np.ndarray  # too long for a star, and so not subtracted
    is_blend: np.ndarray  # long only because it runs into another peak

    @property
    def is_round(self) -> np.ndarray:
        return (self.major < _ROUND * self.minor) | (self.is_blend & ~self.is_ridge)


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
    sky: np.ndarray  # float32: the frame less the detector's marks, over the noise of single pixels
    background: Mesh  # in the frame's units
    noise: Mesh  # the frame's units in one unit of `values`
    scale: Mesh  # the noise at the PSF's scale, over that of single pixels
    structure: Structure | None
    pixel_noise: float  # the median noise of single pixels, in the frame's units
    brightest: float  # the highest peaks above the sky, in the same units
    sources: Sources  # before anything was subtracted
    peaks: Sources  # once those that are compact had been
    is_ridge: np.ndarray  # the samples of `filtered` on long, bright ridges
    stars: Stars
    to_neighbours: list[np.ndarray | None]  # each one's 2 x 3 matrix, if its stars match
    fixed_sky: FixedSky
    video: tuple[np.ndarray, np.ndarray] | None  # the peak and the mean, in a video summary
    notes: tuple[str, ...]  # the frame's flags
    # The rows, columns and light of the star trails that were subtracted along a streak.
    trail_light: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    restored: Restored = _NOTHING_RESTORED  # which the sums along a segment heed; see `cutouts`

    @property
    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """As kernels take them."""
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
        self.stars.draw(values, np.ones_like(values), np.flatnonzero(self.stars.is_subtracted), -1)
        for y, x, light in self.trail_light:
            values[y, x] += light
        return values

    def is_blank_at(self, x: float, y: float, heeded: int = NO_DATA) -> bool:
        """Whether a point lies outside the frame, or on a pixel without data."""
        height, width = self.flags.shape
        if not (-0.5 < x < width - 0.5 and -0.5 < y < height - 0.5):
            return True
        return bool(self.flags.item(round(y), round(x)) & heeded)
