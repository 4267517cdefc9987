"""Rules that maximise each stream's likelihood ratio over theta, and then join the streams."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import number, whole_number
from streaks.changepoint.gaussian import GaussianSignal
from streaks.changepoint.ledger import Block, Ledger, State
from streaks.changepoint.logspace import BEST, Floats, Ints, gather, log_one_plus
from streaks.changepoint.model import IndependentModel, without_missing
from streaks.changepoint.priors import Grid, Interval, grid_for
from streaks.changepoint.rule import Diagnosis, Rule, candidates_in, independent, stream_steps
from streaks.changepoint.subsets import AtMost, Exactly, mixture_for

Thetas = Interval | Grid | ArrayLike


class ChartRule(Rule):
    """Keeps sup over theta of log LR_i(k, n), for each stream i and change point k."""

    model: IndependentModel
    _pool: np.ufunc | None = BEST

    def __init__(
        self, model: IndependentModel, theta: Thetas, *, window: int | None = None
    ) -> None:
        self.model, self.window = independent(model, type(self).__name__), window
        self._theta = theta if isinstance(theta, Interval) else grid_for(model, theta)
        if isinstance(self._theta, Interval):
            nothing = np.full((model.memory + 1, model.streams), np.nan)
            rows, pool = len(model.summaries(nothing, np.array([1]), np.array([0]))), None
        else:
            rows, pool = len(self._theta.values), self._pool
            self._excluded = np.where(np.isfinite(self._theta.log_weights), 0.0, -np.inf)
        self._width = rows * model.streams
        self._ledger = Ledger(model.transient, self._candidates(), pool)

    def _candidates(self) -> int | None:
        return candidates_in(self.window)

    def _steps(self, block: Block, k: Ints) -> Floats:
        if not isinstance(self._theta, Interval):
            return stream_steps(self.model, self._theta.values, block, k)
        terms = self.model.summaries(block.x, block.n, k)
        steps = np.empty((*block.x.shape[1:3], k.shape[2], len(terms), self.model.streams))
        for row, term in enumerate(terms):
            steps[..., row : row + 1, :] = term
        return without_missing(steps, block.x)

    def _evidence(self, sums: Floats) -> Floats:
        """Maximise over theta, which leaves the axes (..., candidate, stream)."""
        if not isinstance(self._theta, Interval):
            return gather(sums + self._excluded, BEST, axis=-2)
        rows = [sums[..., row, :] for row in range(sums.shape[-2])]
        return self.model.best_log_ratio(rows, self._theta.low, self._theta.high)

    @abstractmethod
    def _statistic(self, sums: Floats) -> Floats: ...

    def _advance(self, state: State, block: Block) -> tuple[Floats, State]:
        sums, state = self._ledger.advance(state, block, partial(self._steps, block))
        return self._statistic(sums), state

    def diagnose(self, state: State, elapsed: int) -> Diagnosis:
        entries = self._ledger.read(state, elapsed)
        sums, k = entries.sums, entries.k
        evidence = self._evidence(sums)
        ages, streams = evidence.argmax(axis=0), np.arange(self.model.streams)
        rows = (sums + self._excluded)[ages, :, streams].argmax(axis=1) if self.recursive else 0
        points, best = k[ages, rows, streams], evidence[ages, streams]
        point = int(points[best.argmax()])
        samples = elapsed - np.minimum(points, point)
        # Each stream chose its own change point too, from about this many.
        evidence = self._discounted(best, samples) - np.log1p(samples)
        return point, points, mixture_for(self.model.streams, None).affected(evidence)

    def _discounted(self, evidence: Floats, samples: Ints) -> Floats:
        """Turn a ratio maximised over theta into about the mixed one, by Schwarz's criterion."""
        fitted = isinstance(self._theta, Interval) or len(self._theta.values) > 1
        return evidence - fitted * np.log1p(samples) / 2


class MultichartCusum(ChartRule):
    """The largest of the streams' CUSUM statistics. For one stream, Page's CUSUM.

    A stream's statistic is its log likelihood ratio at its best change point and theta, or 0 if
    that is more. The threshold is on the statistic as it stands, as in all per-stream rules.

    Args:
        model: Of independent streams.
        theta: A value, a list, a `Grid` or an `Interval`. A grid's weights only exclude values, by
            being zero.
        window: In samples. A window of l keeps the latest l + 1 change points.

    Example:
        >>> rule = cp.MultichartCusum(cp.GaussianSignal(2), 2)
        >>> cp.Detector(rule).run([[0, 0], [2, 3]]).log_statistic.tolist()
        [0.0, 4.0]
    """

    def _statistic(self, sums: Floats) -> Floats:
        return self._evidence(sums).max(axis=(-2, -1), initial=0.0)


class SumCusum(ChartRule):
    """Mei's rule: the sum of the streams' CUSUM statistics, each at least 0.

    Args:
        model, theta, window: As in `MultichartCusum`.

    Example:
        >>> rule = cp.SumCusum(cp.GaussianSignal(2), 2)
        >>> cp.Detector(rule).run([[0, 0], [2, 3]]).log_statistic.tolist()
        [0.0, 6.0]
    """

    def _statistic(self, sums: Floats) -> Floats:
        return self._evidence(sums).max(axis=-2, initial=0.0).sum(axis=-1)


class SumGlr(ChartRule):
    """The sum over streams of the log likelihood ratio at its best k < n and its best theta.

    Args:
        model, theta, window: As in `MultichartCusum`.

    Example:
        >>> rule = cp.SumGlr(cp.GaussianSignal(2), cp.Interval(), window=20)
        >>> cp.Detector(rule).run([[-2, 3]]).log_statistic.tolist()
        [6.5]
    """

    def _statistic(self, sums: Floats) -> Floats:
        return self._evidence(sums).max(axis=-2).sum(axis=-1)


class XieSiegmund(ChartRule):
    """The largest, over k, of the sum over streams of log(1 - p + p * max(GLR, 1)).

    A stream's GLR is its likelihood ratio at its best theta. `Interval(0)` gives the one-sided
    Gaussian rule of Xie and Siegmund.

    Args:
        model, theta, window: As in `MultichartCusum`.
        fraction: p, the share of streams that is expected to change; 1 / sqrt(streams) by default.

    Example:
        >>> rule = cp.XieSiegmund(cp.GaussianSignal(2), cp.Interval(0), fraction=1, window=20)
        >>> cp.Detector(rule).run([[-2, 3]]).log_statistic.tolist()
        [4.5]
    """

    _pool = None

    def __init__(
        self,
        model: IndependentModel,
        theta: Thetas,
        *,
        fraction: float | None = None,
        window: int | None = None,
    ) -> None:
        super().__init__(model, theta, window=window)
        self.fraction = model.streams**-0.5 if fraction is None else fraction
        if not 0 < number("fraction", self.fraction) <= 1:
            raise ValueError(f"fraction must be above 0 and at most 1, not {fraction}")

    def _score(self, evidence: Floats) -> Floats:
        return evidence

    def _by_candidate(self, sums: Floats) -> Floats:
        scores = self._score(np.maximum(self._evidence(sums), 0.0))
        if self.fraction < 1:
            log_rest = np.log1p(-self.fraction)
            scores = log_rest + log_one_plus(scores + (np.log(self.fraction) - log_rest))
        return scores.sum(axis=-1)

    def _statistic(self, sums: Floats) -> Floats:
        return self._by_candidate(sums).max(axis=-1)

    def diagnose(self, state: State, elapsed: int) -> Diagnosis:
        entries = self._ledger.read(state, elapsed)
        sums, k = entries.sums, entries.k
        age = self._by_candidate(sums).argmax()
        points, streams = k[age, 0], self.model.streams
        share = self.fraction
        prior = AtMost(odds=share / (1 - share)) if share < 1 else Exactly(streams)
        evidence = self._discounted(self._evidence(sums[age]), elapsed - points)
        return int(points[0]), points, mixture_for(streams, prior).affected(evidence)


class Chan(XieSiegmund):
    """Chan's variant of `XieSiegmund`, with 2 (sqrt 2 - 1) * sqrt(GLR) in place of the GLR.

    Args:
        model, theta, fraction, window: As in `XieSiegmund`.

    Example:
        >>> rule = cp.Chan(cp.GaussianSignal(2), cp.Interval(0), window=20)
        >>> cp.Detector(rule, 3).run([[0, 0], [0, 3], [0, 3]]).alarms[0].time
        3
    """

    def _score(self, evidence: Floats) -> Floats:
        return evidence / 2 + np.log(2 * (np.sqrt(2) - 1))


class Fma(ChartRule):
    """The finite moving average: the log likelihood ratio of the latest samples.

    Each stream takes its best theta, and the streams are added.

    Args:
        model, theta: As in `MultichartCusum`.
        window: How many samples count.

    Example:
        >>> rule = cp.Fma(cp.GaussianSignal(), 2, window=2)
        >>> cp.Detector(rule).run([3, 3, 3, 0]).log_statistic.tolist()
        [4.0, 8.0, 8.0, 2.0]
    """

    def __init__(self, model: IndependentModel, theta: Thetas, *, window: int) -> None:
        super().__init__(model, theta, window=whole_number("window", window, 1))

    def _candidates(self) -> int | None:
        return self.window

    def _statistic(self, sums: Floats) -> Floats:
        return self._evidence(sums[..., -1, :, :]).sum(axis=-1)


class InvariantFma(Fma):
    """The moving sum of signal times data, in standard deviations. It needs no amplitude.

    Args:
        model: With `clock="change"` its signal slides with the window, as a streak's profile does.
        window: How many samples count.
        combine: "max" takes the largest stream, for a change in few. "sum" adds the streams first,
            for a change in most.
        two_sided: Whether a negative amplitude counts too.

    Example:
        >>> rule = cp.InvariantFma(cp.GaussianSignal(), window=4)
        >>> print(cp.Detector(rule).run([1, 1, 1, 1]).log_statistic[-1])
        2.0
    """

    def __init__(
        self,
        model: GaussianSignal,
        *,
        window: int,
        combine: Literal["max", "sum"] = "max",
        two_sided: bool = False,
    ) -> None:
        if not isinstance(model, GaussianSignal):
            raise ValueError(
                f"the model of InvariantFma must be a GaussianSignal, not {type(model).__name__}"
            )
        if combine not in ("max", "sum"):
            raise ValueError(f"combine must be 'max' or 'sum', not {combine!r}")
        super().__init__(model, Interval() if two_sided else Interval(0), window=window)
        self.combine, self.two_sided = combine, two_sided

    def _statistic(self, sums: Floats) -> Floats:
        oldest = sums[..., -1, :, :]
        if self.combine == "sum":
            oldest = oldest.sum(axis=-1, keepdims=True)
        score, energy = oldest[..., 0, :], oldest[..., 1, :]
        z = score / np.sqrt(np.where(energy > 0, energy, 1.0))
        return (np.abs(z) if self.two_sided else z).max(axis=-1)
