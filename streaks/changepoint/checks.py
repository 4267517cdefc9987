"""Checks of arguments, with errors that show the values."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.logspace import Floats


def whole_number(name: str, value: int, least: int) -> int:
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def probability(name: str, value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}")
    return float(value)


def finite(name: str, values: ArrayLike) -> Floats:
    array = np.array(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {array}")
    return array


def one_per_stream(name: str, values: ArrayLike, streams: int, *, positive: bool = False) -> Floats:
    """Spread one number over all streams, or check that there is one for each."""
    array = finite(name, values)
    if array.shape not in ((), (1,), (streams,)):
        raise ValueError(
            f"{name} needs one value, or one for each of {streams} streams; "
            f"its shape is {array.shape}"
        )
    if positive and (array <= 0).any():
        raise ValueError(f"{name} must be positive, not {array}")
    return np.full(streams, array)


def stream_indices(name: str, indices: Iterable[int], streams: int) -> list[int]:
    chosen = list(indices)
    valid = all(
        isinstance(i, Integral) and not isinstance(i, bool) and 0 <= i < streams for i in chosen
    )
    if not chosen or not valid or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"{name} must list distinct stream numbers from 0 to {streams - 1}, not {chosen}"
        )
    return chosen
