"""The tables of a run, from results in Python."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from astropy.table import Table

from streaks.tables.rows import frame_row, frames_table, streak_rows, streaks_table
from streaks.tracks import columns
from streaks.tracks.exposures import exposures_of
from streaks.tracks.mosaics import Trails
from streaks.tracks.outlines import Outline
from streaks.tracks.seeking import Continuation, continuations

if TYPE_CHECKING:
    from streaks.config import Config
    from streaks.result import Result


def tabulate(results: Sequence["Result"], *, config: "Config | None" = None) -> tuple[Table, Table]:
    """Make the tables that a run would make of these frames, with a mosaic's trails joined.

    Where a trail crosses a chip on which it was not found, it is sought along its line.

    Args:
        results: From `streaks.detect`, one for each frame or chip.
        config: The settings with which they were searched.

    Returns:
        The streaks and the frames, with the columns of streaks.ecsv and frames.ecsv.

    Example:
        >>> chips = streaks.read_frames("fits_samples/star_field.fits")
        >>> found, frames = tabulate([streaks.detect(chip) for chip in chips])
        >>> len(found), len(frames), bool(found["trail"].mask.all())
        (3, 1, True)
    """
    results = list(results)
    frames = frames_table(
        frame_row(each.frame.info, status="ok", **asdict(each.quality))
        | dict(zip(("height", "width"), each.frame.pixels.shape, strict=True))
        for each in results
    )
    keys = columns.keys(frames, columns.FRAME_KEY)
    if len(set(keys)) < len(keys):
        raise ValueError("two results have the same file, HDU and plane: arrays have no names")
    for chips in (members for members in exposures_of(frames) if len(members) > 1):
        outlines = {
            keys[n]: Outline.parse(results[n].frame.info.calibration.outline) for n in chips
        }
        known = {key: outline for key, outline in outlines.items() if outline}
        for key, lines in continuations(_streaks([results[n] for n in chips]), known).items():
            results[keys.index(key)] = _with_pieces(results[keys.index(key)], lines, config)
    frames["n_streaks"] = [len(each.streaks) for each in results]
    table = _streaks(results)
    table.update(Trails(table).trail_columns())
    return table, frames


def _streaks(results: list["Result"]) -> Table:
    return streaks_table(
        row for each in results for row in streak_rows(each.streaks, each.frame.info)
    )


def _with_pieces(result: "Result", lines: list[Continuation], config: "Config | None") -> "Result":
    from streaks.config import Config
    from streaks.measure.on_sky import calibrate
    from streaks.tracks.faint_pieces import faint_pieces  # Only this needs the search.

    frame, streaks = result.frame, list(result.streaks)
    for piece in faint_pieces(frame, frame.info.wcs, lines, streaks, config or Config()):
        streaks.append(calibrate(piece.streaks[0], frame.info))
    return replace(result, streaks=streaks)
