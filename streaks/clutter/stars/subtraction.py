"""Fit and subtract compact sources, and weight their pixels by what is left uncertain.

A source is the PSF, plus rings where it is bright or not shaped like a star.
"""

from dataclasses import dataclass

import numpy as np

from streaks.clutter.stars.nearest import nearest_within
from streaks.clutter.stars.psf import Psf
from streaks.clutter.stars.rings import RINGS, draw_rings, subtract_rings
from streaks.clutter.stars.table import (
    ANGLE,
    GAIN,
    HEIGHT,
    MODEL_ERROR,
    PEAK,
    REACH,
    STRETCH,
    ZONE_COLUMN,
    ZONE_ROW,
    X,
    Y,
)
from streaks.kernels.arrays import Bytes2, Doubles2, Floats2, Floats4, Ints1
from streaks.kernels.instructions import prefetch_box
from streaks.kernels.jit import kernel, lean_helper

_FIT_ERROR = 1.6  # pixel sigmas at the centre: fitting takes a streak's light there too
_SKY_ERROR = 0.2  # pixel sigmas: of the level under a star, which is fitted with it
_FAINTEST_DRAWN = 0.03  # pixel sigmas
_WINGLESS = 15.0  # the peak, in sigma, under which noise hides a star's wings
_CORE = 0.55  # of a stamp's radius: 1.5 FWHM, which is always drawn
_FIT_RADIUS = 1.1  # FWHM, which hold nearly all the weight and few neighbours
_LONGEST_STEP = 0.2  # FWHM, over which the PSF's slope holds
_STEPS = 4  # of a fit, at most
_FAINT_PEAK = 15.0  # sigma: noise blurs a fainter star's place, so its fit stops early
_FAINT_STEPS = 2
_SETTLED = 0.01  # FWHM: a smaller step changes the light by less than the model's error
_BLENDED = 3  # FWHM, within which two stars spoil each other's fits


@dataclass
class Stars:
    """What has been subtracted, so that it can be given back where it was a streak's light."""

    psf: Psf
    table: np.ndarray
    rings: np.ndarray  # [star, light or variance, ring]
    is_subtracted: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        """The distance in pixels out to which each one is subtracted."""
        of_psf = self.psf.stamps.shape[-1] / 2 / self.psf.nodes_per_pixel
        return np.maximum(of_psf, self.table[:, REACH] * np.sqrt(self.table[:, STRETCH]))

    def boxes(self) -> np.ndarray:
        """The top, bottom, left and right of what each one covers."""
        return self.table[:, [Y, Y, X, X]] + np.outer(self.radii, [-1, 1, -1, 1])

    def draw(
        self, values: np.ndarray, variance: np.ndarray | None, chosen: np.ndarray, sign: int
    ) -> None:
        """Subtract the chosen stars (sign 1) or give them back (-1)."""
        if variance is None:  # The kernels let one spare row stand for all.
            variance = np.ones_like(values[:1])
        psf = self.psf
        _draw_stars(values, variance, psf.stamps, psf.nodes_per_pixel, self.table, chosen, sign)
        draw_rings(values, variance, self.table, self.rings, chosen, sign)

    def subtract_rings(
        self, values: np.ndarray, variance: np.ndarray, flags: np.ndarray, noise: float
    ) -> None:
        """`noise` is that at the PSF's scale, over that of single pixels."""
        subtract_rings((values, variance, flags), self.table, self.rings, noise)

    def footprint(self, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rows and columns that these stars cover, and their light and variance there."""
        (height, width), psf = self.psf.shape, self.psf
        pixels = [np.empty(0, np.int64)]
        lights, variances = [np.empty(0, np.float32)], [np.empty(0, np.float32)]
        for k in chosen.tolist():
            star = Stars(psf, self.table[[k]], self.rings[[k]], self.is_subtracted[[k]])
            (x, y), radius = star.table[0, [X, Y]].tolist(), star.radii.item() + 2
            top, left = max(int(y - radius), 0), max(int(x - radius), 0)
            box = min(int(y + radius), height) - top, min(int(x + radius), width) - left
            star.table[0, [X, Y]] -= left, top
            values, variance = np.zeros(box, np.float32), np.ones(box, np.float32)
            star.draw(values, variance, np.zeros(1, np.int64), 1)
            rows, columns = np.nonzero(values)
            pixels.append((rows + top) * width + columns + left)
            lights.append(-values[rows, columns])
            variances.append(variance[rows, columns] - 1)
        covered, place = np.unique(np.concatenate(pixels), return_inverse=True)
        sums = (np.bincount(place, np.concatenate(parts)) for parts in (lights, variances))
        return *np.divmod(covered, width), *sums

    def extend(self, other: "Stars") -> None:
        self.table = np.vstack([self.table, other.table])
        self.rings = np.vstack([self.rings, other.rings])
        self.is_subtracted = np.append(self.is_subtracted, other.is_subtracted)


def subtract_stars(
    values: np.ndarray,
    variance: np.ndarray,
    flags: np.ndarray,
    psf: Psf,
    shapes: np.ndarray,
) -> Stars:
    """Subtract the PSF, brightest first.

    `shapes` are rows of x, y, peak, the rings' reach (0 for none), stretch and angle.
    """
    table = np.zeros((len(shapes), ZONE_COLUMN + 1))
    table[:, [X, Y, PEAK, REACH, STRETCH, ANGLE]], table[:, GAIN] = shapes, 1
    table[:, ZONE_ROW], table[:, ZONE_COLUMN] = psf.zones(table[:, X], table[:, Y])
    rings = np.zeros((len(shapes), 2, RINGS + 1), np.float32)
    stars = Stars(psf, table, rings, np.ones(len(shapes), bool))
    every, radii = np.arange(len(shapes)), np.full(len(shapes), _BLENDED * psf.fwhm)
    is_blended = nearest_within(shapes[:, 0], shapes[:, 1], every, radii, stars.is_subtracted) >= 0
    # Each blended star is fitted a second time, once its neighbours have been subtracted.
    order = np.append(every, every[is_blended])
    arrays = values, variance, flags, psf.stamps, psf.nodes_per_pixel, stars.table
    _subtract(*arrays, order, float(psf.fwhm))
    return stars


@lean_helper
def _render(
    stamp: np.ndarray, fine: int, dx: float, dy: float, radius: int, out: np.ndarray
) -> None:
    """The PSF, centred (dx, dy) from the middle of a box of pixels. Neither is over one."""
    x, y = len(stamp) // 2 - fine * (radius + dx), len(stamp) // 2 - fine * (radius + dy)
    left, top = int(x), int(y)
    s, t = np.float32(x - left), np.float32(y - top)
    for i in range(2 * radius + 1):
        lower, upper = stamp[top + i * fine, left:], stamp[top + i * fine + 1, left:]
        for j in range(2 * radius + 1):
            k, n = np.uint64(j * fine), np.uint64(j * fine + 1)
            near = lower[k] + s * (lower[n] - lower[k])
            out[i, j] = near + t * (upper[k] + s * (upper[n] - upper[k]) - near)


@lean_helper
def _gather(
    values: np.ndarray,
    flags: np.ndarray,
    stamp: np.ndarray,
    fine: int,
    star: np.ndarray,
    radius: int,
    scratch: np.ndarray,
) -> int:
    """List the usable pixels around a star: value, PSF, and the PSF's slopes in x and y."""
    column, row, count = int(star[X] + 0.5), int(star[Y] + 0.5), np.uint64(0)
    x0, y0 = len(stamp) // 2 - fine * star[X], len(stamp) // 2 - fine * star[Y]
    left, top = int(np.floor(x0)), int(np.floor(y0))
    s, t = np.float32(x0 - left), np.float32(y0 - top)
    for y in range(max(row - radius, 0), min(row + radius + 1, len(values))):
        i, m = np.uint64(top + y * fine), np.uint64(top + y * fine + 1)
        for x in range(max(column - radius, 0), min(column + radius + 1, values.shape[1])):
            j, n = np.uint64(left + x * fine), np.uint64(left + x * fine + 1)
            lower, upper = stamp[i, n] - stamp[i, j], stamp[m, n] - stamp[m, j]
            near, far = stamp[i, j] + s * lower, stamp[m, j] + s * upper
            scratch[0, count] = values[np.uint64(y), np.uint64(x)]
            scratch[1, count] = near + t * (far - near)
            scratch[2, count], scratch[3, count] = lower + t * (upper - lower), far - near
            count += np.uint64(flags[np.uint64(y), np.uint64(x)] == 0)
    return int(count)


@lean_helper
def _fit(
    values: np.ndarray,
    flags: np.ndarray,
    stamp: np.ndarray,
    fine: int,
    star: np.ndarray,
    fwhm: float,
    scratch: np.ndarray,
) -> None:
    """Gauss-Newton steps for a star's place and height.

    Each pair of letters is the weighted sum of a product. In it, v is the pixel's value, p the PSF,
    a and b its slopes in x and y, and s the constant that stands for the sky.
    """
    radius, one = min(int(_FIT_RADIUS * fwhm + 1), len(stamp) // 2 // fine - 1), np.float32(1)
    star[HEIGHT] = 0
    for turn in range(_FAINT_STEPS if star[PEAK] < _FAINT_PEAK else _STEPS):
        pp = pa = pb = aa = ab = bb = pv = av = bv = ps = sv = np.float32(1e-9)
        ss, error = np.float32(_SKY_ERROR**-2), np.float32(MODEL_ERROR * star[HEIGHT])
        for k in range(_gather(values, flags, stamp, fine, star, radius, scratch)):
            value, p, a, b = scratch[0, k], scratch[1, k], scratch[2, k], scratch[3, k]
            w = one / (one + error * p * error * p)
            pp, pa, pb, pv = pp + w * p * p, pa + w * p * a, pb + w * p * b, pv + w * p * value
            aa, ab, bb = aa + w * a * a, ab + w * a * b, bb + w * b * b
            av, bv = av + w * a * value, bv + w * b * value
            ps, sv, ss = ps + w * p, sv + w * value, ss + w
        # The level is fitted with the height, and the place with both.
        norm = np.float64(pp) - np.float64(ps) * ps / ss
        height = star[HEIGHT] = max((pv - np.float64(ps) * sv / ss) / norm, 0.0)
        xx, xy, yy = aa - pa / norm * pa, ab - pa / norm * pb, bb - pb / norm * pb
        xv, yv, determinant = av - height * pa, bv - height * pb, height * (xx * yy - xy * xy)
        if not determinant > 1e-30:
            return
        sx, sy = (xv * yy - yv * xy) / determinant, (yv * xx - xv * xy) / determinant
        move = np.hypot(sx, sy) / fine
        step = -min(_LONGEST_STEP * fwhm / max(move, 1e-9), 1.0) / fine
        star[X] = min(max(star[X] + step * sx, 0.0), values.shape[1] - 1.0)
        star[Y] = min(max(star[Y] + step * sy, 0.0), len(values) - 1.0)
        if turn and move < _SETTLED * fwhm:
            return


@lean_helper
def _draw_psf(
    values: np.ndarray,
    variance: np.ndarray,
    stamp: np.ndarray,
    fine: int,
    star: np.ndarray,
    sign: float,
    scratch: np.ndarray,
) -> None:
    """Subtract one star and add its variance (sign 1), or undo that (-1)."""
    middle, radius = len(stamp) // 2, len(stamp) // 2 // fine - 1
    if star[PEAK] < _WINGLESS:
        while radius > _CORE * middle / fine and (
            abs(star[HEIGHT] * stamp[middle, middle + fine * radius]) < _FAINTEST_DRAWN
        ):
            radius -= 1
    column, row = int(star[X] + 0.5), int(star[Y] + 0.5)
    _render(stamp, fine, star[X] - column, star[Y] - row, radius, scratch)
    height, factor = np.float32(sign * star[HEIGHT] * star[GAIN]), np.float32(sign)
    added = np.float32(_FIT_ERROR**2 + (MODEL_ERROR * star[HEIGHT]) ** 2)
    left, right = max(column - radius, 0), min(column + radius + 1, values.shape[1])
    for y in range(max(row - radius, 0), min(row + radius + 1, len(values))):
        shape = scratch[y - row + radius, left - column + radius :]
        light, spread = values[y, left:right], variance[min(y, len(variance) - 1), left:right]
        for x in range(len(light)):
            light[x] -= height * shape[x]
            more = spread[x] + factor * added * shape[x] * shape[x]
            spread[x] = more if more > np.float32(1) else np.float32(1)


@kernel
def _subtract(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    stamps: Floats4,
    fine: int,
    table: Doubles2,
    order: Ints1,
    fwhm: float,
) -> None:
    image = np.empty((stamps.shape[2], stamps.shape[2]), np.float32)
    scratch = np.empty((4, image.size), np.float32)
    for turn in range(len(order)):
        star, following = table[order[turn]], table[order[min(turn + 1, len(order) - 1)]]
        prefetch_box(
            values, variance, flags, int(following[X]), int(following[Y]), len(image) // 2 // fine
        )
        stamp = stamps[int(star[ZONE_ROW]), int(star[ZONE_COLUMN])]
        if turn >= len(table):
            _draw_psf(values, variance, stamp, fine, star, -1.0, image)
        _fit(values, flags, stamp, fine, star, fwhm, scratch)
        _draw_psf(values, variance, stamp, fine, star, 1.0, image)


@kernel
def _draw_stars(
    values: Floats2,
    variance: Floats2,
    stamps: Floats4,
    fine: int,
    table: Doubles2,
    chosen: Ints1,
    sign: int,
) -> None:
    scratch = np.empty((stamps.shape[2], stamps.shape[2]), np.float32)
    for k in chosen:
        stamp = stamps[int(table[k, ZONE_ROW]), int(table[k, ZONE_COLUMN])]
        _draw_psf(values, variance, stamp, fine, table[k], float(sign), scratch)
