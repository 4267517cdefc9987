"""Where the stars of one frame fall in another, through any shift, turn, scale or flip."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from streaks.clutter.stars.sources import Sources
from streaks.order_statistics import median

FEWEST_STARS = 5
_STARS = 150  # of each frame, against which a guess is tested
# How many of the brightest form triangles, and whether one frame is taken to be mirrored.
_ATTEMPTS = ((16, False), (40, False), (24, True))
_SAME_SHAPE = 0.01  # between two triangles' third corners, in units of their longest sides
_GUESSES = 3
_MOST_SCALE = 2.5  # between two frames: a change of binning passes
_FEWEST_SHARE = 0.15  # of the stars in the overlap that must match, far more than chance gives
_STARS_FOR_SHEAR = 15
_FREE_STARS = 10  # in the overlap, for which `FEWEST_STARS` matches are enough
_RANSAC_TRIALS = 20  # nearly all pairs are right by then
_RANSAC_CONFIDENCE = 0.99


class Registration(NamedTuple):
    matrix: np.ndarray  # 2 x 3: takes our (x, y, 1) to their (x, y)
    depth: float  # the SNR of a star in their frame, over that in ours


def register(ours: Sources, theirs: Sources, fwhm: float) -> Registration | None:
    """None if the two frames show too few of the same stars."""
    (here, our_peaks), (there, their_peaks) = stars_of(ours), stars_of(theirs)
    if min(len(here), len(there)) < FEWEST_STARS:
        return None
    tolerance = max(fwhm, 2.0)
    for count, is_mirrored in _ATTEMPTS:
        seen = here.conj() if is_mirrored else here
        for turn, shift in _guesses(seen[:count], there[:count], tolerance):
            mine, yours = _matches(seen, there, turn, shift, tolerance)
            if mine.size and (matrix := _fit(here[mine], there[yours], is_mirrored, tolerance)):
                return Registration(np.array(matrix), median(their_peaks[yours] / our_peaks[mine]))
    return None


def stars_of(sources: Sources) -> tuple[np.ndarray, np.ndarray]:
    """The brightest compact sources as x + iy, and their peaks."""
    chosen = np.flatnonzero(~sources.is_ridge)[:_STARS]
    return sources.x[chosen] + 1j * sources.y[chosen], sources.peak[chosen]


def _plane(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


@cache
def _triples(count: int) -> np.ndarray:
    return np.array(list(combinations(range(count), 3)))


def _triangles(stars: np.ndarray, shortest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each triangle's first corner, its longest side from there, and its shape."""
    corners = stars[_triples(len(stars))]
    opposite = np.abs(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1))
    a, b, c = np.take_along_axis(corners, opposite.argsort(axis=1), axis=1).T
    kept = opposite.min(axis=1) > shortest
    return a[kept], (b - a)[kept], (c - a)[kept] / (b - a)[kept]


def _guesses(here: np.ndarray, there: np.ndarray, tolerance: float) -> list[tuple[complex, ...]]:
    """The maps z -> turn * z + shift on which most pairs of similar triangles agree."""
    (corner, side, shape), (their_corner, their_side, their_shape) = (
        _triangles(stars, 2 * tolerance) for stars in (here, there)
    )
    if not (shape.size and their_shape.size):
        return []
    distance, other = KDTree(_plane(their_shape)).query(
        _plane(shape), k=3, distance_upper_bound=_SAME_SHAPE
    )
    own, other = np.nonzero(np.isfinite(distance))[0], other[np.isfinite(distance)]
    turn = their_side[other] / side[own]
    shift = their_corner[other] - turn * corner[own]
    likely = np.abs(np.log(np.abs(turn))) < np.log(_MOST_SCALE)
    turn, shift = turn[likely], shift[likely]
    if not turn.size:
        return []
    # Two maps agree if they take two points of the field to the same places.
    probes = here.mean() + here.std() * np.array([-1, 1])
    places = np.hstack([_plane(turn * probe + shift) for probe in probes])
    votes = KDTree(places).query_ball_point(places, 2 * tolerance, return_length=True)
    guesses: list[tuple[complex, ...]] = []
    while len(guesses) < _GUESSES and votes.any():
        alike = np.linalg.norm(places - places[votes.argmax()], axis=1) < 2 * tolerance
        guesses.append((turn[alike].mean(), shift[alike].mean()))
        votes[alike] = 0
    return guesses


def _matches(
    here: np.ndarray, there: np.ndarray, turn: complex, shift: complex, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stars that a map pairs up; none if chance could have paired as many."""
    moved, theirs = _plane(turn * here + shift), _plane(there)
    distance, nearest = KDTree(theirs).query(moved, distance_upper_bound=tolerance)
    close = np.flatnonzero(np.isfinite(distance))
    low, high = theirs.min(axis=0), theirs.max(axis=0)
    inside = np.all((moved >= low) & (moved <= high), axis=1).sum()
    chance = inside * len(there) * np.pi * tolerance**2 / max(np.prod(high - low), 1)
    needed = (
        FEWEST_STARS
        + max(_FEWEST_SHARE * (min(inside, len(there)) - _FREE_STARS), 0)
        + int(2 * chance)
    )
    close = close[: len(close) * (len(set(nearest[close])) >= needed)]
    return close, nearest[close]


def _fit(here: np.ndarray, there: np.ndarray, is_mirrored: bool, tolerance: float) -> list | None:
    """The matrix, without the pairs that are blends, saturated or not the same star."""
    from skimage.measure import ransac
    from skimage.transform import AffineTransform, SimilarityTransform

    model, inliers = ransac(
        (_plane(here.conj() if is_mirrored else here), _plane(there)),
        AffineTransform if len(here) >= _STARS_FOR_SHEAR else SimilarityTransform,
        min_samples=4,
        residual_threshold=tolerance / 2,
        max_trials=_RANSAC_TRIALS,
        stop_probability=_RANSAC_CONFIDENCE,
        rng=0,
    )
    if not model or inliers.sum() < FEWEST_STARS:
        return None
    return (model.params[:2] * [1, -1 if is_mirrored else 1, 1]).tolist()
