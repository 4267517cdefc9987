"""Changing a frame's outcome without a new search."""

import time
from collections.abc import Sequence
from dataclasses import fields, replace

from streaks.config import Config
from streaks.detection import detect, measure_line
from streaks.frames.frame import Frame, FrameError
from streaks.frames.reader import ImageFile
from streaks.measure.streak import Streak
from streaks.report.pictures import frame_picture
from streaks.report.views import frame_views, joined_views
from streaks.result import Result
from streaks.runs.lines import Ends, ends_of, lies_on
from streaks.runs.records import FrameAddress, Outcome
from streaks.tables import Row
from streaks.tables.rows import streak_rows

_MANUAL = "manual"  # the flag of a streak that a person drew or accepted


def read_frame(address: FrameAddress, config: Config) -> Frame:
    with ImageFile(address.file.path, config.frames) as file:
        return file.read(address.hdu, address.plane)


def revise(outcome: Outcome, config: Config, lines: Sequence[Ends]) -> Outcome:
    """Measure the `lines`, which a person has called true."""
    frame = read_frame(outcome.address, config)
    for line in lines:
        try:
            outcome, _ = with_line(outcome, frame, line, config)
        except FrameError as error:
            cause = f"a line that was called true cannot be measured: {error}"
            outcome = replace(outcome, warnings=(*outcome.warnings, cause))
    return replace(outcome, is_stale=False)


def with_line(outcome: Outcome, frame: Frame, line: Ends, config: Config) -> tuple[Outcome, Row]:
    """The outcome with the streak along `line`, which it may have held already, and its row."""
    start = time.perf_counter()
    result = measure_line(frame, line, config=config)
    streak = replace(result.streaks[0], flags=(*result.streaks[0].flags, _MANUAL))
    (row,) = streak_rows([streak], result.frame.info)
    for known in outcome.streaks:
        if lies_on(row, ends_of(known)):
            return outcome, known
    row["id"] = 1 + max((known["id"] for known in outcome.streaks), default=0)
    rows = [*outcome.streaks, row]
    if config.run.pictures:
        views = joined_views(outcome.views, frame_views(result))
        outcome = replace(outcome, picture=_picture(result, rows), views=views)
    seconds = round(outcome.measures.get("seconds", 0) + time.perf_counter() - start, 6)
    measures = outcome.measures | {"n_streaks": len(rows), "seconds": seconds}
    return replace(outcome, streaks=rows, measures=measures), row


def redrawn(outcome: Outcome, frame: Frame, config: Config) -> Outcome:
    return replace(outcome, picture=_picture(detect(frame, config=config), outcome.streaks))


def _picture(result: Result, rows: list[Row]) -> bytes:
    shown = replace(result, streaks=list(map(streak_of, rows)))
    return frame_picture(shown, ids=[row["id"] for row in rows])


def is_manual(row: Row) -> bool:
    return _MANUAL in streak_of(row).flags


def streak_of(row: Row) -> Streak:
    """What a row holds of a streak in pixels."""
    numbers = {f.name: row.get(f.name, float("nan")) for f in fields(Streak) if f.type == "float"}
    return Streak(**numbers, flags=tuple(filter(None, row.get("flags", "").split(","))))
