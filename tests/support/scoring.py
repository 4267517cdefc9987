"""How well `detect` does on a kind of frame, over many seeds."""

from typing import NamedTuple

import numpy as np

import streaks
from support.kinds import frame_of


class Score(NamedTuple):
    true: int
    found: int  # once and whole
    false: int


def score(name, seeds):
    scores = []
    for seed in seeds:
        image, truth = frame_of(name, seed)
        reports = streaks.detect(image).streaks
        along = [[r for r in reports if runs_along(r, true)] for true in truth]
        whole = (
            len(a) == 1 and 0.75 < a[0].length / t.length < 1.25
            for a, t in zip(along, truth, strict=True)
        )
        false = sum(not any(report in some for some in along) for report in reports)
        scores.append((len(truth), sum(whole), false))
    return Score(*np.sum(scores, axis=0).tolist())


def runs_along(report, true):
    step = np.array([true.x1 - true.x0, true.y1 - true.y0]) / true.length
    ends = np.array([(report.x0, report.y0), (report.x1, report.y1)]) - (true.x0, true.y0)
    u, v = ends @ step, ends @ (-step[1], step[0])
    return np.abs(v).max() < max(3, true.fwhm / 2) + abs(true.bow) and 0 < u.mean() < true.length
