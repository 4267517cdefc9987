"""Whiten the noise by its own spectrum, locally and with direction.

Fringes, nebulae and patterned read noise put more power at some frequencies than the rest of the
noise has. The matched filter is then the profile over the spectrum, which comes to subtracting the
Wiener estimate of that structure. It is made in overlapping tiles of a binned image, and only in
those that need it. A streak has such power too, but in few of the tiles around any one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from streaks.clutter.medians import column_medians, median_of_neighbours
from streaks.clutter.mesh import Mesh, subtract_map
from streaks.clutter.smoothing import local_mean
from streaks.common.order_statistics import median, medians
from streaks.kernels.arrays import Bytes2, Floats2, Floats3, Ints2
from streaks.kernels.jit import in_bands, kernel, on_threads, thread_count

_TILE = 32  # binned pixels
_HOP = _TILE // 2  # from one overlapping tile to the next
_TILES_AT_ONCE = 96  # so that they stay in the cache
_CLIP = 3.0  # local sigmas: what is brighter is a streak or a star, and stays
BRIGHT = 4.0  # sigma: a train of such streaks would pass for a pattern, and so is left out
_NEEDS_WHITENING = 1.6  # a line's variance over that on white noise; below it the gain is under 5%
_WIDESPREAD = 1.15  # by which that limit is lowered for the frame's median, which is less noisy
_WHITE = 0.7, 1.4  # radians a binned pixel: where the white level is taken
_CHANCE_POWER = 1.8  # over the white level: what the estimate of a spectrum reaches by chance
_PATTERN = 4.0  # a peak this far above the white level in most tiles is a pattern
_WINDOW = np.outer(*[np.sin(np.pi * (np.arange(_TILE) + 0.5) / _TILE)] * 2).astype(np.float32)
_KY, _KX = 2 * np.pi * fft.fftfreq(_TILE)[:, None], 2 * np.pi * fft.rfftfreq(_TILE)
_K = np.hypot(_KX, _KY)  # radians a binned pixel
_IS_WHITE = (_WHITE[0] < _K) & (_WHITE[1] > _K)
_RING = np.rint(_K * _TILE / (2 * np.pi)).astype(int).ravel()
_RING_MEANS = ((_RING[:, None] == np.unique(_RING)) / np.bincount(_RING)).astype(np.float32)
# Binning and linear interpolation each dim the higher frequencies.
_SHARPEN = (_K < 2.2) / (np.sinc(_KX / (2 * np.pi)) * np.sinc(_KY / (2 * np.pi))) ** 2.4
_AROUND_TILES = 5  # along each side: all that `_around` may read for the middle one
# Turns sums over three frequencies along y into means over 3 x 3. The ends along x stay apart.
_THREE_BY_THREE = ndimage.uniform_filter1d(np.eye(len(_KX), dtype=np.float32) / 3, 3)
_THREE_BY_THREE[:, [0, -1]] = np.eye(len(_KX))[:, [0, -1]] / 3
_PATTERN_TILES = 6  # along each side, in which a pattern is looked for
_FEWEST_PATTERN_TILES = 9  # with so few, the median's own error doubles the limit
_HIGHEST_PATTERN = 1.5  # radians a binned pixel: the PSF's filter removes what is finer


@dataclass(frozen=True)
class Structure:
    light: Mesh  # what was subtracted, in units of the pixel noise
    line_noise: Mesh  # of a sum along a line, over that on white noise that is as rough
    line_light: Mesh  # the share of a faint streak's statistic that is left

    def subtract_from(self, values: np.ndarray) -> np.ndarray:
        """Subtract `light` in place. Returns the top, bottom, left and right of each band changed.

        In a large frame a few tiles nearly always have structure, so the other rows are skipped.
        """
        light, step, boxes = self.light, int(self.light.cell), []
        is_lit = ndimage.binary_dilation(light.values.any(axis=1))
        for (nodes,) in ndimage.find_objects(ndimage.label(is_lit)[0]):
            y0 = light.y0 + step * nodes.start
            top = max(math.ceil(y0), 0)
            bottom = min(math.ceil(light.y0 + step * (nodes.stop - 1)), len(values))
            if top < bottom:
                subtract_map(
                    values[top:bottom], Mesh(light.values[nodes], step, y0 - top, light.x0)
                )
                boxes.append((top, bottom, 0, values.shape[1]))
        return np.reshape(boxes, (-1, 4))


def find_structure(
    values: np.ndarray,
    variance: np.ndarray,
    flags: np.ndarray,
    peaks: np.ndarray,
    step: int,
    sigma: float,
) -> Structure | None:
    """None where the noise is as good as white. `peaks` is the filtered image, in sigma."""
    rows, columns = (-(-n // (step * _TILE)) for n in values.shape)
    if min(values.shape) < step * _TILE:
        return None
    # Spectra come from the tiles that abut. Half a tile of padding lets the others overhang.
    padded = np.zeros((_TILE * (rows + 1), _TILE * (columns + 1)), np.float32)
    binned = padded[_HOP:-_HOP, _HOP:-_HOP]
    in_bands(_bin, len(values) // step, values.size, values, variance, flags, peaks, step, padded)
    _clip_and_level(padded, _limits(binned))
    power = np.empty((rows, columns, *_K.shape), np.float32)
    in_bands(_power, rows, values.size, binned, power)
    rings = _around(power.reshape(rows, columns, -1) @ _RING_MEANS)
    is_needed = _needs_whitening(rings, sigma / step) | _has_pattern(power)
    if not is_needed.any():
        return None
    _mirror_margins(padded, *(n // step for n in values.shape))
    passed, *of_lines = _filters(power, rings, is_needed, sigma / step)
    removed = np.zeros(power.shape, np.float32)
    line_noise, line_light = np.ones((2, rows, columns), np.float32)
    removed[is_needed] = (1 - passed) * _SHARPEN.astype(np.float32)
    line_noise[is_needed], line_light[is_needed] = of_lines
    del power, passed  # They would add to the peak of memory.
    light = _removed_light(padded, removed, is_needed)
    first, middle = (step - 1) / 2 - step * _HOP, (step * _TILE - 1) / 2
    noise = Mesh(line_noise, step * _TILE, middle, middle)
    return Structure(Mesh(light, step, first, first), noise, noise.holding(line_light))


@kernel
def _bin(
    first: int,
    last: int,
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    peaks: Floats2,
    step: int,
    padded: Floats2,
) -> None:
    """Weighted means of `step` x `step` pixels; 0 on and beside what is `BRIGHT`."""
    width, bright = values.shape[1], np.float32(BRIGHT)
    is_lit = np.zeros(peaks.shape[1] + 2, np.uint8)
    total, weight = np.empty(width, np.float32), np.empty(width, np.float32)
    zero, one, least = np.float32(0), np.float32(1), np.float32(step * step / 2)
    for i in range(first, last):
        for x in range(width):
            total[x] = weight[x] = zero
        for y in range(i * step, (i + 1) * step):
            row, spread, marks = values[y], variance[y], flags[y]
            for x in range(width):
                w = one / spread[x]
                w = zero if marks[x] else w
                total[x] += w * row[x]
                weight[x] += w
        target = padded[_HOP + i, _HOP:]
        if step == 2:  # The compiler can vectorise a stride only if it knows it.
            for j in range(width // 2):
                held = weight[2 * j] + weight[2 * j + 1]
                target[j] = (total[2 * j] + total[2 * j + 1]) / (held if held > least else least)
        else:
            for j in range(width // step):
                light = held = zero
                for x in range(j * step, (j + 1) * step):
                    light, held = light + total[np.uint64(x)], held + weight[np.uint64(x)]
                target[j] = light / max(held, least)
        above, here, below = peaks[max(i - 1, 0)], peaks[i], peaks[min(i + 1, len(peaks) - 1)]
        for j in range(len(here)):
            is_lit[j + 1] = (above[j] > bright) | (here[j] > bright) | (below[j] > bright)
        for j in range(width // step):
            target[j] = zero if is_lit[j] | is_lit[j + 1] | is_lit[j + 2] else target[j]


def _limits(binned: np.ndarray) -> np.ndarray:
    """The brightest that structure gets, in each tile."""
    rows, columns = (n // _TILE for n in binned.shape)
    tiles = binned.reshape(rows, _TILE, columns, _TILE)
    sizes = np.abs(tiles[:, 1::4, :, 1::4]).swapaxes(1, 2).reshape(rows, columns, -1)
    sizes = np.sort(sizes, axis=-1)[..., 2 * sizes.shape[-1] // 3]  # one sigma
    return np.repeat(_CLIP * np.maximum(_around(sizes), np.float32(median(sizes))), _TILE, axis=1)


@kernel
def _clip_and_level(padded: Floats2, limits: Floats2) -> None:
    """Clip at `limits` and subtract the mean, which faint stars raise. A gap keeps its 0."""
    total = count = 0.0
    zero, one = np.float32(0), np.float32(1)
    for i in range(_TILE * len(limits)):
        row, limit = padded[_HOP + i, _HOP:], limits[i // _TILE]
        light = held = zero
        for j in range(len(limit)):
            value = limit[j] if row[j] > limit[j] else row[j]
            value = row[j] = -limit[j] if value < -limit[j] else value
            light, held = light + value, held + (one if value else zero)
        total, count = total + float(light), count + float(held)
    level = np.float32(total / max(count, 1.0))
    for i in range(len(padded)):
        row = padded[i]
        for j in range(len(row)):
            row[j] -= level if row[j] else zero


def _mirror_margins(padded: np.ndarray, height: int, width: int) -> None:
    """Fill the padding with the mirrored image, so that the tiles at its border see no step."""
    for lines, count in ((padded, height), (padded.T, width)):
        margins = _HOP, len(lines) - _HOP - count
        sources = _HOP + np.pad(np.arange(count), margins, "symmetric")
        lines[:_HOP], lines[_HOP + count :] = lines[sources[:_HOP]], lines[sources[_HOP + count :]]


def _needs_whitening(rings: np.ndarray, sigma: float) -> np.ndarray:
    """The tiles amid which a sum along a line varies much more than the white level explains."""
    k = 2 * np.pi / _TILE * np.arange(rings.shape[-1])
    line = np.exp(-((k * sigma) ** 2)) * np.where(k > 0, 1, 0.5)
    white = np.sort(rings[..., (k > _WHITE[0]) & (k < _WHITE[1])])[..., 1]
    ratio = local_mean(rings @ line / line.sum() / (white + 1e-9))
    if median(ratio) > _NEEDS_WHITENING / _WIDESPREAD:
        return np.ones(ratio.shape, bool)
    return ndimage.maximum_filter(ratio > _NEEDS_WHITENING, 3)


def _around(values: np.ndarray) -> np.ndarray:
    """The median of three along each of the first two axes."""
    rows, columns = values.shape[:2]
    down = median_of_neighbours(np.ascontiguousarray(values, np.float32).reshape(1, rows, -1))
    return median_of_neighbours(down.reshape(rows, columns, -1)).reshape(values.shape)


def _power(first: int, last: int, binned: np.ndarray, power: np.ndarray) -> None:
    """Put into `power` the spectra of the abutting tiles, in these rows of them."""
    tiles = binned.reshape(len(power), _TILE, -1, _TILE).swapaxes(1, 2)
    at_once = max(_TILES_AT_ONCE // power.shape[1], 1)
    for top in range(first, last, at_once):
        rows = slice(top, min(top + at_once, last))
        spectra = fft.rfft2(np.multiply(tiles[rows], _WINDOW, order="C"), overwrite_x=True)
        np.square(np.abs(spectra), out=power[rows])


def _has_pattern(power: np.ndarray) -> bool:
    """Whether most tiles share a sharp peak of power, as patterned read noise gives them."""
    down, across = (-(-n // _PATTERN_TILES) for n in power.shape[:2])
    power = power[::down, ::across].reshape(-1, _K.size)
    if len(power) < _FEWEST_PATTERN_TILES:
        return False
    usual = column_medians(power).reshape(_K.shape)
    ring = (usual.ravel() @ _RING_MEANS)[_RING].reshape(_K.shape)
    white = np.maximum(median(usual[_IS_WHITE]), ring / 2)
    limit = _PATTERN * white * (1 + _FEWEST_PATTERN_TILES / len(power))
    return bool(np.any((usual > limit)[_K < _HIGHEST_PATTERN]))


def _filters(
    power: np.ndarray, rings: np.ndarray, is_needed: np.ndarray, sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each tile in `is_needed`: the filter, and what it leaves of a line's noise and light."""
    is_near = ndimage.maximum_filter(is_needed, _AROUND_TILES)
    near = power[is_near]
    near += np.roll(near, 1, 1) + np.roll(near, -1, 1)
    power[is_near] = near @ _THREE_BY_THREE
    del near
    power = _around(power)[is_needed]
    white = medians(power[:, _IS_WHITE])[:, None, None] + np.float32(1e-9)
    power = np.maximum(power, rings[is_needed][:, _RING].reshape(power.shape)) / white
    passed = 1 / (1 + np.maximum(power - _CHANCE_POWER, 0))
    # A point's variance is a sum over the plane of frequencies, and a line's over one ray of it.
    point = np.exp(-((_K * sigma) ** 2)) * np.where(_KX > 0, 2, 1)
    line = point / np.maximum(_K, np.pi / 2 / _TILE)
    point, line = ((part / part.sum()).astype(np.float32).ravel() for part in (point, line))
    left = (power * passed**2).reshape(len(power), -1)
    ratio = (left @ line) / (left @ point + 1e-9)
    return passed, np.sqrt(ratio), passed.reshape(len(power), -1) @ line


def _removed_light(padded: np.ndarray, removed: np.ndarray, is_needed: np.ndarray) -> np.ndarray:
    """The sum of the overlapping tiles, each times the share `removed` of each frequency.

    That share is known for the abutting tiles. One between two of them takes the larger.
    """
    rows, columns = is_needed.shape
    tiles = sliding_window_view(padded, (_TILE, _TILE))[::_HOP, ::_HOP]
    light = np.zeros(padded.shape, np.float32)
    # Tile k lies between the abutting tiles (k - 1) // 2 and k // 2.
    is_touched = is_needed
    pairs = [
        [np.clip((np.arange(2 * n + 1) - k) // 2, 0, n - 1) for k in (1, 0)]
        for n in (rows, columns)
    ]
    for axis, (first, second) in enumerate(pairs):
        is_touched = is_touched.take(first, axis) | is_touched.take(second, axis)
    (below, above), (left, right) = pairs
    touched = np.argwhere(is_touched).copy()

    def filtered(start: int) -> np.ndarray:
        i, j = touched[start : start + _TILES_AT_ONCE].T
        spectra = fft.rfft2(tiles[i, j] * _WINDOW, overwrite_x=True)
        spectra *= np.maximum(removed[below[i], left[j]], removed[above[i], right[j]])
        return fft.irfft2(spectra, overwrite_x=True)

    starts, threads = range(0, len(touched), _TILES_AT_ONCE), thread_count()
    for turn in range(0, len(starts), threads):
        batch = starts[turn : turn + threads]
        for start, parts in zip(batch, on_threads(filtered, batch, padded.size), strict=True):
            _add_tiles(parts, touched[start:], light)
    return light


@kernel
def _add_tiles(parts: Floats3, places: Ints2, light: Floats2) -> None:
    for k in range(len(parts)):
        for y in range(_TILE):
            target = light[_HOP * places[k, 0] + y, _HOP * places[k, 1] :]
            for x in range(_TILE):
                target[x] += _WINDOW[y, x] * parts[k, y, x]
