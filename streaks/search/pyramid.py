"""FMA windows of every length and direction, each the sum of two of half its length.

A window of L rows that starts at (row, x) and drifts by `shift` columns is the window of L/2 rows
there plus the one that starts where it ends. With starts every L/2 rows and every whole shift
from -L to L, a level costs four additions a sample. Blocks of rows stream through the levels like
the digits of a counter, so that only two blocks a level are in memory.

The sums are 16-bit integers, of which a vector instruction adds twice as many as of floats. A
window so bright that it overflows is found by its halves.
"""

import numpy as np

from streaks.kernels.arrays import Doubles1, Doubles2, Floats2, Shorts2
from streaks.kernels.jit import helper, kernel

FIRST_LEVEL = 3  # the shortest window has 2^3 rows
LEVEL, ROW, COLUMN, SHIFT, SCORE = range(5)  # the columns of `hits`
COUNTS = 8  # in one sigma; rounding to them adds under 0.1% to a window's noise
_LANES = 64  # rows are added in whole multiples of this, which leaves no slow remainder
_MOST = 2**15 - 1


@helper
def first_half(shift: int, level: int) -> int:
    """The first half's share of a shift. Rounding alternates, so that its errors cancel."""
    return (shift + (level & 1)) >> 1


@helper
def _as_count(sample: float, ceiling: float) -> np.int16:
    most = np.float32(ceiling)
    capped = most if sample > most else np.float32(sample)
    capped = -most if capped < -most else capped
    return np.int16(np.int32(np.rint(np.float32(COUNTS) * capped)))


@kernel
def as_counts(image: Floats2, ceiling: float, transposed: bool) -> np.ndarray:
    """No sample counts for more than `ceiling`, so that a star cannot pass for a window."""
    height, width = image.shape
    counts = np.empty((width, height) if transposed else (height, width), np.int16)
    band = np.empty((_LANES, width), np.int16)
    for top in range(0, height, _LANES):
        rows = min(_LANES, height - top)
        for y in range(rows):
            source, target = image[top + y], band[y] if transposed else counts[top + y]
            for x in range(width):
                target[x] = _as_count(source[x], ceiling)
        for x in range(width if transposed else 0):
            target = counts[x, top:]
            for y in range(rows):
                target[y] = band[y, x]
    return counts


@kernel
def scan_windows(
    counts: Shorts2, means: Doubles1, spreads: Doubles2, threshold: float, hits: Doubles2
) -> int:
    """Write each window that peaks above `threshold` to `hits`, and return how many there are.

    `means[level]` and `spreads[level, L + shift]` describe a window's sum, in sigma, where there
    is no streak. Windows may hang over the last row.
    """
    height, width = counts.shape
    top, pitch = len(means) - 1, (width // _LANES + 2) * _LANES
    offsets = np.empty(top + 1, np.int64)
    offsets[0] = 0
    for level in range(top):
        offsets[level + 1] = offsets[level] + 2 * (2 * (1 << level) + 1)
    blocks, count = np.zeros((offsets[top] + 1) * pitch, np.int16), 0

    for y in range(height + (1 << top) // 2):
        source, keep = counts[min(y, height - 1)], np.int16(y < height)
        for shift in range(3):
            row = blocks[(3 * (y & 1) + shift) * pitch :]
            for x in range(width):
                row[x] = keep * source[x]
        index = y  # of the newest block of the level below
        for level in range(1, top + 1):
            size, half = 1 << level, 1 << (level - 1)
            start, is_kept = (index - 1) * half, index & 1 == 1 and level < top
            is_tested = level >= FIRST_LEVEL and start + half + half // 2 <= height
            if index == 0 or not (is_kept or is_tested):
                break
            earlier = offsets[level - 1] + ((index - 1) & 1) * (size + 1) + half
            later = offsets[level - 1] + (index & 1) * (size + 1) + half
            kept = offsets[level] + ((index >> 1) & 1) * (2 * size + 1) + size
            for shift in range(max(-size, 1 - width), min(size, width - 1) + 1):
                lead, left, length = first_half(shift, level), max(-shift, 0), width - abs(shift)
                a = (earlier + lead) * pitch + left
                b = (later + shift - lead) * pitch + left + lead
                out = (kept + shift if is_kept else offsets[top]) * pitch + left
                highest, spread = _add(blocks, a, b, out, length), spreads[level, size + shift]
                limit = int(min(COUNTS * (means[level] + threshold * spread), _MOST))
                if not (is_tested and highest > limit):
                    continue
                sums = blocks[out : out + length]
                for x in range(length):
                    value = sums[x]
                    if value > limit and value >= max(
                        sums[max(x - 1, 0)], sums[min(x + 1, length - 1)]
                    ):
                        if count < len(hits):
                            hit = hits[count]
                            hit[LEVEL], hit[ROW], hit[COLUMN] = level, start, left + x
                            hit[SHIFT], hit[SCORE] = shift, (value / COUNTS - means[level]) / spread
                        count += 1
            if not is_kept:
                break
            index >>= 1
    return count


@helper
def _add(blocks: np.ndarray, a: int, b: int, out: int, length: int) -> np.int16:
    """Add the rows that start at `a` and `b`, and return a sum that none of them exceeds."""
    highest = np.int16(0)
    for x in range((length + _LANES - 1) // _LANES * _LANES):
        total = np.int16(blocks[np.uint64(a + x)] + blocks[np.uint64(b + x)])
        blocks[np.uint64(out + x)] = total
        highest = max(highest, total)
    return highest


@kernel
def window_sum(
    image: Floats2, across: bool, ceiling: float, level: int, row: int, column: int, shift: int
) -> float:
    """One window's sum, along the same staircase that `scan_windows` takes."""
    size = 1 << level
    path = np.empty(size + 1, np.int64)
    path[0], path[size] = 0, shift
    for below in range(level, 0, -1):
        span = 1 << below
        for i in range(0, size, span):
            path[i + span // 2] = path[i] + first_half(path[i + span] - path[i], below)
    total = 0
    for i in range(min(size, image.shape[int(across)] - row)):
        y, x = (column + path[i], row + i) if across else (row + i, column + path[i])
        total += int(_as_count(image[y, x], ceiling))
    return total / COUNTS
