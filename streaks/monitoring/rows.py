"""Which rows of a table are watched, and which the baseline is learnt from."""

from dataclasses import replace

from streaks.monitoring.baseline import one_per_stream
from streaks.monitoring.series import Series
from streaks.monitoring.sheet import MonitorError


def divided(series: Series, divisors: tuple[float, ...]) -> Series:
    if not divisors:
        return series
    if not all(1e-100 < divisor < 1e100 for divisor in divisors):
        raise MonitorError(f"--divide-by takes positive numbers, not {list(divisors)}")
    return replace(
        series, values=series.values / one_per_stream("--divide-by", divisors, len(series.names))
    )


def chosen(
    series: Series, first_row: str | None, baseline: str | None
) -> tuple[Series, Series | None]:
    """The rows to watch, and those of the baseline if they are named."""
    watched = series if first_row is None else _part(series, _row(series, "--first-row", first_row))
    if baseline is None:
        return watched, None
    first, dots, last = baseline.partition("..")
    if not dots:
        raise MonitorError(f"--baseline takes FIRST..LAST, not {baseline!r}")
    start, stop = (_row(series, "--baseline", text) for text in (first, last))
    if stop < start:
        raise MonitorError(f"--baseline {baseline} ends before it starts")
    return watched, _part(series, start, stop + 1)


def _row(series: Series, option: str, text: str) -> int:
    """The row's index. `text` is taken as a label of the time column, or else as a row number."""
    text, times, count = text.strip(), series.times or [], len(series.values)
    if text in times:
        return times.index(text)
    if text.isdecimal() and len(text) < 20 and 1 <= int(text) <= count:
        return int(text) - 1
    labels = f", or a {series.time_name} from {times[0]} to {times[-1]}" if times else ""
    raise MonitorError(f"{option} takes a row from 1 to {count}{labels}, not {text!r}")


def _part(series: Series, start: int, stop: int | None = None) -> Series:
    times = series.times and series.times[start:stop]
    return replace(series, values=series.values[start:stop], times=times, skipped=start)
