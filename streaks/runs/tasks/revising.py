"""Changing a frame's outcome without a new search."""

import time
from collections.abc import Sequence
from dataclasses import replace

from streaks.config import Config
from streaks.detection import detect, measure_line
from streaks.frames.frame import Frame, FrameError
from streaks.measure.streak import Streak
from streaks.report.pictures import frame_picture
from streaks.report.views import frame_views, joined_views
from streaks.result import Result
from streaks.runs.lines import MANUAL, Ends, ends_of, lies_on
from streaks.runs.records import Outcome, Solved, Stale
from streaks.runs.tasks.calibrating import (
    pack_stars,
    read_frame,
    recalibrated,
    solved_from,
    without_solvers,
)
from streaks.tables import Row
from streaks.tables.rows import measured, next_id, streak_rows


def revise(
    outcome: Outcome,
    config: Config,
    lines: Sequence[Ends],
    references: Sequence[Solved],
    references_only: bool,
) -> Outcome:
    """Redo what is stale, with the stars of `references` to solve from, and measure `lines`."""
    try:
        frame = read_frame(outcome.address, config.frames)
        if references_only:
            return solved_from(references, outcome, frame, config.frames)
        if outcome.stale > Stale.LINES:
            outcome = _with_stars(outcome, frame, config)
            outcome = recalibrated(outcome, frame, config.frames, references)
        for line in lines:
            outcome, _ = with_line(outcome, frame, line, config)
    except FrameError as error:
        cause = str(error).removeprefix(f"{outcome.address.file.path}: ")
        return replace(outcome, warnings=(f"a frame cannot be brought up to date: {cause}",))
    return replace(outcome, stale=Stale.NOTHING) if outcome.stale is Stale.LINES else outcome


def _with_stars(outcome: Outcome, frame: Frame, config: Config) -> Outcome:
    """A store of version 1 holds no stars, so there the frame is searched again to find them."""
    if outcome.stars:
        return outcome
    return replace(outcome, stars=pack_stars(detect(frame, config=in_pixels(config))))


def in_pixels(config: Config) -> Config:
    """For a search whose positions on the sky will not be used."""
    return replace(config, frames=without_solvers(config.frames))


def with_line(outcome: Outcome, frame: Frame, line: Ends, config: Config) -> tuple[Outcome, Row]:
    """The outcome with the streak along `line`, which it may have held already, and its row."""
    start = time.perf_counter()
    result = measure_line(frame, line, config=in_pixels(config))
    streak = replace(result.streaks[0], flags=(*result.streaks[0].flags, MANUAL))
    return with_streak(outcome, frame, replace(result, streaks=[streak]), config, start)


def with_streak(
    outcome: Outcome, frame: Frame, result: Result, config: Config, start: float
) -> tuple[Outcome, Row]:
    """The same for the one streak of a result, whose measuring began at `start`."""
    (row,) = streak_rows(result.streaks, result.frame.info)
    for known in outcome.streaks:
        if lies_on(row, ends_of(known)):
            return outcome, known
    row["id"] = next_id(outcome.streaks, outcome.points)
    rows = [*outcome.streaks, row]
    if config.run.pictures:
        views = joined_views(outcome.views, frame_views(result))
        outcome = replace(outcome, picture=_picture(result, rows), views=views)
    seconds = round(outcome.measures.get("seconds", 0) + time.perf_counter() - start, 6)
    measures = outcome.measures | {"n_streaks": len(rows), "seconds": seconds}
    outcome = _with_stars(replace(outcome, streaks=rows, measures=measures), frame, config)
    outcome = recalibrated(outcome, frame, config.frames)
    return outcome, outcome.streaks[-1]


def redrawn(outcome: Outcome, frame: Frame, config: Config) -> Outcome:
    result = detect(frame, config=in_pixels(config))
    return replace(outcome, picture=_picture(result, outcome.streaks))


def _picture(result: Result, rows: list[Row]) -> bytes:
    shown = replace(result, streaks=[measured(Streak, row) for row in rows])
    return frame_picture(shown, ids=[row["id"] for row in rows])
