"""What a worker does with the frames of one stack. It holds their layers, and one frame more."""

import hashlib
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streaks.clutter.removal import remove_clutter
from streaks.config import Config
from streaks.frames.frame import FrameError
from streaks.measure.streak import Streak
from streaks.report.stack_views import with_stack_view
from streaks.report.stored_pictures import stored_picture
from streaks.runs.lines import ends_of
from streaks.runs.records import Outcome
from streaks.runs.tasks.calibrating import read_frame, recalibrated, with_notes
from streaks.runs.tasks.searching import for_each_search
from streaks.search.passes import is_sought
from streaks.search.segment import Segment
from streaks.stacking.layers import Layer, as_layer
from streaks.stacking.pieces import piece
from streaks.stacking.search import Mover, find_movers
from streaks.stacking.stack import Stack, build_stack
from streaks.tables import Row
from streaks.tables.columns import STREAKS
from streaks.tables.rows import measured, next_id, plain_row

_BRIGHT_SNR = 15.0  # a streak this bright is found in every frame, and is left out of the stack
_SAME_PIECE = 3.0  # by this factor a faint streak's measured length may be off


def stack_frames(before: Sequence[Outcome], config: Config) -> list[Outcome]:
    """The outcomes with the pieces of the stack's movers, and with `n_stacked`."""
    start, outcomes = time.perf_counter(), list(before)
    layers = {n: layer for n, each in enumerate(before) if (layer := _layer(each, config))}
    stack = build_stack(list(layers.values()))
    members = [list(layers)[member] for member in stack.members] if stack else []
    false_alarms = for_each_search(config).search.false_alarms
    for mover in find_movers(stack, false_alarms) if stack else ():
        assert stack
        added = _with_mover([outcomes[n] for n in members], stack, mover, config)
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
        if any("time_mid" not in row for row in outcome.streaks):  # a new piece
            frame = read_frame(outcome.address, config.frames)
            pieces = {row["id"]: measured(Streak, row) for row in outcome.streaks}
            if config.run.pictures:
                file, hdu, plane = outcome.address
                picture = stored_picture(outcome.views, pieces, file.path.name, hdu, plane)
                outcome = replace(outcome, picture=picture)
            outcomes[n] = recalibrated(outcome, frame, config.frames)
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
    bright = [_segment(row) for row in outcome.streaks if row["snr"] > _BRIGHT_SNR]
    return as_layer(residual, float(info.time_mid.unix_tai), info.exposure_s, bright)


def _segment(row: Row) -> Segment:
    chord = Segment.between(ends_of(row), row["fwhm"] / 2)
    bow = row.get("bow", 0.0)
    return chord.shifted(bow)._replace(bend=-bow / max(chord.half, 1) ** 2)


def _with_mover(
    outcomes: list[Outcome], stack: Stack, mover: Mover, config: Config
) -> list[Outcome]:
    """A piece that its frame has already keeps its own row, which joins the track."""
    pieces = {k: piece(stack, mover, k) for k in mover.frames}
    known = {k: _row_of(streak, outcomes[k].streaks) for k, streak in pieces.items()}
    keys = [row["stack_track"] for row in known.values() if row and "stack_track" in row]
    key = keys[0] if keys else _key(outcomes[0], mover)
    for k, streak in pieces.items():
        outcome, row = outcomes[k], known[k]
        rows = [other for other in outcome.streaks if other is not row]
        if row is None or (mover.gain[k] > 0 and _has_strayed(row, streak)):
            number = row["id"] if row else next_id(outcome.streaks, outcome.points)
            geometry = {"id": number, "length": streak.length}
            row = plain_row(STREAKS, vars(streak) | geometry)
            is_seen = mover.gain[k] > 0
            if not (is_seen and is_sought(_segment(row), config.search, stack.layers[k].shape)):
                continue
        x0, y0, x1, y1 = ends_of(row)
        is_reversed = (x1 - x0, y1 - y0) @ stack.matrices[k][:2, :2] @ mover.motion[2:] < 0
        row = row | {
            "track_snr": mover.snr,
            "stack_track": key,
            "stack_first_end": int(is_reversed),
        }
        views = outcome.views
        if config.run.pictures:
            views = with_stack_view(views, ends_of(row), stack, mover, k)
        rows = sorted([*rows, row], key=lambda row: row["id"])
        outcomes[k] = replace(outcome, streaks=rows, views=views)
    return outcomes


def _row_of(streak: Streak, rows: list[Row]) -> Row | None:
    ours = Segment.between((streak.x0, streak.y0, streak.x1, streak.y1), 1.0)
    for row in rows:
        theirs = _segment(row)
        along, across = np.abs(ours.locate(theirs.x, theirs.y))
        is_there = along < max(ours.half, theirs.half) and across < streak.fwhm
        if is_there and theirs.half < _SAME_PIECE * (ours.half + streak.fwhm):
            return row
    return None


def _has_strayed(row: Row, streak: Streak) -> bool:
    """Whether one frame's noise has put a faint row's ends far from where all frames put them."""
    miss = math.dist(np.add(ends_of(row)[:2], ends_of(row)[2:]) / 2, _middle(streak))
    is_judged = bool(row.get("verdict")) or "stack_track" in row
    return not is_judged and miss > streak.fwhm + 2 * streak.along0_err


def _middle(streak: Streak) -> tuple[float, float]:
    return (streak.x0 + streak.x1) / 2, (streak.y0 + streak.y1) / 2


def _key(first: Outcome, mover: Mover) -> str:
    """The same for the same frames, wherever they are stored and however often they are run."""
    text = f"{first.measures['time_mid']} {first.address.hdu} {mover.motion.round(1).tolist()}"
    return "s" + hashlib.blake2s(text.encode(), digest_size=5).hexdigest()
