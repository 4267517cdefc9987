"""The width of the PSF, from the frame's stars."""

import numpy as np

from streaks.clutter.residual import NO_DATA, Sources
from streaks.jit import kernel
from streaks.robust import FWHM_PER_SIGMA, median

DEFAULT_FWHM = 3.0
_SHARPEST_STAR = 1.2  # FWHM; narrower peaks are cosmic rays
_MOST_STARS = 70


def measure_fwhm(values: np.ndarray, flags: np.ndarray, sources: Sources) -> float | None:
    """The FWHM across the stars' short axis, which is what a streak shows. None without stars."""
    stars = np.flatnonzero(~sources.is_ridge & (sources.peak > 10))
    stars = stars[min(len(stars) // 20, 30) :][
        : 3 * _MOST_STARS
    ]  # the very brightest may be saturated
    stars = stars[:: max(len(stars) // _MOST_STARS, 1)]
    axes = np.empty((len(stars), 2))
    _adaptive_moments(values, flags, sources.x[stars], sources.y[stars], sources.minor[stars], axes)
    minor, major = axes.T * FWHM_PER_SIGMA
    is_star = (minor > _SHARPEST_STAR) & (major < 3 * minor)
    widths, peaks = minor[is_star], sources.peak[stars][is_star]
    if len(widths) < 3:
        sure = (peaks > 25) & (widths > 2) & (major[is_star] < 1.5 * widths)
        return median(widths[sure]) if sure.any() else None
    # Stars share one shape. Galaxies, blends and cosmic rays each have their own.
    shapes = np.log([widths, major[is_star]])
    is_alike = (np.abs(shapes[:, :, None] - shapes[:, None]) < 0.13).all(axis=0)
    company = is_alike.sum(axis=1)
    typical = np.flatnonzero(company >= 0.8 * company.max())
    centre = median(widths[is_alike[typical[widths[typical].argmin()]]])
    for _ in range(2):
        centre = median(widths[np.abs(np.log(widths / centre)) < 0.2])
    return centre


@kernel
def _adaptive_moments(
    values: np.ndarray,
    flags: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    chords: np.ndarray,
    axes: np.ndarray,
) -> None:
    """The sigmas of the elliptical Gaussian that fits each star; NaN where none does."""
    height, width = values.shape
    for star in range(len(xs)):
        cx, cy = xs[star], ys[star]
        xx = yy = (chords[star] / 3.3) ** 2
        xy = 0.0
        axes[star, 0] = axes[star, 1] = np.nan
        for _ in range(25):
            reach, determinant = int(3.2 * np.sqrt(max(xx, yy)) + 1.5), xx * yy - xy * xy
            column, row = int(cx + 0.5), int(cy + 0.5)
            inside = reach <= column < width - reach and reach <= row < height - reach
            if not (inside and determinant > 0.01 and reach < 4 * chords[star]):
                break
            strayed = np.hypot(cx - xs[star], cy - ys[star]) > 0.5 * chords[star]
            if strayed or flags[row, column] & NO_DATA:
                break
            total = sx = sy = sxx = syy = sxy = 0.0
            for y in range(row - reach, row + reach + 1):
                for x in range(column - reach, column + reach + 1):
                    dx, dy = x - cx, y - cy
                    distance = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
                    if distance < 14:
                        light = values[y, x] * np.exp(-0.5 * distance)
                        total, sx, sy = total + light, sx + light * dx, sy + light * dy
                        sxx, syy = sxx + light * dx * dx, syy + light * dy * dy
                        sxy += light * dx * dy
            if total <= 0:
                break
            mx, my = sx / total, sy / total
            cx, cy, before = cx + 1.5 * mx, cy + 1.5 * my, xx + yy
            # A matched Gaussian weight halves the moments.
            xx, yy = 2 * (sxx / total - mx * mx), 2 * (syy / total - my * my)
            xy = 2 * (sxy / total - mx * my)
            if xx <= 0 or yy <= 0:
                break
            if abs(xx + yy - before) < 0.005 * before and mx * mx + my * my < 0.01:
                split = np.sqrt(((xx - yy) / 2) ** 2 + xy * xy)
                axes[star, 0] = np.sqrt(max((xx + yy) / 2 - split, 0.0))
                axes[star, 1] = np.sqrt((xx + yy) / 2 + split)
                break
