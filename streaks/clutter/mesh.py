"""Slowly varying maps, held at the centres of square cells and interpolated between them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage

from streaks.arrays import Doubles1, Doubles2, Floats1, Floats2, Floats3, Ints1
from streaks.jit import helper, in_bands, kernel
from streaks.order_statistics import median

_STIFFNESS = 4.0  # cells


@dataclass(frozen=True)
class Mesh:
    values: np.ndarray
    cell: float  # pixels from one node to the next
    y0: float  # the first node
    x0: float

    def holding(self, values: np.ndarray) -> "Mesh":
        return replace(self, values=values)

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of each column of nodes and the y of each row."""
        rows, columns = self.values.shape
        return self.x0 + self.cell * np.arange(columns), self.y0 + self.cell * np.arange(rows)

    def at(self, x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        """The map at the points (x, y)."""
        rows, columns = np.ravel((y - self.y0) / self.cell), np.ravel((x - self.x0) / self.cell)
        return _interpolate(self.values, rows, columns).reshape(np.shape(x))

    def near(self, x: float, y: float) -> float:
        """The node nearest to one point."""
        (rows, columns), row, column = (
            self.values.shape,
            (y - self.y0) / self.cell,
            (x - self.x0) / self.cell,
        )
        return self.values.item(
            min(max(round(row), 0), rows - 1), min(max(round(column), 0), columns - 1)
        )

    def on_nodes_of(self, other: "Mesh") -> np.ndarray:
        x, y = other.nodes()
        rows, columns = self.values.shape
        below, above, share = _between((y - self.y0) / self.cell, rows, reach=0)
        tall = self.values[below] + share[:, None] * (self.values[above] - self.values[below])
        left, right, share = _between((x - self.x0) / self.cell, columns, reach=0)
        start = tall.take(left, 1)
        return start + share * (tall.take(right, 1) - start)

    def render(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.on_nodes_of(Mesh(np.broadcast_to(0, shape), 1, 0, 0))


@kernel
def _interpolate(values: Floats2 | Doubles2, rows: Doubles1, columns: Doubles1) -> np.ndarray:
    out, (height, width) = np.empty(len(rows)), values.shape
    for k in range(len(rows)):
        y, x = min(max(0.0, rows[k]), height - 1.0), min(max(0.0, columns[k]), width - 1.0)
        i, j = int(y), int(x)
        m, n = min(i + 1, height - 1), min(j + 1, width - 1)
        lower = values[i, j] + (x - j) * (values[i, n] - values[i, j])
        out[k] = lower + (y - i) * (values[m, j] + (x - j) * (values[m, n] - values[m, j]) - lower)
    return out


def centred_cells(shape: tuple[int, ...], cell: int) -> Mesh:
    """As many whole cells as fit, with the left-over border shared between the sides."""
    cell = min(cell, *shape)
    rows, columns = shape[0] // cell, shape[1] // cell
    y0, x0 = ((n % cell) // 2 + (cell - 1) / 2 for n in shape)
    return Mesh(np.zeros((rows, columns), np.float32), cell, y0, x0)


def corner(mesh: Mesh) -> tuple[int, int]:
    """The first row and column of the first cell."""
    return round(mesh.y0 - (mesh.cell - 1) / 2), round(mesh.x0 - (mesh.cell - 1) / 2)


def _between(
    position: np.ndarray, count: int, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two nodes around each position, and the second one's weight."""
    first = np.clip(np.floor(position).astype(np.int64), 0, max(count - 2, 0))
    share = np.clip(position - first, -reach, 1 + reach).astype(np.float32)
    return first, np.minimum(first + 1, count - 1), share


def standardise(image: np.ndarray, offset: Mesh, scale: Mesh, out: np.ndarray) -> None:
    """Write (image - offset) / scale to `out`. The offset's slope is carried on to the edges."""
    maps = []
    for mesh, values, reach in ((offset, offset.values, 1), (scale, 1 / scale.values, 0)):
        rows = _between((np.arange(image.shape[0]) - mesh.y0) / mesh.cell, len(values), reach)
        columns = _between(
            (np.arange(image.shape[1]) - mesh.x0) / mesh.cell, values.shape[1], reach
        )
        wide = np.empty((len(values), image.shape[1]), np.float32)
        _widen(np.ascontiguousarray(values, np.float32), *columns, wide)
        maps += [wide, *rows]
    in_bands(_standardise_rows, len(image), image.size, image, *maps, out)


@kernel
def _widen(values: Floats2, left: Ints1, right: Ints1, share: Floats1, wide: Floats2) -> None:
    for i in range(len(values)):
        row = values[i]
        for x in range(len(share)):
            start = row[np.uint64(left[x])]
            wide[i, x] = start + share[x] * (row[np.uint64(right[x])] - start)


@kernel
def _standardise_rows(
    first: int,
    last: int,
    image: Floats2,
    offset: Floats2,
    offset_below: Ints1,
    offset_above: Ints1,
    offset_share: Floats1,
    gain: Floats2,
    gain_below: Ints1,
    gain_above: Ints1,
    gain_share: Floats1,
    out: Floats2,
) -> None:
    is_in_place = image.ctypes.data == out.ctypes.data  # each case needs its own vector loop
    for y in range(first, last):
        a, b, s = offset[offset_below[y]], offset[offset_above[y]], offset_share[y]
        c, d, t = gain[gain_below[y]], gain[gain_above[y]], gain_share[y]
        source, target = image[y], out[y]
        if is_in_place:
            for x in range(len(target)):
                target[x] = (target[x] - (a[x] + s * (b[x] - a[x]))) * (c[x] + t * (d[x] - c[x]))
        else:
            for x in range(len(target)):
                target[x] = (source[x] - (a[x] + s * (b[x] - a[x]))) * (c[x] + t * (d[x] - c[x]))


def cell_moments(
    image: np.ndarray, centre: Mesh, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each cell's pixels within `limit` of `centre`: share, mean and mean square.

    The two moments are of (pixel - centre) / limit. NaN pixels are left out.
    """
    sums = np.zeros((3, *centre.values.shape), np.float32)
    middle = np.ascontiguousarray(centre.values, np.float32)
    gain = np.ascontiguousarray(1 / limit, np.float32)
    cell = int(centre.cell)
    in_bands(_sum_cells, len(middle), image.size, image, *corner(centre), cell, middle, gain, sums)
    count = np.maximum(sums[0], 1)
    return sums[0] / cell**2, sums[1] / count, sums[2] / count


@kernel
def _sum_cells(
    first: int,
    last: int,
    image: Floats2,
    top: int,
    left: int,
    cell: int,
    centre: Floats2,
    gain: Floats2,
    sums: Floats3,
) -> None:
    width = centre.shape[1] * cell
    middle, factor = np.empty(width, np.float32), np.empty(width, np.float32)
    count, total = np.empty(width, np.float32), np.empty(width, np.float32)
    squares = np.empty(width, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for i in range(first, last):
        for j in range(centre.shape[1]):
            for x in range(j * cell, (j + 1) * cell):
                k = np.uint64(x)
                middle[k], factor[k] = centre[i, j], gain[i, j]
                count[k] = total[k] = squares[k] = zero
        for y in range(top + i * cell, top + (i + 1) * cell):
            row = image[y, left:]
            for x in range(width):
                value = (row[x] - middle[x]) * factor[x]
                inside = abs(value) < one
                value = value if inside else zero
                count[x] += one if inside else zero
                total[x] += value
                squares[x] += value * value
        for j in range(centre.shape[1]):
            n = s = q = zero
            for x in range(j * cell, (j + 1) * cell):
                k = np.uint64(x)
                n, s, q = n + count[k], s + total[k], q + squares[k]
            sums[0, i, j], sums[1, i, j], sums[2, i, j] = n, s, q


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
    taps = np.exp(-0.5 * (np.arange(-int(2.5 * cells), int(2.5 * cells) + 1) / cells) ** 2)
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
    degree = min(count // 5, 2)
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
    stiff += _blur(np.clip(values - stiff, -2.5 * error, 2.5 * error), _STIFFNESS)
    # On a slope a median keeps a ridge, so the misfit is judged with the slope taken out.
    misfit = np.minimum(np.abs(without_ridges(values - stiff)) / error, 30)
    misfit = 1.5 * ndimage.uniform_filter(misfit**2, 3)
    trust = np.clip(1 - 1 / np.maximum(misfit, 1e-6), 0, 1)
    return level + stiff + trust * (flexible - stiff)
