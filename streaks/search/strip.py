"""The pixels beside a segment: their profile across it, and marking them as accounted for."""

from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.kernels.arrays import Bytes2, Doubles1, Doubles2, Floats2, Ints2
from streaks.kernels.instructions import FLOATS_A_FETCH, prefetch
from streaks.kernels.jit import helper, kernel
from streaks.search.segment import Segment

_PREFETCH_ROWS = 3  # ahead, which gives the memory time to deliver a row before it is needed
_PROFILE_REACH = 4  # sigmas, beyond which a Gaussian has no light that matters


class Strip(NamedTuple):
    """Unflagged pixels summed in cells: [piece along the segment, bin across it]."""

    v: np.ndarray  # the bins' centres; the middle one is 0
    total: np.ndarray
    pixels: np.ndarray  # how many, each counted by its weight

    def profile(self) -> np.ndarray:
        """The mean pixel in each bin; NaN where there is none."""
        count = self.pixels.sum(axis=0)
        return self.total.sum(axis=0) / np.where(count, count, np.nan)

    def matched(self, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Signal and weight of a Gaussian profile laid on each bin, over the whole length."""
        size = self.v[1] - self.v[0]
        reach = min(int(_PROFILE_REACH * sigma / size), len(self.v) // 2)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) * (size / sigma)) ** 2)
        return (
            np.convolve(self.total.sum(axis=0), taps, "same"),
            np.convolve(self.pixels.sum(axis=0), taps**2, "same"),
        )


def cut_strip(
    residual: Residual,
    segment: Segment,
    reach: float,
    size: float,
    pieces: int = 1,
) -> Strip:
    side = int(np.ceil(reach / size))
    total, count = np.zeros((2, pieces, 2 * side + 1))
    spans = _row_spans(segment.packed(), 0.0, (side + 0.5) * size, 1, *residual.values.shape)
    _sum_cells(*residual.planes, segment.packed(), spans, float(size), total, count)
    return Strip(size * np.arange(-side, side + 1), total, count)


def mark(
    flags: np.ndarray, segment: Segment, reach: float, bit: int, *, clear: bool = False
) -> None:
    """Set or clear a flag within `reach` of a segment."""
    spans = _row_spans(segment.packed(), float(reach), float(reach), 1, *flags.shape)
    _mark(flags, segment.packed(), spans, float(reach), bit, clear)


def erase(filtered: np.ndarray, step: int, segment: Segment, reach: float) -> None:
    """Zero a sampled image within `reach` of a segment."""
    spans = _row_spans(segment.packed(), float(reach), float(reach), step, *filtered.shape)
    _erase(filtered, step, segment.packed(), spans, float(reach))


@kernel
def _row_spans(
    segment: Doubles1, beyond: float, reach: float, step: int, height: int, width: int
) -> np.ndarray:
    """For each row of a sampled image, a range of columns that holds all of the strip."""
    x0, y0, angle, half, bend = segment[0], segment[1], segment[2], segment[3] + beyond, segment[5]
    cos, sin, bow = np.cos(angle), np.sin(angle), bend * half * half
    spans = np.zeros((height, 2), np.int64)
    extent = half * abs(sin) + reach + abs(bow)
    for row in range(max(int((y0 - extent) / step), 0), min(int((y0 + extent) / step) + 1, height)):
        dy, low, high = row * step - y0, -x0, width * step - x0
        # Both u = cos * dx + sin * dy and v = -sin * dx + cos * dy are bounded.
        for slope, base, least, most in (
            (cos, sin * dy, -half, half),
            (-sin, cos * dy, min(bow, 0.0) - reach, max(bow, 0.0) + reach),
        ):
            if abs(slope) > 1e-9:
                a, b = (least - base) / slope, (most - base) / slope
                low, high = max(low, min(a, b)), min(high, max(a, b))
            elif not least <= base <= most:
                high = -np.inf
        if low <= high:
            spans[row, 0] = max(int(np.ceil((x0 + low) / step)), 0)
            spans[row, 1] = min(int((x0 + high) / step) + 1, width)
    return spans


@kernel
def _sum_cells(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    restored: Doubles2,
    segment: Doubles1,
    spans: Ints2,
    size: float,
    total: Doubles2,
    count: Doubles2,
) -> None:
    cos, sin, half, bend = np.cos(segment[2]), np.sin(segment[2]), segment[3], segment[5]
    pieces, bins = total.shape
    for y in range(len(spans)):
        dy, soon = y - segment[1], min(y + _PREFETCH_ROWS, len(spans) - 1)
        for x in range(spans[soon, 0], spans[soon, 1], FLOATS_A_FETCH):
            prefetch(values, soon * values.shape[1] + x)
            prefetch(variance, soon * values.shape[1] + x)
            prefetch(flags, soon * values.shape[1] + x)
        for x in range(spans[y, 0], spans[y, 1]):
            dx = x - segment[0]
            u = dx * cos + dy * sin
            place = (dy * cos - dx * sin - bend * u * u) / size + bins / 2
            if 0 <= place < bins and not flags[y, np.uint64(x)]:
                piece = np.uint64(min(max(int((u / half + 1) * pieces / 2), 0), pieces - 1))
                weight = 1 / variance[y, np.uint64(x)]
                total[piece, np.uint64(place)] += weight * values[y, np.uint64(x)]
                count[piece, np.uint64(place)] += weight
    for n in range(len(restored)):
        dx, dy = restored[n, 0] - segment[0], restored[n, 1] - segment[1]
        u = dx * cos + dy * sin
        place = (dy * cos - dx * sin - bend * u * u) / size + bins / 2
        is_used = not flags[int(restored[n, 1]), int(restored[n, 0])]
        if is_used and abs(u) < half and 0 <= place < bins:
            piece = np.uint64((u / half + 1) * pieces / 2)
            total[piece, np.uint64(place)] += restored[n, 2]
            count[piece, np.uint64(place)] += restored[n, 3]


@helper
def _is_near(segment: np.ndarray, cos: float, sin: float, x: float, y: float, reach: float) -> bool:
    dx, dy = x - segment[0], y - segment[1]
    u = dx * cos + dy * sin
    v, past = dy * cos - dx * sin - segment[5] * u * u, max(abs(u) - segment[3], 0.0)
    return v * v + past * past <= reach * reach


@kernel
def _mark(
    flags: Bytes2, segment: Doubles1, spans: Ints2, reach: float, bit: int, clear: bool
) -> None:
    cos, sin = np.cos(segment[2]), np.sin(segment[2])
    for y in range(len(spans)):
        for x in range(spans[y, 0], spans[y, 1]):
            if _is_near(segment, cos, sin, float(x), float(y), reach):
                flags[y, x] = flags[y, x] & ~bit if clear else flags[y, x] | bit


@kernel
def _erase(filtered: Floats2, step: int, segment: Doubles1, spans: Ints2, reach: float) -> None:
    cos, sin = np.cos(segment[2]), np.sin(segment[2])
    for y in range(len(spans)):
        for x in range(spans[y, 0], spans[y, 1]):
            if _is_near(segment, cos, sin, float(x * step), float(y * step), reach):
                filtered[y, x] = 0
