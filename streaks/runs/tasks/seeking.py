"""Adding to a chip's outcome the faint pieces of trails that other chips show."""

import time
from dataclasses import replace

from streaks.common.derived import made_from
from streaks.config import Config
from streaks.frames.frame import Frame, FrameError
from streaks.frames.wcs.as_text import wcs_from_text
from streaks.measure.streak import Streak
from streaks.runs.lines import has_flag
from streaks.runs.records import Outcome
from streaks.runs.tasks.calibrating import read_frame
from streaks.runs.tasks.revising import in_pixels, with_streak
from streaks.tables.rows import measured
from streaks.tracks.faint_pieces import faint_pieces
from streaks.tracks.seeking import SOUGHT, Continuation


def seek(outcome: Outcome, lines: list[Continuation], config: Config) -> Outcome:
    try:
        return _with_pieces(outcome, read_frame(outcome.address, config.frames), lines, config)
    except FrameError as error:
        return replace(outcome, warnings=(f"a trail cannot be followed onto this chip: {error}",))


def _with_pieces(
    outcome: Outcome, frame: Frame, lines: list[Continuation], config: Config
) -> Outcome:
    """Pieces that were sought along other lines are dropped, unless a person has judged them."""
    start, measures = time.perf_counter(), outcome.measures
    rows = [row for row in outcome.streaks if row.get("verdict") or not has_flag(row, SOUGHT)]
    measures = measures | {SOUGHT: made_from(lines=lines), "n_streaks": len(rows)}
    outcome = replace(outcome, streaks=rows, measures=measures)
    solution = measures.get("wcs")
    wcs = wcs_from_text(solution, frame.pixels.shape) if solution else frame.info.wcs
    known = [measured(Streak, row) for row in rows]
    for result in faint_pieces(frame, wcs, lines, known, in_pixels(config)) if lines else ():
        outcome, _ = with_streak(outcome, frame, result, config, start)
        start = time.perf_counter()
    return outcome
