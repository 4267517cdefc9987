"""A stack's mover as rows of its frames: streaks if it trails, and points if it does not."""

import hashlib
import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from streaks.config import Config
from streaks.report.stack_views import with_stack_view
from streaks.runs.lines import ends_of
from streaks.runs.records import Outcome
from streaks.search.passes import is_sought
from streaks.search.segment import Segment
from streaks.stacking.dots.points import sightings
from streaks.stacking.mover import Mover, is_dot
from streaks.stacking.pieces import piece
from streaks.stacking.stack import Stack
from streaks.tables import Row
from streaks.tables.columns import POINTS, STREAKS
from streaks.tables.rows import next_id, plain_row

_LENGTH_ERROR_FACTOR = 3.0  # by this factor a faint streak's measured length may be off


def with_mover(
    outcomes: list[Outcome], stack: Stack, mover: Mover, config: Config, others: Collection[str]
) -> tuple[list[Outcome], str]:
    """The outcomes with the mover's rows, and its key. `others` are the stack's keys so far.

    Where a frame has a row of the object already, that row joins the track.
    """
    key = _key(outcomes[0], mover)
    found = _points(stack, mover, key) if is_dot(stack, mover.motion) else _pieces(stack, mover)
    known = {k: _row_at(new, outcomes[k], others) for k, new in found.items()}
    key = next((row["stack_track"] for row in known.values() if row and "stack_track" in row), key)
    for k, new in found.items():
        outcome, row = outcomes[k], known[k]
        is_seen = _is_point(new) or mover.gain[k] > 0
        if row is None or (is_seen and _is_better(new, row)):
            if not (is_seen and is_sought(segment_of(new), config.search, stack.layers[k].shape)):
                continue
            row = new | {"id": row["id"] if row else next_id(outcome.streaks, outcome.points)}
        # A streak is a motion across the detector, and a point's trail one against the stars.
        velocity = mover.motion[2:] - stack.star_velocity * _is_point(row)
        is_reversed = _direction(row) @ stack.matrices[k, :2, :2] @ velocity < 0
        row = row | {
            "track_snr": mover.snr,
            "stack_track": key,
            "stack_first_end": int(is_reversed),
        }
        if config.run.pictures:
            views = with_stack_view(outcome.views, ends_of(row), stack, mover, k)
            outcome = replace(outcome, views=views)
        outcomes[k] = _with_row(outcome, row)
    return outcomes, key


def _pieces(stack: Stack, mover: Mover) -> dict[int, Row]:
    pieces = {k: piece(stack, mover, k) for k in mover.frames}
    return {k: plain_row(STREAKS, vars(p) | {"length": p.length}) for k, p in pieces.items()}


def _points(stack: Stack, mover: Mover, key: str) -> dict[int, Row]:
    return {
        k: plain_row(POINTS, vars(point) | {"stack_group": group and f"{key}-{group}"})
        for k, (point, group) in sightings(stack, mover).items()
    }


def _is_point(row: Row) -> bool:
    return "x" in row


def _direction(row: Row) -> np.ndarray:
    """From end 0 toward end 1."""
    if _is_point(row):
        angle = math.radians(row["trail_angle"])
        return np.array([math.cos(angle), math.sin(angle)])
    return np.array([row["x1"] - row["x0"], row["y1"] - row["y0"]])


def segment_of(row: Row) -> Segment:
    """A point is taken to be as long as it is wide."""
    if _is_point(row):
        half = row["fwhm"] / 2
        return Segment(row["x"], row["y"], math.radians(row["trail_angle"]), half, half)
    chord = Segment.between(ends_of(row), row["fwhm"] / 2)
    bow = row.get("bow", 0.0)
    return chord.shifted(bow)._replace(bend=-bow / max(chord.half, 1) ** 2)


def _row_at(new: Row, outcome: Outcome, others: Collection[str]) -> Row | None:
    """The frame's row of the same object. One of another mover of this stack only crosses it."""
    ours, fwhm = segment_of(new), new["fwhm"]
    for row in outcome.streaks + outcome.points:
        theirs = segment_of(row)
        along, across = np.abs(ours.locate(theirs.x, theirs.y))
        reach = fwhm if _is_point(row) else max(ours.half, theirs.half)
        is_alike = theirs.half < _LENGTH_ERROR_FACTOR * (ours.half + fwhm)
        if along < reach and across < fwhm and is_alike and row.get("stack_track") not in others:
            return row
    return None


def _is_better(new: Row, row: Row) -> bool:
    """Whether the stack's measurement takes the place of the frame's own.

    A dot is measured better with the stars taken from under it. A faint streak's row goes only if
    noise has put its ends far from where all frames put them.
    """
    if "stack_track" in row or _is_point(new) != _is_point(row):
        return False
    if _is_point(new):
        return True
    miss = math.dist(*(np.reshape(ends_of(each), (2, 2)).mean(axis=0) for each in (new, row)))
    return not row.get("verdict") and miss > new["fwhm"] + 2 * new["along0_err"]


def _with_row(outcome: Outcome, row: Row) -> Outcome:
    def merged(rows: list[Row]) -> list[Row]:
        by_id = {each["id"]: each for each in (*rows, row)}
        return [by_id[number] for number in sorted(by_id)]

    if _is_point(row):
        return replace(outcome, points=merged(outcome.points))
    return replace(outcome, streaks=merged(outcome.streaks))


def _key(first: Outcome, mover: Mover) -> str:
    """The same for the same frames, wherever they are stored and however often they are run."""
    text = f"{first.measures['time_mid']} {first.address.hdu} {mover.motion.round(1).tolist()}"
    return "s" + hashlib.blake2s(text.encode(), digest_size=5).hexdigest()
