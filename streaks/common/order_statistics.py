"""Order statistics of small samples, without the overhead of `np.median`."""

import math

import numpy as np

SIGMA_PER_MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation


def median(values: np.ndarray) -> float:
    """The median of the values that are not NaN, or NaN if there are none."""
    ordered = np.asarray(values).flatten("K")
    ordered.sort()
    count = ordered.size
    if count and math.isnan(ordered.item(-1)):
        count = int(ordered.searchsorted(ordered[-1]))
    if not count:
        return math.nan
    return (float(ordered.item((count - 1) // 2)) + float(ordered.item(count // 2))) / 2


def medians(values: np.ndarray) -> np.ndarray:
    """The median along the last axis, leaving NaN out."""
    size = values.shape[-1]
    ordered = np.array(values, order="C").reshape(-1, size)
    ordered.sort()
    middle = ordered[:, (size - 1) // 2] / 2 + ordered[:, size // 2] / 2
    if (rows := np.flatnonzero(np.isnan(ordered[:, -1]))).size:
        count = size - np.isnan(ordered[rows]).sum(axis=1)
        middle[rows] = ordered[rows, (count - 1) // 2] / 2 + ordered[rows, count // 2] / 2
    return middle.reshape(values.shape[:-1])


def scatter(values: np.ndarray) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return SIGMA_PER_MAD * median(np.abs(values - median(values)))


def bands(values: np.ndarray, ratio: float) -> np.ndarray:
    """Group values that are within `ratio` of their group's lowest, and give each that lowest."""
    distinct, places = np.unique(np.nan_to_num(values), return_inverse=True)
    lows = distinct.tolist()
    for index in range(1, len(lows)):
        if lows[index] <= ratio * lows[index - 1]:
            lows[index] = lows[index - 1]
    return np.array(lows)[places]
