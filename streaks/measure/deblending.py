"""The light of a followed point that has other points or star trails close by.

The point, its neighbours and the trails are fitted together. The trails' light is a sum of narrow,
parallel lanes, and each trail either runs past the point or ends near it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.measure.point import BLENDED, Point

# In sigmas of the PSF:
_HALF_LENGTH, _HALF_WIDTH = 10.0, 7.0  # of the cut-out, along the trails and across them
_WIDTHS = np.array([0.7, 1.05, 1.8])  # of a point's Gaussians, which together fit the usual PSFs
_LANE_SIGMA = 0.85  # the sigma of each lane; they are one sigma of the PSF apart
_WING_REACH = 5.0  # Beyond this, a point has under 2% of its peak.
_END_STEP = 0.5  # between the places at which a trail's end is tried
_SETTLED = 0.1  # A centre that moves further is fitted again from its new place.
_UNRESOLVED = 5.0  # Closer points share their wings in a way that the fit can only guess.

_MOST_ENDING_TRAILS = 2
_TRAIL_GAIN = 4.0  # of chi-square for each lane, that a trail with an end must bring
_NEGLIGIBLE_PEAK = 0.05  # of the point's peak: fainter light around it is not worth a fit
_NOISE_PEAK = 4.5  # sigmas, which the noise of a cut-out seldom reaches
_SAME_FLUX = 0.05  # relative: the two ways to weigh a lone point differ by up to this much
_BLENDED_ERR = 0.1  # of the flux: a point whose surroundings cause a larger error is flagged
_MOST_TRAIL_LIGHT = (
    0.5  # of its light: trails that put more under a point bias it by 0.1 mag or more
)
_LEAST_SIGMA_PX = 1.2  # to which a wide PSF is binned, so that the fit costs the same at any width
_REGULARISATION = 1e-6  # keeps lanes without pixels from making the fit singular


class _Fit(NamedTuple):
    centres: np.ndarray  # of the point and then its neighbours
    heights: np.ndarray  # of the point's Gaussians
    covariance: np.ndarray  # of those heights
    trails: np.ndarray  # their light on each pixel
    misfit: np.ndarray


def deblended(
    point: Point, others: Sequence[Point], image: np.ndarray, unit: float
) -> tuple[Point, float | None]:
    """`image` has unit noise and NaN for bad pixels. `unit` is the frame's units in one of it.

    A neighbouring point may have been mistaken for a trail. So where there is one, the second value
    is the height of the true trails through the point, over its own height. Otherwise it is None.
    """
    sigma = point.fwhm / FWHM_PER_SIGMA
    axis = sigma * np.exp(1j * math.radians(point.trail_angle))
    centre, binning = complex(point.x, point.y), max(int(sigma / _LEAST_SIGMA_PX), 1)
    places, light = _cut_out(image, centre, axis, binning)
    offsets = np.array([(complex(p.x, p.y) - centre) / axis for p in others if p is not point])
    near = offsets[_is_inside(offsets, _WING_REACH)]
    is_own = np.abs(places) < _WING_REACH
    stray = light[~is_own].max(initial=0) - _NEGLIGIBLE_PEAK * light[is_own].max(initial=0)
    if not is_own.any() or (not len(near) and stray < _NOISE_PEAK):
        return point, None

    fit = _fit(np.r_[0, near], places, light, point.trail_length / sigma)
    if np.abs(fit.centres - np.r_[0, near]).max() > _SETTLED:
        fit = _fit(fit.centres, places, light, point.trail_length / sigma)
    areas = unit / binning * 2 * np.pi * (sigma * _WIDTHS) ** 2
    flux = float(areas @ fit.heights)
    variance = max(np.mean(fit.misfit[is_own] ** 2), 1)
    flux_err = math.sqrt(areas @ fit.covariance @ areas * variance)

    # The lone measurement is the more precise, so it stays unless this one contradicts it.
    is_contradicted = abs(point.flux - flux) > math.hypot(2 * flux_err, _SAME_FLUX * flux)
    is_blended = (
        np.abs(near).min(initial=np.inf) < _UNRESOLVED
        or unit * binning * fit.trails[is_own].sum() > _MOST_TRAIL_LIGHT * flux
        or ((is_contradicted or len(near) > 0) and flux_err > _BLENDED_ERR * flux)
    )
    if is_contradicted and flux > 0:
        centre += axis * fit.centres[0]
        point = replace(point, x=float(centre.real), y=float(centre.imag), flux=flux)
    if is_contradicted or is_blended:
        point = replace(point, flux_err=max(flux_err, point.flux_err))
    if is_blended:
        point = replace(point, flags=(*point.flags, BLENDED))
    peak = fit.heights.sum()
    in_lane = fit.trails[is_own & (np.abs(places.imag) < 1)].max(initial=0)
    return point, float(in_lane / peak) if len(near) and peak > 0 else None


def _fit(centres: np.ndarray, places: np.ndarray, light: np.ndarray, trail_length: float) -> _Fit:
    """By linear least squares, which moves each centre by one Gauss-Newton step."""
    dots = np.column_stack([shape for at in centres for shape in _dot_shapes(places - at)])
    lanes = np.arange(-_HALF_WIDTH - 1, _HALF_WIDTH + 2)
    across = np.exp(-0.5 * ((places.imag[:, None] - lanes) / _LANE_SIGMA) ** 2)
    design = _with_trails(np.c_[dots, across], across, places.real, light, trail_length)
    covariance = np.linalg.inv(design.T @ design + _REGULARISATION * np.eye(design.shape[1]))
    of_dots, of_trails = np.split(covariance @ (design.T @ light), [dots.shape[1]])
    *heights, along, aside = of_dots.reshape(len(centres), -1).T
    slope = _WIDTHS**-2 @ heights
    shifts = (along + 1j * aside) / np.where(slope > 0, slope, np.inf)
    # A neighbour beyond the cut-out shows only its wings, which do not place it.
    centres = centres + _is_inside(centres) * shifts / np.maximum(np.abs(shifts), 1)
    trails = design[:, dots.shape[1] :] @ of_trails
    own, misfit = slice(len(_WIDTHS)), light - trails - dots @ of_dots
    return _Fit(centres, of_dots[own], covariance[own, own], trails, misfit)


def _is_inside(places: np.ndarray, margin: float = 0.0) -> np.ndarray:
    return (np.abs(places.real) < _HALF_LENGTH + margin) & (
        np.abs(places.imag) < _HALF_WIDTH + margin
    )


def _cut_out(
    image: np.ndarray, centre: complex, axis: complex, binning: int
) -> tuple[np.ndarray, np.ndarray]:
    """The place of each good bin, as along + i across in sigmas, and its light over its noise."""
    reach = math.ceil(abs(axis) * math.hypot(_HALF_LENGTH, _HALF_WIDTH))
    left, bottom = (max(round(at) - reach, 0) for at in (centre.real, centre.imag))
    light = image[bottom : round(centre.imag) + reach + 1, left : round(centre.real) + reach + 1]
    rows, columns = (size // binning for size in light.shape)
    light = light[: rows * binning, : columns * binning].reshape(rows, binning, columns, binning)
    light = light.sum(axis=(1, 3), dtype=float) / binning
    y, x = binning * np.indices(light.shape) + (binning - 1) / 2
    places = (left + x + 1j * (bottom + y) - centre) / axis
    kept = _is_inside(places) & np.isfinite(light)
    return places[kept], light[kept]


def _dot_shapes(places: np.ndarray) -> list[np.ndarray]:
    """Its Gaussians, and what a small shift along or across would add."""
    typical, *gaussians = (np.exp(-0.5 * (np.abs(places) / width) ** 2) for width in (1, *_WIDTHS))
    return [*gaussians, places.real * typical, places.imag * typical]


def _with_trails(
    design: np.ndarray, across: np.ndarray, along: np.ndarray, light: np.ndarray, length: float
) -> np.ndarray:
    """The design with a set of lanes more for each trail that ends in the cut-out."""
    ends = np.arange(-_HALF_LENGTH, _HALF_LENGTH, _END_STEP)
    starts = np.unique(np.r_[ends, ends - length])[:, None]
    boxes = special.ndtr(along - starts) - special.ndtr(along - starts - length)

    def products(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """[start, column, lane], summed over the pixels."""
        pairs = (columns[:, :, None] * across[:, None]).reshape(len(across), -1)
        return (weights @ pairs).reshape(len(weights), columns.shape[1], -1)

    own = products(boxes**2, across) + _REGULARISATION * np.eye(across.shape[1])
    for _ in range(_MOST_ENDING_TRAILS):
        basis = np.linalg.qr(design)[0]
        rest, known = light - basis @ (basis.T @ light), products(boxes, basis)
        projections = boxes @ (rest[:, None] * across)
        heights = np.linalg.solve(own - known.transpose(0, 2, 1) @ known, projections[..., None])[
            ..., 0
        ]
        gains = (projections * heights).sum(axis=1)
        # The misfit of a bright point is no trail, so the gain is compared with the misfit left.
        variance = max((rest @ rest - gains.max()) / len(light), 1)
        if gains.max() < _TRAIL_GAIN * across.shape[1] * variance:
            break
        design = np.c_[design, boxes[gains.argmax(), :, None] * across]
    return design
