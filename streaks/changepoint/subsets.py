"""Priors on which streams change, and mixtures of likelihood ratios over them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import finite, one_per_stream, stream_indices, whole_number
from streaks.changepoint.logspace import MIX, Floats, gather, log_of, log_one_plus


@dataclass(frozen=True, eq=False)
class AtMost:
    """The prior that from 1 to `size` streams change.

    Args:
        size: The most streams that change; any number by default.
        odds: For all streams or for each. A subset's probability is proportional to the product of
            its streams' odds. With the default, 1 / (streams - 1), about one stream changes.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(10), 1, cp.AtMost(3, odds=0.2))
    """

    size: int | None = None
    _: KW_ONLY
    odds: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Exactly:
    """The prior that a known number of streams change.

    Args:
        size: That number.
        odds: As in `AtMost`.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(10), 1, cp.Exactly(2))
    """

    size: int
    _: KW_ONLY
    odds: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class OneOf:
    """The prior that one of some listed subsets changes.

    Args:
        subsets: Lists of stream numbers, from 0.
        weights: One for each subset; equal by default.
        odds: For all streams or for each; 1 by default. A subset's probability is proportional to
            its weight times the product of its streams' odds.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(3), 1, cp.OneOf([[0], [1, 2]]))
    """

    subsets: Sequence[Iterable[int]]
    _: KW_ONLY
    weights: ArrayLike | None = None
    odds: ArrayLike | None = None


Subsets = AtMost | Exactly | OneOf


class SubsetMixture(ABC):
    """A prior on subsets of a known number of streams. `ratios` are logs, streams last."""

    @abstractmethod
    def mix(self, ratios: Floats, how: np.ufunc = MIX) -> Floats:
        """Return the log of the sum (or maximum) over subsets B of p_B * prod(LR_i, i in B)."""

    @abstractmethod
    def affected(self, ratios: Floats) -> Floats:
        """Return the posterior probability that each stream is in the subset."""

    @abstractmethod
    def __iter__(self) -> Iterator[tuple[Sequence[int], float]]:
        """Yield each subset and the log of its probability."""

    @abstractmethod
    def log_count(self, choices: int) -> float:
        """Return the log of the number of subsets, if each member has `choices` variants."""


def mixture_for(streams: int, subsets: Subsets | None) -> SubsetMixture:
    subsets = AtMost() if subsets is None else subsets
    if not isinstance(subsets, Subsets):
        raise ValueError(f"subsets must be AtMost, Exactly or OneOf, not {subsets!r}")
    usual = 1.0 if isinstance(subsets, OneOf) else 1 / max(streams - 1, 1)
    odds = usual if subsets.odds is None else subsets.odds
    log_odds = np.log(one_per_stream("odds", odds, streams, positive=True))
    if isinstance(subsets, OneOf):
        return _Listed(subsets, log_odds)
    most = streams if subsets.size is None else whole_number("the subset size", subsets.size, 1)
    if most > streams:
        raise ValueError(f"K = {most} streams cannot change when there are only N = {streams}")
    if isinstance(subsets, Exactly):
        return _BySize(most, most, log_odds)
    return _AnySize(1, most, log_odds) if most == streams else _BySize(1, most, log_odds)


class _BySize(SubsetMixture):
    """Subsets of `least` to `most` streams, by elementary symmetric polynomials: O(NK)."""

    def __init__(self, least: int, most: int, log_odds: Floats) -> None:
        self._least, self._most, self._log_odds = least, most, log_odds
        self._log_total = float(self._total(log_odds, MIX))

    def _total(self, terms: Floats, how: np.ufunc) -> Floats:
        total = np.full(terms.shape[:-1], -np.inf)
        for size, running in enumerate(_symmetric_sums(terms, self._most, how)):
            if size >= self._least:
                total = how(total, running[..., -1])
        return total

    def mix(self, ratios: Floats, how: np.ufunc = MIX) -> Floats:
        return self._total(ratios + self._log_odds, how) - self._log_total

    def affected(self, ratios: Floats) -> Floats:
        # A subset that holds stream i is i itself, some streams before it and some after it.
        terms = ratios + self._log_odds
        others = self._most - 1
        before = np.stack(list(_symmetric_sums(terms, others, MIX)))[..., :-1]
        after = np.stack(list(_symmetric_sums(terms[..., ::-1], others, MIX)))[..., -2::-1]
        if self._least < self._most:
            after = MIX.accumulate(after, axis=0)
        holding = terms + gather(before + after[::-1], axis=0)
        return np.exp(holding - self._total(terms, MIX)[..., None])

    def __iter__(self) -> Iterator[tuple[Sequence[int], float]]:
        log_odds = self._log_odds.tolist()
        for size in range(self._least, self._most + 1):
            for subset in combinations(range(len(log_odds)), size):
                yield subset, sum(log_odds[i] for i in subset) - self._log_total

    def log_count(self, choices: int) -> float:
        return float(self._total(np.full(len(self._log_odds), np.log(choices)), MIX))


class _AnySize(_BySize):
    """Every subset but the empty one, as prod(1 + p_i LR_i) - 1: O(N)."""

    def _total(self, terms: Floats, how: np.ufunc) -> Floats:
        if how is not MIX:
            return np.maximum(terms, 0.0).sum(axis=-1) + np.minimum(terms.max(axis=-1), 0.0)
        log_product = log_one_plus(terms).sum(axis=-1)
        total = np.asarray(log_product + log_of(-np.expm1(-log_product)))
        # Where even log1p underflows, the subsets of one stream are the whole sum.
        tiny = log_product < 1e-250
        if tiny.any():
            total[tiny] = gather(terms[tiny])
        return total

    def affected(self, ratios: Floats) -> Floats:
        terms = ratios + self._log_odds
        each = log_one_plus(terms)
        excess = each.sum(axis=-1) - self._total(terms, MIX)
        return np.exp(terms - each + excess[..., None])


class _Listed(SubsetMixture):
    def __init__(self, prior: OneOf, log_odds: Floats) -> None:
        self._subsets = [stream_indices("a subset", one, len(log_odds)) for one in prior.subsets]
        count = whole_number("the number of subsets", len(self._subsets), 1)
        weights = np.ones(count) if prior.weights is None else finite("weights", prior.weights)
        if weights.shape != (count,) or (weights <= 0).any():
            raise ValueError(f"{count} subsets need {count} positive weights, not {weights}")
        log_weights = np.log(weights) + self._products(log_odds)
        self._log_weights = log_weights - gather(log_weights)

    def _products(self, ratios: Floats) -> Floats:
        return np.stack([ratios[..., subset].sum(axis=-1) for subset in self._subsets], axis=-1)

    def mix(self, ratios: Floats, how: np.ufunc = MIX) -> Floats:
        return gather(self._products(ratios) + self._log_weights, how)

    def affected(self, ratios: Floats) -> Floats:
        terms = self._products(ratios) + self._log_weights
        posterior = np.exp(terms - gather(terms)[..., None])
        probabilities = np.zeros_like(ratios)
        for index, subset in enumerate(self._subsets):
            probabilities[..., subset] += posterior[..., index, None]
        return probabilities

    def __iter__(self) -> Iterator[tuple[Sequence[int], float]]:
        return zip(self._subsets, self._log_weights.tolist(), strict=True)

    def log_count(self, choices: int) -> float:
        return float(gather(np.log(choices) * np.array([len(one) for one in self._subsets])))


def _symmetric_sums(terms: Floats, degree: int, how: np.ufunc) -> Iterator[Floats]:
    """Yield log e_j of the first 0, 1, ... N terms, for j from 0 to `degree`."""
    shape = (*terms.shape[:-1], terms.shape[-1] + 1)
    running = np.zeros(shape)
    yield running
    for _ in range(degree):
        products = terms + running[..., :-1]
        running = np.full(shape, -np.inf)
        how.accumulate(products, axis=-1, out=running[..., 1:])
        yield running
