"""Calibrate the networks' scores, and say how well they do, on frames that each has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from streaks.training.labels import STREAK, Origin, kind_of
from streaks.vetting.reasons import Reason
from streaks.vetting.weights import Weights

STREAKS_A_FRAME = 0.8  # that the search proposes, at which the probabilities are true
_UNLABELLED_ODDS = 0.05  # of clutter: a candidate that is surer than this may be a real streak
# A few frames cannot show a calibration, so it may stray only so far from the one it starts from.
_SLOPE_ERROR, _OFFSET_ERROR = 0.1, 0.7


class Score(NamedTuple):
    name: str  # of a camera
    frames: int
    drawn: int  # streaks that were drawn into them, and that the search proposed
    kept: int  # of those, by the judge
    reports: int  # in the frames as they are: false ones, and any real streaks


def calibrated(weights: Weights, examples: np.ndarray, margins: np.ndarray, frames: int) -> Weights:
    """A logistic fit to the drawn streaks and the whole frames' own candidates (Platt's method).

    Leaving out those that look like streaks would hide the judge's worst mistakes from the fit. So
    all count as clutter, at a bounded cost, and only the surest of them stop pulling.
    """
    streaks = margins[_are_drawn_streaks(examples)]
    is_judged = ~np.isin(examples["kind"], (STREAK, kind_of(Reason.TRAILED_STAR)))
    clutter = margins[examples["is_untouched"] & is_judged]
    start, errors = (weights.slope, weights.offset), (_SLOPE_ERROR, _OFFSET_ERROR)
    weight = STREAKS_A_FRAME * frames / max(len(streaks), 1)

    def cost(line: np.ndarray) -> float:
        missed = np.logaddexp(0, -np.polyval(line, streaks)).sum()
        false = -np.log(expit(-np.polyval(line, clutter)) + _UNLABELLED_ODDS).sum()
        return weight * missed + false + np.sum(((line - start) / errors) ** 2) / 2

    slope, offset = minimize(cost, start).x.round(3).tolist()
    return replace(weights, slope=slope, offset=offset)


def scores_by_camera(
    weights: Weights, examples: np.ndarray, margins: np.ndarray, cameras: Sequence[str]
) -> list[Score]:
    """`cameras` names that of each frame."""
    is_kept = weights.slope * margins + weights.offset >= 0
    is_drawn, scores = _are_drawn_streaks(examples), []
    for name in sorted(set(cameras)):
        frames = [number for number, camera in enumerate(cameras) if camera == name]
        is_its = np.isin(examples["frame"], frames)
        counts = is_drawn, is_drawn & is_kept, examples["is_untouched"] & is_kept
        scores.append(Score(name, len(frames), *(int(np.sum(each & is_its)) for each in counts)))
    return scores


def _are_drawn_streaks(examples: np.ndarray) -> np.ndarray:
    is_real_sky = examples["frame"] >= 0
    return is_real_sky & (examples["kind"] == STREAK) & (examples["origin"] == Origin.DRAWN)
