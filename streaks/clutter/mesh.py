"""Slowly varying maps, held at the centres of square cells and interpolated between them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from streaks.kernels.arrays import Floats1, Floats2, Floats3, Halves2, Ints1
from streaks.kernels.jit import helper, in_bands, kernel

_LARGEST_HALF = float(np.finfo(np.float16).max)
_HALF_BIAS = 2.0 ** (15 - 127)  # turns the exponent of a float32 into that of a float16
_HALF_SHIFT = 23 - 10  # the bits of fraction that a float16 lacks


@dataclass(frozen=True)
class Mesh:
    values: np.ndarray
    cell: float  # pixels from one node to the next
    y0: float  # the first node
    x0: float

    def holding(self, values: np.ndarray) -> "Mesh":
        """A map on the same nodes, with other values."""
        return Mesh(values, self.cell, self.y0, self.x0)

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of each column of nodes and the y of each row."""
        rows, columns = self.values.shape
        return self.x0 + self.cell * np.arange(columns), self.y0 + self.cell * np.arange(rows)

    def at(self, x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        """The map at the points (x, y)."""
        places = [np.ravel((y - self.y0) / self.cell), np.ravel((x - self.x0) / self.cell)]
        found = ndimage.map_coordinates(self.values, places, np.float64, order=1, mode="nearest")
        return found.reshape(np.shape(x))

    def near(self, x: float, y: float) -> float:
        """The value of the node nearest to one point."""
        rows, columns = self.values.shape
        row, column = round((y - self.y0) / self.cell), round((x - self.x0) / self.cell)
        return self.values.item(min(max(row, 0), rows - 1), min(max(column, 0), columns - 1))

    def on_nodes_of(self, other: "Mesh") -> np.ndarray:
        """The map at the nodes of another, in the precision of its own values."""
        x, y = other.nodes()
        rows, columns = self.values.shape
        below, above, share = _between((y - self.y0) / self.cell, rows)
        tall = self.values[below] + share[:, None] * (self.values[above] - self.values[below])
        left, right, share = _between((x - self.x0) / self.cell, columns)
        start = tall.take(left, 1)
        return start + share * (tall.take(right, 1) - start)

    def render(self, shape: tuple[int, ...]) -> np.ndarray:
        """The map at every pixel of an image."""
        return self.on_nodes_of(Mesh(np.broadcast_to(0, shape), 1, 0, 0))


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
    position: np.ndarray, count: int, overhang: float = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two nodes around each position, and the second one's weight.

    A slope is carried on for `overhang` cells beyond the outermost nodes.
    """
    # On arrays this short, np.clip takes several times as long as its two halves.
    first = np.minimum(np.maximum(position, 0), max(count - 2, 0)).astype(np.int64)
    share = np.minimum(np.maximum(position - first, -overhang), 1 + overhang)
    return first, np.minimum(first + 1, count - 1), share.astype(np.float32)


def standardise(image: np.ndarray, offset: Mesh, scale: Mesh, out: np.ndarray) -> None:
    """Write (image - offset) / scale to `out`. The offset's slope is carried on to the edges.

    `out` is float32, or float16, whose range then bounds the values.
    """
    (height, width), maps = image.shape, []
    for mesh, values, overhang in ((offset, offset.values, 1), (scale, 1 / scale.values, 0)):
        rows = _between((np.arange(height) - mesh.y0) / mesh.cell, len(values), overhang)
        columns = _between((np.arange(width) - mesh.x0) / mesh.cell, values.shape[1], overhang)
        wide = np.empty((len(values), width), np.float32)
        _widen(np.ascontiguousarray(values, np.float32), *columns, wide)
        maps += [wide, *rows]
    if out.dtype == np.float16:
        outs = np.empty((0, 0), np.float32), out.view(np.uint16)
    else:
        outs = out, np.empty((0, 0), np.uint16)
    in_bands(_standardise_rows, len(image), image.size, image, *maps, *outs)


def subtract_map(image: np.ndarray, offset: Mesh) -> None:
    """Subtract the map from every pixel, in place."""
    standardise(image, offset, Mesh(np.ones((1, 1)), 1, 0, 0), image)


@kernel
def _widen(values: Floats2, left: Ints1, right: Ints1, share: Floats1, wide: Floats2) -> None:
    """Interpolate each row of nodes to the full width of the image."""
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
    halves: Halves2,
) -> None:
    # A loop between two arrays that overlap would not be vectorised, so that case has its own.
    is_in_place = image.ctypes.data == out.ctypes.data
    for y in range(first, last):
        a, b, s = offset[offset_below[y]], offset[offset_above[y]], offset_share[y]
        c, d, t = gain[gain_below[y]], gain[gain_above[y]], gain_share[y]
        source = image[y]
        if len(halves):
            bits = halves[y]
            for x in range(len(bits)):
                level = source[x] - (a[x] + s * (b[x] - a[x]))
                bits[x] = _as_half(level * (c[x] + t * (d[x] - c[x])))
            continue
        target = out[y]
        if is_in_place:
            for x in range(len(target)):
                target[x] = (target[x] - (a[x] + s * (b[x] - a[x]))) * (c[x] + t * (d[x] - c[x]))
        else:
            for x in range(len(target)):
                target[x] = (source[x] - (a[x] + s * (b[x] - a[x]))) * (c[x] + t * (d[x] - c[x]))


@helper
def _as_half(value: np.float32) -> np.uint16:
    """The bits of the nearest float16. NumPy's own conversion takes longer than the whole pass."""
    size, largest = abs(value), np.float32(_LARGEST_HALF)
    size = np.float32((largest if size > largest else size) * np.float32(_HALF_BIAS))
    rounded = np.uint32(size.view(np.uint32) + (1 << _HALF_SHIFT - 1)) >> _HALF_SHIFT
    return np.uint16(rounded | (0x8000 if value < 0 else 0))


def cell_moments(
    image: np.ndarray, centre: Mesh, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The share of each cell's pixels within `limit` of `centre`, and their first two moments.

    These are the mean and the mean square of (pixel - centre) / limit. NaN pixels are left out.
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
