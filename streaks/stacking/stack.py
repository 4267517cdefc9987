"""The layers of a series on one grid of the sky, less all that does not move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from streaks.arrays import Doubles1, Doubles2, Floats3, Floats4
from streaks.clutter.registration import FEWEST_STARS, Registration, register, stars_of
from streaks.constants import FWHM_PER_SIGMA
from streaks.jit import kernel
from streaks.order_statistics import median, scatter
from streaks.stacking.layers import COVER, LIGHT, SAMPLES_PER_FWHM, Layer

FEWEST_FRAMES = 3  # any two specks lie on a line
_MOST_MARGIN = 0.25  # of the middle frame's sides, by which the grid reaches past it
_STAR_ERROR = 0.2  # of a star's light: what seeing leaves of it, where it cannot be measured
_BRIGHT_STAR = 15.0  # sigma: enough to measure that on
# Sigmas of the mean frame: nothing is subtracted under the first, and all above the second.
_UNSURE, _SURE = 1.2, 2.8


@dataclass(frozen=True)
class Stack:
    """Lengths are in steps of the grid, and times in typical exposures."""

    samples: np.ndarray  # [frame, y, x]: weighted light, and weight
    times: np.ndarray  # mid-exposure, rising
    exposures: np.ndarray
    depths: np.ndarray  # the SNR of one object in each frame, with an RMS of 1
    sigma: float  # of the filter
    unit: float  # of the light, in that of the layers
    layers: list[Layer]
    members: list[int]  # the place of each among the layers that were offered
    matrices: list[np.ndarray]  # 3 x 3: from the grid to each frame's pixels

    @property
    def fwhm(self) -> float:
        return FWHM_PER_SIGMA * self.sigma


def build_stack(offered: Sequence[Layer]) -> Stack | None:
    """Of the layers that show the same stars; None if they are too few."""
    registered = _registered(offered)
    if len(registered) < FEWEST_FRAMES:
        return None
    members = sorted(registered, key=lambda n: offered[n].time_s)
    layers = [offered[n] for n in members]
    sigma = median(np.array([layer.sigma for layer in layers]))
    step = max(FWHM_PER_SIGMA * sigma / SAMPLES_PER_FWHM, 1.0)
    matrices, shape = _grid(layers, [registered[n].matrix for n in members], step)
    depths = np.array([registered[n].depth for n in members])
    depths /= np.sqrt(np.mean(depths**2))

    samples = np.empty((len(layers), *shape, 2), np.float32)
    for layer, matrix, out in zip(layers, matrices, samples, strict=True):
        resample(layer.samples, matrix / layer.step, out)
    unit = _changing_noise(samples)
    samples[..., LIGHT] /= unit
    _subtract(samples, steady_part(samples, depths, _highest_of(len(layers))), depths)
    if np.ptp([matrix @ (*shape[::-1], 1) for matrix in matrices], axis=0).max() > step:
        _subtract_detector_pattern(samples, matrices, layers[0].shape, step)

    times, exposures = np.array([(layer.time_s, layer.exposure_s) for layer in layers]).T
    times, exposures = (times - times.mean()) / median(exposures), exposures / median(exposures)
    return Stack(samples, times, exposures, depths, sigma / step, unit, layers, members, matrices)


def _changing_noise(samples: np.ndarray) -> float:
    """A frame alone counts faint stars and the detector's pattern as noise, which may be most."""
    light, cover = np.moveaxis(samples[:, ::5, ::5], -1, 0)
    noise = scatter(np.diff(light, axis=0)[np.minimum(cover[1:], cover[:-1]) > 0.8]) / np.sqrt(2)
    return float(noise) if noise > 0 else 1.0


def _registered(layers: Sequence[Layer]) -> dict[int, Registration]:
    """Against the frame, of the three nearest the middle, that most of the others match."""
    same = Registration(np.eye(2, 3), 1.0)
    has_stars = [len(stars_of(layer.sources)[0]) >= FEWEST_STARS for layer in layers]
    if not any(has_stars):  # nothing shows that the field moved
        return dict.fromkeys(range(len(layers)), same)
    middle = median(np.array([layer.time_s for layer in layers]))
    best: dict[int, Registration] = {}
    starred = [n for n, has in enumerate(has_stars) if has]
    for own in sorted(starred, key=lambda n: abs(layers[n].time_s - middle))[:3]:
        ours, fwhm = layers[own].sources, layers[own].psf.fwhm
        found = (
            same if n == own else register(ours, x.sources, fwhm) for n, x in enumerate(layers)
        )
        best = max(best, {n: match for n, match in enumerate(found) if match}, key=len)
        if 2 * len(best) > len(layers):
            break
    return best


def _grid(
    layers: list[Layer], matrices: list[np.ndarray], step: float
) -> tuple[list[np.ndarray], tuple[int, int]]:
    """The grid over what at least three frames see."""
    square = [np.vstack([matrix, (0, 0, 1)]) for matrix in matrices]
    corners = np.array(
        [
            np.linalg.solve(matrix, [[0, width, 0, width], [0, 0, height, height], [1] * 4])[:2]
            for matrix, (height, width) in zip(square, (x.shape for x in layers), strict=True)
        ]
    )
    sides = np.array(layers[0].shape[::-1])
    low = np.sort(corners.min(axis=2), axis=0)[FEWEST_FRAMES - 1].clip(-_MOST_MARGIN * sides)
    high = np.sort(corners.max(axis=2), axis=0)[-FEWEST_FRAMES].clip(0, (1 + _MOST_MARGIN) * sides)
    left, top = np.floor(low)
    width, height = np.maximum((high - (left, top)) / step, 2).astype(int).tolist()
    return [m @ [[step, 0, left], [0, step, top], [0, 0, 1]] for m in square], (height, width)


def _highest_of(most: int) -> np.ndarray:
    """The mean of the highest of n normal deviates, by n (Blom's approximation)."""
    n = np.arange(most + 1).clip(1)
    return special.ndtri((n - 0.375) / (n + 0.25))


def _subtract(samples: np.ndarray, steady: np.ndarray, depths: np.ndarray) -> None:
    """Take the stars out, and trust the samples less where they were."""
    rows, columns = np.nonzero(steady[::3, ::3, LIGHT] > _BRIGHT_STAR)
    for frame, depth in zip(samples, depths.tolist(), strict=True):
        stars, error = depth * steady[..., LIGHT], _STAR_ERROR
        light, cover = frame[3 * rows, 3 * columns].T
        ratios = (light / stars[3 * rows, 3 * columns])[cover > 0.8]
        if len(ratios) > 30:
            error = min(2 * float(np.quantile(np.abs(ratios - 1), 0.68)), 2 * _STAR_ERROR)
        trust = steady[..., COVER] / (1 + (error * stars) ** 2)
        frame[..., LIGHT] -= stars * frame[..., COVER]
        frame[..., LIGHT] *= trust
        frame[..., COVER] *= trust


def _subtract_detector_pattern(
    samples: np.ndarray, matrices: list[np.ndarray], shape: tuple[int, ...], step: float
) -> None:
    """As the field drifts, a warm pixel moves evenly against the stars."""
    scale, count = np.diag([step, step, 1]), len(samples)
    on_detector = np.empty((count, int(shape[0] / step), int(shape[1] / step), 2), np.float32)
    for frame, matrix, out in zip(samples, matrices, on_detector, strict=True):
        resample(frame, np.linalg.solve(matrix, scale), out)
    pattern = steady_part(on_detector, np.ones(count), _highest_of(count))
    seen = np.empty_like(samples[0])
    for frame, matrix in zip(samples, matrices, strict=True):
        resample(pattern, matrix / step, seen)
        frame[..., LIGHT] -= seen[..., LIGHT] * frame[..., COVER]


@kernel
def resample(samples: Floats3, matrix: Doubles2, out: Floats3) -> None:
    """Bilinear, at the (x, y) that `matrix` gives for each of `out`. Zero outside."""
    height, width = samples.shape[:2]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            x = matrix[0, 0] * column + matrix[0, 1] * row + matrix[0, 2]
            y = matrix[1, 0] * column + matrix[1, 1] * row + matrix[1, 2]
            if not (0 <= x < width - 1 and 0 <= y < height - 1):
                out[row, column, 0] = out[row, column, 1] = 0
                continue
            i, j, k, n = np.uint64(y), np.uint64(x), np.uint64(y + 1), np.uint64(x + 1)
            s, t = np.float32(x - j), np.float32(y - i)
            for part in range(2):
                lower = samples[i, j, part] + s * (samples[i, n, part] - samples[i, j, part])
                upper = samples[k, j, part] + s * (samples[k, n, part] - samples[k, j, part])
                out[row, column, part] = lower + t * (upper - lower)


@kernel
def steady_part(samples: Floats4, depths: Doubles1, highest_of: Doubles1) -> np.ndarray:
    """The light that the frames share where it is significant, and whether two of them tell.

    The brightest frame is left out at each place, so that what moves is no part of it.
    """
    count, height, width = samples.shape[:3]
    out = np.zeros((height, width, 2), np.float32)
    for y in range(height):
        for x in range(width):
            light, weight, seen, top = 0.0, 0.0, 0, -1
            for k in range(count):
                if samples[k, y, x, COVER] > 0.2:
                    light += depths[k] * samples[k, y, x, LIGHT]
                    weight += depths[k] ** 2 * samples[k, y, x, COVER]
                    seen += 1
                    if top < 0 or samples[k, y, x, LIGHT] > samples[top, y, x, LIGHT]:
                        top = k
            if seen >= 2:
                light -= depths[top] * (samples[top, y, x, LIGHT] - highest_of[seen])
                weight -= depths[top] ** 2 * samples[top, y, x, COVER]
                share = (abs(light) / np.sqrt(weight) - _UNSURE) / (_SURE - _UNSURE)
                out[y, x, LIGHT], out[y, x, COVER] = min(max(share, 0), 1) * light / weight, 1
    return out
