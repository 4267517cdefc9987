"""The streams above, the statistic and its threshold below."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streaks.changepoint import Trace
from streaks.monitoring.plan import Plan
from streaks.monitoring.series import Series

_MOST_STREAMS, _LONGEST_LABEL = 8, 24


def write_plot(path: Path, series: Series, plan: Plan, trace: Trace) -> None:
    # Names and times are the user's: a $ is no formula, and a script may lack glyphs.
    style: Any = {"text.parse_math": False, "text.usetex": False, "agg.path.chunksize": 10_000}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(10, 6), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True)
        _draw_streams(top, series, plan, trace)
        _draw_statistic(bottom, plan, trace)
        _label_rows(bottom, series)
        figure.savefig(path, dpi=110)


def _draw_streams(axes: Axes, series: Series, plan: Plan, trace: Trace) -> None:
    scaled = (series.values - plan.baseline.mean) / plan.baseline.sigma
    suspicion = trace.alarms[0].affected if trace.alarms else np.zeros(len(series.names))
    shown = np.sort(np.argsort(-suspicion, kind="stable")[:_MOST_STREAMS])
    handles = axes.plot(np.arange(1, len(scaled) + 1), scaled[:, shown], linewidth=0.8)
    labels = [_short(series.names[i]) for i in shown]
    if rows := plan.baseline.rows_of(series):
        span = axes.axvspan(rows[0], rows[-1], color="0.92")
        handles.append(span)  # type: ignore[arg-type]
        labels.append("baseline")
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set_ylabel("departure from the mean, in sigma")
    _compress_beyond(axes, 10)


def _draw_statistic(axes: Axes, plan: Plan, trace: Trace) -> None:
    values, level = trace.log_statistic, plan.rule.log_threshold(plan.threshold)
    axes.plot(np.arange(1, len(values) + 1), values, color="0.2", linewidth=0.9, label="statistic")
    axes.axhline(level, color="tab:red", linestyle="--", linewidth=0.9, label="threshold")
    if trace.alarms:
        times = np.array([alarm.time for alarm in trace.alarms])
        axes.plot(times, values[times - 1], "o", color="tab:red", markersize=3, label="alarm")
        axes.axvline(trace.alarms[0].change_point + 0.5, linewidth=0.9, label="first change")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set_ylabel("log statistic")
    _compress_beyond(axes, 10 if not 10 < level < np.inf else 10 ** np.ceil(np.log10(level)))


def _compress_beyond(axes: Axes, linear: float) -> None:
    """Keep the quiet part readable beside a change that is far larger."""
    if np.abs(axes.get_ylim()).max() > 5 * linear:
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.autoscale(axis="y")


def _label_rows(axes: Axes, series: Series) -> None:
    rows_from = f"rows after row {series.skipped}" if series.skipped else "row"
    axes.set_xlabel(_short(series.time_name or rows_from))
    if series.times:
        ticks = MaxNLocator(5, integer=True).tick_values(0, len(series.times))
        rows = [int(tick) for tick in ticks if 0 <= tick < len(series.times)]
        axes.set_xticks(np.add(rows, 1), [_short(series.times[row]) for row in rows])


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."
