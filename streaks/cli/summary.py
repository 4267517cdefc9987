"""The short table and the totals that end a run."""

from pathlib import Path, PurePath

from streaks.cli.terminal import frame_label, printable, say, warn
from streaks.runs.batch import Summary
from streaks.runs.folder import FAILURES_LOG
from streaks.tables import Row
from streaks.text import counted

_NUMBERS = ("x0", "y0", "x1", "y1", "length", "snr")
_WIDEST_NAME = 40
_SHOWN_ALARMS = 10


def show_summary(summary: Summary, out: Path) -> None:
    counts = summary.counts
    for line in _table(summary.strongest):
        say(line)
    if (more := counts["streaks"] - len(summary.strongest)) > 0:
        say(f"... and {more} fainter")
    for alarm in summary.alarms[-_SHOWN_ALARMS:]:
        say(f"alarm: {alarm['message']}")
    totals = counted(counts["streaks"], "streak")
    totals += f" and {counted(counts['points'], 'point')}" if counts["points"] else ""
    totals += f" in {counted(counts.get('ok', 0), 'frame')}"
    for status in "skipped", "failed":
        totals += f", {counts[status]} {status}" if status in counts else ""
    if summary.files_done_before:
        totals += f" ({counted(summary.files_done_before, 'file')} done before)"
    say(totals)
    say(f"Tables in {out}" + (f"; open {summary.report}" if summary.report else ""))
    if "failed" in counts and (out / FAILURES_LOG).exists():
        say(f"Tracebacks in {out / FAILURES_LOG}")
    if summary.stopped:
        warn("stopped before the end: repeat the command to go on")


def _table(streaks: list[Row]) -> list[str]:
    if not streaks:
        return []
    names = ["frame", *map(_short_name, streaks)]
    width = max(map(len, names))
    cells = ["".join(f"{name:>8}" for name in _NUMBERS) + "  flags"]
    for streak in streaks:
        numbers = "".join(f" {streak.get(name, float('nan')):7.1f}" for name in _NUMBERS)
        cells.append(f"{numbers}  {streak.get('flags', '')}")
    return [f"{name:{width}}{rest}".rstrip() for name, rest in zip(names, cells, strict=True)]


def _short_name(streak: Row) -> str:
    name = printable(frame_label(PurePath(streak["file"]).name, streak["hdu"], streak["plane"]))
    return name if len(name) <= _WIDEST_NAME else "..." + name[3 - _WIDEST_NAME :]
