"""Subtract what a frame shares with its neighbours in time: detector pattern, then static sky."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from streaks.clutter.mesh import Mesh
from streaks.clutter.residual import Residual
from streaks.clutter.series.registration import Registration
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median, medians, scatter

# The edges, in sigmas of a template, of the classes in which it is compared with the frame.
_BRIGHTNESS_CLASSES = np.array([-np.inf, -1.5, -0.5, 0.5, 1.5, 2.5, 4, 7, 15, np.inf])
_OTHER_UNITS = 5  # a ratio of two frames' noises that only a change of units explains
_CLIP = 5  # sigmas of the template: what is brighter has been fitted as a star
_SMOOTHING = 0.6  # of the PSF: enough to hide the error of resampling to the nearest pixel
_ROWS_AT_ONCE = 64  # which bounds the memory
_SAMPLES = 500_000  # of pixels, which fill the rarest class
_FEWEST_IN_A_CLASS = 30  # pixels, for a median that is good to a quarter of their scatter


@dataclass(frozen=True)
class Neighbour:
    residual: Residual  # of the neighbour alone, with nothing claimed
    steady: np.ndarray  # above the sky, hot pixels included; NaN on its stars and its streaks
    unit: float  # of `steady`, in the frame's units
    starlight: Mesh  # the filtered image before any star was subtracted; NaN on its streaks

    def in_frame(self, shape: tuple[int, ...], unit: float) -> np.ndarray:
        """`steady` in another frame's shape, which may differ by a few last rows, and unit."""
        rows, columns = np.minimum(self.steady.shape, shape)
        ratio = self.unit / unit
        out = np.full(shape, np.nan, np.float32)
        is_same_unit = 1 / _OTHER_UNITS < ratio < _OTHER_UNITS
        out[:rows, :columns] = self.steady[:rows, :columns] * (ratio if is_same_unit else 1)
        return out


def detector_pattern(
    above_sky: np.ndarray, unit: float, neighbours: Sequence[Neighbour]
) -> np.ndarray:
    """The part of an image that stays on the same pixels from frame to frame."""
    return _expected(above_sky, _median([n.in_frame(above_sky.shape, unit) for n in neighbours]))


def subtract_sky(
    values: np.ndarray,
    flags: np.ndarray,
    registrations: Sequence[Registration | None],
    fwhm: float,
    neighbours: Sequence[Neighbour],
    pattern: np.ndarray,
    unit: float,
) -> tuple[str, ...]:
    """Take out what stays with the stars: those too faint to mask, galaxies and nebulae.

    Returns the frame's flags: whether any neighbour showed its stars, and whether any did not.
    """
    layers = []
    for neighbour, registration in zip(neighbours, registrations, strict=True):
        if registration:
            matrix = registration.matrix
            sky = neighbour.in_frame(values.shape, unit) - pattern
            linear, shift = matrix[::-1, 1::-1], matrix[::-1, 2]  # Rows come first in SciPy.
            layers.append(ndimage.affine_transform(sky, linear, shift, order=0, cval=np.nan))
    if layers:
        template = _median(layers)
        limit = _CLIP * scatter(template[::5, ::5])
        template = np.nan_to_num(np.clip(template, -limit, limit))
        template = ndimage.gaussian_filter(template, _SMOOTHING * fwhm / FWHM_PER_SIGMA)
        values -= _expected(np.where(flags, np.float32(np.nan), values), template)
    return ("neighbours",) * bool(layers) + ("unregistered",) * (len(layers) < len(neighbours))


def _median(layers: list[np.ndarray]) -> np.ndarray:
    out = np.empty_like(layers[0])
    with np.errstate(invalid="ignore"):
        for top in range(0, len(out), _ROWS_AT_ONCE):
            band = slice(top, top + _ROWS_AT_ONCE)
            out[band] = medians(np.stack([layer[band] for layer in layers], axis=-1))
    return out


def _expected(values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """What `values` typically holds where `template` has each value.

    Subtracting the template itself would add its noise. This subtracts all of a pattern that is
    there, and nothing where the template is only noise.
    """
    step = max(int(np.sqrt(values.size / _SAMPLES)), 1)
    ours, theirs = values[::step, ::step], template[::step, ::step]
    known = np.isfinite(ours) & np.isfinite(theirs)
    ours, theirs = ours[known], theirs[known]
    unit = scatter(theirs[::7])
    if not unit > 0:
        return np.zeros_like(values)
    classes = np.searchsorted(_BRIGHTNESS_CLASSES * unit, theirs)
    members = [classes == k for k in np.flatnonzero(np.bincount(classes) >= _FEWEST_IN_A_CLASS)]
    if len(members) < 2:
        return np.zeros_like(values)
    x, y = np.array([(median(theirs[chosen]), median(ours[chosen])) for chosen in members]).T
    template = np.nan_to_num(template, posinf=0, neginf=0)
    beyond = np.maximum(template - x[-1], 0) * (max(y[-1], 0) / max(x[-1], unit))
    return (np.interp(template, x, y) + beyond).astype(np.float32)
