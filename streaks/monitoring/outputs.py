"""What a monitor says, and the tables that it writes."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import Table

from streaks.changepoint import Alarm, Trace
from streaks.common.files import write_atomically
from streaks.monitoring.options import Noise, Options
from streaks.monitoring.plan import Plan
from streaks.monitoring.series import Series

STATISTIC, CHANGES, PLOT = "statistic.ecsv", "changes.ecsv", "statistic.png"
_FORMAT_VERSION = 1
_SHOWN_STREAMS, _SHOWN_ALARMS = 12, 10
_NOISE_TITLES = {
    Noise.GAUSSIAN: "Gaussian",
    Noise.POISSON: "Poisson",
    Noise.CORRELATED: "Gaussian, correlated between streams",
}


def assumptions(series: Series, options: Options, plan: Plan) -> Iterator[str]:
    rows, streams = series.values.shape
    time = f"; time from {series.time_name}" if series.time_name else ""
    gaps = f"; missing values: {n}" if (n := np.isnan(series.values).sum()) else ""
    start = f", from row {series.skipped + 1}" if series.skipped else ""
    yield f"Rows: {rows}{start}; streams: {streams}{time}{gaps}"
    baseline = plan.baseline
    given = " and ".join(name for name in ("mean", "sigma") if getattr(options, name))
    learnt_from = f"the first {baseline.rows} rows"
    if baseline.skipped:
        learnt_from = f"rows {baseline.skipped + 1} to {baseline.skipped + baseline.rows}"
    sources = [f"learnt from {learnt_from}, assumed to hold no change"]
    sources = sources * bool(baseline.rows) + [f"{given} as given"] * bool(given)
    yield f"Baseline: {_NOISE_TITLES[baseline.noise]}; {'; '.join(sources)}"
    for i, name in enumerate(series.names[:_SHOWN_STREAMS]):
        ar = ", AR " + " ".join(f"{c:.2f}" for c in baseline.ar[i]) if options.ar_order else ""
        yield f"  {name}: mean {baseline.mean[i]:.6g}, sigma {baseline.sigma[i]:.4g}{ar}"
    if streams > _SHOWN_STREAMS:
        yield f"  and {streams - _SHOWN_STREAMS} more, listed in {STATISTIC}"
    window = f", window {plan.rule.window}" if plan.rule.window else ""
    yield f"Rule: {options.rule}{window}, for {plan.change}"
    yield f"Threshold: {plan.threshold:.6g}; {plan.threshold_source}"
    for note in series.notes + baseline.notes:
        yield f"Note: {note}"
    for misfit in baseline.misfits:
        yield f"Warning: {misfit}"


def findings(series: Series, plan: Plan, trace: Trace) -> Iterator[str]:
    def row(n: int) -> str:
        return f"row {series.skipped + n}" + (f" ({series.times[n - 1]})" if series.times else "")

    for alarm in trace.alarms[:_SHOWN_ALARMS]:
        streams = [
            f"{series.names[i]} (p = {alarm.affected[i]:.2f})" for i in changed_streams(alarm)
        ]
        more = f" and {extra} more" if (extra := len(streams) - _SHOWN_STREAMS) > 0 else ""
        yield (
            f"Alarm at {row(alarm.time)}: changed from {row(alarm.change_point + 1)} "
            f"in {', '.join(streams[:_SHOWN_STREAMS])}{more}"
        )
    if not trace.alarms:
        yield "No alarm"
    elif len(trace.alarms) > _SHOWN_ALARMS:
        yield f"{len(trace.alarms)} alarms in all; a change that lasts alarms after each restart"
    if any(alarm.time in plan.baseline.rows_of(series) for alarm in trace.alarms):
        yield "Note: the baseline itself holds an alarm; set --baseline-rows, or --mean and --sigma"


def changed_streams(alarm: Alarm) -> list[int]:
    """Return the streams that more likely changed than not, or else the likeliest one."""
    order = np.argsort(-alarm.affected, kind="stable")
    return order[: max(int(np.sum(alarm.affected > 0.5)), 1)].tolist()


def write_tables(out: Path, series: Series, options: Options, plan: Plan, trace: Trace) -> None:
    meta = {
        "format_version": _FORMAT_VERSION,
        "rule": str(options.rule),
        "window": plan.rule.window,
        "threshold": float(plan.threshold),
        "streams": series.names,
        "mean": plan.baseline.mean.tolist(),
        "sigma": plan.baseline.sigma.tolist(),
        "ar": plan.baseline.ar.tolist(),
        "noise": str(plan.baseline.noise),
        "correlation": plan.baseline.correlation.tolist(),
    }
    n = np.arange(1, len(series.values) + 1)
    statistic = Table({"n": n, "log_statistic": trace.log_statistic, "alarm": trace.above})
    alarms = trace.alarms
    changes = Table(
        {
            "n": np.array([alarm.time for alarm in alarms], dtype=int),
            "change_point": np.array([alarm.change_point for alarm in alarms], dtype=int),
            "log_statistic": np.array([alarm.log_statistic for alarm in alarms]),
        }
    )
    affected = np.reshape([alarm.affected for alarm in alarms], (len(alarms), len(series.names)))
    changes.add_columns(list(affected.T), names=[f"p_{name}" for name in series.names])
    files = {}
    for table, name in (statistic, STATISTIC), (changes, CHANGES):
        if series.times:
            table["time"] = np.array(series.times)[table["n"] - 1]
        for numbers in {"n", "change_point"} & set(table.colnames):
            table[numbers] += series.skipped
        table.meta = meta
        table.write(text := io.StringIO(), format="ascii.ecsv")
        files[out / name] = [text.getvalue().encode()]
    write_atomically(files)
