"""Order statistics of small samples, without the overhead of `np.median`."""

import numpy as np


def median(values: np.ndarray) -> float:
    """The median of the values that are not NaN, or NaN if there are none."""
    ordered = np.sort(values, axis=None)
    count = int(np.searchsorted(ordered, np.nan)) if ordered.dtype.kind == "f" else ordered.size
    if not count:
        return float("nan")
    return (float(ordered[(count - 1) // 2]) + float(ordered[count // 2])) / 2


def medians(values: np.ndarray) -> np.ndarray:
    """The median along the last axis, leaving NaN out."""
    ordered = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    rows = np.arange(len(ordered))
    count = np.full(len(ordered), values.shape[-1])
    partial = np.isnan(ordered[:, -1])
    count[partial] -= np.isnan(ordered[partial]).sum(axis=1)
    middle = ordered[rows, (count - 1) // 2] / 2 + ordered[rows, count // 2] / 2
    return middle.reshape(values.shape[:-1])


def scatter(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return 1.4826 * median(np.abs(values - median(values)))


def bands(values: np.ndarray, ratio: float) -> np.ndarray:
    """The lowest value in each one's band; a band reaches `ratio` times as high."""
    distinct, places = np.unique(np.nan_to_num(values), return_inverse=True)
    lows = distinct.tolist()
    for index in range(1, len(lows)):
        if lows[index] <= ratio * lows[index - 1]:
            lows[index] = lows[index - 1]
    return np.array(lows)[places]
