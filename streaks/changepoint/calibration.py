"""A rule's false alarms and delay by Monte Carlo, and the threshold that meets a target."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import (
    check_change_prior,
    check_rule,
    number,
    probability,
    whole_number,
)
from streaks.changepoint.logspace import Ints
from streaks.changepoint.model import Seed
from streaks.changepoint.montecarlo import NEVER, Records, simulate_records
from streaks.changepoint.priors import ChangePrior
from streaks.changepoint.rule import Rule

_LEAST_FALSE_ALARMS = 10  # that the runs must be expected to hold
_PILOT_RUNS = 200


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate.

    Attributes:
        value: A probability, or a number of samples.
        error: Its standard error.

    Example:
        >>> print(cp.Estimate(100.46, 0.15))
        100.46 +- 0.15
    """

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.5g} +- {self.error:.2g}"


@dataclass(frozen=True)
class Calibration:
    """A threshold that meets a target. For counts, it is the nearest on the safe side.

    Attributes:
        threshold: On the rule's own scale.
        error: Its standard error.
        achieved: What it gave on the runs that chose it.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(), 1)
        >>> found = cp.threshold_for_pfa(rule, 0.1, cp.Geometric(0.1), runs=1000, seed=0)
        >>> found.achieved.value
        0.1
    """

    threshold: float
    error: float
    achieved: Estimate


def estimate_arl(
    rule: Rule, threshold: float, *, runs: int = 2000, max_steps: int = 100_000, seed: Seed = None
) -> Estimate:
    """Estimate the average run length to a false alarm, when nothing changes.

    Runs are long, so give a window to a rule that is not recursive. With a signal that grows on the
    absolute clock the answer can be infinite: use a probability of false alarm instead.

    Args:
        rule: Any rule whose model can be simulated.
        threshold: On the rule's own scale.
        runs: How many series to simulate.
        max_steps: A run that outlasts so many samples is an error, so that no mean is of truncated
            runs.
        seed: A number or a NumPy `Generator`.

    Returns:
        The mean time of the first alarm, in samples.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(), 1)
        >>> round(cp.estimate_arl(rule, 56.04, seed=0).value, -1)
        100.0
    """
    check_rule(rule)
    level = rule.log_threshold(threshold)
    records = _until_alarm(rule, level, _each(runs, max_steps), np.random.default_rng(seed))
    return _mean(records.stopping_times(level))


def estimate_pfa(
    rule: Rule,
    threshold: float,
    change_prior: ChangePrior,
    *,
    runs: int = 20_000,
    seed: Seed = None,
) -> Estimate:
    """Estimate the probability of a false alarm.

    Args:
        rule, threshold, runs, seed: As in `estimate_arl`.
        change_prior: The prior on the change point.

    Returns:
        The probability of an alarm at or before the change point.

    Example:
        >>> rule, prior = cp.ShiryaevRoberts(cp.GaussianSignal(), 1), cp.Geometric(0.1)
        >>> cp.estimate_pfa(rule, rule.bound_threshold(0.05, prior), prior, seed=0).value < 0.05
        True
    """
    check_rule(rule)
    check_change_prior(change_prior)
    level, rng = rule.log_threshold(threshold), np.random.default_rng(seed)
    points = change_prior.draw(whole_number("runs", runs, 2), rng)
    return _stopped(simulate_records(rule, points, rng, level=level).stopping_times(level))


def estimate_local_pfa(
    rule: Rule,
    threshold: float,
    span: int,
    *,
    latest_start: int | None = None,
    runs: int = 5000,
    seed: Seed = None,
) -> Estimate:
    """Estimate the chance of a false alarm within a span, where that is highest.

    The largest of several noisy estimates is a little high, which errs on the safe side.

    Args:
        rule, threshold, runs, seed: As in `estimate_arl`.
        span: In samples.
        latest_start: The last sample m after which a span may begin; 3 spans by default.

    Returns:
        The largest P(T <= m + span, given T > m), where T is the time of the first alarm.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(), 1)
        >>> round(cp.estimate_local_pfa(rule, 56.04, span=10, seed=0).value, 1)
        0.1
    """
    check_rule(rule)
    level, horizon = rule.log_threshold(threshold), _local_horizon(span, latest_start)
    records = simulate_records(rule, _each(runs, horizon), np.random.default_rng(seed), level=level)
    return _worst_span(span, horizon, records.stopping_times(level))


def estimate_delay(
    rule: Rule,
    threshold: float,
    theta: ArrayLike,
    *,
    affected: Iterable[int] | None = None,
    change_point: int | ChangePrior = 0,
    runs: int = 2000,
    max_steps: int = 100_000,
    seed: Seed = None,
) -> Estimate:
    """Estimate how long a change goes unnoticed.

    Args:
        rule, threshold, runs, max_steps, seed: As in `estimate_arl`.
        theta, affected: The change, as in `Model.simulate`.
        change_point: The last sample before the change, or a prior from which to draw it.

    Returns:
        The mean number of samples from the change point to the alarm, over the runs that had no
        false alarm.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(), 1)
        >>> round(cp.estimate_delay(rule, 56.04, theta=1, seed=0).value)
        7
    """
    check_rule(rule)
    level, rng = rule.log_threshold(threshold), np.random.default_rng(seed)
    horizons = _each(runs, max_steps)
    if isinstance(change_point, ChangePrior):
        points = change_point.draw(runs, rng)
    else:
        points = np.full(runs, whole_number("change_point", change_point, 0))
    change = rule.model.changed_theta(theta, affected), points
    records = simulate_records(rule, points + horizons, rng, level=level, change=change)
    _check_all_stopped(records, level, max_steps)
    delays = records.stopping_times(level) - points
    if (detected := int(np.sum(delays > 0))) < 2:
        raise ValueError(f"only {detected} of {runs} runs reached the change with no false alarm")
    return _mean(delays[delays > 0])


def threshold_for_pfa(
    rule: Rule, pfa: float, change_prior: ChangePrior, *, runs: int = 20_000, seed: Seed = None
) -> Calibration:
    """Find the threshold for a probability of false alarm.

    Args:
        rule, change_prior, seed: As in `estimate_pfa`.
        pfa: The target.
        runs: At least 10 / pfa. A hundred false alarms fix the probability to 10%.

    Returns:
        The threshold, with its error.

    Example:
        >>> rule, prior = cp.ShiryaevRoberts(cp.GaussianSignal(), 1), cp.Geometric(0.1)
        >>> found = cp.threshold_for_pfa(rule, 0.05, prior, seed=0)
        >>> found.threshold < rule.bound_threshold(0.05, prior)
        True
    """
    check_rule(rule)
    check_change_prior(change_prior)
    _check_enough(runs, pfa)
    rng = np.random.default_rng(seed)
    records = simulate_records(rule, change_prior.draw(runs, rng), rng)
    return _solve(rule, records, _stopped, pfa)


def threshold_for_local_pfa(
    rule: Rule,
    pfa: float,
    span: int,
    *,
    latest_start: int | None = None,
    runs: int = 5000,
    seed: Seed = None,
) -> Calibration:
    """Find the threshold for a chance of a false alarm within any one span.

    Args:
        rule, span, latest_start, seed: As in `estimate_local_pfa`.
        pfa: The target.
        runs: At least 10 / pfa.

    Returns:
        The threshold, with its error.

    Example:
        >>> rule = cp.SumCusum(cp.GaussianSignal(2), 1)
        >>> found = cp.threshold_for_local_pfa(rule, 0.05, span=20, runs=1000, seed=0)
        >>> round(found.achieved.value, 2)
        0.05
    """
    check_rule(rule)
    _check_enough(runs, pfa)
    horizon = _local_horizon(span, latest_start)
    records = simulate_records(rule, _each(runs, horizon), np.random.default_rng(seed))
    return _solve(rule, records, partial(_worst_span, span, horizon), pfa)


def threshold_for_arl(
    rule: Rule, arl: float, *, runs: int = 2000, seed: Seed = None
) -> Calibration:
    """Find the threshold for an average run length to a false alarm.

    Args:
        rule, runs, seed: As in `estimate_arl`.
        arl: The target, in samples.

    Returns:
        The threshold, with its error.

    Example:
        >>> rule = cp.MultichartCusum(cp.GaussianSignal(), 1)
        >>> round(cp.threshold_for_arl(rule, 118, runs=500, seed=0).threshold)
        3
    """
    check_rule(rule)
    if not 1 < number("arl", arl) < np.inf:
        raise ValueError(f"arl must be finite and above 1, not {arl}")
    rng = np.random.default_rng(seed)
    # A level that half of all runs stay under for 1.3 * arl samples is usually high enough;
    # one that they stay under for much longer must be.
    for reach in (1.3, 3, 10):
        pilot = simulate_records(rule, _each(_PILOT_RUNS, int(reach * arl) + 1), rng)
        ceiling = float(np.median(pilot.peaks()))
        records = _until_alarm(rule, ceiling, _each(runs, int(100 * reach * arl)), rng)
        longest = _mean(records.stopping_times(ceiling))
        if longest.value - 2 * longest.error > arl:
            break
    return _solve(rule, records, _mean, arl, ceiling=ceiling)


def _solve(
    rule: Rule,
    records: Records,
    measure: Callable[[Ints], Estimate],
    target: float,
    ceiling: float | None = None,
) -> Calibration:
    """Find the lowest level at which `measure` is on the safe side of `target`.

    With a `ceiling` the measure is a run length, known only up to that level.
    """
    levels = np.unique(records.value)
    if ceiling is not None:
        levels = np.append(levels[levels < ceiling], ceiling)
    sign = -1 if ceiling is None else 1

    def lowest(goal: float) -> float:
        low, high = 0, len(levels) - 1
        while low < high:
            middle = (low + high) // 2
            if sign * measure(records.stopping_times(levels[middle])).value >= sign * goal:
                high = middle
            else:
                low = middle + 1
        return float(levels[low])

    if not len(levels):
        raise ValueError("no run had a sample before its change, so none can alarm falsely")
    level = lowest(target)
    # Halfway down to the next record, rounding cannot move a discrete statistic across it.
    below = levels[levels < level - 1e-9]
    level = (level + below[-1]) / 2 if len(below) else level
    achieved = measure(records.stopping_times(level))
    if sign * achieved.value < sign * target:
        raise ValueError(f"no threshold reached the target of {target}; the best gave {achieved}")
    one, other = (rule.threshold_at(lowest(target + side * achieved.error)) for side in (-1, 1))
    return Calibration(rule.threshold_at(level), abs(one - other) / 2, achieved)


def _each(runs: int, steps: int) -> Ints:
    return np.full(whole_number("runs", runs, 2), whole_number("max_steps", steps, 1))


def _until_alarm(rule: Rule, level: float, horizons: Ints, rng: np.random.Generator) -> Records:
    records = simulate_records(rule, horizons, rng, level=level)
    _check_all_stopped(records, level, int(horizons[0]))
    return records


def _check_all_stopped(records: Records, level: float, max_steps: int) -> None:
    if running := int(np.sum(records.peaks() < level)):
        raise ValueError(
            f"{running} of {records.runs} runs had no alarm in {max_steps} samples, "
            "so their mean is unknown; it may be infinite"
        )


def _check_enough(runs: int, pfa: float) -> None:
    needed = round(_LEAST_FALSE_ALARMS / probability("pfa", pfa))
    whole_number(f"runs, for a pfa of {pfa},", runs, needed)


def _local_horizon(span: int, latest_start: int | None) -> int:
    span = whole_number("span", span, 1)
    return span + whole_number(
        "latest_start", 3 * span if latest_start is None else latest_start, 0
    )


def _mean(values: Ints) -> Estimate:
    return Estimate(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))))


def _share(count: int, total: int) -> Estimate:
    # No event in `total` runs does not make the probability certain to be 0.
    doubtful = np.clip(count, 1, max(total - 1, 1)) / total
    return Estimate(count / total, float(np.sqrt(doubtful * (1 - doubtful) / total)))


def _stopped(times: Ints) -> Estimate:
    return _share(int(np.sum(times < NEVER)), len(times))


def _worst_span(span: int, horizon: int, times: Ints) -> Estimate:
    running = len(times) - np.cumsum(np.bincount(times[times < NEVER], minlength=horizon + 1))
    at_risk, stopping = running[:-span], running[:-span] - running[span:]
    worst = np.argmax(stopping / np.maximum(at_risk, 1))
    return _share(int(stopping[worst]), int(at_risk[worst]))
