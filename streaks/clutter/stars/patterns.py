"""Find a small pattern of stars in a frame, at any shift, turn or flip, and at a rough scale.

Two stars of the frame are taken for two of the pattern. That fixes the shift, turn and scale, and
so where the pattern's other stars should be seen. Few wrong guesses hit many of them.
Registration takes its patterns from another frame, and solving takes them from a catalogue.
"""

import math
from itertools import product

import numpy as np
from scipy import special

SCALE_STEP = 1.25  # the highest scale that one search covers, over its lowest
PATTERN_STARS = 14  # an anchor star and its nearest neighbours
_PARTNERS = (3, 5, 7)  # the neighbours that the anchor is paired with: near, yet a fair baseline
_CELL_SHARE = 0.0035  # of the frame's size: a hit is in a star's cell or in one beside it
_BORDER = 2  # cells about the map: one for a star's neighbours, and an empty one for what is off it
_FEWEST_HITS = 3  # besides the pair itself: fewer are too often a blend or a cluster


class PatternFinder:
    """A frame's stars (x + iy), as pairs in order of length and as a map to look places up in."""

    def __init__(
        self, stars: np.ndarray, shape: tuple[int, ...], least_cell_px: float = 1.0
    ) -> None:
        self._cell = max(_CELL_SHARE * math.sqrt(math.prod(shape)), least_cell_px)
        places = stars / self._cell + _BORDER * (1 + 1j)
        cells = [int(size / self._cell) + 2 * _BORDER + 1 for size in shape]
        self._map = np.full(cells, -1, np.int16)
        for dy, dx in product((-1, 0, 1), repeat=2):
            y, x = places.imag.astype(int) + dy, places.real.astype(int) + dx
            self._map[y, x] = np.arange(len(places))
        first, second = np.nonzero(~np.eye(len(places), dtype=bool))
        steps = places[second] - places[first]
        order = np.argsort(np.abs(steps))
        self._starts = places[first[order]].astype(np.complex64)
        self._steps = steps[order].astype(np.complex64)
        self._lengths = np.abs(self._steps) * self._cell
        self._filled_share = float((self._map >= 0).mean())

    def find(self, pattern: np.ndarray, n_patterns: int) -> np.ndarray | None:
        """The index of the star at each place of a pattern, or -1. None if chance could do as well.

        `pattern` holds offsets in pixels from its anchor, nearest first, and so begins with 0.
        `n_patterns` is how many the caller tries, each of which is another chance of a false match.
        """
        found = (self._find_by(pattern, n, n_patterns) for n in _PARTNERS if n < len(pattern))
        return next((rows for rows in found if rows is not None), None)

    def _find_by(self, pattern: np.ndarray, partner: int, n_patterns: int) -> np.ndarray | None:
        length, slack = abs(pattern[partner]), math.sqrt(SCALE_STEP)
        low, high = np.searchsorted(
            self._lengths, np.array([length / slack, length * slack], np.float32)
        )
        if low == high:
            return None
        shape = (pattern / pattern[partner]).astype(np.complex64)
        shapes = np.array([[shape], [shape.conj()]])  # either parity
        places = self._starts[low:high, None] + self._steps[low:high, None] * shapes
        height, width = self._map.shape
        y = places.imag.astype(np.int32).clip(0, height - 1)
        x = places.real.astype(np.int32).clip(0, width - 1)
        rows = self._map.ravel()[y * width + x].reshape(-1, len(pattern))
        best = rows[(rows >= 0).sum(axis=1).argmax()]
        hits = len(set(best.tolist()) - {-1}) - 2
        if hits < _FEWEST_HITS:
            return None
        trials = len(rows) * len(_PARTNERS) * n_patterns
        is_rare = special.bdtrc(hits - 1, len(pattern) - 2, self._filled_share) * trials < 1
        return best.astype(int) if is_rare else None
