"""Rules that weigh subsets of streams and values of theta by a prior."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import check_change_prior, number, probability, whole_number
from streaks.changepoint.hypotheses import Enumerated, Factored
from streaks.changepoint.ledger import Block, Ledger, State, Steps
from streaks.changepoint.logspace import BEST, MIX, Bools, Floats, Ints, gather, log_of
from streaks.changepoint.model import IndependentModel, Model
from streaks.changepoint.priors import ChangePrior, Grid, ModelGrid, grid_for
from streaks.changepoint.rule import Diagnosis, Rule, candidates_in, independent, stream_steps
from streaks.changepoint.subsets import Subsets, mixture_for

# Pairs of a subset and a theta are listed for a recursion if that costs no more than this window.
_BREAK_EVEN_WINDOW = 200
_MOST_PAIRS = 200_000  # that are listed for dependent streams


class MixtureRule(Rule):
    """Gathers p_B * W(theta) * LR(k, n) over subsets and theta, and then over change points."""

    _over_pairs: np.ufunc = MIX
    _over_points: np.ufunc = MIX

    def __init__(
        self,
        model: Model,
        theta: Grid | ArrayLike,
        subsets: Subsets | None = None,
        *,
        window: int | None = None,
        stagger: int = 0,
    ) -> None:
        self.model, self.window = model, window
        self._grid = grid = grid_for(model, theta)
        mixture = mixture_for(model.streams, subsets)
        if whole_number("stagger", stagger, 0):
            independent(model, "stagger")
        points = len(grid.values)
        log_pairs = mixture.log_count(points if grid.per_stream else 1)
        log_pairs += 0 if grid.per_stream else np.log(points)
        same_gathering = self._over_pairs is self._over_points or log_pairs < np.log(1.5)
        poolable = same_gathering and not stagger and window is None and model.transient is not None
        affordable = min(_BREAK_EVEN_WINDOW * points * model.streams, _MOST_PAIRS)
        self._pairs: Factored | Enumerated
        if isinstance(model, IndependentModel) and (not poolable or log_pairs > np.log(affordable)):
            self._pairs, poolable = Factored(model.streams, grid, mixture, stagger), False
        elif log_pairs <= np.log(_MOST_PAIRS):
            self._pairs = Enumerated(model.streams, grid, mixture)
        else:
            raise ValueError(
                f"dependent streams need every pair of a subset and a theta listed; there are "
                f"10^{log_pairs / np.log(10):.1f}, over the limit of {_MOST_PAIRS}. "
                "Allow fewer streams to change, or fewer values of theta"
            )
        pool = self._over_points if poolable else None
        self._ledger = Ledger(model.transient, candidates_in(window), pool, self._log_prior)
        joint = not isinstance(model, IndependentModel)
        self._width = self._pairs.width * (model.streams if joint else 1)

    def _log_prior(self, k: Ints, n: Ints) -> Floats:
        return np.zeros(k.shape)

    def _has_head_start(self, k: Ints, n: Ints) -> Bools:
        return (k == 0) if self.window is None else (k == 0) & (n <= self.window)

    def _steps(self, block: Block, k: Ints) -> Floats:
        if isinstance(self.model, IndependentModel):
            return self._pairs.collect(stream_steps(self.model, self._grid.values, block, k))
        assert isinstance(self._pairs, Enumerated)
        return self._pairs.joint_steps(self.model, block, k)

    def _advance(self, state: State, block: Block) -> tuple[Floats, State]:
        return self._advance_by(partial(self._steps, block), state, block)

    def _advance_by(self, steps_of: Steps, state: State, block: Block) -> tuple[Floats, State]:
        sums, state = self._ledger.advance(state, block, steps_of)
        log_prior = self._ledger.log_weights(block.n[..., 0, 0] - block.origin, sums.shape[2])
        terms = self._pairs.mix(sums, self._over_pairs) + log_prior
        return gather(terms, self._over_points), state

    def diagnose(self, state: State, elapsed: int) -> Diagnosis:
        return self._pairs.diagnose(self._ledger.read(state, elapsed))

    def _log_mean(self, change_prior: ChangePrior) -> float:
        """Bound the log of the statistic's mean at the change point, if nothing has changed."""
        return float(log_of(change_prior.mean))

    def bound_threshold(self, pfa: float, change_prior: ChangePrior) -> float:
        """Find a threshold that is provably safe, for any model.

        With nu the change point, it is (head_start * P(nu >= 1) + E nu) / pfa for the
        Shiryaev-Roberts rules, and log(E nu / pfa) for the CUSUMs. `threshold_for_pfa` finds a
        lower one that is just safe.

        Args:
            pfa: The probability of a false alarm that is allowed.
            change_prior: A prior on the change point, of finite mean.

        Returns:
            The threshold, on the rule's own scale.
        """
        check_change_prior(change_prior)
        log_mean = self._log_mean(change_prior)
        if not np.isfinite(log_mean):
            raise ValueError(f"the bound needs a prior of finite mean, not {change_prior.mean}")
        return self.threshold_at(log_mean - np.log(probability("pfa", pfa)))


class MixtureCusum(MixtureRule):
    """The largest log Lambda(k, n) of all change points k. The threshold is on that logarithm.

    Args:
        model, theta, subsets, window, stagger: As in `ShiryaevRoberts`.

    Example:
        >>> rule = cp.MixtureCusum(cp.GaussianSignal(2), [1, 2], window=50)
        >>> cp.Detector(rule, 5).run([[0, 0], [0, 3], [0, 3]]).alarms[0].time
        3
    """

    _over_points = BEST


class GeneralizedCusum(MixtureRule):
    """The log likelihood ratio of the best subset, theta and change point, with their priors.

    That is the largest log(p_B * W(theta) * LR(k, n)). The threshold is on that logarithm.

    Args:
        model, theta, subsets, window, stagger: As in `ShiryaevRoberts`.

    Example:
        >>> rule = cp.GeneralizedCusum(cp.GaussianSignal(), 2)
        >>> cp.Detector(rule).run([0, 3, 3]).log_statistic.tolist()
        [-2.0, 4.0, 8.0]
    """

    _over_pairs = _over_points = BEST


class _RatioScale(MixtureRule):
    """A rule whose threshold A applies to the statistic itself, not to its logarithm."""

    def log_threshold(self, threshold: float) -> float:
        if not number("threshold", threshold) > 0:
            raise ValueError(f"threshold must be positive, not {threshold}")
        return float(np.log(threshold))

    def threshold_at(self, log_threshold: float) -> float:
        return float(np.exp(log_threshold))


class ShiryaevRoberts(_RatioScale):
    """R(n) = head_start * Lambda(0, n) + the sum of Lambda(k, n) over change points k < n.

    Lambda(k, n) is the likelihood ratio of samples k + 1 to n, mixed over subsets and theta. With
    one theta this is the paper's mixture rule, and with a grid its double mixture. The threshold is
    on R. For n samples, (head_start + n) / alpha keeps the chance of any false alarm under alpha.

    Args:
        model: How the streams behave.
        theta: The parameter after the change: a value, a list or a `Grid`.
        subsets: Which streams may change: `AtMost`, `Exactly` or `OneOf`. Any, by default.
        head_start: The value of R before the first sample.
        window: In samples. A window of l keeps the latest l + 1 change points, and drops the head
            start after sample l. Choose it well above the delay that you expect.
        stagger: In samples. Each affected stream changes at its own time, from 0 to this long after
            k, all equally likely. The bound on false alarms still holds.

    Example:
        >>> data = np.zeros((60, 6))
        >>> data[30:, 1] = data[36:, 4] = 2
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(6), 2, stagger=10, window=40)
        >>> cp.Detector(rule, 1e15).run(data).alarms[0].stream_change_points[[1, 4]].tolist()
        [30, 36]
    """

    def __init__(
        self,
        model: Model,
        theta: Grid | ArrayLike,
        subsets: Subsets | None = None,
        *,
        head_start: float = 0.0,
        window: int | None = None,
        stagger: int = 0,
    ) -> None:
        if not 0 <= number("head_start", head_start) < np.inf:
            raise ValueError(f"head_start must be finite and at least 0, not {head_start}")
        self.head_start = head_start
        super().__init__(model, theta, subsets, window=window, stagger=stagger)

    def _log_prior(self, k: Ints, n: Ints) -> Floats:
        return self._has_head_start(k, n) * np.log1p(self.head_start)

    def _log_mean(self, change_prior: ChangePrior) -> float:
        later = np.exp(change_prior.log_tail(np.array(1)))
        return float(log_of(self.head_start * later + change_prior.mean))


class AdaptiveShiryaevRoberts(ShiryaevRoberts):
    """Shiryaev-Roberts with theta estimated, one sample late, in place of the mixture over it.

    The paper names this rule without defining it. Here sample n is judged with the value on the
    grid that was most probable after sample n - 1, given a change. That is for each stream if the
    grid is `per_stream`, and otherwise from the sum of the streams' own statistics. The estimate
    cannot see the sample, so the bound on false alarms still holds.

    Args:
        model: Of independent streams.
        theta, subsets, head_start, window, stagger: As in `ShiryaevRoberts`.

    Example:
        >>> rule = cp.AdaptiveShiryaevRoberts(cp.GaussianSignal(), [1, 2, 4])
        >>> cp.Detector(rule, 1000).run([0, 0, 0, 4, 4, 4]).alarms[0].change_point
        3
    """

    def __init__(
        self,
        model: IndependentModel,
        theta: Grid | ArrayLike,
        subsets: Subsets | None = None,
        *,
        head_start: float = 0.0,
        window: int | None = None,
        stagger: int = 0,
    ) -> None:
        self._streams = independent(model, type(self).__name__)
        self._choices: ModelGrid = grid_for(model, theta)
        # The mixture sees one theta, whose steps are replaced by those of the estimate.
        one = self._choices.values[:1]
        super().__init__(model, one, subsets, head_start=head_start, window=window, stagger=stagger)
        self._estimator = Ledger(model.transient, candidates_in(window), MIX, name="estimator")
        self._width += len(self._choices.values) * model.streams

    def _advance(self, state: State, block: Block) -> tuple[Floats, State]:
        every_theta = partial(stream_steps, self._streams, self._choices.values, block)
        sums, estimator = self._estimator.advance(state, block, every_theta)
        log_prior = self._estimator.log_weights(block.n[..., 0, 0] - block.origin, sums.shape[2])
        evidence = gather(sums + log_prior[..., None, None], axis=2)
        if not self._choices.per_stream:
            evidence = gather(evidence)[..., None]
        after = (evidence + self._choices.log_weights).argmax(axis=2)
        first = np.broadcast_to(self._choices.log_weights.argmax(axis=0), after.shape[1:])
        before = np.concatenate([state.get("estimate", first)[None], after[:-1]])

        def estimated(k: Ints) -> Floats:
            chosen = np.take_along_axis(every_theta(k), before[:, :, None, None], axis=3)
            return self._pairs.collect(chosen)

        statistic, state = self._advance_by(estimated, state, block)
        return statistic, {**state, **estimator, "estimate": after[-1]}


class Shiryaev(_RatioScale):
    """The posterior odds that the change has come. The threshold is on those odds.

    Args:
        model, theta, subsets, window, stagger: As in `ShiryaevRoberts`.
        change_prior: The prior on the change point.

    Example:
        >>> rule = cp.Shiryaev(cp.GaussianSignal(), 1, change_prior=cp.Geometric(0.1))
        >>> rule.bound_threshold(0.01)
        99.0
    """

    def __init__(
        self,
        model: Model,
        theta: Grid | ArrayLike,
        subsets: Subsets | None = None,
        *,
        change_prior: ChangePrior,
        window: int | None = None,
        stagger: int = 0,
    ) -> None:
        check_change_prior(change_prior)
        self.change_prior = change_prior
        super().__init__(model, theta, subsets, window=window, stagger=stagger)

    def _log_prior(self, k: Ints, n: Ints) -> Floats:
        already = log_of(np.where(self._has_head_start(k, n), self.change_prior.already, 0.0))
        return np.logaddexp(self.change_prior.log_probability(k), already)

    def _advance(self, state: State, block: Block) -> tuple[Floats, State]:
        statistic, state = super()._advance(state, block)
        return statistic - self.change_prior.log_tail(block.n[..., 0, 0, 0] - block.origin), state

    def bound_threshold(self, pfa: float, change_prior: ChangePrior | None = None) -> float:
        """Find a threshold that is provably safe under the rule's own prior.

        Args:
            pfa: The probability of a false alarm that is allowed.
            change_prior: The rule's own, if given.

        Returns:
            The odds (1 - pfa) / pfa.
        """
        if change_prior not in (None, self.change_prior):
            raise ValueError("Shiryaev's bound holds only under the rule's own change_prior")
        return 1 / probability("pfa", pfa) - 1
