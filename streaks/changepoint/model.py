"""What a stopping rule needs to know of the data: the protocol that every model follows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import finite, number, stream_indices, whole_number
from streaks.changepoint.logspace import Bools, Floats, Ints

Seed = int | np.random.Generator | None


class Model(ABC):
    """The base of a model whose streams may depend on each other.

    Set `streams` and define `subset_log_ratio`. With `draw`, the model can be simulated and
    calibrated too. Only the mixture rules take dependent streams, without `stagger` or adaptation,
    and they list every pair of a subset and a theta, up to 200,000 of them.

    The methods get arrays that broadcast against each other, with streams on the last axis, so the
    same arithmetic serves one sample and a thousand simulated runs. A NaN that a missing sample
    causes counts as a ratio of 1. Any other NaN is an error.

    Attributes:
        streams: How many there are.
        memory: On how many earlier samples the density of a sample depends.
        transient: For how many samples after the change the ratio depends on the change point, or
            None for all of them. Rules can be recursive only if this is a number.
        theta_shape: The shape of one stream's theta: () for a number.
        null_theta: The theta of a stream that has not changed.

    Example:
        A fixed number of events is shared out, and a change multiplies a stream's odds.

        >>> class Shares(cp.Model):
        ...     streams, transient, null_theta = 3, 0, 1.0
        ...
        ...     def subset_log_ratio(self, x, affected, theta, n, k):
        ...         shares = theta / theta.sum(axis=-1, keepdims=True)
        ...         return np.sum(x[0] * np.log(shares * self.streams), axis=-1)
        >>> rule = cp.ShiryaevRoberts(Shares(), [1.5, 2], cp.Exactly(1))
        >>> trace = cp.Detector(rule, 1000).run([[10, 9, 11]] * 20 + [[7, 16, 7]] * 10)
        >>> print(trace.alarms[0].change_point, trace.alarms[0].affected.argmax())
        20 1
    """

    streams: int
    memory: int = 0
    transient: int | None = None
    theta_shape: tuple[int, ...] = ()
    null_theta: float | Floats = 0.0

    @abstractmethod
    def subset_log_ratio(
        self, x: Floats, affected: Bools, theta: Floats, n: Ints, k: Ints
    ) -> Floats:
        """Weigh sample n under each hypothesis of which streams changed, and to what.

        Args:
            x: x[0] is sample n and x[j] is sample n - j, for j up to `memory`. NaN if missing or
                before the first.
            affected: A row for each hypothesis, true for the streams that changed.
            theta: Their parameters, likewise; the others have `null_theta`. A vector parameter has
                one more axis, last.
            n: The number of the sample, from 1.
            k: The change point: the last sample before the change.

        Returns:
            The log likelihood ratio of each hypothesis, without the axis of the streams.
        """

    def check_theta(self, theta: Floats) -> None:  # noqa: B027  (every theta is valid by default)
        """Raise ValueError on a parameter that is not valid.

        Args:
            theta: A parameter in each row.
        """

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        """Draw the next sample at random.

        Args:
            past: past[j] is sample n - 1 - j.
            theta: Each stream's parameter, which is `null_theta` where nothing has changed.
            n, k: The number of the sample, and the change point.
            rng: The source of random numbers.

        Returns:
            Sample n, for each entry of `theta`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a draw method to be simulated")

    def information(self, theta: ArrayLike, affected: Iterable[int] | None = None) -> float:
        """Say how fast evidence of a change accrues.

        For a signal other than a `Power`, this comes from the mean power of samples 10,001 to
        20,000. It is an error if that is not within 5% of the mean power before them.

        Args:
            theta, affected: The change, as in `simulate`.

        Returns:
            I in nats: the log likelihood ratio of n changed samples tends to I * n**growth.
        """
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
        """Predict a mixture rule's delay. This limit is too long at usual thresholds.

        Args:
            threshold: A, on the likelihood ratio and at least 1.
            theta, affected: The change, as in `simulate`.

        Returns:
            (log A / I)**(1 / growth), in samples.
        """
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
        """Draw a series at random.

        Args:
            length: The number of samples.
            theta: The parameter after the change, for all streams or for each stream of the model.
                Without it nothing changes.
            affected: The numbers of the streams that change; all by default.
            change_point: The last sample before the change.
            seed: A number or a NumPy `Generator`.

        Returns:
            A row for each sample and a column for each stream.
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
    """The base of a model whose streams are independent. Set `streams` and define `log_ratio`.

    A subset's likelihood ratio is then a product, and rules need not list the subsets. To allow an
    `Interval` of theta, define `summaries` and `best_log_ratio` too. The rest is as in `Model`.

    Example:
        >>> class Counts(cp.IndependentModel):
        ...     streams, transient, null_theta = 1, 0, 1.0
        ...
        ...     def log_ratio(self, x, theta, n, k):
        ...         return x[0] * np.log(theta) - 2 * (theta - 1)
        >>> rule = cp.ShiryaevRoberts(Counts(), theta=[2, 4])
        >>> cp.Detector(rule, 1000).run([2, 1, 3, 2, 9, 8]).alarms[0].change_point
        4
    """

    @abstractmethod
    def log_ratio(self, x: Floats, theta: Floats, n: Ints, k: Ints) -> Floats:
        """Weigh sample n of each stream, if it changed to `theta` after sample k.

        Args:
            x, theta, n, k: As in `Model.subset_log_ratio`.

        Returns:
            The log likelihood ratio of each stream.
        """

    def subset_log_ratio(
        self, x: Floats, affected: Bools, theta: Floats, n: Ints, k: Ints
    ) -> Floats:
        ratios = without_missing(self.log_ratio(x, theta, n, k), x)
        return np.where(affected, ratios, 0.0).sum(axis=-1)

    def summaries(self, x: Floats, n: Ints, k: Ints) -> Sequence[Floats]:
        """Reduce sample n to what matters for theta.

        Args:
            x, n, k: As in `Model.subset_log_ratio`.

        Returns:
            The sample's term in each of the sums that are sufficient for theta.
        """
        raise NotImplementedError(
            f"{type(self).__name__} cannot maximise over an Interval of theta; give a Grid"
        )

    def best_log_ratio(self, sums: Sequence[Floats], low: float, high: float) -> Floats:
        """Maximise over theta.

        Args:
            sums: The terms of `summaries`, added up over the samples since the change.
            low, high: The range of theta.

        Returns:
            The largest log likelihood ratio in that range.
        """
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
