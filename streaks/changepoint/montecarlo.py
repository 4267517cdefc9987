"""Simulated runs of a rule, kept so that stopping times can be read off for any threshold."""

from dataclasses import dataclass

import numpy as np

from streaks.changepoint.ledger import Block, State
from streaks.changepoint.logspace import Floats, Ints
from streaks.changepoint.model import draw_block
from streaks.changepoint.rule import Rule

#: The stopping time of a run that did not stop.
NEVER = np.iinfo(np.int64).max
# Batches are sized for runs of about this length.
_TYPICAL_LENGTH = 16


@dataclass(frozen=True, eq=False)
class Records:
    """Each time that the log statistic of a run rose above all its earlier values."""

    runs: int
    run: Ints
    time: Ints
    value: Floats

    def stopping_times(self, level: float) -> Ints:
        times = np.full(self.runs, NEVER)
        reached = self.value >= level
        np.minimum.at(times, self.run[reached], self.time[reached])
        return times

    def peaks(self) -> Floats:
        peaks = np.full(self.runs, -np.inf)
        np.maximum.at(peaks, self.run, self.value)
        return peaks


def simulate_records(
    rule: Rule,
    horizons: Ints,
    rng: np.random.Generator,
    *,
    level: float = np.inf,
    change: tuple[Floats, Ints] | None = None,
) -> Records:
    """Follow each run to its horizon, or until it reaches `level`.

    `change` holds the streams' parameters after the change, and each run's change point.
    """
    runs = len(horizons)
    theta, points = change or (rule.model.changed_theta(None, None), np.zeros_like(horizons))
    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    size = 4 * rule.block_capacity(_TYPICAL_LENGTH)
    for start in range(0, runs, size):
        alive = start + np.flatnonzero(horizons[start : start + size] > 0)
        past = np.full((rule.model.memory, len(alive), rule.model.streams), np.nan)
        peak = np.full(len(alive), -np.inf)
        state: State = {}
        done = 0
        while len(alive):
            # Blocks lengthen as runs end, but overshoot no run by more than a quarter.
            fits = rule.block_capacity(done + _TYPICAL_LENGTH) // len(alive)
            length = max(min(fits, done // 4, int(horizons[alive].max()) - done), 1)
            n = np.arange(done + 1, done + length + 1)
            samples = draw_block(rule.model, past, theta, n, points[alive], rng)
            block, past = Block.of(past, samples, done, 0)
            statistic, state = rule.advance(state, block)
            statistic = np.where(n[:, None] <= horizons[alive], statistic, -np.inf)
            running = np.maximum.accumulate(np.vstack([peak, statistic]), axis=0)
            t, run = np.nonzero(statistic > running[:-1])
            found.append((alive[run], n[t], statistic[t, run]))
            done, peak = done + length, running[-1]
            going = (peak < level) & (horizons[alive] > done)
            if not going.all():
                alive, peak, past = alive[going], peak[going], past[:, going]
                state = {name: array[going] for name, array in state.items()}
    return Records(runs, *(np.concatenate(column) for column in zip(*found, strict=True)))
