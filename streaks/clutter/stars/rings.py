"""A source's light beyond the PSF, as a table of elliptical rings: halos, galaxies, saturation.

Each ring is the median of its sectors, so a streak or a neighbour that crosses it is not taken for
the source's own light. `rings` is [source, light or variance, ring].
"""

import numpy as np

from streaks.clutter.stars.table import (
    ANGLE,
    GAIN,
    MODEL_ERROR,
    REACH,
    STRETCH,
    X,
    Y,
)
from streaks.kernels.arrays import Bytes2, Doubles2, Floats2, Floats3, Ints1
from streaks.kernels.instructions import prefetch_box
from streaks.kernels.jit import kernel, lean_helper

RINGS = 16
_SECTORS = 12  # of each ring
_LANES = 8  # A loop over a multiple of this many pixels leaves none to scalar code.
_LEAST_REACH = 2.0  # pixels, of rings that are worth measuring
_ROWS_A_RADIUS = 14  # that are read of a large source's rings
_COHERENCE = 4.0  # pixels over which a model's error keeps its sign
_MEDIAN_ERROR = 1.25  # over that of a mean
_CHANCE_SCATTER = 2  # errors: what noise alone makes of the sectors' scatter
_SKY_SIGMAS = 3  # from which the outer rings' level is the sky's, and no noise


def subtract_rings(
    planes: tuple[np.ndarray, np.ndarray, np.ndarray],
    table: np.ndarray,
    rings: np.ndarray,
    noise: float,
) -> None:
    """Measure into `rings`, and subtract from the values, variance and flags in `planes`."""
    ringed = np.flatnonzero(table[:, REACH] >= _LEAST_REACH)
    _subtract_rings(*planes, table, rings, ringed, float(noise))


@kernel
def draw_rings(
    values: Floats2, variance: Floats2, table: Doubles2, rings: Floats3, chosen: Ints1, sign: int
) -> None:
    """Subtract the chosen sources' rings and add their variance (sign 1), or undo that (-1)."""
    for k in chosen:
        if table[k, REACH] >= _LEAST_REACH:
            _draw_rings(values, variance, table[k], rings[k], float(sign))


@lean_helper
def _ring_axes(star: np.ndarray) -> tuple[float, float, float, float, int]:
    """The matrix from pixel offsets to rings, and how many pixels the rings reach."""
    spacing = max(star[REACH] / RINGS, 1.0)
    cos, sin = np.cos(star[ANGLE]) / spacing, np.sin(star[ANGLE]) / spacing
    long, short = 1 / np.sqrt(star[STRETCH]), np.sqrt(star[STRETCH])
    return long * cos, long * sin, -short * sin, short * cos, int(star[REACH] * short + 1)


@lean_helper
def _ring_cells(u0: float, v0: float, du: float, dv: float, rings: int, out: np.ndarray) -> None:
    """Twice the number of each pixel's ring and sector, along a row."""
    f32, i32 = np.float32, np.int32
    for x in range(len(out)):
        u, v = f32(u0) + f32(du) * f32(i32(x)), f32(v0) + f32(dv) * f32(i32(x))
        ring = min(i32(np.sqrt(u * u + v * v) + f32(0.5)), i32(rings))
        turn = u / (abs(u) + abs(v) + f32(1e-9)) + f32(1)  # grows with the angle, from 0 to 2
        sector = i32(f32(0.24999 * _SECTORS) * turn) + (_SECTORS // 2 if v > 0 else 0)
        out[x] = 2 * (ring * _SECTORS + sector)


@lean_helper
def _sum_sectors(
    values: np.ndarray, flags: np.ndarray, star: np.ndarray, places: np.ndarray, sums: np.ndarray
) -> None:
    """Put in `sums` the light and the count of pixels of each ring and sector, in turn.

    One more ring takes the pixels that belong to none. `places` is scratch space for one row.
    """
    a, b, c, d, reach = _ring_axes(star)
    last = min(int(star[REACH]), RINGS)
    for k in range(2 * _SECTORS * (last + 2)):
        sums[k] = 0
    left, right = max(int(star[X]) - reach, 0), min(int(star[X]) + reach + 2, values.shape[1])
    places = places[: (right - left + _LANES - 1) // _LANES * _LANES]
    stride = reach // _ROWS_A_RADIUS + 1
    for y in range(
        max(int(star[Y]) - reach, 0), min(int(star[Y]) + reach + 2, len(values)), stride
    ):
        dx, dy = left - star[X], y - star[Y]
        _ring_cells(a * dx + b * dy, c * dx + d * dy, a, c, last + 1, places)
        row, marks = values[y, left:right], flags[y, left:right]
        for x in range(len(row)):
            if not marks[x]:
                sums[np.uint32(places[x])] += row[x]
                sums[np.uint32(places[x] + 1)] += np.float32(1)


@lean_helper
def _measure_rings(
    sums: np.ndarray, last: int, noise: float, scratch: np.ndarray, rings: np.ndarray
) -> None:
    """From the sums of the sectors, the light and the variance of the rings up to `last`."""
    means, errors, shared = scratch[0], scratch[1], scratch[2]
    for ring in range(last + 1):
        count, pixels, errors[ring], shared[ring] = 0, 0.0, 0.0, 0.0
        for cell in range(ring * _SECTORS, (ring + 1) * _SECTORS):
            if sums[2 * cell + 1]:
                # This insertion sort has no branches, which would be hard to predict.
                mean = sums[2 * cell] / sums[2 * cell + 1]
                for k in range(count):
                    held = means[k]
                    means[k] = held if held < mean else mean
                    mean = held if held > mean else mean
                means[count], count, pixels = mean, count + 1, pixels + sums[2 * cell + 1]
        if count:
            error = noise / np.sqrt(pixels / count)
            low, middle = means[count // 6], (means[(count - 1) // 2] + means[count // 2]) / 2
            rings[0, ring], errors[ring] = middle, _MEDIAN_ERROR * error / np.sqrt(count)
            scatter = max(middle - low, 0.5 * (means[2 * count // 3] - low))
            rings[1, ring] = max(scatter**2 - (_CHANCE_SCATTER * error) ** 2, 0)
            shared[ring] = max(pixels / count, _COHERENCE)
    sky = (rings[0, last] + rings[0, last - 1]) / 2
    sky *= abs(sky) > _SKY_SIGMAS * errors[last]
    for ring in range(last + 1):
        level = rings[0, ring] - sky
        rings[0, ring] = level * (ring < last and abs(level) > errors[ring])
        misfit = rings[1, ring] + (2 * MODEL_ERROR * rings[0, ring]) ** 2
        rings[1, ring] = shared[ring] * misfit / noise**2 * (ring < last)


@lean_helper
def _draw_rings(
    values: np.ndarray, variance: np.ndarray, star: np.ndarray, rings: np.ndarray, sign: float
) -> None:
    a, b, c, d, reach = _ring_axes(star)
    last, light, added = min(int(star[REACH]), RINGS), rings[0], rings[1]
    while last and not (light[last - 1] or added[last - 1]):
        last -= 1
    gain, factor, squared = np.float32(sign * star[GAIN]), np.float32(sign), a * a + c * c
    one = np.float32(1)
    for y in range(max(int(star[Y]) - reach, 0), min(int(star[Y]) + reach + 2, len(values))):
        # Along a row, r^2 = squared * (x - middle)^2 + least.
        dy = y - star[Y]
        middle, least = star[X] - dy * (a * b + c * d) / squared, (dy * (a * d - b * c)) ** 2
        least /= squared
        if least >= last * last:
            continue
        half = np.sqrt((last * last - least) / squared)
        left, right = max(int(middle - half + 1), 0), max(int(middle + half + 1), 0)
        row, spread = values[y, left:right], variance[min(y, len(variance) - 1), left:right]
        start, curve, floor = np.float32(left - middle), np.float32(squared), np.float32(least)
        for x in range(len(row)):
            dx = start + np.float32(x)
            r = np.sqrt(curve * dx * dx + floor)
            k = min(np.uint32(r), np.uint32(last - 1))
            n, share = np.uint32(k + 1), r - np.float32(k)
            row[x] -= gain * (light[k] + share * (light[n] - light[k]))
            more = spread[x] + factor * (added[k] + share * (added[n] - added[k]))
            spread[x] = more if more > one else one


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
    places = np.empty(values.shape[1] + _LANES, np.int32)
    sums, scratch = np.empty(2 * _SECTORS * (RINGS + 2), np.float32), np.empty((3, RINGS + 1))
    for n in range(len(chosen)):
        k, following = chosen[n], table[chosen[min(n + 1, len(chosen) - 1)]]
        prefetch_box(
            values,
            variance,
            flags,
            int(following[X]),
            int(following[Y]),
            min(int(following[REACH]), 2 * RINGS),
        )
        _sum_sectors(values, flags, table[k], places, sums)
        _measure_rings(sums, min(int(table[k, REACH]), RINGS), noise, scratch, rings[k])
        _draw_rings(values, variance, table[k], rings[k], 1.0)
