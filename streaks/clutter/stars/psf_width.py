"""The width of the PSF, from the frame's stars."""

import numpy as np

from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.clutter.mesh import Mesh
from streaks.clutter.stars.sources import Sources
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median
from streaks.kernels.arrays import Bytes2, Doubles1, Doubles2, Floats2
from streaks.kernels.jit import kernel

DEFAULT_FWHM = 3.0
_SHARPEST_STAR = 1.2  # FWHM; narrower peaks are cosmic rays
_LEAST_WEIGHT = 1.0  # px^2: a narrower weight would collapse onto one pixel
_MOST_STARS = 64  # that are measured
_CLEAR_PEAK = 10  # sigma, from which a star's width is good to a tenth
_UNSATURATED = 0.6  # of the third highest pixel
_LONGEST_STAR = 3  # length over width
_ENOUGH_STARS = 8  # to do without the saturated ones
_FEWEST_STARS = 3  # among which one that is no star stands out

# With fewer, a source counts as a star only if it is this bright, this wide and this round.
_SURE_PEAK = 25  # sigma
_SURE_FWHM = 2  # pixels
_SURE_STRETCH = 1.5  # length over width

# The shape that the stars share.
_ALIKE = 0.12  # in the log of both axes: the error of two faint stars
_OWN_MATCH = 0.9  # taken off the count of stars like a given one, which includes itself
_BRIGHTEST_FEW = 6  # most of which share a shape if they are stars, and are not saturated
_CLUMP_RATIO = 2.5  # their width over that of the narrowest, above which those are hot pixels
_USUAL = 0.15  # in the log of the width, about the commonest
_MODEL_RANGE = -0.25, 0.45  # in the log of both axes: corners are worse than the middle

# Adaptive moments.
_CHORD_PER_SIGMA = 3.3  # of a star in the filtered image, where it is wider by the root of 2
_MOST_STEPS = 20
_REACH = 3.2  # sigmas of the weight
_RIM = 14  # squared sigmas, beyond which the weight is under 0.1%
_RUNAWAY = 4  # chords: a weight that reaches further has lost its star
_CENTRING_GAIN = 1.5  # the weight halves a star's offset; the whole factor of 2 would overshoot
_SETTLED = 0.01  # of the variance, and in squared pixels


def measure_fwhm(
    values: np.ndarray, flags: np.ndarray, noise: Mesh, sources: Sources
) -> tuple[float | None, np.ndarray]:
    """The FWHM across the stars' short axis, and the sources that are fit to model the PSF.

    The FWHM is None without stars.
    """
    stars = np.flatnonzero(~sources.is_ridge & (sources.peak > _CLEAR_PEAK))
    pixels = np.rint([sources.y, sources.x]).astype(int)
    # A hot pixel leaks into those beside it, and leaves a small ring when it is masked.
    stars = stars[flags[*pixels[:, stars]] & DEFECT == 0]
    heights = values[*pixels[:, stars]] * noise.at(sources.x[stars], sources.y[stars])
    # Saturation widens the brightest stars, and warm pixels pass for the faintest.
    unsaturated = stars[heights < _UNSATURATED * np.sort(heights)[-3:].min(initial=np.inf)]
    for chosen in (unsaturated[:_MOST_STARS], stars[:_MOST_STARS]):
        axes = np.empty((len(chosen), 2))
        _adaptive_moments(
            values, flags, sources.x[chosen], sources.y[chosen], sources.minor[chosen], axes
        )
        minor, major = axes.T * FWHM_PER_SIGMA
        is_star = (minor > _SHARPEST_STAR) & (major < _LONGEST_STAR * minor)
        if is_star.sum() >= _ENOUGH_STARS:
            break
    widths, lengths, peaks = minor[is_star], major[is_star], sources.peak[chosen][is_star]
    if len(widths) < _FEWEST_STARS:
        sure = (peaks > _SURE_PEAK) & (widths > _SURE_FWHM) & (lengths < _SURE_STRETCH * widths)
        return median(widths[sure]) if sure.any() else None, stars[:0]
    # Stars share one shape. Galaxies, blends and cosmic rays each have their own.
    shapes = np.log([widths, lengths])
    is_alike = (np.abs(shapes[:, :, None] - shapes[:, None]) < _ALIKE).all(axis=0)
    n_alike = is_alike.sum(axis=1) - _OWN_MATCH
    typical = np.flatnonzero(n_alike >= 0.5 * n_alike.max())
    narrowest = typical[widths[typical].argmin()]
    # But clumps of hot pixels share one too. They are far narrower than stars, and fainter.
    leader = int(is_alike[:_BRIGHTEST_FEW, :_BRIGHTEST_FEW].sum(axis=1).argmax())
    is_leading = is_alike[leader, :_BRIGHTEST_FEW].sum() > _BRIGHTEST_FEW / 2
    are_clumps = is_leading and widths[leader] > _CLUMP_RATIO * widths[narrowest]
    centre = median(widths[is_alike[leader if are_clumps else narrowest]])
    is_usual = np.abs(np.log(widths / centre)) < _USUAL
    ratios = np.log([widths / centre, lengths / median(lengths[is_usual])])
    is_model = ((ratios > _MODEL_RANGE[0]) & (ratios < _MODEL_RANGE[1])).all(axis=0)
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
        xx = yy = (chords[star] / _CHORD_PER_SIGMA) ** 2  # the weight's covariance
        xy = 0.0
        axes[star, 0] = axes[star, 1] = np.nan
        for _ in range(_MOST_STEPS):
            reach, determinant = int(_REACH * np.sqrt(max(xx, yy)) + 1.5), xx * yy - xy * xy
            column, row = int(cx + 0.5), int(cy + 0.5)
            inside = reach <= column < width - reach and reach <= row < height - reach
            strayed = np.hypot(cx - xs[star], cy - ys[star]) > 0.5 * chords[star]
            if (
                not inside
                or strayed
                or reach > _RUNAWAY * chords[star]
                or flags[row, column] & NO_DATA
            ):
                break
            a, b, c = yy / determinant, -xy / determinant, xx / determinant  # its inverse
            total = sx = sy = sxx = syy = sxy = 0.0
            stride = max(int(np.sqrt(determinant / (xx + yy))), 1)  # under one sigma
            reach -= reach % stride
            for y in range(row - reach, row + reach + 1, stride):
                for x in range(column - reach, column + reach + 1, stride):
                    dx, dy = x - cx, y - cy
                    distance = a * dx * dx + 2 * b * dx * dy + c * dy * dy
                    if distance < _RIM:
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
            cx, cy, before = cx + _CENTRING_GAIN * mx, cy + _CENTRING_GAIN * my, xx + yy
            if not (a > 0 and own > 0):  # wider than the weight can see
                xx, yy, xy = 2 * xx, 2 * yy, 2 * xy
                continue
            slack = max(_LEAST_WEIGHT - min(a, c) / own, 0.0)
            xx, yy, xy = c / own + slack, a / own + slack, -b / own
            if abs(xx + yy - before) < _SETTLED * before and mx * mx + my * my < _SETTLED:
                mean, split = (xx + yy) / 2 - slack, np.sqrt(((xx - yy) / 2) ** 2 + xy * xy)
                axes[star, 0], axes[star, 1] = np.sqrt(mean - split), np.sqrt(mean + split)
                break
