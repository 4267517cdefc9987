"""From the noisy values of cells to a map that follows the sky, and no streak."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage

from streaks.common.order_statistics import median
from streaks.kernels.arrays import Floats1, Floats2, Floats3
from streaks.kernels.jit import helper, kernel

_STIFFNESS = 4.0  # cells
_BLUR_REACH = 2.5  # sigmas
_NODES_A_DEGREE = 5  # of the polynomial trend
_OUTLIER = 2.5  # errors, beyond which a cell pulls the stiff map no further
_WORST_MISFIT = 30  # errors: more would change nothing, and might overflow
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


@kernel
def median_of_neighbours(values: Floats3) -> np.ndarray:
    """The median of three along the middle axis. Its ends repeat the medians beside them."""
    out, count = np.empty(values.shape, np.float32), values.shape[1]
    for i in range(len(values)):
        for j in range(count):
            middle, aside = (min(max(j, 1), count - 2), 1) if count >= 3 else (j, 0)
            a, b, c = values[i, middle - aside], values[i, middle], values[i, middle + aside]
            target = out[i, j]
            for k in range(len(target)):
                target[k] = _middle(a[k], b[k], c[k])
    return out


def _median_down(values: np.ndarray) -> np.ndarray:
    """The running median of five rows, with Tukey's end-point rule, which keeps a slope."""
    if len(values) < 5:
        return np.repeat(np.median(values, axis=0, keepdims=True), len(values), axis=0)
    return _median_of_five(np.ascontiguousarray(values, np.float32))


@kernel
def _median_of_five(values: Floats2) -> np.ndarray:
    out = np.empty(values.shape, np.float32)
    for i in range(2, len(values) - 2):
        a, b, c, d, e = values[i - 2], values[i - 1], values[i], values[i + 1], values[i + 2]
        target = out[i]
        for j in range(len(target)):
            low = _greater(_lesser(a[j], b[j]), _lesser(d[j], e[j]))
            high = _lesser(_greater(a[j], b[j]), _greater(d[j], e[j]))
            target[j] = _middle(low, high, c[j])
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        for j in range(values.shape[1]):
            inner = out[near, j] = _middle(values[end, j], values[near, j], values[far, j])
            beyond = np.float32(4 * inner - 3 * out[far, j])
            out[end, j] = _middle(values[end, j], inner, beyond)
    return out


# Unlike `min` and `max`, these three compile to vector instructions.
@helper
def _lesser(a: Any, b: Any) -> Any:
    return a if a < b else b


@helper
def _greater(a: Any, b: Any) -> Any:
    return a if a > b else b


@helper
def _middle(a: Any, b: Any, c: Any) -> Any:
    return _greater(_lesser(a, b), _lesser(_greater(a, b), c))


def without_ridges(values: np.ndarray) -> np.ndarray:
    """Remove what is up to two cells wide, such as a streak, and keep slopes and edges."""
    return (_median_down(_median_down(values).T).T + _median_down(_median_down(values.T).T)) / 2


def _blur(values: np.ndarray, cells: float) -> np.ndarray:
    """A Gaussian blur of the deviations from a paraboloid, which would suffer at the edges."""
    down, across = (_polynomials(count) for count in values.shape)
    # einsum, since a matrix product would wake BLAS threads that then spin against ours.
    terms = np.einsum("ia,ib->ab", down, np.einsum("ij,jb->ib", values, across))
    trend = np.einsum("ib,bj->ij", np.einsum("ia,ab->ib", down, terms), across.T.copy())
    rest = np.ascontiguousarray(values - trend, np.float32)
    reach = int(_BLUR_REACH * cells)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / cells) ** 2)
    taps = (taps / taps.sum()).astype(np.float32)
    return trend + _blur_down(_blur_down(rest, taps).T.copy(), taps).T


@kernel
def _blur_down(values: Floats2, taps: Floats1) -> np.ndarray:
    """Convolve the columns, mirrored at their ends."""
    rows, out = len(values), np.zeros(values.shape, np.float32)
    for i in range(rows):
        target = out[i]
        for k in range(len(taps)):
            place = (i + k - len(taps) // 2) % (2 * rows)
            source = values[min(place, 2 * rows - 1 - place)]
            for j in range(len(target)):
                target[j] += taps[k] * source[j]
    return out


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
    level = np.float32(median(values[::3, ::3]))
    values = values - level
    flexible = without_ridges(values)
    stiff = _blur(flexible, _STIFFNESS)
    stiff += _blur(np.clip(values - stiff, -_OUTLIER * error, _OUTLIER * error), _STIFFNESS)
    # On a slope a median keeps a ridge, so the misfit is judged with the slope taken out.
    misfit = np.minimum(np.abs(without_ridges(values - stiff)) / error, _WORST_MISFIT)
    misfit = _MEDIAN_GAIN * ndimage.uniform_filter(misfit**2, 3)
    trust = np.clip(1 - 1 / np.maximum(misfit, 1e-6), 0, 1)
    return level + stiff + trust * (flexible - stiff)
