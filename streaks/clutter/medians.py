"""Many medians of a few values each. Comparisons of whole rows outrun sorting each set."""

from typing import Any

import numpy as np

from streaks.kernels.arrays import Floats1, Floats2, Floats3
from streaks.kernels.jit import kernel, lean_helper


def column_medians(values: np.ndarray) -> np.ndarray:
    """The median along the first axis, which should be short, leaving NaN out."""
    columns = np.array(values, np.float32, order="C").reshape(len(values), -1)
    out = np.empty(columns.shape[1], np.float32)
    _sort_to_medians(columns, out)
    return out.reshape(values.shape[1:])


@kernel
def _sort_to_medians(values: Floats2, out: Floats1) -> None:
    """Sort the columns in place by Batcher's merge exchange, with NaN taken for infinity."""
    rows, width = values.shape
    known, infinity = np.empty(width, np.int32), np.float32(np.inf)
    for j in range(width):
        known[j] = rows
    for i in range(rows):
        row = values[i]
        for j in range(width):
            is_nan = row[j] != row[j]
            known[j] -= is_nan
            row[j] = infinity if is_nan else row[j]
    longest = 1
    while 2 * longest < rows:
        longest *= 2
    bit = longest
    while bit:
        span, distance, wanted = longest, bit, 0
        while distance > 0:
            for i in range(rows - distance):
                if i & bit == wanted:
                    _exchange(values, i, i + distance)
            span, distance, wanted = span // 2, span - bit, bit
        bit //= 2
    half = np.float32(0.5)
    for j in range(width):
        low, high = values[max(known[j] - 1, 0) // 2, j], values[known[j] // 2, j]
        out[j] = half * low + half * high if known[j] else np.nan


@lean_helper
def _exchange(values: np.ndarray, first: int, second: int) -> None:
    low, high = values[first], values[second]
    for j in range(len(low)):
        low[j], high[j] = _lesser(low[j], high[j]), _greater(low[j], high[j])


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


def running_median(values: np.ndarray) -> np.ndarray:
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
@lean_helper
def _lesser(a: Any, b: Any) -> Any:
    return a if a < b else b


@lean_helper
def _greater(a: Any, b: Any) -> Any:
    return a if a > b else b


@lean_helper
def _middle(a: Any, b: Any, c: Any) -> Any:
    return _greater(_lesser(a, b), _lesser(_greater(a, b), c))
