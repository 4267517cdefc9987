"""Finding the orbits that fit several passes: one pass is fitted, and the others are added in turn.

Each time, every count of revolutions that could lie between the passes is tried.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from streaks.common import sphere
from streaks.orbits import priors
from streaks.orbits.adjustment import Fit, first_fit, reweighted
from streaks.orbits.arc import Arc
from streaks.orbits.elements import (
    LONGITUDE,
    MOTION,
    derivatives,
    elements_at,
    model_of,
    period_s,
    states,
)
from streaks.orbits.initial import initial_orbits
from streaks.orbits.priors import Prior

_FIRST_PASSES = 3  # So many are tried as the start, since one may be of another object.
_MOST_COUNTS = 60  # of revolutions, that are tried for one orbit and one pass
_COUNT_SIGMAS = 5.0  # A count is tried if it is within so many errors of the predicted one.
_MOST_ORBITS = 20  # that are carried on to the next pass
_HOPELESS = 12.0  # An orbit that is so far behind in log evidence, at odds of 160,000, is dropped.
# Reweighting cannot save a fit whose chi-square is over this factor times the best, plus this term.
_FAR_WORSE = (3.0, 100.0)
_SAME_SIGMAS = 3.0  # Two fits whose mean motions are this close have found one orbit.
_OUT_OF_REACH = 50.0  # A narrower prior is not tried if a fit misses it by this chi-square.
_PHASES = 1440  # the points of a revolution among which the place of a pass is sought


@dataclass(frozen=True)
class Solution:
    """One orbit as fitted under each prior that allows it, the likeliest first."""

    fits: list[Fit]

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @property
    def log_evidence(self) -> float:
        return float(logsumexp([fit.log_evidence for fit in self.fits]))

    @property
    def shares(self) -> np.ndarray:
        return np.exp(np.array([fit.log_evidence for fit in self.fits]) - self.log_evidence)

    @property
    def kept(self) -> Arc:
        return self.best.arc[self.best.weights.is_kept]


def from_guess(arc: Arc, guess: np.ndarray, epoch: float) -> list[Solution]:
    """The distinct orbits that fit the most passes, the likeliest first."""
    mixture = priors.about_guess(guess)
    origins = [(prior.share, guess, np.diag(prior.sigma)) for prior in mixture]
    by_age = arc.pass_number[np.argsort(abs(arc.time - epoch))].tolist()
    for number in list(dict.fromkeys(by_age))[:_FIRST_PASSES]:
        first = arc.of_passes([number])
        if found := _fitted(first, epoch, mixture, _phased(origins, epoch, first)):
            return _extended(found, arc, mixture)
    return []


def without_guess(arc: Arc) -> list[Solution]:
    """As `from_guess`, but starting from the pass that crosses most of the sky."""

    def breadth(one: Arc) -> float:
        return float(np.median(sphere.separation(one.direction, one.direction[len(one) // 2])))

    passes = [arc.of_passes([number]) for number in np.unique(arc.pass_number)]
    mixture, best = priors.of_any_object(), list[Solution]()
    for first in sorted(passes, key=breadth, reverse=True)[:_FIRST_PASSES]:
        if best and first.pass_number[0] in best[0].kept.pass_number:
            continue
        epoch = float(first.time[-1])
        found = _fitted(first, epoch, mixture, initial_orbits(first, epoch))
        found = found and _extended(found, arc, mixture)
        if found and (not best or len(found[0].kept) > len(best[0].kept)):
            best = found
    return best


def _extended(solutions: list[Solution], arc: Arc, mixture: list[Prior]) -> list[Solution]:
    """Take in the other passes, the nearest in time first. One that no orbit fits is left out."""
    epoch, taken = solutions[0].best.epoch, [int(solutions[0].best.arc.pass_number[0])]
    numbers, firsts = np.unique(arc.pass_number, return_index=True)
    times = dict(zip(numbers.tolist(), arc.time[firsts], strict=True))
    left = set(times) - set(taken)
    while left:
        number = min(left, key=lambda n: min(abs(times[n] - times[other]) for other in taken))
        left.remove(number)
        starts = [solutions[0].best.elements]
        for each in solutions:
            fits = zip(each.shares, each.fits, strict=True)
            origins = [(share, fit.elements, fit.spread) for share, fit in fits]
            starts += _phased(origins, epoch, arc.of_passes([number]))
        if found := _fitted(arc.of_passes([*taken, number]), epoch, mixture, starts):
            solutions, taken = found, [*taken, number]
    return solutions


def _phased(
    origins: list[tuple[float, np.ndarray, np.ndarray]], epoch: float, one_pass: Arc
) -> list[np.ndarray]:
    """Orbits that reach a pass on time, one for each count of revolutions, the likeliest first.

    Each origin is a share, elements, and the root of their covariance.
    """
    time, ranked = float(np.median(one_pass.time)), []

    def turns(rows: np.ndarray) -> np.ndarray:
        """The mean longitude then, from that of the first row."""
        phasors = np.exp([1j * elements_at(model_of(row, epoch), time)[LONGITUDE] for row in rows])
        return np.angle(phasors / phasors[0])

    for share, elements, spread in origins:
        slope = derivatives(turns, elements) @ spread
        sigma, lead = float(np.linalg.norm(slope)), _lead(elements, epoch, one_pass)
        for count in range(-_MOST_COUNTS // 2, _MOST_COUNTS // 2):
            shift = lead + math.tau * count
            if share > 0 and sigma > 0 and (count == 0 or abs(shift) < _COUNT_SIGMAS * sigma):
                start = elements + spread @ slope * shift / sigma**2
                ranked.append((math.log(share / sigma) - (shift / sigma) ** 2 / 2, start))
    ranked.sort(key=lambda item: -item[0])
    starts: list[np.ndarray] = []
    reach = np.zeros(len(origins[0][1]))  # what the elements add to the longitude by then
    reach[MOTION], reach[LONGITUDE] = (time - epoch) / 60, 1
    for _, start in ranked:
        if start[MOTION] > 0 and all(abs((start - other) @ reach) > math.pi for other in starts):
            starts.append(start)
    return starts[:_MOST_COUNTS]


def _lead(elements: np.ndarray, epoch: float, one_pass: Arc) -> float:
    """The radians of mean longitude by which the object is ahead of these elements."""
    shifts = np.linspace(-0.5, 0.5, _PHASES)
    leads = []
    for index in {0, len(one_pass) // 2, len(one_pass) - 1}:
        times = one_pass.time[index] + shifts * period_s(elements)
        sights = states(elements[None], epoch, times)[0][0] - one_pass.site[index]
        nearness = np.nan_to_num(sphere.normalised(sights) @ one_pass.direction[index], nan=-1)
        leads.append(math.tau * shifts[nearness.argmax()])
    return float(sorted(leads)[len(leads) // 2])


def _fitted(
    arc: Arc, epoch: float, mixture: list[Prior], starts: Iterable[np.ndarray]
) -> list[Solution]:
    """The distinct, plausible orbits to which the starts lead, the likeliest first."""
    fits = [fit for start in starts if (fit := first_fit(arc, epoch, mixture[-1], start))]
    fits.sort(key=lambda fit: fit.chi_square + fit.weights.cost)
    distinct: list[Fit] = []
    for fit in fits:
        factor, term = _FAR_WORSE
        is_far_worse = distinct and fit.chi_square > factor * distinct[0].chi_square + term
        if is_far_worse or any(_is_same(fit, other) for other in distinct):
            continue
        fit = reweighted(fit)
        if fit.is_plausible and not any(_is_same(fit, other) for other in distinct):
            distinct.append(fit)
    likely: list[Solution] = []
    for each in sorted(
        (_under_each_prior(f, mixture) for f in distinct), key=lambda s: -s.log_evidence
    ):
        is_hopeless = likely and each.log_evidence < likely[0].log_evidence - _HOPELESS
        if not (is_hopeless or any(_is_same(each.best, other.best) for other in likely)):
            likely.append(each)
    return likely[:_MOST_ORBITS]


def _is_same(fit: Fit, other: Fit) -> bool:
    error = np.linalg.norm(other.spread[MOTION])
    return bool(abs(fit.elements[MOTION] - other.elements[MOTION]) < _SAME_SIGMAS * error)


def _under_each_prior(widest: Fit, mixture: list[Prior]) -> Solution:
    """Fit again under each narrower prior, with the same weights so that the fits compare."""
    fits = [widest]
    for prior in reversed(mixture[:-1]):
        bound = np.isfinite(prior.sigma)
        apart = (widest.elements - prior.centre)[bound] / prior.sigma[bound]
        spread = widest.spread[bound] / prior.sigma[bound, None]
        if apart @ np.linalg.solve(spread @ spread.T + np.eye(len(apart)), apart) < _OUT_OF_REACH:
            fits.append(replace(fits[-1], prior=prior).solved())
    fits.sort(key=lambda fit: -fit.log_evidence)
    return Solution([fit for fit in fits if fit.log_evidence > fits[0].log_evidence - _HOPELESS])
