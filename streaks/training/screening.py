"""Decide what a real frame's own candidates may teach: by a user's verdicts, or by a first judge.

A network soon learns whatever tells real streaks from drawn ones, so real streaks must be kept out
of the clutter altogether, in every scene that was cut from their frame.
"""

from collections.abc import Sequence

import numpy as np

from streaks.search.segment import Segment
from streaks.training.labels import ANY_CLUTTER, STREAK, Origin
from streaks.training.sources import Source

# Log odds at the rate that training has, from which a candidate may be a streak.
_SUSPECT = -0.3  # on the whole frame, as it is
_SUSPECT_IF_FAINT = 2.5  # noise hides what is real about a faint one, so it does little harm
_SUSPECT_IN_A_SCENE = 3.5  # a piece of a frame lacks the context that shows clutter for what it is
_FAINT_SNR = 9.0
_CRUDENESS = 3.0  # by which a judge that has seen only simulations underrates a real streak
_ON_WIDTHS = 1.5  # within which a candidate's ends lie of a line that it is a part of


def apply_verdicts(examples: np.ndarray, sources: Sequence[Source]) -> None:
    """Label, in place, all but drawn streaks that lie along a line with a verdict."""
    is_clutter = examples["kind"] != STREAK  # Drawn clutter may have touched the line.
    for number, source in enumerate(sources):
        rows = np.flatnonzero(is_clutter & (examples["frame"] == number))
        for *ends, is_true in source.verdicts.tolist():
            judged = rows[_lie_along(examples["line"][rows], ends, 0.0, overhang=0.5)]
            examples["kind"][judged] = STREAK if is_true else ANY_CLUTTER
            examples["origin"][judged] = Origin.VERDICT


def suspects(examples: np.ndarray, odds: np.ndarray, is_judge_crude: bool = False) -> np.ndarray:
    """Which examples may be real streaks, or parts of one, that nobody has labelled.

    `odds` are the log odds of each, by a network that has not learnt from its frame. That a line
    keeps its place from frame to frame clears it of nothing: a followed satellite does so too.
    """
    is_own = examples["origin"] == Origin.FRAME
    odds = odds + _CRUDENESS * is_judge_crude
    lines, frames = examples["line"].copy(), examples["frame"].copy()
    limits = np.where(examples["snr"] < _FAINT_SNR, _SUSPECT_IF_FAINT, _SUSPECT)
    is_suspect = is_own & (odds > _SUSPECT_IN_A_SCENE)
    # Where drawn clutter touches a real streak, the streak has been labelled as that clutter.
    is_clutter = (examples["kind"] != STREAK) & (examples["origin"] != Origin.VERDICT)
    for k in np.flatnonzero(is_own & examples["is_untouched"] & (odds > limits)):
        *ends, width = lines[k].tolist()
        same = np.flatnonzero(is_clutter & (frames == frames[k]))
        is_suspect[same[_lie_along(lines[same], ends, width, overhang=1.0)]] = True
    return is_suspect


def _lie_along(lines: np.ndarray, ends: list[float], width: float, overhang: float) -> np.ndarray:
    """Which rows of x0, y0, x1, y1 and width keep to a line, or pass its ends by at most
    `overhang` times its length."""
    line = Segment.between(ends, 0.0)
    u, v = np.abs(line.locate(lines[:, [0, 2]], lines[:, [1, 3]]))
    reach = _ON_WIDTHS * np.maximum(lines[:, 4:], width)
    return ((v < reach) & (u < line.half + overhang * line.length + reach)).all(axis=1)
