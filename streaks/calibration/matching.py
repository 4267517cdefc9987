"""From a few guessed pairs of stars to a solution that is beyond doubt, or to none."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from streaks import sphere
from streaks.calibration.catalogue import Catalogue
from streaks.calibration.plate import Plate, fit_plate, grid_over, middle_of
from streaks.calibration.stars import Stars
from streaks.order_statistics import median

FEWEST_STARS = 7
_LOOSE_SHARE = 0.004  # of the frame's size: how far a star may lie from an unfinished solution
_DEPTH = 4  # catalogue stars around the frame, for each star of the frame
_CLIP_SIGMA = 4.0
RAYLEIGH_MEDIAN = 1.177  # of a miss in two dimensions, in sigma
_MOST_ROUNDS = 15
_CHANCE = 1e-12  # of so many pairs among unrelated stars; a search tries up to 1e8 guesses
_CHANCE_OF_GAP = 1e-5  # of so few pairs in one ninth of the frame, if the solution holds there
_WORST_ERROR_PX = 1.0  # of the solution, as an RMS over the frame
_CROWD_RADII = 8.0  # the catalogue's density about a star is counted within so many tolerances

Guess = tuple[np.ndarray, np.ndarray]  # rows of the frame's stars, and their directions


@dataclass(frozen=True)
class Match:
    plate: Plate
    rows: np.ndarray  # of the frame's stars
    listed: Catalogue  # their counterparts

    def scatter_rad(self, directions: np.ndarray) -> float:
        """On each axis, if a WCS gives these `directions` to the frame's stars."""
        misses = sphere.separation(directions[self.rows], self.listed.directions)
        return median(misses) / RAYLEIGH_MEDIAN


class Field:
    """The catalogue's stars about a frame, to which a solution's own can be paired."""

    def __init__(self, stars: Stars, catalogue: Catalogue, corners: np.ndarray) -> None:
        centre = sphere.normalised(corners.mean(axis=0))
        radius = float(sphere.separation(corners, centre).max())
        self.stars = stars
        self.listed = catalogue.within(centre, 1.05 * radius)[: _DEPTH * max(len(stars), 25)]
        self.scale_rad = radius / abs(middle_of(stars.shape))
        self.loose_px = max(_LOOSE_SHARE * stars.size, stars.fwhm, 2.0)
        self._tree = KDTree(self.listed.directions)

    def pairs(self, directions: np.ndarray, tolerance_px: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the stars and of their counterparts. The brighter star has first claim."""
        limit = tolerance_px * self.scale_rad
        distance, nearest = self._tree.query(np.nan_to_num(directions), distance_upper_bound=limit)
        rows = np.flatnonzero(np.isfinite(distance))
        rows = np.sort(rows[np.unique(nearest[rows], return_index=True)[1]])
        return rows, nearest[rows]

    def chance(self, directions: np.ndarray, tolerance_px: float, pairs: int) -> float:
        """That of so many pairs by accident, with the stars as crowded and clustered as here."""
        reach = _CROWD_RADII * tolerance_px * self.scale_rad
        near = self._tree.query_ball_point(np.nan_to_num(directions), reach, return_length=True)
        even = len(directions) * len(self.listed) * math.pi * (tolerance_px / self.stars.size) ** 2
        expected = max((near.sum() - pairs) / _CROWD_RADII**2, even / 2)
        return float(special.pdtrc(pairs - 1, expected)) if pairs > 0 else 1.0


def confirmed(stars: Stars, catalogue: Catalogue, guess: Guess) -> Match | None:
    """Grow a guess outward, fitting and pairing in turn, and judge the outcome."""
    rows, directions = guess
    if len(rows) < 3:
        return None
    plate = fit_plate(stars.places[rows], stars.errors[rows], directions, stars.shape)
    field = Field(stars, catalogue, plate.directions(grid_over(stars.shape, 2)))
    most = 0
    for _ in range(_MOST_ROUNDS):
        rows, partners = field.pairs(plate.directions(stars.places), field.loose_px)
        if len(rows) < 4:
            return None
        match, misfit = _clipped_fit(stars, rows, field.listed[partners])
        plate = match.plate
        if len(match.rows) <= most:
            break
        most = len(match.rows)
    return match if _is_beyond_doubt(match, misfit, field) else None


def _clipped_fit(stars: Stars, rows: np.ndarray, listed: Catalogue) -> tuple[Match, float]:
    """The fit without its outliers, and its misses over the stars' stated errors."""
    places, errors = stars.places[rows], stars.errors[rows]
    kept = np.ones(len(rows), bool)
    for _ in range(4):
        used = kept
        plate = fit_plate(places[used], errors[used], listed.directions[used], stars.shape)
        misses = sphere.separation(plate.directions(places), listed.directions)
        misses /= plate.scale_rad * errors
        freedom = math.sqrt(1 - len(plate.terms) / used.sum())
        misfit = median(misses[used]) / RAYLEIGH_MEDIAN / freedom
        kept = misses <= _CLIP_SIGMA * max(misfit, 0.5)
        if (kept == used).all() or kept.sum() < 4:
            break
    return Match(plate, rows[used], listed[used]), misfit


def _is_beyond_doubt(match: Match, misfit: float, field: Field) -> bool:
    stars, plate = field.stars, match.plate
    directions = plate.directions(stars.places)
    scatter_px = match.scatter_rad(directions) / plate.scale_rad
    tolerance = max(3 * scatter_px, 0.5)
    # Each term of the model can bring one star into line.
    free_pairs = len(field.pairs(directions, tolerance)[0]) - len(plate.terms)
    error_px = misfit * math.sqrt(np.mean(plate.error_px(grid_over(stars.shape, 5)) ** 2))
    return (
        len(match.rows) >= FEWEST_STARS
        and scatter_px < max(stars.fwhm / 3, _WORST_ERROR_PX)
        and error_px < _WORST_ERROR_PX
        and field.chance(directions, tolerance, free_pairs) < _CHANCE
        and not _has_gap(match, field)
    )


def _has_gap(match: Match, field: Field) -> bool:
    """Whether in some part of the frame both lists have bright stars, but these do not pair.

    That is what a solution looks like that holds in the middle and misses the distortion.
    """
    stars, count = field.stars, 18
    centres = grid_over(stars.shape, 2 * count + 1).reshape(2 * count + 1, -1)[1::2, 1::2].ravel()

    def ninths(places: np.ndarray) -> np.ndarray:
        size = np.array(stars.shape[::-1])[:, None]
        x, y = (3 * np.array([places.real, places.imag]) / size).astype(int).clip(0, 2)
        return np.bincount(3 * y + x, minlength=9)

    samples = match.plate.directions(centres)
    is_bright = ~(field.listed.mag > np.fmax.reduce(match.listed.mag))
    step = sphere.separation(samples[0], samples[count + 1]) / 2
    distance, nearest = KDTree(samples).query(field.listed.directions[is_bright])
    listed = ninths(centres[nearest[distance < step]])
    possible = np.minimum(listed, ninths(stars.places[: match.rows.max() + 1]))
    paired = np.minimum(ninths(stars.places[match.rows]), possible)
    # Bands, clouds and crowding may halve the share that pairs.
    share = paired.sum() / max(possible.sum(), 1) / 2
    return bool((special.bdtr(paired, possible, share) < _CHANCE_OF_GAP).any())
