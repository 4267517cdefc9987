"""The running log likelihood ratio of every candidate change point.

Arrays here have the axes (time, run, candidate, theta, stream). Candidates are in order of age:
the first is k = n - 1. Online use, whole arrays and Monte Carlo all take this one path, with
blocks of different length and different numbers of runs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streaks.changepoint.logspace import BEST, Floats, Ints

#: What a rule remembers, with runs on the first axis; empty at the start. Never changed in place.
State = dict[str, NDArray[Any]]
#: A block's log likelihood ratios, given the candidates k.
Steps = Callable[[Ints], Floats]
#: The log weight of candidate k at time n, both counted from the rule's start.
LogPrior = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True, eq=False)
class Block:
    """Successive samples, laid out as models take them."""

    x: Floats  # (lag, time, run, 1, 1, stream)
    n: Ints  # (time, 1, 1, 1, 1)
    origin: int  # the sample after which the rule last started

    @classmethod
    def of(cls, past: Floats, samples: Floats, done: int, origin: int) -> tuple["Block", Floats]:
        """Lay out `samples` (time, run, stream), which follow `past`; return the new past too."""
        length, memory = len(samples), len(past)
        x = samples[None]
        if memory:
            joined = np.concatenate([past, samples])
            x = np.stack([joined[memory - lag :][:length] for lag in range(memory + 1)])
            past = joined[length:]
        n = np.arange(done + 1, done + length + 1).reshape(-1, 1, 1, 1, 1)
        return cls(x[:, :, :, None, None], n, origin), past


@dataclass(frozen=True, eq=False)
class Entries:
    """One run's ledger at one time, as (candidate, theta, stream)."""

    sums: Floats
    best: Floats  # as `sums`, with the pool's best member in place of the pool
    k: Ints  # the change points of `best`, counted from the rule's start
    log_prior: Floats  # (candidate,)


def flat_prior(k: Ints, n: Ints) -> Floats:
    return np.zeros(k.shape)


class Ledger:
    """The log likelihood ratios of the latest `length` candidate change points, or of all of them.

    With `pool`, and no limit on the length, candidates older than the model's `transient` all
    take the same steps, so they are merged into one entry, the pool, and the cost of a sample stays
    fixed. `pool` is the function that merges them.
    """

    def __init__(
        self,
        transient: int | None,
        length: int | None,
        pool: np.ufunc | None = None,
        log_prior: LogPrior = flat_prior,
        name: str = "ratios",
    ) -> None:
        self._transient, self._log_prior, self._name = transient, log_prior, name
        self._pool = pool if length is None and transient is not None else None
        self._length = length
        self.recursive = self._pool is not None

    def size(self, elapsed: int) -> int:
        """Return the number of entries, `elapsed` samples after the start."""
        if self.recursive and self._transient is not None:
            return self._transient + 1
        return elapsed if self._length is None else min(elapsed, self._length)

    def advance(self, state: State, block: Block, steps_of: Steps) -> tuple[Floats, State]:
        """Return the entries after each sample of the block, and the state after the last."""
        size = self.size(int(block.n.flat[-1]) - block.origin)
        distinct = size if self._transient is None else min(size, self._transient + 1)
        k = block.n - np.arange(1, distinct + 1)[:, None, None]
        # A candidate from before the start repeats the first one; `log_weights` rules it out.
        steps = steps_of(np.maximum(k, block.origin))
        sums = np.empty((*block.x.shape[1:3], size, *steps.shape[3:]))
        sums[:, :, :distinct] = steps
        if distinct < size:
            sums[:, :, distinct:] = steps[:, :, -1:]
        previous = state.get(self._name)
        extra = {}
        if self._pool is None:
            _accumulate(sums, previous)
        else:
            _accumulate(sums[:, :, :-1], previous)
            extra = self._merge_oldest(self._pool, sums, state, block)
        return sums, {self._name: sums[-1], **extra}

    def _merge_oldest(self, pool: np.ufunc, sums: Floats, state: State, block: Block) -> State:
        """Turn the steps in the last entry of `sums` into the pool, and track its best member."""
        pooled, size = sums[:, :, -1], sums.shape[2]
        elapsed = block.n[..., 0] - block.origin
        k = elapsed - size
        joining = np.empty_like(pooled)
        joining[:] = self._masked_prior(k, elapsed)
        if self._name in state:
            total = state[self._name][:, -1]
            best, best_k = state[f"{self._name}_best"], state[f"{self._name}_best_k"]
            if size > 1:
                joining[0] += state[self._name][:, -2]
        else:
            total = best = np.full(pooled.shape[1:], -np.inf)
            best_k = np.zeros(total.shape, dtype=np.int64)
        if size > 1:
            joining[1:] += sums[:-1, :, -2]
        leaders = np.empty_like(pooled)
        for step, joiner, leader in zip(pooled, joining, leaders, strict=True):
            best = BEST(best, joiner, out=leader) + step
            total = np.add(pool(total, joiner), step, out=step)
        best_k = np.maximum(best_k, np.where(joining == leaders, k, 0).max(axis=0))
        return {f"{self._name}_best": best, f"{self._name}_best_k": best_k}

    def _masked_prior(self, k: Ints, elapsed: Ints) -> Floats:
        return np.where(k >= 0, self._log_prior(np.maximum(k, 0), elapsed), -np.inf)

    def log_weights(self, elapsed: Ints, size: int) -> Floats:
        """Return the prior of each entry, on a last axis; the pool holds its members' already."""
        if self.recursive and size == 1:
            return np.zeros(elapsed.shape)
        weights = self._masked_prior(elapsed - np.arange(1, size + 1), elapsed)
        if self.recursive:
            weights[..., -1] = 0.0
        return weights

    def read(self, state: State, elapsed: int) -> Entries:
        """Return the entries of the first run."""
        sums = state[self._name][0]
        best, k = sums.copy(), np.empty(sums.shape, dtype=np.int64)
        k[:] = np.maximum(elapsed - np.arange(1, len(sums) + 1), 0)[:, None, None]
        if self.recursive:
            best[-1], k[-1] = state[f"{self._name}_best"][0], state[f"{self._name}_best_k"][0]
        return Entries(sums, best, k, self.log_weights(np.array([elapsed]), len(sums)))


def _accumulate(sums: Floats, previous: Floats | None) -> None:
    """Add to each step, in place, the sum that its candidate had one sample earlier."""
    length, _, size = sums.shape[:3]
    if size < 2:
        return
    if previous is not None:
        known = min(previous.shape[1], size - 1)
        sums[0, :, 1 : known + 1] += previous[:, :known]
        if known < size - 1:
            sums[0, :, known + 1 :] += previous[:, -1:]
    # Both loops make the same additions; the shorter one costs fewer calls.
    if length <= size:
        for t in range(1, length):
            sums[t, :, 1:] += sums[t - 1, :, :-1]
    else:
        for age in range(1, size):
            sums[1:, :, age] += sums[:-1, :, age - 1]
