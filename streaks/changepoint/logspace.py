"""Sums of numbers that are held as logarithms."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def log_sum(logs: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """Return log(sum(exp(logs))) along `axis`; a sum of zeros gives -inf."""
    peak = logs.max(axis=axis, keepdims=True)
    peak = np.where(np.isfinite(peak), peak, 0.0)
    return log_of(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def log_of(values: Floats | float) -> Floats:
    """Return the logarithm, with -inf for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))
