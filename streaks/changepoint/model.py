"""What a stopping rule needs to know of the data: the protocol that every model follows.

Methods work on whole arrays, which broadcast against each other with streams on the last axis:

x      x[0] is sample n and x[j] is sample n - j, for j up to `memory`; NaN if missing or n - j < 1
theta  the post-change parameter; a vector parameter has one more axis, after that of the streams
n      the number of the sample, from 1
k      the change point: the last sample before the change
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import finite, number, stream_indices, whole_number
from streaks.changepoint.logspace import Bools, Floats, Ints

Seed = int | np.random.Generator | None


class Model(ABC):
    """Streams that may depend on each other. Set `streams` and define `subset_log_ratio`."""

    streams: int
    #: How many earlier samples the density of a sample depends on.
    memory: int = 0
    #: For how many samples after the change the ratio depends on k; None for all of them.
    #: Rules can be recursive only if this is a number.
    transient: int | None = None
    #: The shape of one stream's theta: () for a number.
    theta_shape: tuple[int, ...] = ()
    #: The theta of a stream that has not changed.
    null_theta: float | Floats = 0.0

    @abstractmethod
    def subset_log_ratio(
        self, x: Floats, affected: Bools, theta: Floats, n: Ints, k: Ints
    ) -> Floats:
        """Return log f(x_n | past) - log g(x_n | past) if the streams `affected` changed after k.

        `affected` and `theta` have a row for each hypothesis and a column for each stream; an
        unaffected stream has `null_theta`. The result has lost the axis of the streams.
        """

    def check_theta(self, theta: Floats) -> None:  # noqa: B027  (every theta is valid by default)
        """Raise ValueError if any row of `theta` is not a valid parameter."""

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        """Draw sample n, for each entry of `theta`, given that past[j] is sample n - 1 - j."""
        raise NotImplementedError(f"{type(self).__name__} needs a draw method to be simulated")

    def information(self, theta: ArrayLike, affected: Iterable[int] | None = None) -> float:
        """Return I, the limit of the log likelihood ratio of n changed samples over n**growth."""
        return self._information(self.changed_theta(theta, affected))

    def _information(self, theta: Floats) -> float:
        raise NotImplementedError(f"{type(self).__name__} has no information number")

    @property
    def growth(self) -> float:
        """The power in psi(n) = n**growth, the rate at which information accrues."""
        return 1.0

    def first_order_delay(
        self, threshold: float, theta: ArrayLike, affected: Iterable[int] | None = None
    ) -> float:
        """Return Psi(log A / I), the delay of a mixture rule as its threshold A grows."""
        if not number("threshold", threshold) >= 1:
            raise ValueError(f"threshold must be at least 1, not {threshold}")
        information = self.information(theta, affected)
        if information == 0:
            return np.inf
        return float((np.log(threshold) / information) ** (1 / self.growth))

    def simulate(
        self,
        length: int,
        *,
        theta: ArrayLike | None = None,
        affected: Iterable[int] | None = None,
        change_point: int = 0,
        seed: Seed = None,
    ) -> Floats:
        """Return `length` rows, a column a stream. Without `theta` nothing changes.

        The streams `affected` (all by default) take `theta`, one for all or one for each
        stream of the model, from row `change_point` on, counting rows from 0.
        """
        n = np.arange(1, whole_number("length", length, 1) + 1)
        k = np.array([whole_number("change_point", change_point, 0)])
        past = np.full((self.memory, 1, self.streams), np.nan)
        changed = self.changed_theta(theta, affected)
        return draw_block(self, past, changed, n, k, np.random.default_rng(seed))[:, 0]

    def changed_theta(self, theta: ArrayLike | None, affected: Iterable[int] | None) -> Floats:
        """Return each stream's parameter after a change to `theta` in the streams `affected`."""
        shape = (self.streams, *self.theta_shape)
        changed = np.full(shape, self.null_theta, dtype=float)
        if theta is None:
            if affected is not None:
                raise ValueError("affected streams need a theta to change to")
            return changed
        values = finite("theta", theta)
        if values.shape not in (shape, shape[1:]) and not values.size == changed[0].size == 1:
            raise ValueError(f"theta must have shape {shape[1:]} or {shape}, not {values.shape}")
        listed = range(self.streams) if affected is None else affected
        chosen = stream_indices("affected", listed, self.streams)
        changed[chosen] = np.broadcast_to(values, shape)[chosen]
        self.check_theta(changed)
        return changed


class IndependentModel(Model):
    """Streams that are independent of each other. Set `streams` and define `log_ratio`.

    A subset's likelihood ratio is then a product, and rules need not list the subsets.
    """

    @abstractmethod
    def log_ratio(self, x: Floats, theta: Floats, n: Ints, k: Ints) -> Floats:
        """Return log f(x_n | past) - log g(x_n | past) of each stream, if it changed after k."""

    def subset_log_ratio(
        self, x: Floats, affected: Bools, theta: Floats, n: Ints, k: Ints
    ) -> Floats:
        ratios = without_missing(self.log_ratio(x, theta, n, k), x)
        return np.where(affected, ratios, 0.0).sum(axis=-1)

    def summaries(self, x: Floats, n: Ints, k: Ints) -> Sequence[Floats]:
        """Return the terms of sample n in the sums that are sufficient for theta."""
        raise NotImplementedError(
            f"{type(self).__name__} cannot maximise over an Interval of theta; give a Grid"
        )

    def best_log_ratio(self, sums: Sequence[Floats], low: float, high: float) -> Floats:
        """Return the largest log likelihood ratio for theta in [low, high], from `summaries`."""
        raise NotImplementedError(f"{type(self).__name__} defines summaries but no best_log_ratio")


def without_missing(terms: Floats, x: Floats) -> Floats:
    """Zero each stream's terms for a missing sample, and those that one made undefined."""
    missing = np.isnan(x)
    if not missing.any():
        return terms
    return np.where(missing[0] | (missing.any(axis=0) & np.isnan(terms)), 0.0, terms)


def draw_block(
    model: Model, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
) -> Floats:
    """Draw samples `n` of runs that change to `theta` after `k`, as (time, run, stream).

    `past` holds the `memory` samples before these, oldest first.
    """
    times, points = n[:, None, None], k[:, None]
    changed = (times > points).reshape(len(n), len(k), *[1] * theta.ndim)
    current = np.where(changed, theta, model.null_theta)
    if model.memory == 0:
        return np.asarray(model.draw(past[:, None], current, times, points, rng), dtype=float)
    samples = np.concatenate([past, np.empty((len(n), *past.shape[1:]))])
    for t in range(len(n)):
        newest_first = samples[t : t + model.memory][::-1]
        samples[t + model.memory] = model.draw(newest_first, current[t], times[t], points, rng)
    return samples[model.memory :]
