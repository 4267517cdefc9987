"""FMA windows of every length and direction, each the sum of two of half its length.

A window of L rows that starts at (row, x) and drifts by `shift` columns is the window of L/2 rows
there plus the one that starts where it ends. With starts every L/2 rows and every whole shift
from -L to L, a level costs four additions a sample. Blocks of rows stream through the levels like
the digits of a counter, so that only two blocks a level are in memory.
"""

import numpy as np

from streaks.jit import kernel

FIRST_LEVEL = 3  # the shortest window has 2^3 rows
LEVEL, ROW, COLUMN, SHIFT, SCORE = range(5)  # the columns of `hits`


@kernel
def first_half(shift: int, level: int) -> int:
    """The first half's share of a shift. Rounding alternates, so that its errors cancel."""
    return (shift + (level & 1)) >> 1


@kernel
def scan_windows(
    image: np.ndarray,
    ceiling: float,
    means: np.ndarray,
    spreads: np.ndarray,
    threshold: float,
    hits: np.ndarray,
) -> int:
    """Write each window that peaks above `threshold` to `hits`, and return how many there are.

    No sample counts for more than `ceiling`, so that a star cannot pass for a window.
    `means[level]` and `spreads[level, L + shift]` describe a window's sum where there is no
    streak; an infinite spread leaves a direction out. Windows may hang over the last row.
    """
    height, width = image.shape
    top = len(means) - 1
    offsets = np.zeros(top + 1, np.int64)
    for level in range(top):
        offsets[level + 1] = offsets[level] + 2 * (2 * (1 << level) + 1)
    blocks = np.empty((offsets[top] + 1, width), np.float32)
    spare, most, count = blocks[offsets[top]], np.float32(ceiling), 0

    for y in range(height + (1 << top) // 2):
        for shift in range(3):
            row = blocks[3 * (y & 1) + shift]
            if y < height:
                source = image[y]
                for x in range(width):
                    value = most if source[x] > most else source[x]
                    row[x] = -most if value < -most else value
            else:
                for x in range(width):
                    row[x] = 0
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
                lead = first_half(shift, level)
                left, right = max(-shift, 0), width - max(shift, 0)
                a, b = blocks[earlier + lead, left:], blocks[later + shift - lead, left + lead :]
                sums = blocks[kept + shift, left:right] if is_kept else spare[left:right]
                spread = spreads[level, size + shift]
                limit, above = np.float32(means[level] + threshold * spread), np.int32(0)
                for x in range(len(sums)):
                    sums[x] = a[x] + b[x]
                    above = np.int32(above | np.int32(a[x] + b[x] > limit))
                if not (above and is_tested):
                    continue
                for x in range(len(sums)):
                    value = sums[x]
                    if value > limit and value >= max(
                        sums[max(x - 1, 0)], sums[min(x + 1, len(sums) - 1)]
                    ):
                        if count < len(hits):
                            hit = hits[count]
                            hit[LEVEL], hit[ROW], hit[COLUMN] = level, start, left + x
                            hit[SHIFT], hit[SCORE] = shift, (value - means[level]) / spread
                        count += 1
            if not is_kept:
                break
            index >>= 1
    return count


@kernel
def window_sum(
    image: np.ndarray, ceiling: float, level: int, row: int, column: int, shift: int
) -> float:
    """One window's sum, along the same staircase that `scan_windows` takes."""
    size = 1 << level
    path = np.empty(size + 1, np.int64)
    path[0], path[size] = 0, shift
    for below in range(level, 0, -1):
        span = 1 << below
        for i in range(0, size, span):
            path[i + span // 2] = path[i] + first_half(path[i + span] - path[i], below)
    total = 0.0
    for i in range(min(size, len(image) - row)):
        total += min(max(image[row + i, column + path[i]], -ceiling), ceiling)
    return total
