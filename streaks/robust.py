"""Order statistics of small samples, without the overhead of `np.median`."""

import numpy as np

FWHM_PER_SIGMA = 2.3548200450309493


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
