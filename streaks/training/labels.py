"""What a candidate in a training scene truly is."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from streaks.search.segment import Segment
from streaks.training.scenes.canvas import Canvas, Path
from streaks.vetting.candidate import Candidate
from streaks.vetting.reasons import CLUTTER_KINDS, Reason

STREAK, ANY_CLUTTER = 0, -1  # beside 1 + the index in `CLUTTER_KINDS`, as the network's scores go
_PLACES = np.linspace(-0.92, 0.92, 17)  # of its half length, at which a candidate is compared
_ACROSS = np.array([0, -1, 1, -2.5, 2.5])  # and the sigmas aside
_LEAST_REACH = 2.0  # pixels from a path, within which a candidate is on it however sharp it is
_MOSTLY, _PARTLY = 0.7, 0.35  # of its length, that lies on a streak
_OWN_LIGHT = 0.25  # of its ridge: what was drawn accounts for it from this share up
_SHORTEST_WIDTHS = 3.0  # a shorter piece of a streak cannot be told from a star on it
_COMPACT_WIDTHS = 5.0  # up to which stars make a blend, and beyond which a chain


class Origin(IntEnum):
    DRAWN = 0
    FRAME = 1  # the real frame's own: clutter, unless it is a streak that nobody has labelled
    VERDICT = 2  # the same, with a user's verdict


class Label(NamedTuple):
    kind: int
    origin: Origin


def label_of(c: Candidate, canvas: Canvas, is_real: bool) -> Label | None:
    """None where it is in doubt: it lies partly on a streak, or is a mere speck of one."""
    segment, (height, width) = c.segment, canvas.shape
    x, y = segment.grid(segment.half * _PLACES, segment.sigma * _ACROSS)
    points = np.c_[x[:, 0], y[:, 0]]
    rows, columns = (
        np.rint(y).astype(int).clip(0, height - 1),
        np.rint(x).astype(int).clip(0, width - 1),
    )
    least = _OWN_LIGHT * min(c.fit.amplitude, 1 / _OWN_LIGHT)

    is_on = _are_on(canvas.paths, points, segment)
    on_streak, on_any = is_on.mean(axis=1).max(initial=0), is_on.any(axis=0).mean()
    streak_light = canvas.streak_light[rows, columns][:, :3].max(axis=1)
    is_long = segment.length > _SHORTEST_WIDTHS * c.width
    if on_streak > _MOSTLY and is_long and (streak_light.mean() > least or c.is_row_of_glints):
        return Label(STREAK, Origin.DRAWN)
    if (on_streak > _PARTLY or on_any > _MOSTLY) and streak_light.mean() > least:
        return None

    kind, contrast = canvas.strongest_clutter(rows, columns)
    if np.median(streak_light) > max(least, contrast):
        kind = Reason.WING
    elif contrast < least:
        return Label(ANY_CLUTTER, Origin.FRAME if is_real else Origin.DRAWN)
    if kind == Reason.STAR_CHAIN and segment.length < _COMPACT_WIDTHS * c.width:
        kind = Reason.COMPACT
    return Label(kind_of(kind), Origin.DRAWN)


def kind_of(reason: Reason) -> int:
    return 1 + CLUTTER_KINDS.index(reason)


def _are_on(paths: list[Path], points: np.ndarray, segment: Segment) -> np.ndarray:
    """Whether each point of a candidate lies on each path, as [path, point]."""
    if not paths:
        return np.zeros((0, len(points)), bool)
    squares = cdist(np.concatenate([path.points for path in paths]), points, "sqeuclidean")
    firsts = np.cumsum([0, *(len(path.points) for path in paths[:-1])])
    reach = np.array([[max(path.fwhm, segment.sigma, _LEAST_REACH)] for path in paths])
    return np.minimum.reduceat(squares, firsts) < reach**2 + 1
