"""Diffraction spikes: rays that start bright at a star's halo and fade out."""

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.flags import SPIKE
from streaks.clutter.stars.sources import Sources
from streaks.kernels.arrays import Bytes2, Doubles1, Floats2
from streaks.kernels.jit import kernel, lean_helper

_FAINTEST_STAR = 500.0  # peak, in sigma
_MOST_STARS = 200  # the brightest, which are examined
_BRIGHT_ROOT = 5.0  # sigma: the least light at a spike's root, just outside the halo
_SKY = 1.0  # sigma, at which a spike has ended
_LEAST_RADIUS = 8  # filter sigmas: a smaller star has no halo
_RAYS_AT = 2.5  # radii, where neighbouring rays are one filter sigma apart
_ROOT_RADII = 1.1, 1.35, 1.6  # at which a root must be bright
_ASIDE = 7  # rays, by which a spike's own light has ended
_FEWEST_RAYS = 3  # a streak through the star makes one or two, and a spider more
_RIM_RADII = 1.2  # up to which a ray is taken to be at the halo's rim
_RIM_LIGHT = 1.2  # over the root's: a spike is brighter there, and a streak is not
_START_RADII = 1.7  # from which its fading is followed
_LONGEST_RADII = 10  # up to which it is followed
_RISE = 1.1  # over the root's light: what is brighter further out is no spike
_STEP_SIGMAS = 3  # along a ray; each level is the mean of two steps
_OUTER_PART = 0.7, 0.9  # of a spike's length
_FADED = 0.6  # of the root's light: the most that a spike has left in that part
_MASK_SIGMAS = 2.2  # to each side, which hold 97% of its light
_MASK_LENGTH = 1.2  # over that to which it was seen


def mask_spikes(flags: np.ndarray, filtered: Filtered, sources: Sources) -> None:
    """Flag the spikes of bright stars. A streak through one does not fade, and is left alone."""
    has_halo = (sources.peak > _FAINTEST_STAR) & (sources.radius > _LEAST_RADIUS * filtered.sigma)
    stars = np.flatnonzero(has_halo & ~sources.is_ridge)[:_MOST_STARS]
    x, y, radius = sources.x[stars], sources.y[stars], sources.radius[stars]
    _mask_spikes(flags, filtered.values, filtered.step, filtered.sigma, x, y, radius)


@lean_helper
def _ray_level(
    image: np.ndarray, step: int, x: float, y: float, angle: float, near: float, far: float
) -> float:
    """The mean along part of a ray; NaN where there are no data."""
    cos, sin, total, count = np.cos(angle), np.sin(angle), 0.0, 0
    for k in range(int((far - near) / step) + 1):
        r = near + k * step
        i, j = int((y + r * sin) / step + 0.5), int((x + r * cos) / step + 0.5)
        if 0 <= i < image.shape[0] and 0 <= j < image.shape[1] and image[i, j]:
            total, count = total + image[i, j], count + 1
    return total / count if count else np.nan


@kernel
def _mask_spikes(
    flags: Bytes2,
    image: Floats2,
    step: int,
    sigma: float,
    xs: Doubles1,
    ys: Doubles1,
    radii: Doubles1,
) -> None:
    height, width = flags.shape
    for star in range(len(xs)):
        x, y, radius = xs[star], ys[star], radii[star]
        count = int(2 * np.pi * _RAYS_AT * radius / sigma)
        turn, roots = 2 * np.pi / count, np.empty(count)
        for k in range(count):
            roots[k] = np.inf  # the least of three stretches, since a neighbour fills only one
            for near in _ROOT_RADII:
                level = _ray_level(image, step, x, y, k * turn, near * radius, near * radius + step)
                roots[k] = min(roots[k], level) if level > 0 else 0.0
        is_root = np.zeros(count, np.bool_)
        for k in range(count):
            aside = max(roots[(k - _ASIDE) % count], roots[(k + _ASIDE) % count])
            is_root[k] = roots[k] > max(
                _BRIGHT_ROOT, 2 * aside, roots[k - 1], roots[(k + 1) % count]
            )
        if is_root.sum() < _FEWEST_RAYS:
            continue
        for k in range(count):
            root = roots[k]
            if not is_root[k]:
                continue
            rim = _ray_level(image, step, x, y, k * turn, radius, _RIM_RADII * radius)
            if rim < _RIM_LIGHT * root:
                continue
            end, level = _START_RADII * radius, root
            while _SKY < level <= _RISE * root and end < _LONGEST_RADII * radius:
                level = _ray_level(image, step, x, y, k * turn, end, end + 2 * _STEP_SIGMAS * sigma)
                end += _STEP_SIGMAS * sigma
            near, far = _OUTER_PART[0] * end, _OUTER_PART[1] * end
            outer = _ray_level(image, step, x, y, k * turn, near, far)
            if level > _SKY or not outer < _FADED * root:
                continue  # It goes on, or stops without fading, as a streak does.
            cos, sin, half = np.cos(k * turn), np.sin(k * turn), int(_MASK_SIGMAS * sigma + 0.5)
            for r in range(int(radius), int(_MASK_LENGTH * end)):
                i, j = int(y + r * sin + 0.5), int(x + r * cos + 0.5)
                for row in range(max(i - half, 0), min(i + half + 1, height)):
                    for column in range(max(j - half, 0), min(j + half + 1, width)):
                        flags[row, column] |= SPIKE
