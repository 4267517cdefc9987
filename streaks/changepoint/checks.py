"""Checks of arguments, with errors that show the values."""

import reprlib
from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.logspace import Floats


def number(name: str, value: float) -> float:
    if not hasattr(type(value), "__float__") or np.size(value) != 1:
        raise TypeError(f"{name} must be a number, not {_shown(value)}")
    return value


def numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be an array of numbers, not {_shown(values)}") from None


def having(attribute: str, name: str, value: object, expected: str) -> None:
    """Check a kind by an attribute and not by a class, so that a user's own stand-in serves."""
    if isinstance(value, type) or not hasattr(value, attribute):
        raise TypeError(f"{name} must be {expected}, not {_shown(value)}")


def check_model(model: object) -> None:
    having("theta_shape", "model", model, "a model, such as GaussianSignal(streams)")


def check_rule(rule: object) -> None:
    having("log_threshold", "rule", rule, "a rule, such as ShiryaevRoberts(model, theta)")


def check_change_prior(prior: object) -> None:
    having("log_tail", "change_prior", prior, "a ChangePrior, such as Geometric(0.1)")


def _shown(value: object) -> str:
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    is_plain = type(value).__module__ in ("builtins", "numpy")
    return reprlib.repr(value) if is_plain else f"a {type(value).__name__}"


def whole_number(name: str, value: int, least: int) -> int:
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def probability(name: str, value: float) -> float:
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}")
    return float(value)


def finite(name: str, values: ArrayLike) -> Floats:
    array = numbers(name, values).copy()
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
    having("__iter__", name, indices, "a list of stream numbers")
    chosen = list(indices)
    valid = all(
        isinstance(i, Integral) and not isinstance(i, bool) and 0 <= i < streams for i in chosen
    )
    if not chosen or not valid or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"{name} must list distinct stream numbers from 0 to {streams - 1}, not {chosen}"
        )
    return chosen
