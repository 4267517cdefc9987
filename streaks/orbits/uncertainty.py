"""How far from a written orbit the object may be, over all the orbits that its positions allow."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from streaks.common import sphere
from streaks.orbits.adjustment import THEORY_ERR, Fit
from streaks.orbits.elements import DRAG, axis_km, derivatives, states
from streaks.tracks.stated_errors import StatedErrors
from streaks.tracks.viewpoint import DAY_S

_DRAWS = 2000  # which fix the 95% bound to about 3%
_DRAG_CHANGE = 0.25  # of B*, from one day to the next, as the upper air changes
_THEORY_DRIFT = 2.0  # times SGP4's error in one pass, added along the track for each day
_ONE_SIGMA = 0.683
_STATED_HOURS = (0, 0.25, 1, 3, 12, 24, 72, 168)


@dataclass(frozen=True)
class Uncertainty:
    fits: list[Fit]  # under each prior, of each orbit that fits
    elements: np.ndarray  # as written
    epoch: float

    def bound_km(self, seconds: np.ndarray, confidence: float) -> np.ndarray:
        """The distance within which the object lies, so long after the epoch."""
        bound = np.quantile(np.hypot(*self._misses_km(seconds)[:2]), confidence, axis=0)
        return np.minimum(bound, 2 * axis_km(self.elements))

    def stated(self) -> StatedErrors:
        """An error that swings with each revolution is stated by the most that it has reached."""
        hours = np.union1d(_STATED_HOURS, np.geomspace(1 / 60, _STATED_HOURS[-1], 100))
        along, across, speed = self._misses_km(3600 * hours)
        errors = np.quantile([abs(along) / speed, across], _ONE_SIGMA, axis=1)
        errors = np.fmax.accumulate(errors, axis=1)[:, np.isin(hours, _STATED_HOURS)]
        return StatedErrors(_STATED_HOURS, *map(tuple, errors.tolist()))

    def _misses_km(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Along the track and across it, as [draw, time]; and the speed at each time."""
        times, rng = self.epoch + seconds, np.random.default_rng(0)
        dragged = self.elements.copy()
        dragged[DRAG] *= 1 + _DRAG_CHANGE
        (written, slowed), (velocity, _) = states(
            np.array([self.elements, dragged]), self.epoch, times
        )
        counts = np.round(_DRAWS * softmax([fit.log_evidence for fit in self.fits])).astype(int)
        draws = []
        for fit, count in zip(self.fits, counts, strict=True):
            places = partial(_places, epoch=fit.epoch, times=times)
            # The errors were scaled to the scatter of a few residuals, so the draws are Student's.
            freedom = fit.weights.is_kept.sum() - 1
            widths = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
            deviates = widths * rng.normal(size=(count, len(fit.spread))) @ fit.spread.T
            centre = np.nan_to_num(places(fit.elements[None]) - written)
            draws.append(centre + np.tensordot(deviates, derivatives(places, fit.elements), 1))
        theory_km = THEORY_ERR * axis_km(self.elements)
        misses = np.concatenate(draws)
        misses += theory_km * rng.normal(size=(len(misses), 1, 3))
        speed = np.linalg.norm(velocity, axis=1)
        along = sphere.dot(misses, velocity) / speed
        across = np.sqrt(np.maximum(sphere.dot(misses, misses) - along**2, 0))
        drag_km = np.nan_to_num(np.linalg.norm(slowed - written, axis=1))
        drift_km = np.hypot(drag_km, _THEORY_DRIFT * theory_km * seconds.clip(0) / DAY_S)
        return along + drift_km * rng.normal(size=(len(misses), 1)), across, speed


def _places(elements: np.ndarray, epoch: float, times: np.ndarray) -> np.ndarray:
    return states(elements, epoch, times)[0]
