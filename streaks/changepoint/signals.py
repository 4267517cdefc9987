"""The shape S of a signal, whose amplitude theta is unknown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import finite, number, numbers, one_per_stream
from streaks.changepoint.logspace import Floats, Ints

Clock = Literal["absolute", "change"]
Shape = Callable[[Ints], ArrayLike] | ArrayLike

# The mean power of a shape with no closed form is taken over this many samples, twice.
_AVERAGED_SAMPLES = 10_000


@dataclass(frozen=True, eq=False)
class Power:
    """The shape of a signal that goes as scale * t**exponent.

    Args:
        exponent: Above -0.5.
        scale: One number, or one for each stream.

    Example:
        >>> ramp = cp.GaussianSignal(4, signal=cp.Power(1), clock="change")
        >>> ramp.growth
        3
    """

    exponent: float
    scale: ArrayLike = 1.0

    def __post_init__(self) -> None:
        if not -0.5 < number("exponent", self.exponent) < np.inf:
            raise ValueError(f"exponent must be finite and above -0.5, not {self.exponent}")

    def __call__(self, t: Ints) -> Floats:
        return np.asarray(self.scale, dtype=float) * np.power(t, self.exponent, dtype=float)


class Signal:
    """A shape on its clock: the signal in sample n, after a change at k."""

    def __init__(self, shape: Shape | None, clock: Clock, streams: int) -> None:
        if clock not in ("absolute", "change"):
            raise ValueError(f"clock must be 'absolute' or 'change', not {clock!r}")
        self._starts_at_change = clock == "change"
        self._shape: Callable[[Ints], ArrayLike]
        self.transient: int | None = None if self._starts_at_change else 0
        self.growth = 1.0
        shape = Power(0) if shape is None else shape
        if isinstance(shape, Power):
            one_per_stream("scale", shape.scale, streams)
            self.growth = 2 * shape.exponent + 1
            self.transient = 0 if shape.exponent == 0 else self.transient
        if callable(shape):
            self._shape = shape
            found = numbers("what signal returns", shape(np.ones((2, 1), dtype=np.int64))).shape
            if found not in ((), (streams,), (2, 1), (2, streams)):
                raise ValueError(
                    f"signal must map times of shape (2, 1) to shape (2, 1) or (2, {streams}), "
                    f"not {found}"
                )
        else:
            self._table = _as_table(shape, streams)
            self._shape = self._look_up
            self.transient = len(self._table) - 1 if self._starts_at_change else 0

    def _look_up(self, t: Ints) -> Floats:
        length = len(self._table) - 1
        if not self._starts_at_change and t.max() > length:
            raise ValueError(f"signal has {length} values, but sample {t.max()} needs one")
        return self._table[np.minimum(t[..., 0] - 1, length)]

    def at(self, n: Ints, k: Ints) -> Floats:
        t = n - k if self._starts_at_change else n
        return np.where(n > k, self._shape(np.maximum(t, 1)), 0.0)

    def whitened(self, n: Ints, k: Ints, ar: Floats) -> Floats:
        """Apply the AR filter to the signal, which is zero up to and including sample k."""
        signal = self.at(n, k)
        for lag in range(1, ar.shape[1] + 1):
            signal = signal - ar[:, lag - 1] * self.at(n - lag, k)
        return signal

    def limit(self, ar: Floats) -> Floats:
        """Return rows whose mean outer product is the limit of sum(S~ S~') / n**growth."""
        if isinstance(self._shape, Power):
            gain = np.asarray(self._shape.scale) * (1 - ar.sum(axis=1))
            return gain[None] / np.sqrt(self.growth)
        n = np.arange(1, 2 * _AVERAGED_SAMPLES + 1)[:, None]
        early, late = np.split(self.whitened(n, np.zeros_like(n), ar), 2)
        before, after = np.mean(early**2), np.mean(late**2)
        if not np.isclose(before, after, rtol=0.05, atol=0):
            raise ValueError(
                "an information number needs a Power signal or one of steady mean power; "
                f"this one's goes from {before:.4g} to {after:.4g}"
            )
        return late


def _as_table(values: ArrayLike, streams: int) -> Floats:
    """Return a row for each time, and a last row of zeros for all later times."""
    table = finite("signal", values)
    if table.ndim == 0 or not table.size or table.shape[1:] not in ((), (streams,)):
        raise ValueError(
            f"signal must have shape (times,) or (times, {streams}), not {table.shape}"
        )
    return np.pad(table.reshape(len(table), -1), ((0, 1), (0, 0)))
