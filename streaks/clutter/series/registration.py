"""Where the stars of one frame fall in another, through any shift, turn, scale or flip."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from streaks.clutter.stars.patterns import PATTERN_STARS, SCALE_STEP, PatternFinder
from streaks.clutter.stars.sources import Sources
from streaks.common.order_statistics import median

FEWEST_STARS = 5
_STARS = 150  # of each frame, against which a guess is tested
_BRIGHTEST = 40  # the brightest of each frame, among which patterns are matched
_GUESSES = 8  # at one scale, of which the one that pairs the most stars is tried first
# The likeliest first, and out to a factor of 2.5, so that a change of binning passes.
_SCALES = [SCALE_STEP**power for power in (0, -3, 3, -1, 1, -2, 2, -4, 4)]
_FEWEST_SHARE = 0.15  # of the stars in the overlap that must match, far more than chance gives
_STARS_FOR_SHEAR = 15
_FREE_STARS = 10  # in the overlap, for which `FEWEST_STARS` matches are enough
_RANSAC_TRIALS = 20  # nearly all pairs are right by then
_RANSAC_CONFIDENCE = 0.99


class Registration(NamedTuple):
    matrix: np.ndarray  # 2 x 3: takes our (x, y, 1) to their (x, y)
    depth: float  # the SNR of a star in their frame, over that in ours


class _Guess(NamedTuple):
    """The map z -> turn * z + shift, where z is x + iy or, if mirrored, x - iy."""

    turn: complex
    shift: complex
    is_mirrored: bool

    @classmethod
    def through(cls, here: np.ndarray, there: np.ndarray) -> "_Guess":
        """By least squares, with the parity that fits better."""
        fits = []
        for is_mirrored in (False, True):
            design = np.column_stack([here.conj() if is_mirrored else here, np.ones(len(here))])
            turn, shift = np.linalg.lstsq(design, there, rcond=None)[0]
            fits.append(cls(turn, shift, is_mirrored))
        return min(fits, key=lambda guess: float(np.linalg.norm(guess.moved(here) - there)))

    def moved(self, places: np.ndarray) -> np.ndarray:
        return self.turn * (places.conj() if self.is_mirrored else places) + self.shift


def register(ours: Sources, theirs: Sources, fwhm: float) -> Registration | None:
    """None if the two frames show too few of the same stars."""
    (here, our_peaks), (there, their_peaks) = stars_of(ours), stars_of(theirs)
    if min(len(here), len(there)) < FEWEST_STARS:
        return None
    tolerance = max(fwhm, 2.0)
    for guesses in _guesses(here[:_BRIGHTEST], there[:_BRIGHTEST], tolerance):
        tried = [
            (*_matches(guess.moved(here), there, tolerance), guess.is_mirrored)
            for guess in islice(guesses, _GUESSES)
        ]
        for mine, yours, is_mirrored in sorted(tried, key=lambda match: -match[0].size):
            if mine.size and (matrix := _fit(here[mine], there[yours], is_mirrored, tolerance)):
                return Registration(np.array(matrix), median(their_peaks[yours] / our_peaks[mine]))
    return None


def stars_of(sources: Sources) -> tuple[np.ndarray, np.ndarray]:
    """The brightest compact sources as x + iy, and their peaks."""
    chosen = np.flatnonzero(~sources.is_ridge)[:_STARS]
    return sources.x[chosen] + 1j * sources.y[chosen], sources.peak[chosen]


def _plane(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def _guesses(here: np.ndarray, there: np.ndarray, tolerance: float) -> Iterator[Iterator[_Guess]]:
    """For each scale, the maps under which a pattern of their stars is found among ours."""
    corner = complex(here.real.min(), here.imag.min())
    extent = math.ceil(np.ptp(here.imag)), math.ceil(np.ptp(here.real))
    finder = PatternFinder(here - corner, extent, tolerance / 2)
    patterns = there[KDTree(_plane(there)).query(_plane(there), min(PATTERN_STARS, len(there)))[1]]

    def at_scale(scale: float) -> Iterator[_Guess]:
        for pattern in patterns:
            if (rows := finder.find((pattern - pattern[0]) / scale, len(patterns))) is not None:
                yield _Guess.through(here[rows[rows >= 0]], pattern[rows >= 0])

    return map(at_scale, _SCALES)


def _matches(
    places: np.ndarray, there: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stars that lie on theirs once moved to `places`; none if chance could pair as many."""
    moved, theirs = _plane(places), _plane(there)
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
