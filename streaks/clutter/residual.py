"""What the clutter stage hands on."""

from dataclasses import dataclass

import numpy as np

from streaks.clutter.mesh import Mesh

# Why a pixel has weight zero: the bits of `Residual.flags`.
NO_DATA = 1
DEFECT = 2
STAR = 4
CLAIMED = 8  # by a streak, or by a candidate that was turned down


@dataclass(frozen=True)
class Filtered:
    """An image filtered with a Gaussian and sampled at every `step`-th pixel, in sigma."""

    values: np.ndarray
    step: int
    sigma: float  # of the filter, in pixels of the frame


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
    is_ridge: np.ndarray  # too long for a star, and so left unmasked


@dataclass(frozen=True)
class Residual:
    """A frame less its background, scaled so that it behaves as white noise of variance 1."""

    values: np.ndarray  # float32; near 0 where there is no data
    flags: np.ndarray  # uint8; a pixel is used where this is 0
    filtered: Filtered  # the unflagged values, filtered with the PSF
    background: Mesh  # in the frame's units
    noise: Mesh  # the frame's units in one unit of `values`
    roughness: Mesh  # the noise at the PSF's scale, over that in the frame's calm parts
    pixel_noise: float  # the median noise of single pixels, in the frame's units
    fwhm: float
    sources: Sources
    notes: tuple[str, ...]  # the frame's flags

    def is_blank_at(self, x: float, y: float) -> bool:
        """Whether a point lies outside the frame, or on a pixel without data."""
        height, width = self.flags.shape
        if not (-0.5 < x < width - 0.5 and -0.5 < y < height - 0.5):
            return True
        return bool(self.flags.item(round(y), round(x)) & NO_DATA)
