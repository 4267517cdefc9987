"""Guesses at which stars are which, for a frame whose scale and pointing are roughly known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from streaks.calibration.catalogue import Catalogue
from streaks.calibration.matching import FEWEST_STARS, Guess
from streaks.calibration.stars import Stars
from streaks.clutter.stars.patterns import PATTERN_STARS, PatternFinder
from streaks.common import sphere

_MOST_GUESSES = 8  # in one effort, of which about one comes by chance
_HALF_DIAGONAL = 0.7  # of the field's side: how far an anchor's neighbours may lie beyond it


class Effort(NamedTuple):
    """How many stars one search uses. Each effort below suits one way in which the first fails."""

    seen: int  # the brightest stars of the frame that are used
    listed: int  # and those of the catalogue, in an area like the frame's
    anchors: int  # the catalogue stars, nearest the pointing first, that are looked for


NEAR = Effort(40, 30, 30)  # The mount points within the field.
OTHER_BAND = Effort(400, 30, 10)  # The catalogue's brightest stars are not the frame's.
DEEP = Effort(150, 100, 20)  # The catalogue's brightest stars are saturated beyond use.
FAR = Effort(40, 30, 500)  # The mount is up to two fields off.
ANYWHERE = Effort(40, 30, 20_000)  # There is no pointing.


def guesses(
    stars: Stars,
    catalogue: Catalogue,
    pointing: np.ndarray | None,
    scale_rad: float,
    effort: Effort,
) -> Iterator[Guess | None]:
    """Yield the guesses. None is yielded after each failure, so that the caller can time out."""
    yield None
    field = stars.size * scale_rad
    if pointing is not None:
        reach = math.sqrt(effort.anchors / effort.listed / math.pi) + _HALF_DIAGONAL
        catalogue = catalogue.within(pointing, reach * field)
    directions = catalogue.thinned(effort.listed, field / math.sqrt(math.pi)).directions
    if min(len(directions), len(stars)) < FEWEST_STARS:
        return
    anchors = np.arange(len(directions))
    if pointing is not None:
        anchors = np.argsort(-directions @ pointing)
    anchors = anchors[: effort.anchors]
    count = min(PATTERN_STARS, len(directions))
    distance, around = KDTree(directions).query(directions[anchors], count)
    around = around[distance[:, FEWEST_STARS - 1] < field]
    finder, left = PatternFinder(stars.places[: effort.seen], stars.shape), _MOST_GUESSES
    for members in around:
        pattern = sphere.to_tangent(directions[members[0]], directions[members]) / scale_rad
        rows = finder.find(pattern, len(around))
        yield None if rows is None else (rows[rows >= 0], directions[members[rows >= 0]])
        left -= rows is not None
        if not left:
            return
