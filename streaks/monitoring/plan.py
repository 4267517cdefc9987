"""From a series and the user's options to a rule and its threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streaks import changepoint as cp
from streaks.monitoring.baseline import Baseline, find_baseline, one_per_stream
from streaks.monitoring.options import Options, RuleName
from streaks.monitoring.series import Series
from streaks.monitoring.sheet import MonitorError

_SHIFTS_IN_SIGMA = (-4, -2, -1, 1, 2, 4)
_WINDOW, _MOVING_AVERAGE = 200, 20
# Limits on the likelihood ratios that are evaluated unasked: each is about half a minute's work.
_MOST_EXACT_TERMS = _MOST_SIMULATED_TERMS = 2e9

_MIXTURES: dict[RuleName, Any] = {
    RuleName.SR: cp.ShiryaevRoberts,
    RuleName.ADAPTIVE_SR: cp.AdaptiveShiryaevRoberts,
    RuleName.SHIRYAEV: cp.Shiryaev,
    RuleName.MIXTURE_CUSUM: cp.MixtureCusum,
    RuleName.GENERALIZED_CUSUM: cp.GeneralizedCusum,
}
_CHARTS: dict[RuleName, Any] = {
    RuleName.CUSUM: cp.MultichartCusum,
    RuleName.SUM_CUSUM: cp.SumCusum,
    RuleName.SUM_GLR: cp.SumGlr,
    RuleName.XIE_SIEGMUND: cp.XieSiegmund,
    RuleName.CHAN: cp.Chan,
    RuleName.FMA: cp.Fma,
}
_WITH_HEAD_START = (RuleName.SR, RuleName.ADAPTIVE_SR)
_MOVING = (RuleName.FMA, RuleName.INVARIANT_FMA)
_MAXIMISING = (RuleName.SUM_GLR, RuleName.XIE_SIEGMUND, RuleName.CHAN, *_MOVING)


@dataclass(frozen=True, eq=False)
class Plan:
    baseline: Baseline
    rule: cp.Rule
    threshold: float
    change: str  # in words, what the rule looks for
    threshold_source: str


def make_plan(series: Series, options: Options, baseline_rows: Series | None = None) -> Plan:
    _check_options_apply(options)
    rows, streams = series.values.shape
    baseline = find_baseline(series, options, baseline_rows)
    shape = cp.Power(options.signal_power, 1.0 if options.theta else baseline.sigma)
    order = options.ar_order
    model = cp.GaussianSignal(
        streams,
        mean=baseline.mean,
        sigma=baseline.sigma,
        ar=baseline.ar,
        # The first rows have no past to be predicted from, so they are not judged.
        signal=(lambda n: shape(n) * (n > order)) if order else shape,
    )
    theta, points, change = _theta(options)
    window = options.window or (_MOVING_AVERAGE if options.rule in _MOVING else None)
    rule = _rule(model, theta, window, options, rows)
    # The default shifts show within a short window. A theta that was given may need a long one.
    affordable = options.theta and rows**2 / 2 * points * streams < _MOST_EXACT_TERMS
    if window is None and not rule.recursive and rows > _WINDOW and not affordable:
        rule = _rule(model, theta, _WINDOW, options, rows)
    if options.threshold is not None:
        return Plan(baseline, rule, options.threshold, change, "as given")
    promise = f"a false alarm in {rows} rows of Gaussian noise has probability"
    if (bound := _bound(rule, options, rows, points)) is not None:
        limit = "at most about" if baseline.rows else "at most"
        return Plan(baseline, rule, bound, change, f"{promise} {limit} {options.pfa:g}")
    threshold = _simulated_threshold(rule, options, rows, points)
    return Plan(baseline, rule, threshold, change, f"{promise} about {options.pfa:g}")


def _check_options_apply(options: Options) -> None:
    idle = {
        "--head-start": options.head_start and options.rule not in _WITH_HEAD_START,
        "--stream-odds": options.stream_odds and options.rule not in _MIXTURES,
        "--max-streams": options.max_streams and options.rule not in _MIXTURES,
        "--theta": options.theta and options.rule is RuleName.INVARIANT_FMA,
    }
    for option, unused in idle.items():
        if unused:
            raise MonitorError(f"{option} does not apply to --rule {options.rule}")


def _theta(options: Options) -> tuple[cp.Grid | cp.Interval, int, str]:
    """Return what theta may be, how many terms that takes, and the same in words."""
    shape = f" times n^{options.signal_power:g}" if options.signal_power else ""
    if options.theta:
        values = ", ".join(f"{value:g}" for value in options.theta)
        return cp.Grid(options.theta), len(options.theta), f"a shift of {values}{shape}"
    if options.rule in _MAXIMISING:
        return cp.Interval(), 2, f"a shift of any size{shape}, up or down"
    grid = cp.Grid(_SHIFTS_IN_SIGMA, per_stream=True)
    return grid, len(_SHIFTS_IN_SIGMA), f"a shift of 1, 2 or 4 sigma{shape}, up or down"


def _rule(
    model: cp.GaussianSignal,
    theta: cp.Grid | cp.Interval,
    window: int | None,
    options: Options,
    rows: int,
) -> cp.Rule:
    if options.rule is RuleName.INVARIANT_FMA:
        return cp.InvariantFma(model, window=window or _MOVING_AVERAGE, two_sided=True)
    if options.rule in _CHARTS:
        return _CHARTS[options.rule](model, theta, window=window)
    odds = one_per_stream("--stream-odds", options.stream_odds, model.streams)
    subsets = cp.AtMost(options.max_streams, odds=odds if options.stream_odds else None)
    extra: dict[str, Any] = {}
    if options.rule in _WITH_HEAD_START:
        extra["head_start"] = options.head_start
    elif options.rule is RuleName.SHIRYAEV:
        extra["change_prior"] = cp.Geometric(1 / (rows + 1))
    return _MIXTURES[options.rule](model, theta, subsets, window=window, **extra)


def _bound(rule: cp.Rule, options: Options, rows: int, points: int) -> float | None:
    """Apply Doob's inequality to the statistic, or to a sum that is never below it."""
    if isinstance(rule, cp.Shiryaev):
        mean = float(np.expm1(-rule.change_prior.log_tail(np.array(rows))))
    elif options.rule in _MIXTURES:
        mean = options.head_start + rows
    elif options.rule is RuleName.CUSUM:
        mean = rows * points * rule.model.streams
    else:
        return None
    return rule.threshold_at(np.log(mean / options.pfa))


def _simulated_threshold(rule: cp.Rule, options: Options, rows: int, points: int) -> float:
    runs = round(20 / options.pfa)
    candidates = 1 if rule.recursive else min(rule.window or rows, rows / 2)
    if runs * rows * candidates * points * rule.model.streams > _MOST_SIMULATED_TERMS:
        raise MonitorError(
            f"--rule {options.rule} has no bound on false alarms, and the table is too large "
            "to find its threshold by simulation; give --threshold or a shorter --window"
        )
    found = cp.threshold_for_local_pfa(rule, options.pfa, rows, latest_start=0, runs=runs, seed=0)
    return found.threshold
