"""Sky and noise in place of a streak, with the stars under it where they can be told from it."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from streaks.constants import FWHM_PER_SIGMA
from streaks.measure.streak import Streak
from streaks.order_statistics import median, scatter

_BAND_PX = 24  # on each side of the mask, from which sky and noise are taken
_SKY_SAMPLES = 400  # for each value of the sky: its error is then a twentieth of the noise
_CLIP_SIGMA = 3.0
_CLIPPED_SHARE = 0.987  # of a normal scatter, that is left after that clipping
_PROFILE_STEP_PX = 0.25
_CURVE_FWHM = 8.0  # the light curve's running median, which a star does not move
_STAR_SIGMA, _STAR_EDGE_SIGMA = 5.0, 1.5  # a star has a peak over the first, and ends at the second
_MODEL_ERROR = 0.2  # of the streak's light: seeing moves and dims it from pixel to pixel


def fill_streak(
    planes: np.ndarray,
    streak: Streak,
    mask: np.ndarray,
    all_masks: np.ndarray,
    *,
    is_bayer: bool,
    rng: np.random.Generator,
) -> None:
    """Rewrite the masked pixels of a frame's colour planes, which are floats with NaN for none."""
    if not mask.any():
        return
    spans = (np.flatnonzero(mask.any(axis=axis))[[0, -1]] for axis in (1, 0))
    rows, columns = (slice(max(low - _BAND_PX, 0), high + _BAND_PX + 1) for low, high in spans)
    planes, mask, all_masks = (
        planes[:, rows, columns],
        mask[rows, columns],
        all_masks[rows, columns],
    )
    y, x = np.nonzero(ndimage.maximum_filter(mask, 2 * _BAND_PX + 1))
    along, across = _place(streak, x + columns.start, y + rows.start)
    is_inside, is_sky = mask[y, x], ~all_masks[y, x]

    values = planes[:, y, x].astype(float)
    sky, noise, model = (np.zeros(values.shape) for _ in range(3))
    colours = (y % 2 * 2 + x % 2) * is_bayer
    channels = [
        (plane, own)
        for plane, colour in np.ndindex(len(planes), 4 if is_bayer else 1)
        if len(own := np.flatnonzero((colours == colour) & np.isfinite(values[plane])))
    ]

    def fit_sky() -> None:
        for plane, own in channels:
            at = along[own], across[own]
            sky[plane, own], noise[plane, own] = _sky(values[plane, own], *at, is_sky[own])

    def as_image(samples: np.ndarray) -> np.ndarray:
        image = np.zeros(mask.shape, np.float32)
        image[y, x] = samples
        return image

    def smoothed(light: np.ndarray) -> np.ndarray:
        in_sigma = np.nan_to_num(light / np.where(noise > 0, noise, np.inf)).sum(axis=0)
        return ndimage.gaussian_filter(as_image(in_sigma), streak.fwhm / FWHM_PER_SIGMA)[y, x]

    # The first sky shows the stars beside the streak, whose wings would brighten the second.
    fit_sky()
    beside = smoothed((values - sky) * is_sky)
    usual = scatter(beside[is_sky]) if is_sky.any() else np.inf
    stars = as_image(beside > _STAR_SIGMA * usual)
    is_sky &= ndimage.maximum_filter(stars, 2 * math.ceil(streak.fwhm) + 1)[y, x] == 0
    fit_sky()
    for plane, own in channels:
        own = own[is_inside[own]]
        light = values[plane, own] - sky[plane, own]
        model[plane, own] = _light(light, along[own], across[own], streak.fwhm)

    left, bright = smoothed(values - sky - model), smoothed(model)
    to_end = np.hypot(np.minimum(np.abs(along), np.abs(along - streak.length)), across)
    bright[to_end < _CURVE_FWHM / 2 * streak.fwhm] = bright.max()  # the model fails at an end
    is_unsteady = not {"flashing", "flare", "saturated"}.isdisjoint(streak.flags)
    error = np.hypot(usual, bright * (1.0 if is_unsteady else _MODEL_ERROR))
    # The streak's own flashes and flares look like stars on its line.
    is_own = is_unsteady & (np.abs(across) < 1.5 * streak.fwhm)
    is_star = _stars(as_image(left / np.maximum(error, 1e-9)), x, y, is_own)

    filled = np.where(is_star, values - model, sky + noise * rng.standard_normal(values.shape))
    planes[:, y[is_inside], x[is_inside]] = np.where(np.isnan(values), np.nan, filled)[:, is_inside]


def _place(streak: Streak, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances along the streak from end 0, and across it from its bowed line."""
    turned = (x - streak.x0 + 1j * (y - streak.y0)) * np.exp(-1j * math.radians(streak.angle))
    share = turned.real / max(streak.length, 1e-6)
    return turned.real, turned.imag - 4 * streak.bow * share * (1 - share)


def _sky(
    values: np.ndarray, along: np.ndarray, across: np.ndarray, is_sky: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The level and the noise everywhere, from the bands on the two sides."""
    sides = []
    for side in (is_sky & (across < 0), is_sky & (across >= 0)):
        rows = np.flatnonzero(side)
        if len(rows) >= _SKY_SAMPLES / 10:
            groups = np.array_split(rows[np.argsort(along[rows])], len(rows) // _SKY_SAMPLES or 1)
            middles = [along[group].mean() for group in groups]
            found = np.array([(*_clipped(values[g]), across[g].mean()) for g in groups])
            # One group may lie on a bright star.
            found = ndimage.median_filter(found, (3, 1), mode="mirror")
            sides.append([np.interp(along, middles, column) for column in found.T])
    if not sides:  # the mask covers the frame
        return np.full(len(values), median(values)), np.full(len(values), scatter(values))
    (low, low_noise, start), (high, high_noise, stop) = sides[0], sides[-1]
    share = np.clip((across - start) / np.maximum(stop - start, 1e-9), 0, 1)
    return low + share * (high - low), (low_noise + high_noise) / 2


def _clipped(values: np.ndarray) -> tuple[float, float]:
    level, spread = median(values), scatter(values) or float(values.std())
    for _ in range(2):
        kept = values[np.abs(values - level) <= _CLIP_SIGMA * spread]
        level, spread = kept.mean(), kept.std() / _CLIPPED_SHARE or spread
    return level, spread


def _light(light: np.ndarray, along: np.ndarray, across: np.ndarray, fwhm: float) -> np.ndarray:
    """The streak as a profile times a light curve, both medians so as to leave the stars out."""
    if not len(light):
        return light
    profile = _binned_median(light, across, max(_PROFILE_STEP_PX, fwhm / 12))
    ridge = profile > profile.max() / 2
    if not ridge.any():
        return np.zeros(len(light))
    order = np.flatnonzero(ridge)[np.argsort(along[ridge])]
    count = round(_CURVE_FWHM * fwhm * len(order) / max(np.ptp(along[order]), 1))
    curve = ndimage.median_filter(light[order] / profile[order], min(count, len(order)) | 1)
    return profile * np.interp(along, along[order], curve.clip(0))


def _binned_median(values: np.ndarray, places: np.ndarray, step: float) -> np.ndarray:
    bins = np.floor(places / step).astype(int)
    bins -= bins.min()
    used = np.unique(bins)
    middles = ndimage.mean(places, bins, used)
    return np.interp(places, middles, ndimage.median(values, bins, used))


def _stars(
    significance: np.ndarray, x: np.ndarray, y: np.ndarray, is_own: np.ndarray
) -> np.ndarray:
    """Which of the places lie on a star. What peaks where `is_own` is none."""
    labels = ndimage.label(significance > _STAR_EDGE_SIGMA)[0][y, x]
    height = significance[y, x]
    is_peak = (height > _STAR_SIGMA) & (height == ndimage.maximum_filter(significance, 3)[y, x])
    return np.isin(labels, np.setdiff1d(labels[is_peak], labels[is_peak & is_own]))
