"""The width of the PSF, from the frame's stars."""

import numpy as np

from streaks.arrays import Bytes2, Doubles1, Doubles2, Floats2
from streaks.clutter.mesh import Mesh
from streaks.clutter.residual import NO_DATA, Sources
from streaks.constants import FWHM_PER_SIGMA
from streaks.jit import kernel
from streaks.order_statistics import median

DEFAULT_FWHM = 3.0
_SHARPEST_STAR = 1.2  # FWHM; narrower peaks are cosmic rays
_LEAST_WEIGHT = 1.0  # px^2: a narrower weight would collapse onto one pixel
_MOST_STARS = 64


def measure_fwhm(
    values: np.ndarray, flags: np.ndarray, noise: Mesh, sources: Sources
) -> tuple[float | None, np.ndarray]:
    """The FWHM across the stars' short axis, and the sources that are fit to model the PSF.

    The FWHM is None without stars.
    """
    stars = np.flatnonzero(~sources.is_ridge & (sources.peak > 10))
    x, y = sources.x[stars], sources.y[stars]
    heights = values[np.rint(y).astype(int), np.rint(x).astype(int)] * noise.at(x, y)
    # Saturation widens the brightest stars, and warm pixels pass for the faintest.
    unsaturated = stars[heights < 0.6 * np.sort(heights)[-3:].min(initial=np.inf)]
    for chosen in (unsaturated[:_MOST_STARS], stars[:_MOST_STARS]):
        axes = np.empty((len(chosen), 2))
        _adaptive_moments(
            values, flags, sources.x[chosen], sources.y[chosen], sources.minor[chosen], axes
        )
        minor, major = axes.T * FWHM_PER_SIGMA
        is_star = (minor > _SHARPEST_STAR) & (major < 3 * minor)
        if is_star.sum() >= 8:
            break
    widths, lengths, peaks = minor[is_star], major[is_star], sources.peak[chosen][is_star]
    if len(widths) < 3:
        sure = (peaks > 25) & (widths > 2) & (lengths < 1.5 * widths)
        return median(widths[sure]) if sure.any() else None, stars[:0]
    # Stars share one shape. Galaxies, blends and cosmic rays each have their own.
    shapes = np.log([widths, lengths])
    is_alike = (np.abs(shapes[:, :, None] - shapes[:, None]) < 0.12).all(axis=0)
    company = is_alike.sum(axis=1) - 0.9
    typical = np.flatnonzero(company >= 0.5 * company.max())
    centre = median(widths[is_alike[typical[widths[typical].argmin()]]])
    is_usual = np.abs(np.log(widths / centre)) < 0.15
    ratios = np.log([widths / centre, lengths / median(lengths[is_usual])])
    is_model = ((ratios > -0.25) & (ratios < 0.45)).all(axis=0)  # corners are worse than the middle
    return median(widths[is_usual]), chosen[is_star][is_model]


@kernel
def _adaptive_moments(
    values: Floats2,
    flags: Bytes2,
    xs: Doubles1,
    ys: Doubles1,
    chords: Doubles1,
    axes: Doubles2,
) -> None:
    """The sigmas of the elliptical Gaussian that fits each star; NaN where none does."""
    height, width = values.shape
    for star in range(len(xs)):
        cx, cy = xs[star], ys[star]
        xx = yy = (chords[star] / 3.3) ** 2  # the weight's covariance
        xy = 0.0
        axes[star, 0] = axes[star, 1] = np.nan
        for _ in range(20):
            reach, determinant = int(3.2 * np.sqrt(max(xx, yy)) + 1.5), xx * yy - xy * xy
            column, row = int(cx + 0.5), int(cy + 0.5)
            inside = reach <= column < width - reach and reach <= row < height - reach
            strayed = np.hypot(cx - xs[star], cy - ys[star]) > 0.5 * chords[star]
            if not inside or strayed or reach > 4 * chords[star] or flags[row, column] & NO_DATA:
                break
            a, b, c = yy / determinant, -xy / determinant, xx / determinant  # its inverse
            total = sx = sy = sxx = syy = sxy = 0.0
            stride = max(int(np.sqrt(determinant / (xx + yy))), 1)  # under one sigma
            reach -= reach % stride
            for y in range(row - reach, row + reach + 1, stride):
                for x in range(column - reach, column + reach + 1, stride):
                    dx, dy = x - cx, y - cy
                    distance = a * dx * dx + 2 * b * dx * dy + c * dy * dy
                    if distance < 14:
                        light = values[y, x] * np.exp(-0.5 * distance)
                        total, sx, sy = total + light, sx + light * dx, sy + light * dy
                        sxx, syy = sxx + light * dx * dx, syy + light * dy * dy
                        sxy += light * dx * dy
            if total <= 0:
                break
            mx, my = sx / total, sy / total
            sxx, syy, sxy = sxx / total - mx * mx, syy / total - my * my, sxy / total - mx * my
            seen = sxx * syy - sxy * sxy
            if not (sxx > 0 and seen > 0):
                break
            # A product of Gaussians adds their inverse covariances, so take the weight's away.
            a, b, c = syy / seen - a, -sxy / seen - b, sxx / seen - c
            own = a * c - b * b
            cx, cy, before = cx + 1.5 * mx, cy + 1.5 * my, xx + yy
            if not (a > 0 and own > 0):  # wider than the weight can see
                xx, yy, xy = 2 * xx, 2 * yy, 2 * xy
                continue
            slack = max(_LEAST_WEIGHT - min(a, c) / own, 0.0)
            xx, yy, xy = c / own + slack, a / own + slack, -b / own
            if abs(xx + yy - before) < 0.01 * before and mx * mx + my * my < 0.01:
                mean, split = (xx + yy) / 2 - slack, np.sqrt(((xx - yy) / 2) ** 2 + xy * xy)
                axes[star, 0], axes[star, 1] = np.sqrt(mean - split), np.sqrt(mean + split)
                break
