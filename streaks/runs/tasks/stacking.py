"""What a worker does with the frames of one stack. It holds their layers, and one frame more."""

import time
from collections.abc import Sequence
from dataclasses import replace

from streaks.clutter.removal import remove_clutter
from streaks.config import Config
from streaks.frames.frame import Frame, FrameError
from streaks.measure.streak import Streak
from streaks.report.stored_pictures import stored_picture
from streaks.runs.lines import has_flag
from streaks.runs.records import Outcome
from streaks.runs.tasks.calibrating import read_frame, recalibrated, with_notes
from streaks.runs.tasks.searching import for_each_search
from streaks.runs.tasks.stack_rows import segment_of, with_mover
from streaks.stacking.alignment import has_long_trails
from streaks.stacking.layers import Layer, as_layer
from streaks.stacking.search import find_movers
from streaks.stacking.stack import build_stack
from streaks.tables import Row
from streaks.tables.rows import measured

_BRIGHT_SNR = 15.0  # a streak this bright is found in every frame, and is left out of the stack


def stack_frames(before: Sequence[Outcome], config: Config) -> list[Outcome]:
    """The outcomes with the rows of the stack's movers, and with `n_stacked`."""
    start, outcomes = time.perf_counter(), list(before)
    layers = {n: layer for n, each in enumerate(before) if (layer := _layer(each, config))}
    stack = build_stack(list(layers.values()))
    members = [list(layers)[member] for member in stack.members] if stack else []
    false_alarms, keys = for_each_search(config).search.false_alarms, set[str]()
    for mover in find_movers(stack, false_alarms) if stack else ():
        assert stack
        added, key = with_mover([outcomes[n] for n in members], stack, mover, config, keys)
        keys.add(key)
        for n, outcome in zip(members, added, strict=True):
            outcomes[n] = outcome
    seconds = (time.perf_counter() - start) / len(before)
    for n, outcome in enumerate(outcomes):
        measures = outcome.measures | {
            "n_streaks": len(outcome.streaks),
            "n_stacked": len(members) if n in members else outcome.measures.get("n_stacked", 0),
            "seconds": round(outcome.measures["seconds"] + seconds, 6),
        }
        outcomes[n] = outcome = with_notes(replace(outcome, measures=measures))
        if any(map(_is_new, outcome.streaks + outcome.points)):
            outcomes[n] = _finished(outcome, config)
    return outcomes


def _layer(outcome: Outcome, config: Config) -> Layer | None:
    try:
        frame = read_frame(outcome.address, config.frames)
        residual = remove_clutter(frame, config.clutter)
    except FrameError:
        return None
    info = frame.info
    if info.time_mid is None or not info.exposure_s or info.is_combined:
        return None
    if has_flag(outcome.measures, "trailed_stars") and has_long_trails(residual.sources):
        return None
    bright = [segment_of(row) for row in outcome.streaks if row["snr"] > _BRIGHT_SNR]
    return as_layer(residual, float(info.time_mid.unix_tai), info.exposure_s, bright)


def _is_new(row: Row) -> bool:
    """A row that the stack has just added has not been given its frame's time yet."""
    return "time_mid" not in row


def _finished(outcome: Outcome, config: Config) -> Outcome:
    """With what new rows need of the frame: its time, its WCS, its full well and its picture."""
    frame = read_frame(outcome.address, config.frames)
    points = [_with_saturation(row, frame) if _is_new(row) else row for row in outcome.points]
    outcome = replace(outcome, points=points)
    if config.run.pictures and any(map(_is_new, outcome.streaks)):
        file, hdu, plane = outcome.address
        pieces = {row["id"]: measured(Streak, row) for row in outcome.streaks}
        picture = stored_picture(outcome.views, pieces, file.path.name, hdu, plane)
        outcome = replace(outcome, picture=picture)
    return recalibrated(outcome, frame, config.frames)


def _with_saturation(point: Row, frame: Frame) -> Row:
    row, column = (max(round(point[axis]) - 1, 0) for axis in "yx")
    core = frame.pixels[row : row + 3, column : column + 3]
    is_full = frame.saturation is not None and bool((core >= frame.saturation).any())
    return point | {"flags": point["flags"] + ",saturated" * is_full}
