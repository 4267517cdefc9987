"""Least squares through SGP4, with outliers dropped and the errors taken from the scatter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from streaks.common import sphere
from streaks.common.order_statistics import SIGMA_PER_MAD
from streaks.orbits.arc import Arc
from streaks.orbits.elements import axis_km, derivatives, perigee_km, states
from streaks.orbits.priors import Prior
from streaks.tracks.viewpoint import EARTH_RADIUS_KM, line_of_sight

# What SGP4 leaves out shifts a whole pass, by this share of the orbit's radius: 300 m when low.
THEORY_ERR = 4.3e-5

_OUTLIER_SIGMAS = 4.5  # on two axes, which chance exceeds once in 25,000
# When the scatter is measured, the stated errors count for as much as so many residuals.
_STATED_FREEDOM = 2.0
_LEAST_WIDENING = 0.2  # A fit absorbs the shifts of a few passes, which does not prove them zero.
_MOST_ROUNDS = 8
_SETTLED = 0.1  # the relative change in the errors under which another round would change nothing
_MOST_STEPS = 60  # A start from which the fit takes longer is a wrong one.
_LOWEST_KM = EARTH_RADIUS_KM + 80  # No perigee that is any lower lasts for a revolution.
_LOWEST_SLACK_KM = 20.0  # A perigee that is so far under that costs one sigma.
_NO_ORBIT = 1e9  # sigma, for a residual that SGP4 cannot give

# An orbit is wrong if its residuals exceed one of these.
_WORST_TREND = 3.0  # times the stated errors, or else the scatter from one position to the next
_WORST_SCATTER_RAD = np.radians(5 / 60)  # No telescope scatters more, unless its errors say so.
_WORST_SHIFT = 10.0  # of whole passes, in their expected errors: changes of drag reach this
_WORST_PRIOR = 40.0  # the chi-square against the prior, on up to seven degrees of freedom
_FARTHEST_KM = 400_000.0  # the Moon's orbit, beyond which SGP4 means nothing


@dataclass(frozen=True)
class Weights:
    """Errors as [along or across, observation], in radians.

    Besides its own, each position shares four errors with its pass: that of the clock, and that of
    SGP4 in each direction. Their sizes are the pass's shifts, which are solved for at every step.
    """

    axes: np.ndarray
    stated: np.ndarray  # of each position by itself
    own: np.ndarray  # the same, scaled to the scatter
    shared: np.ndarray  # [shift, axis, observation]: what one sigma of each shift does
    is_kept: np.ndarray
    widening: float = 1.0  # of the shifts, to the size that they are found to have

    @cached_property
    def _lever(self) -> np.ndarray:
        lever = self.widening * self.shared * self.is_kept / self.own
        return lever.reshape(len(lever), -1)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return np.linalg.inv(np.eye(len(self._lever)) + self._lever @ self._lever.T)

    def split(self, misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split rows of misses into each position's own part and the passes' shifts, in sigma."""
        sigmas = (self.is_kept * misses / self.own).reshape(len(misses), -1)
        shifts = sigmas @ self._lever.T @ self._covariance
        return sigmas - shifts @ self._lever, shifts

    @property
    def cost(self) -> float:
        """What wide errors and outliers add to -2 log likelihood."""
        widths = 2 * np.log(self.own).sum() - np.linalg.slogdet(self._covariance)[1]
        return float(widths + _OUTLIER_SIGMAS**2 * np.sum(~self.is_kept))


@dataclass(frozen=True)
class Fit:
    """Elements, with the observations, the weights and the prior that they are fitted under."""

    arc: Arc
    epoch: float
    weights: Weights
    prior: Prior
    elements: np.ndarray

    def _residuals(self, elements: np.ndarray) -> np.ndarray:
        misses = self.arc.misses(self.arc.sights(elements, self.epoch)[0], self.weights.axes)
        parts = (
            *self.weights.split(misses),
            (elements - self.prior.centre) / self.prior.sigma,
            np.maximum(_LOWEST_KM - perigee_km(elements), 0) / _LOWEST_SLACK_KM,
        )
        return np.concatenate([part.reshape(len(elements), -1) for part in parts], axis=1)

    def solved(self) -> Fit:
        found = optimize.leastsq(
            lambda elements: np.nan_to_num(self._residuals(elements[None])[0], nan=_NO_ORBIT),
            self.elements,
            Dfun=lambda elements: derivatives(self._residuals, elements),
            col_deriv=True,
            ftol=1e-4,
            xtol=1e-12,
            maxfev=_MOST_STEPS,
            full_output=True,  # Otherwise running out of steps gives a warning.
        )
        return replace(self, elements=found[0])

    @cached_property
    def chi_square(self) -> float:
        return float(
            np.sum(np.nan_to_num(self._residuals(self.elements[None]), nan=_NO_ORBIT) ** 2)
        )

    @cached_property
    def _decomposed(self) -> tuple[np.ndarray, float]:
        jacobian = derivatives(self._residuals, self.elements)
        units = np.maximum(np.linalg.norm(jacobian, axis=1), np.finfo(float).eps)
        axes, sizes, _ = np.linalg.svd(jacobian / units[:, None], full_matrices=False)
        sizes = np.maximum(sizes, np.finfo(float).eps)
        return axes / sizes / units[:, None], float(np.log(sizes * units).sum())

    @property
    def spread(self) -> np.ndarray:
        """A root of the elements' covariance: it turns normal deviates into their errors."""
        return self._decomposed[0]

    @cached_property
    def log_evidence(self) -> float:
        """Of this orbit under this prior, by Laplace's approximation, up to a constant."""
        sigma = self.prior.sigma
        volume = np.log(sigma[np.isfinite(sigma)]).sum() + self._decomposed[1]
        share = self.prior.share_at(self.elements)
        return float(np.log(share) - volume - (self.chi_square + self.weights.cost) / 2)

    def own_and_shared(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the positions' own misses and the passes' shifts, in sigma."""
        weights, predicted = self.weights, self.arc.sights(elements, self.epoch)[0]
        misses = self.arc.misses(predicted, weights.axes)
        shifts = weights.widening * weights.split(misses)[1]
        return (misses - np.tensordot(shifts, weights.shared, 1)) / weights.stated, shifts

    @property
    def is_plausible(self) -> bool:
        if not self.chi_square < _NO_ORBIT or self.weights.is_kept.sum() < 2:
            return False
        stated = self.weights.stated[:, self.weights.is_kept]
        (sigmas,), shifts = self.own_and_shared(self.elements[None])
        sigmas = sigmas[:, self.weights.is_kept]
        jitter = SIGMA_PER_MAD / np.sqrt(2) * np.median(abs(np.diff(sigmas)), axis=1)
        jitter = np.minimum(jitter, _WORST_SCATTER_RAD / _WORST_TREND / np.median(stated, axis=1))
        return bool(
            (np.sqrt(np.mean(sigmas**2, axis=1)) < _WORST_TREND * np.maximum(jitter, 1)).all()
            and abs(shifts).max() < _WORST_SHIFT
            and np.sum(((self.elements - self.prior.centre) / self.prior.sigma) ** 2) < _WORST_PRIOR
            and perigee_km(self.elements) > EARTH_RADIUS_KM
            and axis_km(self.elements) < _FARTHEST_KM
        )


def first_fit(arc: Arc, epoch: float, prior: Prior, start: np.ndarray) -> Fit | None:
    """One round of fitting, with the errors as stated. None if SGP4 cannot follow the start."""
    if (weights := _as_stated(arc, epoch, start)) is None:
        return None
    misses = arc.misses(arc.sights(start[None], epoch)[0][0], weights.axes)
    weights = replace(weights, is_kept=_are_inliers(misses / weights.own, arc.clock))
    return Fit(arc, epoch, weights, prior, start).solved()


def reweighted(fit: Fit) -> Fit:
    """Fit again and again, until the outliers and the errors no longer change."""
    for _ in range(_MOST_ROUNDS):
        if (stated := _as_stated(fit.arc, fit.epoch, fit.elements)) is None:
            break
        before = fit.weights
        weights = replace(stated, is_kept=before.is_kept, widening=before.widening)
        weights = _scaled_to_the_scatter(replace(fit, weights=weights))
        change = np.log(np.append(weights.own / before.own, weights.widening / before.widening))
        if abs(change).max() < _SETTLED and (weights.is_kept == before.is_kept).all():
            break
        fit = replace(fit, weights=weights).solved()
    return fit


def _as_stated(arc: Arc, epoch: float, elements: np.ndarray) -> Weights | None:
    places, velocities = (part[0] for part in states(elements[None], epoch, arc.time))
    if not np.isfinite(places).all():
        return None
    _, motion, distance = line_of_sight(places, velocities, arc.site)
    axes = arc.axes(motion)
    on_sky = sphere.offsets_arcsec(arc.direction, axes) / sphere.ARCSEC_PER_RADIAN
    timing = np.outer([1, 0], np.linalg.norm(motion, axis=1) * arc.time_err)
    own = np.sqrt(np.einsum("ani,nij,anj->an", on_sky, arc.covariance, on_sky) + timing**2)
    ways = sphere.normalised(np.array([velocities, places, np.cross(places, velocities)]))
    theory = THEORY_ERR * axis_km(elements) * sphere.dot(ways[:, None], axes) / distance
    members = arc.clock == np.unique(arc.clock)[:, None, None, None]
    shared = (members * np.array([timing, *theory])).reshape(-1, *own.shape)
    return Weights(axes, own, own, shared, np.ones(len(arc), bool))


def _are_inliers(sigmas: np.ndarray, clocks: np.ndarray) -> np.ndarray:
    """An outlier stands out from the rest of its pass, however badly the orbit fits them so far."""
    is_kept = np.ones(len(clocks), bool)
    for members in (clocks == clock for clock in np.unique(clocks)):
        apart = abs(sigmas[:, members] - np.median(sigmas[:, members], axis=1, keepdims=True))
        scatter = np.maximum(SIGMA_PER_MAD * np.median(apart, axis=1, keepdims=True), 1)
        is_kept[members] = np.linalg.norm(apart / scatter, axis=0) < _OUTLIER_SIGMAS
    return is_kept


def _scaled_to_the_scatter(fit: Fit) -> Weights:
    weights, ((sigmas,), shifts) = fit.weights, fit.own_and_shared(fit.elements[None])
    if not weights.is_kept.all():
        # A dropped position is held against a prediction, which is poor beyond an end of the arc.
        slopes = derivatives(lambda rows: fit.own_and_shared(rows)[0], fit.elements)
        doubt = np.linalg.norm(np.tensordot(fit.spread.T, slopes, 1), axis=0)
        sigmas = sigmas / np.hypot(1, doubt * ~weights.is_kept)
    is_kept = _are_inliers(sigmas, fit.arc.clock)
    squares = np.sum(sigmas[:, is_kept] ** 2, axis=1, keepdims=True)
    # On each axis the fit takes up the place of every pass, and about two more terms.
    passes = len(np.unique(fit.arc.clock))
    freedom = max(is_kept.sum() - passes - 2, 0)
    own = weights.stated * np.sqrt((squares + _STATED_FREEDOM) / (freedom + _STATED_FREEDOM))
    widening = max(np.sqrt(np.sum(shifts**2) / (2 * passes)), _LEAST_WIDENING)
    return replace(weights, own=own, is_kept=is_kept, widening=widening)
