"""From a series and the user's options to a rule and its threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streaks import changepoint as cp
from streaks.monitoring.baseline import Baseline, find_baseline
from streaks.monitoring.models import MOVING_AVERAGES, Change, change_of, model_of
from streaks.monitoring.options import Noise, Options, RuleName
from streaks.monitoring.series import Series
from streaks.monitoring.sheet import MonitorError

_DEFAULT_WINDOW, _MOVING_AVERAGE_WINDOW = 200, 20
# Limits on the likelihood ratios that are evaluated unasked: each is about half a minute's work.
_MOST_EXACT_TERMS = _MOST_SIMULATED_TERMS = 2e9
_SIMULATED_ALARMS = 20  # A threshold is simulated on enough runs to expect so many false alarms.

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
_NOISE_NAMES = {
    Noise.GAUSSIAN: "Gaussian noise",
    Noise.POISSON: "Poisson counts",
    Noise.CORRELATED: "correlated Gaussian noise",
}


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
    window = options.window or (_MOVING_AVERAGE_WINDOW if options.rule in MOVING_AVERAGES else None)
    # Of the rules that take correlated streams, these alone keep a sum for each change point.
    change_points = window or (_DEFAULT_WINDOW if options.rule is RuleName.MIXTURE_CUSUM else 1)
    model = model_of(baseline, options)
    change = change_of(baseline, options, terms=rows * min(change_points, rows))
    rule, points = _rule(model, change, window, options, rows), change.points
    # The default shifts show within a short window. A theta that was given may need a long one.
    affordable = options.theta and rows**2 / 2 * points * streams < _MOST_EXACT_TERMS
    if window is None and not rule.recursive and rows > _DEFAULT_WINDOW and not affordable:
        rule = _rule(model, change, _DEFAULT_WINDOW, options, rows)
    if options.threshold is not None:
        return Plan(baseline, rule, options.threshold, change.words, "as given")
    threshold, limit = _bound(rule, options, rows, points), "at most about"
    if threshold is None:
        threshold, limit = _simulated_threshold(rule, options, rows, points), "about"
    elif not baseline.rows:
        limit = "at most"
    noise = _NOISE_NAMES[baseline.noise]
    source = f"a false alarm in {rows} rows of {noise} has probability {limit} {options.pfa:g}"
    if baseline.misfits:
        source += ", but in this table it may be far likelier: see the warnings"
    return Plan(baseline, rule, threshold, change.words, source)


def _check_options_apply(options: Options) -> None:
    unused_options = {
        "--head-start": options.head_start and options.rule not in _WITH_HEAD_START,
        "--stream-odds": options.stream_odds and options.rule not in _MIXTURES,
        "--max-streams": options.max_streams and options.rule not in _MIXTURES,
        "--theta": options.theta and options.rule is RuleName.INVARIANT_FMA,
    }
    for option, unused in unused_options.items():
        if unused:
            raise MonitorError(f"{option} does not apply to --rule {options.rule}")


def _rule(model: Any, change: Change, window: int | None, options: Options, rows: int) -> cp.Rule:
    if options.rule is RuleName.INVARIANT_FMA:
        return cp.InvariantFma(model, window=window or _MOVING_AVERAGE_WINDOW, two_sided=True)
    if options.rule in _CHARTS:
        return _CHARTS[options.rule](model, change.theta, window=window)
    extra: dict[str, Any] = {}
    if options.rule in _WITH_HEAD_START:
        extra["head_start"] = options.head_start
    elif options.rule is RuleName.SHIRYAEV:
        extra["change_prior"] = cp.Geometric(1 / (rows + 1))
    return _MIXTURES[options.rule](model, change.theta, change.subsets, window=window, **extra)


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
    runs = round(_SIMULATED_ALARMS / options.pfa)
    candidates = 1 if rule.recursive else min(rule.window or rows, rows / 2)
    if runs * rows * candidates * points * rule.model.streams > _MOST_SIMULATED_TERMS:
        raise MonitorError(
            f"--rule {options.rule} has no bound on false alarms, and the table is too large "
            "to find its threshold by simulation; give --threshold or a shorter --window"
        )
    found = cp.threshold_for_local_pfa(rule, options.pfa, rows, latest_start=0, runs=runs, seed=0)
    return found.threshold
