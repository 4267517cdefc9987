"""Guesses at which stars are which, for a frame whose scale and pointing are roughly known.

Two stars of the frame are taken for two of the catalogue. That fixes the shift, turn and scale,
and so where the catalogue's other stars nearby should be seen. Few wrong guesses hit many.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from streaks import sphere
from streaks.calibration.catalogue import Catalogue
from streaks.calibration.matching import FEWEST_STARS, Guess
from streaks.calibration.stars import Stars

SCALE_STEP = 1.25  # the highest scale of one search over its lowest: focal lengths are nominal
_NEIGHBOURS = 13  # of a catalogue star, which test a guess
_PARTNERS = (3, 5, 7)  # the neighbours that it is paired with: near, yet a fair baseline
_CELL_SHARE = 0.0035  # of the frame's size: a hit is in a star's cell or in one beside it
_MOST_GUESSES = 8  # of one effort, which would be expected to give one by chance
_HALF_DIAGONAL = 0.7  # of the field's side: how far an anchor's neighbours may lie beyond it
_BORDER = 2  # cells about the map: one for a star's neighbours, and an empty one for what is off it
_FEWEST_HITS = 3  # besides the pair itself: fewer are too often a blend or a cluster


class Effort(NamedTuple):
    seen: int  # the brightest stars of the frame that are used
    listed: int  # and those of the catalogue, in an area like the frame's
    anchors: int  # the catalogue stars, nearest the pointing first, that are looked for


NEAR = Effort(40, 30, 30)  # the mount points within the field
OTHER_BAND = Effort(400, 30, 10)  # the catalogue's brightest stars are not the frame's
DEEP = Effort(150, 100, 20)  # or they are saturated beyond use
FAR = Effort(40, 30, 500)  # the mount is up to two fields off
ANYWHERE = Effort(40, 30, 20_000)  # there is no pointing


def guesses(
    stars: Stars,
    catalogue: Catalogue,
    pointing: np.ndarray | None,
    scale_rad: float,
    effort: Effort,
) -> Iterator[Guess | None]:
    """Each guess, with None in between for work that gave none, so that the caller can give up."""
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
    count = min(_NEIGHBOURS + 1, len(directions))
    distance, around = KDTree(directions).query(directions[anchors], count)
    around = around[distance[:, FEWEST_STARS - 1] < field]
    seen, left = _Seen(stars, effort.seen), _MOST_GUESSES
    for members in around:
        patch = sphere.to_tangent(directions[members[0]], directions[members]) / scale_rad
        found = (seen.find(patch, partner, len(around)) for partner in _PARTNERS if partner < count)
        rows = next((rows for rows in found if rows is not None), None)
        yield None if rows is None else (rows[rows >= 0], directions[members[rows >= 0]])
        left -= rows is not None
        if not left:
            return


class _Seen:
    """The frame's stars, as pairs in order of length and as a map to look places up in."""

    def __init__(self, stars: Stars, count: int) -> None:
        self._cell = max(_CELL_SHARE * stars.size, 1.0)
        places = stars.places[:count] / self._cell + _BORDER * (1 + 1j)
        shape = [int(size / self._cell) + 2 * _BORDER + 1 for size in stars.shape]
        self._map = np.full(shape, -1, np.int16)
        for dy, dx in product((-1, 0, 1), repeat=2):
            y, x = places.imag.astype(int) + dy, places.real.astype(int) + dx
            self._map[y, x] = np.arange(len(places))
        first, second = np.nonzero(~np.eye(len(places), dtype=bool))
        steps = places[second] - places[first]
        order = np.argsort(np.abs(steps))
        self._starts = places[first[order]].astype(np.complex64)
        self._steps = steps[order].astype(np.complex64)
        self._lengths = np.abs(self._steps) * self._cell
        self._share = float((self._map >= 0).mean())

    def find(self, patch: np.ndarray, partner: int, anchors: int) -> np.ndarray | None:
        """The row of the star at each place of a patch, or -1, if too many are hit for chance."""
        length, slack = abs(patch[partner]), math.sqrt(SCALE_STEP)
        low, high = np.searchsorted(
            self._lengths, np.array([length / slack, length * slack], np.float32)
        )
        if low == high:
            return None
        shape = (patch / patch[partner]).astype(np.complex64)
        shapes = np.array([[shape], [shape.conj()]])  # either parity
        places = self._starts[low:high, None] + self._steps[low:high, None] * shapes
        height, width = self._map.shape
        y = places.imag.astype(np.int32).clip(0, height - 1)
        x = places.real.astype(np.int32).clip(0, width - 1)
        rows = self._map.ravel()[y * width + x].reshape(-1, len(patch))
        best = rows[(rows >= 0).sum(axis=1).argmax()]
        hits = len(set(best.tolist()) - {-1}) - 2
        trials = len(rows) * len(_PARTNERS) * anchors
        if hits < _FEWEST_HITS:
            return None
        is_rare = special.bdtrc(hits - 1, len(patch) - 2, self._share) * trials < 1
        return best.astype(int) if is_rare else None
