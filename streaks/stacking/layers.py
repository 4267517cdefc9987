"""What a stack needs of one frame."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from streaks.clutter.mesh import Mesh
from streaks.clutter.residual import Residual
from streaks.clutter.stars.psf import Psf
from streaks.clutter.stars.sources import Sources
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.measure.sharpness import sharp_pixels
from streaks.search.segment import Segment
from streaks.search.strip import mark

LIGHT, COVER = range(2)  # the last axis of a layer's samples, and of a stack's
SAMPLES_PER_FWHM = 3  # at least, where the pixels allow
_BORDER_FWHM = 2.0  # is left out, since at a frame's border stars are cut and the sky is a guess
# A stretch of a row or column of this length is masked whole if too much of it is sharp: this
# share of its pixels, on top of so many times the share in the whole frame.
_BAD_LINE_PX, _BAD_LINE_SHARE, _BAD_LINE_RATIO = 256, 0.08, 3.0
_HIGHEST_FLOAT16 = float(np.finfo(np.float16).max)


@dataclass(frozen=True)
class Layer:
    """A frame filtered with its PSF, stars and all: a short trail looks much like a star."""

    samples: np.ndarray  # [y, x]: the light in sigma, and the share of the filter that has data
    pixels: np.ndarray  # unfiltered, in sigma; NaN where they are not to be used
    step: int  # pixels between samples
    sigma: float  # of the filter, in pixels
    shape: tuple[int, ...]
    sources: Sources
    psf: Psf
    noise: Mesh  # the frame's units in one sigma
    time_s: float  # mid-exposure, from any origin
    exposure_s: float


def as_layer(
    residual: Residual, time_s: float, exposure_s: float, bright: Iterable[Segment] = ()
) -> Layer:
    """Make the layer of a residual that has not been searched, without its `bright` streaks."""
    image, sigma = residual.with_stars(), residual.filtered.sigma
    is_bad = (residual.flags != 0) | _with_bad_lines(sharp_pixels(image, residual.fwhm))
    for segment in bright:
        mark(is_bad.view(np.uint8), segment, 2 * segment.fwhm, 1)
    image[is_bad] = 0
    step = max(int(FWHM_PER_SIGMA * sigma / SAMPLES_PER_FWHM), 1)
    light, cover = (
        ndimage.gaussian_filter(plane, width, mode="constant", truncate=2.8)[::step, ::step]
        for plane, width in ((image, sigma), (1 - is_bad.astype(np.float32), sigma / math.sqrt(2)))
    )
    samples = np.stack([light * np.float32(2 * math.sqrt(math.pi) * sigma), cover], axis=-1)
    # The border is cut after the filter. If it were cut before, each frame would cut a steady
    # pattern in a different place, and the pattern would not cancel.
    rim = math.ceil(_BORDER_FWHM * residual.fwhm / step)
    samples[:rim] = samples[-rim:] = samples[:, :rim] = samples[:, -rim:] = 0
    # Three digits are enough for a dot's place, and half precision halves what a worker holds.
    pixels = image.clip(-_HIGHEST_FLOAT16, _HIGHEST_FLOAT16).astype(np.float16)
    pixels[is_bad] = np.nan
    kept = residual.sources, residual.psf, residual.noise
    return Layer(samples, pixels, step, sigma, image.shape, *kept, time_s, exposure_s)


def _with_bad_lines(is_sharp: np.ndarray) -> np.ndarray:
    """The sharp pixels, and the stretches of rows and columns that hold many of them.

    Noise decides which pixels of a warm column are sharp, and the others would look like dots.
    """
    most = _BAD_LINE_SHARE + _BAD_LINE_RATIO * np.count_nonzero(is_sharp) / is_sharp.size
    is_bad = is_sharp.copy()
    for lines, out in (is_sharp, is_bad), (is_sharp.T, is_bad.T):
        suspects = np.flatnonzero(np.count_nonzero(lines, axis=1) > most * _BAD_LINE_PX)
        shares = ndimage.uniform_filter1d(lines[suspects].astype(np.float32), _BAD_LINE_PX)
        out[suspects] |= ndimage.maximum_filter1d(shares, _BAD_LINE_PX) > most
    return is_bad
