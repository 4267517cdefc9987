"""Diffraction spikes: rays that start bright at a star's halo and fade out."""

import numpy as np

from streaks.arrays import Bytes2, Doubles1, Floats2
from streaks.clutter.residual import SPIKE, Filtered, Sources
from streaks.jit import helper, kernel

_FAINTEST_STAR = 500.0  # peak, in sigma
_MOST_STARS = 200
_BRIGHT_ROOT = 5.0  # of a spike, just outside the halo


def mask_spikes(flags: np.ndarray, filtered: Filtered, sources: Sources) -> None:
    """A streak that passes through a star does not fade, and is left alone."""
    has_halo = (sources.peak > _FAINTEST_STAR) & (sources.radius > 8 * filtered.sigma)
    stars = np.flatnonzero(has_halo & ~sources.is_ridge)[:_MOST_STARS]
    x, y, radius = sources.x[stars], sources.y[stars], sources.radius[stars]
    _mask_spikes(flags, filtered.values, filtered.step, filtered.sigma, x, y, radius)


@helper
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
        count = int(2 * np.pi * 2.5 * radius / sigma)
        turn, roots = 2 * np.pi / count, np.empty(count)
        for k in range(count):
            roots[k] = np.inf  # the least of three stretches, since a neighbour fills only one
            for near in (1.1 * radius, 1.35 * radius, 1.6 * radius):
                level = _ray_level(image, step, x, y, k * turn, near, near + step)
                roots[k] = min(roots[k], level) if level > 0 else 0.0
        is_root = np.zeros(count, np.bool_)
        for k in range(count):
            aside = max(roots[(k - 7) % count], roots[(k + 7) % count])
            is_root[k] = roots[k] > max(
                _BRIGHT_ROOT, 2 * aside, roots[k - 1], roots[(k + 1) % count]
            )
        if is_root.sum() < 3:
            continue  # a streak through the star makes one or two rays, and a spider more
        for k in range(count):
            root = roots[k]
            if not is_root[k]:
                continue
            if _ray_level(image, step, x, y, k * turn, radius, 1.2 * radius) < 1.2 * root:
                continue
            end, level = 1.7 * radius, root
            while 1.0 < level <= 1.1 * root and end < 10 * radius:
                level = _ray_level(image, step, x, y, k * turn, end, end + 6 * sigma)
                end += 3 * sigma
            halfway = _ray_level(image, step, x, y, k * turn, 0.7 * end, 0.9 * end)
            if level > 1.0 or not halfway < 0.6 * root:
                continue  # it goes on, or stops short, as a streak does
            cos, sin, half = np.cos(k * turn), np.sin(k * turn), int(2.2 * sigma + 0.5)
            for r in range(int(radius), int(1.2 * end)):
                i, j = int(y + r * sin + 0.5), int(x + r * cos + 0.5)
                for row in range(max(i - half, 0), min(i + half + 1, height)):
                    for column in range(max(j - half, 0), min(j + half + 1, width)):
                        flags[row, column] |= SPIKE
