"""The two small pictures of a candidate that the judge is shown, each with and without the stars.

Weights are trained on these, so a change here needs new weights with a new version.
"""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.common.order_statistics import median, medians
from streaks.kernels.arrays import Bytes2, Doubles1, Floats1, Floats2, Halves2
from streaks.kernels.jit import kernel
from streaks.search.segment import Segment
from streaks.vetting.candidate import Candidate

STRIP_SHAPE = 40, 20, 4  # cells along, cells across, channels
SCENE_SHAPE = 32, 32, 3

# The strip is straightened. Its cells are fine on the candidate, and grow away from it.
_END_CELLS = 8  # past each end
_INSIDE = np.linspace(-1, 1, STRIP_SHAPE[0] - 2 * _END_CELLS + 1)  # in half lengths
_BEYOND = np.linspace(0, 1, _END_CELLS + 1)[1:] ** 2  # in margins
_MARGIN_LENGTHS, _MARGIN_WIDTHS = 0.7, 12.0  # the margin is the longer of these
_ACROSS = 1.9 * np.sinh(0.34 * np.linspace(-10, 10, STRIP_SHAPE[1] + 1))  # in sigmas, out to 28
_FLANKS = np.r_[:6, -6:0]  # the cells that are over 3 sigmas aside, and so show the sky
_MOST_ACROSS = 3  # samples in a cell

# The scene is a square around it.
_SCENE_LENGTHS, _SCENE_WIDTHS = 2.5, 30.0  # its side is the longer of these
_SCENE = np.linspace(-0.5, 0.5, SCENE_SHAPE[0] + 1)
_MOST_IN_SCENE = 4  # samples along each side of a cell

_BEYOND_ANY_LIGHT = 1e12  # sigmas
_LINEAR_SIGMAS = 3.0  # up to which a cell is shown linearly, and beyond which by its logarithm

with np.errstate(invalid="ignore"):  # This is the value of each float16 by its bits, NaNs included.
    _HALVES = np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32)


class Views(NamedTuple):
    """Of one candidate, or with a first axis more, of many."""

    strip: np.ndarray
    scene: np.ndarray
    features: np.ndarray


def views_of(candidate: Candidate, features: np.ndarray) -> Views:
    """They are turned so that a mirrored frame gives the same ones."""
    strip, scene = _strip(candidate), _scene(candidate)
    for axis in (0, 1):
        sums = strip[..., 0].sum(axis=1 - axis)
        if sums[: len(sums) // 2].sum() < sums[len(sums) // 2 :].sum():
            strip, scene = np.flip(strip, axis), np.flip(scene, axis)
    return Views(strip, scene, features)


def _strip(candidate: Candidate) -> np.ndarray:
    segment, sigma = (
        candidate.segment,
        max(candidate.segment.sigma, candidate.cutout.filtered.sigma),
    )
    margin = max(_MARGIN_LENGTHS * segment.length, _MARGIN_WIDTHS * candidate.width)
    beyond = segment.half + margin * _BEYOND
    along = np.concatenate([-beyond[::-1], segment.half * _INSIDE, beyond])
    # A broad candidate is sampled more sparsely, so that it costs no more.
    most_along = int(2 * margin / _END_CELLS / max(sigma / 2, 1)) + 1
    sky, error, residual, coverage = _cells(
        candidate, segment, along, sigma * _ACROSS, (most_along, _MOST_ACROSS)
    )
    sky = _known(sky - medians(sky[:, _FLANKS])[:, None])
    shape = 2 * np.tanh(sky / (2 * max(candidate.fit.amplitude, 1e-3)))
    return np.stack([_compressed(sky / error), residual, coverage, shape], -1, dtype=np.float32)


def _scene(candidate: Candidate) -> np.ndarray:
    segment = candidate.segment._replace(bend=0.0)
    edges = _SCENE * max(_SCENE_LENGTHS * segment.length, _SCENE_WIDTHS * candidate.width)
    sky, error, residual, coverage = _cells(candidate, segment, edges, edges, (_MOST_IN_SCENE,) * 2)
    sky = _known(sky - median(sky))
    return np.stack([_compressed(sky / error), residual, coverage], -1, dtype=np.float32)


def _cells(
    candidate: Candidate,
    segment: Segment,
    along: np.ndarray,
    across: np.ndarray,
    most_samples: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's mean with the stars and its error, its significance without them, and the share
    of its weight that is left: 1 on plain sky, 0 under a mask, and -1 outside the data."""
    cutout = candidate.cutout
    planes = cutout.sky.view(np.uint16), _HALVES, cutout.values, cutout.variance, cutout.flags
    sky, error, residual, coverage = _measure_cells(
        *planes, segment.packed(), along, across, *most_samples
    )
    sky *= cutout.pixel_noise / cutout.noise.near(segment.x, segment.y)
    return sky, error, _compressed(residual), coverage


def _known(cells: np.ndarray) -> np.ndarray:
    """With 0 for those that hold no data."""
    return np.where(np.abs(cells) < _BEYOND_ANY_LIGHT, cells, np.float32(0))


def _compressed(sigmas: np.ndarray) -> np.ndarray:
    return np.arcsinh(sigmas / _LINEAR_SIGMAS)


@kernel
def _measure_cells(
    sky: Halves2,
    halves: Floats1,
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    segment: Doubles1,
    along: Doubles1,
    across: Doubles1,
    most_along: int,
    most_across: int,
) -> np.ndarray:
    """From the nearest pixels of points, about a pixel apart, in the cells between these edges."""
    height, width = values.shape
    cos, sin = math.cos(segment[2]), math.sin(segment[2])
    cells = np.empty((4, len(along) - 1, len(across) - 1), np.float32)
    for i in range(len(along) - 1):
        length = along[i + 1] - along[i]
        n_along = min(int(length + 0.999), most_along)
        for j in range(len(across) - 1):
            breadth = across[j + 1] - across[j]
            n_across = min(int(breadth + 0.999), most_across)
            du, dv = length / n_along, breadth / n_across
            with_data = seen = light = weight = signal = 0.0
            for n in range(n_along):
                u = along[i] + (n + 0.5) * du
                v = across[j] - dv / 2 + segment[5] * u * u
                x, y = segment[0] + 0.5 + u * cos - v * sin, segment[1] + 0.5 + u * sin + v * cos
                for _ in range(n_across):
                    x, y = x - dv * sin, y + dv * cos
                    if not (0 <= x < width and 0 <= y < height):
                        continue
                    row, column = np.uint32(y), np.uint32(x)
                    flag = flags[row, column]
                    with_data += not flag & NO_DATA
                    if not flag & (NO_DATA | DEFECT):
                        seen, light = seen + 1, light + halves[sky[row, column]]
                    if not flag:
                        share = np.float32(1) / variance[row, column]
                        weight, signal = weight + share, signal + share * values[row, column]
            samples = n_along * n_across
            # The samples of a cell that is smaller than a pixel are not independent.
            repeats = samples / min(max(length * breadth, 1.0), samples)
            cells[0, i, j] = light / seen if seen else np.nan
            cells[1, i, j] = math.sqrt(repeats / max(seen, 1.0))
            cells[2, i, j] = signal / math.sqrt(repeats * weight + 1e-6)
            cells[3, i, j] = (weight + with_data) / samples - 1
    return cells
