"""Smooth the noisy values of cells into a map that follows the sky but not a streak."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from streaks.clutter.medians import running_median
from streaks.common.order_statistics import median
from streaks.kernels.arrays import Floats1, Floats2
from streaks.kernels.jit import kernel, lean_helper

_STIFFNESS = 4.0  # cells: the sigma of the blur that makes a map stiff
_BLUR_REACH = 10  # cells
_BELL = np.exp(-0.5 * (np.arange(-_BLUR_REACH, _BLUR_REACH + 1) / _STIFFNESS) ** 2)
_STIFF_TAPS = (_BELL / _BELL.sum()).astype(np.float32)
_THREE_ALIKE = np.full(3, 1 / 3, np.float32)
_NODES_A_DEGREE = 5  # along an axis, for each degree of the polynomial trend
_OUTLIER = 2.5  # errors, beyond which a cell pulls the stiff map no further
_WORST_MISFIT = 30  # errors: more would change nothing, and might overflow
_LEVEL_STRIDE = 3  # nodes between those sampled for the overall level
_MEDIAN_GAIN = 1.5  # makes up for some of the variance that the running medians take


def fill_gaps(values: np.ndarray, default: float) -> np.ndarray:
    """Give each NaN node the value of the nearest known one."""
    unknown = np.isnan(values)
    if unknown.all():
        return np.full_like(values, default)
    if not unknown.any():
        return values
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def dilated(mask: np.ndarray) -> np.ndarray:
    """Grow a mask by one sample, in place."""
    if mask.any():
        mask[1:-1] |= mask[2:] | mask[:-2]
        mask[:, 1:-1] |= mask[:, 2:] | mask[:, :-2]
    return mask


def without_ridges(values: np.ndarray) -> np.ndarray:
    """Remove what is up to two cells wide, such as a streak, and keep slopes and edges."""
    down_first = running_median(running_median(values).T).T
    across_first = running_median(running_median(values.T).T)
    return (down_first + across_first) / 2


def local_mean(values: np.ndarray) -> np.ndarray:
    """The mean of each 3 x 3 nodes."""
    return _convolved(np.ascontiguousarray(values, np.float32), _THREE_ALIKE)


def _stiff_blur(values: np.ndarray) -> np.ndarray:
    """A Gaussian blur of the deviations from a paraboloid, which would suffer at the edges."""
    down, across = (_polynomials(count) for count in values.shape)
    trend = down @ (down.T @ values @ across) @ across.T
    return trend + _convolved(np.ascontiguousarray(values - trend, np.float32), _STIFF_TAPS)


@kernel
def _convolved(values: Floats2, taps: Floats1) -> np.ndarray:
    """Convolve along both axes, mirrored at the edges. SciPy takes several times as long."""
    (rows, columns), reach = values.shape, len(taps) // 2
    # The padded map is held flat, so that each tap is one long loop.
    pitch = columns + 2 * reach
    padded = np.empty((rows + 2 * reach) * pitch, np.float32)
    for i in range(rows + 2 * reach):
        source, target = values[_mirrored(i - reach, rows)], padded[i * pitch :]
        for j in range(pitch):
            target[j] = source[np.uint64(_mirrored(j - reach, columns))]
    down = np.empty(rows * pitch, np.float32)
    _correlate(padded, taps, pitch, down)
    _correlate(down, taps, 1, padded[: len(down) - 2 * reach])
    return padded.reshape(-1, pitch)[:rows, :columns]


@lean_helper
def _correlate(source: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = 0
    for k in range(len(taps)):
        tap, shifted = taps[k], source[k * stride :]
        for j in range(len(out)):
            out[j] += tap * shifted[j]


@lean_helper
def _mirrored(index: int, count: int) -> int:
    while not 0 <= index < count:
        index = -1 - index if index < 0 else 2 * count - 1 - index
    return index


@lru_cache(maxsize=32)
def _polynomials(count: int) -> np.ndarray:
    """Orthonormal columns, up to the second degree where there are nodes enough."""
    degree = min(count // _NODES_A_DEGREE, 2)
    return np.linalg.qr(np.vander(np.linspace(-1, 1, count), degree + 1))[0].astype(np.float32)


def settle(values: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """The smoothest map that the cells allow, each of which is uncertain by `error`.

    A flexible map takes up part of every faint streak, and a stiff one leaves ridges at hard
    edges. So this is stiff wherever the cells agree with that, and follows them elsewhere.
    """
    level = np.float32(median(values[::_LEVEL_STRIDE, ::_LEVEL_STRIDE]))
    values = values - level
    flexible = without_ridges(values)
    stiff, bound = _stiff_blur(flexible), _OUTLIER * error
    stiff += _stiff_blur(np.minimum(np.maximum(values - stiff, -bound), bound))
    # On a slope a median keeps a ridge, so the misfit is judged with the slope taken out.
    misfit = np.minimum(np.abs(without_ridges(values - stiff)) / error, _WORST_MISFIT)
    misfit = _MEDIAN_GAIN * local_mean(misfit**2)
    trust = 1 - 1 / np.maximum(misfit, 1)
    return level + stiff + trust * (flexible - stiff)
