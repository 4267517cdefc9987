"""The short table and the totals that end a run."""

from pathlib import Path, PurePath
from typing import NamedTuple

from streaks.cli.terminal import frame_label, object_name, printable, say, warn
from streaks.common.text import counted
from streaks.runs.batch import Summary
from streaks.runs.folder import FAILURES_LOG
from streaks.tables import Row

_WIDEST_NAME = 40
_SHOWN_ALARMS = 10


class _Column(NamedTuple):
    key: str
    title: str
    style: str = ""  # of a number; text has none


_WHEN = (_Column("frame", "frame"), _Column("time", "UTC"))
_ON_SKY = (_Column("ra_mid", "RA", ".4f"), _Column("dec_mid", "Dec", "+.4f"))
_IN_PIXELS = tuple(_Column(end, end, ".1f") for end in ("x0", "y0", "x1", "y1"))
_WHAT = (
    _Column("length", "length", ".1f"),
    _Column("snr", "SNR", ".1f"),
    _Column("mag", "mag", ".1f"),
    _Column("n_streaks", "streaks", "d"),
    _Column("object", "object"),
    _Column("flags", "flags"),
)


def show_summary(summary: Summary, out: Path) -> None:
    counts = summary.counts
    for line in _table(summary.strongest):
        say(line)
    listed = sum(row.get("n_streaks", 1) for row in summary.strongest)
    if (more := counts["streaks"] - listed) > 0:
        say(f"... and {counted(more, 'fainter streak')}")
    for alarm in summary.alarms[-_SHOWN_ALARMS:]:
        say(f"alarm: {alarm['message']}")
    trails, pieces = counts.get("trails", 0), counts.get("pieces", 0)
    totals = counted(counts["streaks"] - pieces + trails, "streak")
    totals += f" ({trails:,} across chips, in {pieces:,} pieces)" if trails else ""
    totals += f" and {counted(counts['points'], 'point')}" if counts["points"] else ""
    totals += f" in {counted(counts.get('ok', 0), 'frame')}"
    for status in "skipped", "failed":
        totals += f", {counts[status]} {status}" if status in counts else ""
    if summary.files_done_before:
        totals += f" ({counted(summary.files_done_before, 'file')} done before)"
    say(totals)
    if summary.advice:
        say(summary.advice)
    say(f"Tables in {out}" + (f"; open {summary.report}" if summary.report else ""))
    if "failed" in counts and (out / FAILURES_LOG).exists():
        say(f"Tracebacks in {out / FAILURES_LOG}")
    if summary.stopped:
        warn("stopped before the end: repeat the command to go on")


def _table(streaks: list[Row]) -> list[str]:
    """A line for each streak, which stands for its object. Empty columns are left out."""
    rows = [streak | _texts(streak) for streak in streaks]
    is_on_sky = all("ra_mid" in row for row in rows)
    columns = []
    for key, title, style in (*_WHEN, *_ON_SKY, *(() if is_on_sky else _IN_PIXELS), *_WHAT):
        cells = [printable(format(row[key], style)) if key in row else "" for row in rows]
        if any(cells) and not (key == "n_streaks" and set(cells) == {"1"}):
            width, side = max(map(len, [title, *cells])), ">" if style else "<"
            columns.append([f"{cell:{side}{width}}" for cell in (title, *cells)])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def _texts(streak: Row) -> Row:
    time = streak.get("time_mid", "")[:19].replace("T", " ")
    return {"frame": _short_name(streak), "time": time, "object": object_name(streak)}


def _short_name(streak: Row) -> str:
    name = printable(frame_label(PurePath(streak["file"]).name, streak["hdu"], streak["plane"]))
    return name if len(name) <= _WIDEST_NAME else "..." + name[3 - _WIDEST_NAME :]
