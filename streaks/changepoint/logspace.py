"""Sums of numbers that are held as logarithms."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# The two ways to gather log likelihood ratios: mix them, or keep the best.
MIX: np.ufunc = np.logaddexp
BEST: np.ufunc = np.maximum

# Below this many numbers one slow ufunc call beats several vectorised ones.
_FEW = 256


def gather(logs: Floats, how: np.ufunc = MIX, axis: int = -1) -> Floats:
    """Return log(sum(exp(logs))) along `axis`, or the maximum if `how` is BEST."""
    if logs.shape[axis] == 1:
        return logs.squeeze(axis)
    if how is BEST or logs.size < _FEW:
        return how.reduce(logs, axis=axis)
    peak = logs.max(axis=axis, keepdims=True)
    peak[~np.isfinite(peak)] = 0.0
    return log_of(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def log_one_plus(logs: Floats) -> Floats:
    """Return log(1 + exp(logs))."""
    if logs.size < _FEW:
        return np.logaddexp(0.0, logs)
    return np.maximum(logs, 0.0) + np.log1p(np.exp(-np.abs(logs)))


def log_of(values: Floats | float) -> Floats:
    """Return the logarithm, with -inf for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def normalised(logs: Floats) -> Floats:
    """Return exp(logs), scaled to add up to 1."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
