"""From a few guessed pairs of stars to a solution that is beyond doubt, or to none."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import Delaunay, KDTree

from streaks.calibration.catalogue import Catalogue
from streaks.calibration.plate import LEAST_FREEDOM, Plate, fit_plate, grid_over, middle_of
from streaks.calibration.stars import Stars
from streaks.common import sphere
from streaks.common.order_statistics import median

FEWEST_STARS = 7  # Two fix a plate, and five more do not fall into place by chance.
_LOOSE_SHARE = 0.004  # of the frame's size: how far a star may lie from an unfinished solution
_LISTED_PER_STAR = 4  # catalogue stars around the frame, for each star of the frame
_CLIP_SIGMA = 4.0  # of a miss, which one true pair in 3,000 exceeds
RAYLEIGH_MEDIAN = 1.177  # of a miss in two dimensions, in sigma
_MOST_ROUNDS = 25  # of fitting and pairing, which stop sooner when no pair is gained
_CHANCE_OF_ACCIDENT = 1e-12  # It is so low because a search tries up to 1e8 guesses.
_CHANCE_OF_GAP = 1e-6  # of so few pairs toward one edge, if the solution holds there
_EDGE_SHARE = 0.6  # of the rate of pairs, which coma, clouds or crowding may leave at an edge
_WORST_ERROR_PX = 1.0  # of the solution, as an RMS over the frame
_CROWD_RADII = 8.0  # The catalogue's density about a star is counted within so many tolerances.
_SCALE_MARGIN = 1.05  # on the field's radius, for the error of a first guess
_SPARSE_STARS = 25  # A frame with fewer is given as many catalogue stars as if it had these.
_LOOSE_PX = 2.0  # the least tolerance of an unfinished solution, for a small, sharp frame
_FEWEST_GUESSED = 3  # pairs, which fix the parity too
_FEWEST_FITTED = 4  # pairs, so that one can be told as an outlier
_CLIP_ROUNDS = 4  # The outliers seldom change after the second.
_LEAST_MISFIT = 0.5  # of the stated errors: a closer fit is luck, and must not clip true pairs
_TIGHT_SIGMA = 3.0  # of the scatter, which holds 99% of true pairs
_TIGHT_PX = 0.5  # the least tight tolerance, since a few pairs understate the scatter
_WORST_SCATTER_FWHM = 1 / 3  # The centres of true pairs agree better than this.
_HARMLESS_SCATTER_PX = 1.0  # This is accepted however sharp the stars are.
_GRID_POINTS = 9  # on each side of the grid over which the solution's error is averaged
_PAIRED_PERCENT = 90  # of the pairs, brightest first: fainter stars are past the catalogue's limit
_QUARTER_TURNS = np.arange(0, 4, 0.5)  # toward each side and each corner

Guess = tuple[np.ndarray, np.ndarray]  # rows of the frame's stars, and their directions


@dataclass(frozen=True)
class Match:
    plate: Plate
    rows: np.ndarray  # of the frame's stars
    listed: Catalogue  # their counterparts

    def scatter_rad(self, directions: np.ndarray) -> float:
        """The scatter on each axis, if a WCS gives these `directions` to the frame's stars."""
        misses = sphere.separation(directions[self.rows], self.listed.directions)
        return median(misses) / RAYLEIGH_MEDIAN


class Field:
    """The catalogue's stars about a frame, to which a solution's own can be paired."""

    def __init__(self, stars: Stars, catalogue: Catalogue, corners: np.ndarray) -> None:
        centre = sphere.normalised(corners.mean(axis=0))
        radius = float(sphere.separation(corners, centre).max())
        self.stars = stars
        self.listed = catalogue.within(centre, _SCALE_MARGIN * radius)[
            : _LISTED_PER_STAR * max(len(stars), _SPARSE_STARS)
        ]
        self.scale_rad = radius / abs(middle_of(stars.shape))
        self.loose_px = max(_LOOSE_SHARE * stars.size, stars.fwhm, _LOOSE_PX)
        self._tree = KDTree(self.listed.directions)

    def pairs(self, directions: np.ndarray, tolerance_px: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the stars and of their counterparts. The brighter star has first claim."""
        limit = tolerance_px * self.scale_rad
        distance, nearest = self._tree.query(np.nan_to_num(directions), distance_upper_bound=limit)
        rows = np.flatnonzero(np.isfinite(distance))
        rows = np.sort(rows[np.unique(nearest[rows], return_index=True)[1]])
        return rows, nearest[rows]

    def chance(self, directions: np.ndarray, tolerance_px: float, pairs: int) -> float:
        """The probability of so many pairs by accident, among stars as crowded as these."""
        reach = _CROWD_RADII * tolerance_px * self.scale_rad
        near = self._tree.query_ball_point(np.nan_to_num(directions), reach, return_length=True)
        even = len(directions) * len(self.listed) * math.pi * (tolerance_px / self.stars.size) ** 2
        expected = max((near.sum() - pairs) / _CROWD_RADII**2, even / 2)
        return float(special.pdtrc(pairs - 1, expected)) if pairs > 0 else 1.0


def confirmed(stars: Stars, catalogue: Catalogue, guess: Guess) -> Match | None:
    """Grow a guess outward, fitting and pairing in turn, and judge the outcome."""
    rows, directions = guess
    if len(rows) < _FEWEST_GUESSED:
        return None
    plate = fit_plate(stars.places[rows], stars.errors[rows], directions, stars.shape)
    field = Field(stars, catalogue, plate.directions(grid_over(stars.shape, 2)))
    most, misfit = 0, 1.0
    for _ in range(_MOST_ROUNDS):
        # Further out, a false pair would bend the model toward itself.
        error = misfit * plate.error_px(stars.places[rows], stars.errors[rows], stars.places)
        is_near = error < max(field.loose_px, 2 * median(error[rows]))
        directions = np.where(is_near[:, None], plate.directions(stars.places), np.nan)
        rows, partners = field.pairs(directions, field.loose_px)
        if len(rows) < _FEWEST_FITTED:
            return None
        match, misfit = _clipped_fit(stars, rows, field.listed[partners])
        plate, rows = match.plate, match.rows
        if len(rows) <= most:
            break
        most = len(rows)
    return match if _is_beyond_doubt(match, misfit, field) else None


def _clipped_fit(stars: Stars, rows: np.ndarray, listed: Catalogue) -> tuple[Match, float]:
    """The fit without its outliers, and its misses over the stars' stated errors."""
    places, errors = stars.places[rows], stars.errors[rows]
    kept = np.ones(len(rows), bool)
    for _ in range(_CLIP_ROUNDS):
        used = kept
        plate = fit_plate(places[used], errors[used], listed.directions[used], stars.shape)
        misses = sphere.separation(plate.directions(places), listed.directions)
        misses /= plate.scale_rad * errors
        misses[used] /= np.sqrt(np.maximum(1 - plate.leverage, LEAST_FREEDOM))
        misfit = median(misses[used]) / RAYLEIGH_MEDIAN
        kept = misses <= _CLIP_SIGMA * max(misfit, _LEAST_MISFIT)
        if (kept == used).all() or kept.sum() < _FEWEST_FITTED:
            break
    return Match(plate, rows[used], listed[used]), misfit


def _is_beyond_doubt(match: Match, misfit: float, field: Field) -> bool:
    stars, plate = field.stars, match.plate
    directions = plate.directions(stars.places)
    scatter_px = match.scatter_rad(directions) / plate.scale_rad
    tolerance = max(_TIGHT_SIGMA * scatter_px, _TIGHT_PX)
    # Each term of the model can bring one star into line.
    free_pairs = len(field.pairs(directions, tolerance)[0]) - len(plate.terms)
    fitted = stars.places[match.rows], stars.errors[match.rows]
    error_px = misfit * math.sqrt(
        np.mean(plate.error_px(*fitted, grid_over(stars.shape, _GRID_POINTS)) ** 2)
    )
    return (
        len(match.rows) >= FEWEST_STARS
        and scatter_px < max(_WORST_SCATTER_FWHM * stars.fwhm, _HARMLESS_SCATTER_PX)
        and error_px < _WORST_ERROR_PX
        and field.chance(directions, tolerance, free_pairs) < _CHANCE_OF_ACCIDENT
        and not _has_gap(match, field)
    )


def _has_gap(match: Match, field: Field) -> bool:
    """Whether toward some edge both lists have bright stars, but these do not pair.

    That is what a solution looks like that holds in the middle and misses the distortion.
    """
    stars = field.stars
    rows = np.arange(int(np.percentile(match.rows, _PAIRED_PERCENT)) + 1)
    # A table of stars, or another frame, may cover only a part of this one.
    listed, seen = (
        sphere.to_tangent(match.plate.centre, directions).view(float).reshape(-1, 2)
        for directions in (field.listed.directions, match.plate.directions(stars.places[rows]))
    )
    rows = rows[Delaunay(listed, qhull_options="QJ").find_simplex(seen) >= 0]
    offsets = stars.places[rows] - stars.places[match.rows].mean()
    outward = [np.abs(offsets), *((offsets * 1j**turn).real for turn in _QUARTER_TURNS)]
    paired = np.isin(rows, match.rows)[np.argsort(-np.array(outward))].cumsum(axis=1)
    count = np.arange(1, len(rows) + 1)
    rate = (paired[:, -1:] - paired) / np.maximum(len(rows) - count, 1)
    chance = special.bdtr(paired, count, _EDGE_SHARE * rate)[:, : len(rows) // 2]
    return bool((chance < _CHANCE_OF_GAP).any())
