"""The centres and fluxes of a frame's stars, round or trailed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import SIGMA_PER_MAD, median, medians
from streaks.frames.frame import Frame
from streaks.vetting.field_stars import FieldStars

MOST_STARS = 400  # ample for a fifth-order plate; more only cost time
_FEWEST_TRAILS = 6  # that make a frame one of trailed stars
_APERTURE_FWHM = 3.0  # radius; holds 99% of a Moffat star of index 3
_WIDEST_WINDOW_FWHM = 3.0  # for the centroid of a star that saturation has made broad
_SKY_FWHM = 4.5  # the sky is taken from the aperture out to here
_WING_STARS = 9  # the brightest, on which the light outside a Gaussian is measured
_MOST_SAMPLES = 2e6  # in all cut-outs together, so fewer stars are used if they are large
_CENTROID_STEPS = 12  # of the centroid, each of which at least halves its error
_LEAST_ERROR_FWHM = 0.03  # of a bright star's place: seeing and the sampling of pixels
_SATURATED_ERROR_FWHM = 0.15  # of the place of a star whose core is lost
_FAINTEST_SNR = 4.0  # A fainter fit may have settled on noise.
_LINEAR_SHARE = 0.9  # of the saturation level, up to which a detector is taken for linear
_NARROWEST_PX = 1.5  # FWHM: interpolating between pixels widens any star to this
_NOISE_PER_MAD = 2 * SIGMA_PER_MAD  # doubled, as a sample is a mean of four pixels
_CORE_FWHM = 1.5  # radius that must hold data, or the centre is pulled aside
_HIGHEST_SNR = 1e6  # This keeps the SNR finite in a frame without noise.
_UNIT_SNR_ERROR_FWHM = 0.6  # the error of a Gaussian's centre at an SNR of 1: sqrt(2) sigma
_FURTHEST_FWHM = 2.5  # A fit that moves further has found another star.
_HOT_SHARE = 0.3  # of what a star has one pixel from its centre, which allows for noise
_POINT_SIGMAS = 0.1  # half the length given to a round star, which widens it by 0.2%


@dataclass(frozen=True)
class Stars:
    """Brightest first."""

    places: np.ndarray  # x + iy, in pixels
    errors: np.ndarray  # of a place on each axis, in pixels
    flux: np.ndarray  # in the frame's units; NaN where saturated or cut by the edge
    snr: np.ndarray
    fwhm: float
    shape: tuple[int, ...]  # of the frame

    def __len__(self) -> int:
        return len(self.places)

    @property
    def size(self) -> float:
        """The side of a square as large as the frame, in pixels."""
        return math.sqrt(math.prod(self.shape))


def measure_stars(frame: Frame, rough: FieldStars) -> Stars:
    """Each star is cut out along its trail, and fitted as a box blurred by a Gaussian."""
    if frame.video_mean is not None:  # where stars stand out best
        frame = replace(frame, pixels=frame.video_mean)
    fwhm = max(rough.fwhm, _NARROWEST_PX)
    start, length, direction = _chosen(rough, frame.pixels)
    reach = math.ceil(_SKY_FWHM * fwhm)
    half = math.ceil(length.max(initial=0) / 2) + reach
    along, across = np.arange(-half, half + 1.0), np.arange(-reach, reach + 1.0)
    count = int(_MOST_SAMPLES / along.size / across.size)
    start, length, direction = start[:count], length[:count], direction[:count]
    # Between four pixels, each sample of a round star has all the colours of a Bayer mosaic.
    start = np.floor(start.real) + 1j * np.floor(start.imag) + (0.5 + 0.5j)
    grid = start[:, None, None] + direction[:, None, None] * (along + 1j * across[:, None])
    strips = ndimage.map_coordinates(
        frame.pixels, [grid.imag, grid.real], np.float64, order=1, cval=np.nan
    )
    past_end = np.maximum(np.abs(along) - length[:, None] / 2, 0)
    distance = np.hypot(past_end[:, None], across[:, None]) / fwhm
    inside = distance <= _APERTURE_FWHM
    highest = np.fmax.reduce(np.where(inside, strips, -np.inf), axis=(1, 2))
    is_saturated = highest >= _LINEAR_SHARE * (frame.saturation or np.inf)
    if frame.saturation and len(start):
        is_saturated |= _brightest_pixel(frame.pixels, start) >= _LINEAR_SHARE * frame.saturation
    around = np.where(inside, np.nan, strips).reshape(len(start), along.size * across.size)
    sky = medians(around)
    noise = _NOISE_PER_MAD * medians(np.abs(around - sky[:, None]))
    strips -= sky[:, None, None]
    is_whole = np.isfinite(np.where(inside, strips, 0)).all(axis=(1, 2))
    has_core = np.isfinite(np.where(distance < _CORE_FWHM, strips, 0)).all(axis=(1, 2))
    strips = np.nan_to_num(strips)

    core = inside & (strips > (highest - sky)[:, None, None] / 2)
    width = np.clip(core.any(axis=2).sum(axis=1), fwhm, _WIDEST_WINDOW_FWHM * fwhm)
    sigma = np.where(is_saturated, width, fwhm) / FWHM_PER_SIGMA
    with np.errstate(all="ignore"):  # a star without light is dropped below
        shift, signal, fitted = _centroids(strips, along, across, length, sigma)
        snr = signal / np.maximum(noise, signal / _HIGHEST_SNR)
        errors = fwhm * np.hypot(
            np.where(is_saturated, _SATURATED_ERROR_FWHM, _LEAST_ERROR_FWHM),
            _UNIT_SNR_ERROR_FWHM / snr,
        )
    places = start + direction * shift
    flux = (strips * inside).sum(axis=(1, 2))
    kept = np.flatnonzero(
        has_core & (snr > _FAINTEST_SNR) & (np.abs(shift) < _FURTHEST_FWHM * fwhm)
    )
    kept = kept[np.argsort(-flux[kept], kind="stable")]
    kept = kept[~_is_repeat(places[kept], fwhm)]
    # Neighbours spoil an aperture more than a fit, so apertures give only the share of the wings.
    is_sound = is_whole & ~is_saturated & (flux > 0)
    best = kept[is_sound[kept]]
    best = best[np.argsort(-fitted[best])[:_WING_STARS]]
    ratios = np.sort(flux[best] / fitted[best])
    if length.any():  # Most long apertures hold a part of another trail, which can only add light.
        ratios = ratios[: (len(ratios) + 1) // 2]
    flux = np.where(is_sound, fitted * median(ratios), np.nan)
    return Stars(places[kept], errors[kept], flux[kept], snr[kept], fwhm, frame.pixels.shape)


def _chosen(rough: FieldStars, pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    """The places, lengths and directions of the trails if the stars are trailed, else of peaks."""
    places = (rough.x + 1j * rough.y)[:MOST_STARS]
    length, angle = rough.length[:MOST_STARS], rough.angle[:MOST_STARS]
    is_trail = length > 0
    if is_trail.sum() >= _FEWEST_TRAILS:
        usual = median(length[is_trail])
        is_trail &= length < 2 * usual
        # Faint and saturated trails are mismeasured. Others differ because the field turns.
        length = np.where(np.abs(length - usual) < 2 * rough.fwhm, usual, length)
        return places[is_trail], length[is_trail], np.exp(1j * angle[is_trail])
    places = places[~is_trail]
    places = places[~_is_hot(pixels, places, rough.fwhm)]
    return places, np.zeros(len(places)), np.ones(len(places), complex)


def _boxes(pixels: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    steps = np.arange(-reach, reach + 1)
    y = (np.rint(places.imag).astype(int)[:, None] + steps).clip(0, pixels.shape[0] - 1)
    x = (np.rint(places.real).astype(int)[:, None] + steps).clip(0, pixels.shape[1] - 1)
    return pixels[y[:, :, None], x[:, None]].reshape(len(places), steps.size**2).astype(float)


def _brightest_pixel(pixels: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(_boxes(pixels, places, 2), axis=1)


def _is_hot(pixels: np.ndarray, places: np.ndarray, fwhm: float) -> np.ndarray:
    """Which peaks are hot pixels, which would match between frames wherever the mount points."""
    sky = medians(_boxes(pixels, places, math.ceil(2 * fwhm)))
    light = np.sort(np.nan_to_num(_boxes(pixels, places, 1) - sky[:, None]))
    # A star's third brightest pixel is at most one pixel from its centre.
    return light[:, -3] < _HOT_SHARE * 2 ** (-4 / fwhm**2) * light[:, -1]


def _centroids(
    strips: np.ndarray, along: np.ndarray, across: np.ndarray, length: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, ...]:
    """By Gauss-Newton steps, each star's shift (along + i across), matched signal and flux."""
    sigma = sigma[:, None]
    half = np.maximum(length[:, None] / 2, _POINT_SIGMAS * sigma)
    shift = np.zeros(len(strips), complex)
    for _ in range(_CENTROID_STEPS):
        u, v = along - shift.real[:, None], (across - shift.imag[:, None]) / sigma
        rise, fall = (u + half) / sigma, (u - half) / sigma
        box = special.ndtr(rise) - special.ndtr(fall)
        box_slope = (np.exp(-(fall**2) / 2) - np.exp(-(rise**2) / 2)) / sigma / math.sqrt(math.tau)
        bell = np.exp(-(v**2) / 2)
        bell_slope = bell * v / sigma
        on_along = np.einsum("nvu,nv->nu", strips, bell) / (bell**2).sum(axis=1, keepdims=True)
        on_across = np.einsum("nvu,nu->nv", strips, box) / (box**2).sum(axis=1, keepdims=True)
        height = _amplitude(on_along, box)
        step = (_amplitude(on_along, box_slope) + 1j * _amplitude(on_across, bell_slope)) / height
        shift += np.nan_to_num(step / np.maximum(np.abs(step) / sigma[:, 0], 1))
    signal = height * np.sqrt((box**2).sum(axis=1) * (bell**2).sum(axis=1))
    return shift, signal, height * box.sum(axis=1) * bell.sum(axis=1)


def _amplitude(profiles: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    return (profiles * shapes).sum(axis=1) / (shapes**2).sum(axis=1)


def _is_repeat(places: np.ndarray, fwhm: float) -> np.ndarray:
    """Whether an earlier star has the same place."""
    pairs = KDTree(np.c_[places.real, places.imag]).query_pairs(fwhm, output_type="ndarray")
    return np.isin(np.arange(len(places)), pairs[:, 1])
