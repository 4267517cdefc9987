"""Fit and subtract compact sources, and weight their pixels by what is left uncertain.

A source is the PSF, plus a table of light in elliptical rings where it is bright or not shaped
like a star. The rings follow halos, galaxies and saturation. They are the low quantile of their
sectors, so a streak or a neighbour that crosses them is not taken for the source's own light.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from streaks.arrays import Bytes2, Doubles2, Floats2, Floats3, Floats4, Ints1
from streaks.clutter.psf import Psf
from streaks.clutter.turns import in_turns
from streaks.constants import FWHM_PER_SIGMA
from streaks.instructions import FLOATS_A_FETCH, prefetch
from streaks.jit import helper, kernel

# The columns of `Stars.table`. GAIN takes the light to the present unit of the image.
X, Y, HEIGHT, PEAK, REACH, STRETCH, ANGLE, GAIN, ZONE_ROW, ZONE_COLUMN = range(10)
_RINGS = 16
_SECTORS = 12
_FIT_ERROR = 1.6  # pixel sigmas at the centre: fitting takes a streak's light there too
_MODEL_ERROR = 0.08  # of the light, which the fit allows for and the weights take at least
_SKY_ERROR = 0.2  # pixel sigmas: of the level under a star, which is fitted with it
_COHERENCE = 4.0  # pixels over which a model's error keeps its sign
_FAINTEST_DRAWN = 0.03  # pixel sigmas
_FAINT = 15.0  # the peak, in sigma, under which noise hides a star's wings and blurs its place
_CORE = 0.55  # of a stamp's radius: 1.5 FWHM, which is always drawn
_FIT_RADIUS = 1.1  # FWHM, which hold nearly all the weight and few neighbours
_LONGEST_STEP = 0.2  # FWHM, over which the PSF's slope holds
_STEPS = 4  # of a fit, at most
_LEAST_REACH = 2.0  # pixels, of rings that are worth measuring
_SETTLED = 0.01  # FWHM: a smaller step changes the light by less than the model's error
_ROWS_A_RADIUS = 14  # that are read of a large source's rings


@dataclass
class Stars:
    """What has been subtracted, so that it can be given back where it was a streak's light."""

    psf: Psf
    table: np.ndarray
    rings: np.ndarray  # [star, light or variance, ring]
    is_subtracted: np.ndarray

    def draw(self, values: np.ndarray, variance: np.ndarray, chosen: np.ndarray, sign: int) -> None:
        """Subtract the chosen stars (sign 1) or give them back (-1)."""
        psf = self.psf
        _draw_stars(
            values, variance, psf.stamps, psf.nodes_per_pixel, self.table, self.rings, chosen, sign
        )

    def subtract_rings(
        self, values: np.ndarray, variance: np.ndarray, flags: np.ndarray, noise: float
    ) -> None:
        """`noise` is that at the PSF's scale, over that of single pixels."""
        ringed = np.flatnonzero(self.table[:, REACH] >= _LEAST_REACH)
        x, y, reach, stretch = self.table[ringed].T[[X, Y, REACH, STRETCH]]
        arrays = values, variance, flags, self.table, self.rings
        in_turns(
            lambda turns: _subtract_rings(*arrays, ringed[turns], float(noise)),
            x,
            y,
            reach * np.sqrt(stretch) + 3,
            values.shape,
        )

    def extend(self, other: "Stars") -> np.ndarray:
        """Take in more stars, and return their rows."""
        first = len(self.table)
        self.table = np.vstack([self.table, other.table])
        self.rings = np.vstack([self.rings, other.rings])
        self.is_subtracted = np.append(self.is_subtracted, other.is_subtracted)
        return np.arange(first, len(self.table))


def plain_stars(psf: Psf, x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> Stars:
    """Stars without rings, none of them subtracted yet."""
    table = np.zeros((len(x), ZONE_COLUMN + 1))
    table[:, X], table[:, Y], table[:, HEIGHT] = x, y, heights
    table[:, PEAK] = heights * np.sqrt(np.pi) * psf.fwhm / FWHM_PER_SIGMA
    table[:, [STRETCH, GAIN]] = 1
    table[:, ZONE_ROW], table[:, ZONE_COLUMN] = psf.zones(x, y)
    return Stars(psf, table, np.zeros((len(x), 2, _RINGS + 1), np.float32), np.zeros(len(x), bool))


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
    stars = plain_stars(psf, *shapes.T[:3])
    stars.table[:, [PEAK, REACH, STRETCH, ANGLE]], stars.is_subtracted[:] = shapes[:, 2:], True
    close = KDTree(shapes[:, :2]).query_pairs(3 * psf.fwhm, output_type="ndarray")
    arrays = values, variance, flags, psf.stamps, psf.nodes_per_pixel, stars.table
    # Each blended star has a second turn, without the others.
    order = np.append(np.arange(len(shapes)), np.unique(close))
    radius = psf.stamps.shape[-1] / 2 / psf.nodes_per_pixel + 2 * _STEPS * _LONGEST_STEP * psf.fwhm
    in_turns(
        lambda turns: _subtract(*arrays, order, turns, float(psf.fwhm)),
        shapes[order, X],
        shapes[order, Y],
        np.full(len(order), radius),
        values.shape,
    )
    return stars


@helper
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


@helper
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


@helper
def _fit(
    values: np.ndarray,
    flags: np.ndarray,
    stamp: np.ndarray,
    fine: int,
    star: np.ndarray,
    fwhm: float,
    scratch: np.ndarray,
) -> None:
    """Gauss-Newton steps for a star's place and height."""
    radius, one = min(int(_FIT_RADIUS * fwhm + 1), len(stamp) // 2 // fine - 1), np.float32(1)
    star[HEIGHT] = 0
    for turn in range(2 if star[PEAK] < _FAINT else _STEPS):
        pp = pa = pb = aa = ab = bb = pv = av = bv = ps = sv = np.float32(1e-9)
        ss, error = np.float32(_SKY_ERROR**-2), np.float32(_MODEL_ERROR * star[HEIGHT])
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


@helper
def _draw_psf(
    values: np.ndarray,
    variance: np.ndarray,
    stamp: np.ndarray,
    fine: int,
    star: np.ndarray,
    sign: float,
    scratch: np.ndarray,
) -> None:
    middle, radius = len(stamp) // 2, len(stamp) // 2 // fine - 1
    if star[PEAK] < _FAINT:
        while radius > _CORE * middle / fine and (
            abs(star[HEIGHT] * stamp[middle, middle + fine * radius]) < _FAINTEST_DRAWN
        ):
            radius -= 1
    column, row = int(star[X] + 0.5), int(star[Y] + 0.5)
    _render(stamp, fine, star[X] - column, star[Y] - row, radius, scratch)
    height, factor = np.float32(sign * star[HEIGHT] * star[GAIN]), np.float32(sign)
    doubt = np.float32(_FIT_ERROR**2 + (_MODEL_ERROR * star[HEIGHT]) ** 2)
    left, right = max(column - radius, 0), min(column + radius + 1, values.shape[1])
    for y in range(max(row - radius, 0), min(row + radius + 1, len(values))):
        shape = scratch[y - row + radius, left - column + radius :]
        light, spread = values[y, left:right], variance[y, left:right]
        for x in range(len(light)):
            light[x] -= height * shape[x]
            spread[x] = max(spread[x] + factor * doubt * shape[x] * shape[x], np.float32(1))


@helper
def _ring_axes(star: np.ndarray) -> tuple[float, float, float, float, int]:
    """The matrix from pixel offsets to rings, and how many pixels the rings reach."""
    spacing = max(star[REACH] / _RINGS, 1.0)
    cos, sin = np.cos(star[ANGLE]) / spacing, np.sin(star[ANGLE]) / spacing
    long, short = 1 / np.sqrt(star[STRETCH]), np.sqrt(star[STRETCH])
    return long * cos, long * sin, -short * sin, short * cos, int(star[REACH] * short + 1)


@helper
def _ring_cells(u0: float, v0: float, du: float, dv: float, rings: int, out: np.ndarray) -> None:
    """Twice the number of each pixel's ring and sector, along a row."""
    f32, i32 = np.float32, np.int32
    for x in range(len(out)):
        u, v = f32(u0) + f32(du) * f32(i32(x)), f32(v0) + f32(dv) * f32(i32(x))
        ring = min(i32(np.sqrt(u * u + v * v) + f32(0.5)), i32(rings))
        turn = u / (abs(u) + abs(v) + f32(1e-9)) + f32(1)  # grows with the angle, from 0 to 2
        sector = i32(f32(0.24999 * _SECTORS) * turn) + (_SECTORS // 2 if v > 0 else 0)
        out[x] = 2 * (ring * _SECTORS + sector)


@helper
def _measure_rings(
    values: np.ndarray, flags: np.ndarray, star: np.ndarray, noise: float, rings: np.ndarray
) -> None:
    a, b, c, d, reach = _ring_axes(star)
    last = min(int(star[REACH]), _RINGS)
    # One more ring takes the pixels that belong to none.
    sums, means = np.zeros((last + 2, _SECTORS, 2), np.float32), np.empty(_SECTORS)
    errors, shared, cells = np.zeros(last + 1), np.zeros(last + 1), sums.reshape(-1)
    left, right = max(int(star[X]) - reach, 0), min(int(star[X]) + reach + 2, values.shape[1])
    places = np.empty((right - left + 7) // 8 * 8, np.int32)
    stride = reach // _ROWS_A_RADIUS + 1
    for y in range(
        max(int(star[Y]) - reach, 0), min(int(star[Y]) + reach + 2, len(values)), stride
    ):
        dx, dy = left - star[X], y - star[Y]
        _ring_cells(a * dx + b * dy, c * dx + d * dy, a, c, last + 1, places)
        row, marks = values[y, left:right], flags[y, left:right]
        for x in range(len(row)):
            if not marks[x]:
                cells[np.uint32(places[x])] += row[x]
                cells[np.uint32(places[x] + 1)] += np.float32(1)
    for ring in range(last + 1):
        count, pixels = 0, 0.0
        for part in range(_SECTORS):
            if sums[ring, part, 1]:
                k, mean = count, sums[ring, part, 0] / sums[ring, part, 1]
                while k and means[k - 1] > mean:
                    means[k], k = means[k - 1], k - 1
                means[k], count, pixels = mean, count + 1, pixels + sums[ring, part, 1]
        if count:
            error = noise / np.sqrt(pixels / count)
            low, middle = means[count // 6], (means[(count - 1) // 2] + means[count // 2]) / 2
            rings[0, ring], errors[ring] = middle, 1.25 * error / np.sqrt(count)
            scatter = max(middle - low, 0.5 * (means[2 * count // 3] - low))
            rings[1, ring] = max(scatter**2 - 4 * error**2, 0)
            shared[ring] = max(pixels / count, _COHERENCE)
    sky = (rings[0, last] + rings[0, last - 1]) / 2
    sky *= abs(sky) > 3 * errors[last]
    for ring in range(last + 1):
        level = rings[0, ring] - sky
        rings[0, ring] = level * (ring < last and abs(level) > errors[ring])
        doubt = (
            shared[ring] * (rings[1, ring] + (2 * _MODEL_ERROR * rings[0, ring]) ** 2) / noise**2
        )
        rings[1, ring] = doubt * (ring < last)


@helper
def _draw_rings(
    values: np.ndarray, variance: np.ndarray, star: np.ndarray, rings: np.ndarray, sign: float
) -> None:
    a, b, c, d, reach = _ring_axes(star)
    last, light, doubt = min(int(star[REACH]), _RINGS), rings[0], rings[1]
    while last and not (light[last - 1] or doubt[last - 1]):
        last -= 1
    gain, factor, squared = np.float32(sign * star[GAIN]), np.float32(sign), a * a + c * c
    for y in range(max(int(star[Y]) - reach, 0), min(int(star[Y]) + reach + 2, len(values))):
        # Along a row, r^2 = squared * (x - middle)^2 + least.
        dy = y - star[Y]
        middle, least = star[X] - dy * (a * b + c * d) / squared, (dy * (a * d - b * c)) ** 2
        least /= squared
        if least >= last * last:
            continue
        half = np.sqrt((last * last - least) / squared)
        left, right = max(int(middle - half + 1), 0), max(int(middle + half + 1), 0)
        row, spread = values[y, left:right], variance[y, left:right]
        for x in range(len(row)):
            r = np.sqrt(np.float32(squared * (x + left - middle) ** 2 + least))
            k = min(np.uint32(r), np.uint32(last - 1))
            n, share = np.uint32(k + 1), r - np.float32(k)
            row[x] -= gain * (light[k] + share * (light[n] - light[k]))
            more = spread[x] + factor * (doubt[k] + share * (doubt[n] - doubt[k]))
            spread[x] = more if more > 1 else 1


@helper
def _fetch(
    values: np.ndarray, variance: np.ndarray, flags: np.ndarray, star: np.ndarray, radius: int
) -> None:
    """Stars come in the order of brightness, so each is a miss of the cache."""
    for y in range(int(star[Y]) - radius, int(star[Y]) + radius + 1):
        middle = y * values.shape[1] + int(star[X])
        prefetch(flags, middle)
        for place in range(middle - radius, middle + radius + FLOATS_A_FETCH, FLOATS_A_FETCH):
            prefetch(values, place)
            prefetch(variance, place)


@kernel
def _subtract(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    stamps: Floats4,
    fine: int,
    table: Doubles2,
    order: Ints1,
    turns: Ints1,
    fwhm: float,
) -> None:
    image = np.empty((stamps.shape[2], stamps.shape[2]), np.float32)
    scratch = np.empty((4, image.size), np.float32)
    for n in range(len(turns)):
        turn, following = turns[n], table[order[turns[min(n + 1, len(turns) - 1)]]]
        star = table[order[turn]]
        _fetch(values, variance, flags, following, len(image) // 2 // fine)
        stamp = stamps[int(star[ZONE_ROW]), int(star[ZONE_COLUMN])]
        if turn >= len(table):
            _draw_psf(values, variance, stamp, fine, star, -1.0, image)
        _fit(values, flags, stamp, fine, star, fwhm, scratch)
        _draw_psf(values, variance, stamp, fine, star, 1.0, image)


@kernel
def _subtract_rings(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    table: Doubles2,
    rings: Floats3,
    chosen: Ints1,
    noise: float,
) -> None:
    for n in range(len(chosen)):
        k, following = chosen[n], table[chosen[min(n + 1, len(chosen) - 1)]]
        _fetch(values, variance, flags, following, min(int(following[REACH]), 2 * _RINGS))
        _measure_rings(values, flags, table[k], noise, rings[k])
        _draw_rings(values, variance, table[k], rings[k], 1.0)


@kernel
def _draw_stars(
    values: Floats2,
    variance: Floats2,
    stamps: Floats4,
    fine: int,
    table: Doubles2,
    rings: Floats3,
    chosen: Ints1,
    sign: int,
) -> None:
    scratch = np.empty((stamps.shape[2], stamps.shape[2]), np.float32)
    for k in chosen:
        stamp = stamps[int(table[k, ZONE_ROW]), int(table[k, ZONE_COLUMN])]
        _draw_psf(values, variance, stamp, fine, table[k], float(sign), scratch)
        if table[k, REACH] >= _LEAST_REACH:
            _draw_rings(values, variance, table[k], rings[k], float(sign))
