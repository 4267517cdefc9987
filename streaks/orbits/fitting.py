"""A TLE from observations, with its residuals and its errors; or the reason why there is none."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from streaks.common import sphere
from streaks.common.text import counted
from streaks.orbits.adjustment import Fit
from streaks.orbits.arc import Arc, OrbitError
from streaks.orbits.determination import Solution, from_guess, without_guess
from streaks.orbits.elements import ECCENTRICITY, elements_at, period_s
from streaks.orbits.tle import Label, at_epoch, tle_text
from streaks.orbits.uncertainty import Uncertainty
from streaks.tracks import columns
from streaks.tracks.catalogue import Catalogue, Orbit, is_temporary, nearest_orbits, parse_orbits

MAX_POSITIONS = 5000

_FEWEST_TIMES = 3  # Two fix a circular orbit, and one more checks it.
_FEWEST_FOR_ECCENTRIC = 4  # Three fix any orbit, and one more checks it.
_LEAST_KEPT = 0.6  # of the positions: with fewer, the rest may be the object and these the error
_DECISIVE = math.log(100)  # in log evidence, between two counts of revolutions
_ECCENTRICITY_SHOWS = 6.0  # the chi-square that a circular orbit must lose: 95% on two elements
_HELD = 1e-8  # the error of an eccentricity that is held at zero
_UNDERSTATED = 2.0  # times the stated errors: a scatter beyond this is remarked on


class FittedOrbit:
    """What `fit_orbit` returns.

    Args:
        tle: The text of a TLE file, with a comment that states the errors; also an attribute.
        residuals: The observations, with `along_track` and `cross_track` in arcsec, observed less
            predicted, and `is_used`; also an attribute.
        warnings: A line for each doubt; also an attribute.
        trust: The errors, in an internal form.

    Example:
        >>> seen = read_iod("fits_samples/simulated.iod", "fits_samples/sites.csv")
        >>> orbit = fit_orbit(seen)
        >>> len(orbit.catalogue), orbit.is_circular, int(orbit.residuals["is_used"].sum())
        (1, False, 23)
    """

    def __init__(self, tle: str, residuals: Table, warnings: list[str], trust: Uncertainty) -> None:
        self.tle, self.residuals, self.warnings, self._uncertainty = tle, residuals, warnings, trust

    @property
    def catalogue(self) -> Catalogue:
        """The orbit as `predict`, `identify` and `fit_orbit` take it."""
        return Catalogue(*parse_orbits(self.tle))

    @property
    def is_circular(self) -> bool:
        """Whether the eccentricity did not show, and was held at zero."""
        return not self._uncertainty.elements[ECCENTRICITY].any()

    def error_km(self, hours: ArrayLike, confidence: float = 0.95) -> np.ndarray:
        """How far the object may be from its predicted place, unless it manoeuvres.

        Args:
            hours: After the epoch, which is the time of the last position.
            confidence: The chance that it is nearer than the answer.

        Returns:
            A distance for each time.
        """
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must be between 0 and 1, not {confidence}")
        seconds = 3600 * np.asarray(hours, dtype=float)
        return self._uncertainty.bound_km(seconds.ravel(), confidence).reshape(seconds.shape)


def fit_orbit(
    observations: Table, guess: Catalogue | None = None, *, name: str | None = None
) -> FittedOrbit:
    """Fit a TLE to the positions of one object, by least squares through SGP4.

    Args:
        observations: From `read_iod` or `read_track`, or several such tables stacked.
        guess: Earlier elements of the object. A catalogue of many must hold its number or name.
        name: For the TLE, in place of the guess's or the observations'.

    Returns:
        The orbit.

    Raises:
        OrbitError: If no orbit fits, or several fit equally well.

    Example:
        >>> seen = read_iod("fits_samples/simulated.iod", "fits_samples/sites.csv")
        >>> orbit = fit_orbit(seen, name="MY OBJECT")
        >>> orbit.tle.splitlines()[1], bool(orbit.error_km(24) < 20)
        ('MY OBJECT', True)
    """
    if len(observations) > MAX_POSITIONS:
        raise OrbitError(f"{len(observations):,} positions are over the limit of {MAX_POSITIONS:,}")
    if (count := len(set(columns.texts(observations, "time")))) < _FEWEST_TIMES:
        raise OrbitError(f"an orbit takes positions at {_FEWEST_TIMES} times or more, not {count}")
    arc, label, warnings = Arc.from_table(observations), _label(observations), []
    solutions: list[Solution] = []
    if guess is not None:
        earlier = _own_elements(guess, label, float(np.median(arc.time)))
        solutions = from_guess(arc, elements_at(earlier.model, earlier.epoch), earlier.epoch)
        solutions = [] if _fault(solutions, arc, is_guessed=True) else solutions
    if not solutions or len(np.unique(solutions[0].kept.pass_number)) <= arc.pass_number.max():
        unguided = without_guess(arc)
        fault = _fault(unguided, arc, is_guessed=False)
        if not fault and (not solutions or len(unguided[0].kept) > len(solutions[0].kept)):
            warnings += ["the first guess does not fit, and is not used"] * (guess is not None)
            solutions, guess = unguided, None
        elif not solutions:
            raise OrbitError(fault)
    if guess is not None and (label.number is None or is_temporary(label.number)):
        label = Label(earlier.norad_id or earlier.temporary_id, earlier.name, earlier.designator)
    elif guess is not None and label.number == earlier.norad_id:
        label = Label(label.number, earlier.name, earlier.designator or label.designator)
    label = label._replace(name=name or label.name or _label(observations).name)

    fit, kept = solutions[0].best, solutions[0].kept
    if guess is None and np.ptp(kept.pass_number) == 0:
        circular = _circular(fit)
        warnings.append(_one_pass_warning(float(np.ptp(kept.time)), circular is not None))
        fit = circular or fit
    else:
        last = float(kept.time[-1])
        elements = at_epoch(fit.elements, fit.epoch, float(kept.time[0]), last)
        fit = replace(fit, elements=elements, epoch=last)
    uncertainty = Uncertainty(
        [each for solution in solutions for each in solution.fits], fit.elements, fit.epoch
    )
    text = tle_text(fit.elements, fit.epoch, label, uncertainty.stated())
    residuals = _residuals(observations, arc, kept, parse_orbits(text)[0][0])
    return FittedOrbit(text, residuals, warnings + _doubts(fit, arc, kept), uncertainty)


def _label(observations: Table) -> Label:
    meta = observations.meta
    return Label(meta.get("number"), meta.get("name") or "UNKNOWN", meta.get("designator") or "")


def _own_elements(guess: Catalogue, label: Label, time: float) -> Orbit:
    orbits = nearest_orbits(guess, time)
    craft = [each for orbit in orbits for each in (orbit, *orbit.docked)]
    for own in (
        craft,
        [each for each in craft if each.name == label.name],
        [
            each
            for each in craft
            if label.number and label.number == (each.norad_id or each.temporary_id)
        ],
    ):
        if len(own) == 1:
            return own[0]
    raise OrbitError(
        f"the first guess holds {counted(len(craft), 'object')}, and no single one is "
        f"{label.number or label.name}: give a file with that object alone"
    )


def _fault(solutions: list[Solution], arc: Arc, is_guessed: bool) -> str:
    """Why the best of these must not be written; or nothing."""
    advice = "check that all are of one object, and check the sites, the times and the errors"
    if not solutions:
        if not is_guessed and np.bincount(arc.pass_number).max() < 2:
            return "no pass has two positions, so a first guess is needed"
        return f"no orbit about the Earth fits the {len(arc)} positions: {advice}"
    best, *others = solutions
    times = len(np.unique(best.kept.time))
    if len(best.kept) < _LEAST_KEPT * len(arc) or times < _FEWEST_TIMES:
        return f"no orbit fits more than {len(best.kept)} of the {len(arc)} positions: {advice}"
    if not is_guessed and times < _FEWEST_FOR_ECCENTRIC and _circular(best.best) is None:
        return (
            f"no circular orbit fits, and another takes {_FEWEST_FOR_ECCENTRIC} positions or more"
        )
    close = [each for each in others if each.log_evidence > best.log_evidence - _DECISIVE]
    if close and (is_guessed or np.ptp(best.kept.pass_number)):
        periods = sorted(period_s(each.best.elements) / 60 for each in (best, *close))
        return (
            f"the number of revolutions between the passes is in doubt: {len(periods)} orbits fit, "
            f"with periods from {periods[0]:.1f} to {periods[-1]:.1f} minutes. Add another pass or "
            f"a first guess, or fit the last pass alone"
        )
    return ""


def _circular(fit: Fit) -> Fit | None:
    """The fit with its eccentricity held at zero, or None if that fits clearly worse."""
    sigma = fit.prior.sigma.copy()
    sigma[ECCENTRICITY] = _HELD
    circular = replace(fit, prior=fit.prior._replace(sigma=sigma)).solved()
    if circular.chi_square > fit.chi_square + _ECCENTRICITY_SHOWS:
        return None
    elements = circular.elements.copy()
    elements[ECCENTRICITY] = 0
    return replace(circular, elements=elements)


def _one_pass_warning(seconds: float, is_circular: bool) -> str:
    span = f"{seconds:.0f} s" if seconds < 600 else f"{seconds / 60:.0f} minutes"
    if is_circular:
        return (
            f"the arc, of {span}, is too short to show an eccentricity, so a circular orbit is "
            f"assumed: observe another pass"
        )
    return f"one short arc, of {span}, fixes the period poorly: observe another pass"


def _residuals(observations: Table, arc: Arc, kept: Arc, written: Orbit) -> Table:
    predicted, motion, _ = arc.sights_of(written.model)
    misses = arc.misses(predicted, arc.axes(motion))[:, np.argsort(arc.row)]
    table = observations.copy()
    for name, values in zip(("along_track", "cross_track"), misses, strict=True):
        table[name] = columns.number_column(values * sphere.ARCSEC_PER_RADIAN, "arcsec")
    table["is_used"] = np.isin(np.arange(len(table)), kept.row)
    return table


def _doubts(fit: Fit, arc: Arc, kept: Arc) -> list[str]:
    doubts = []
    for number in np.setdiff1d(arc.pass_number, kept.pass_number):
        lost = arc.of_passes([number])
        doubts.append(
            f"the pass of {columns.iso(lost.time[0])[:16]} does not fit, and is left out: it may "
            f"be of another object"
            + ", or follow a manoeuvre, after which this orbit is wrong"
            * bool(lost.time[0] > kept.time[-1])
        )
    if (excess := np.max(fit.weights.own / fit.weights.stated)) > _UNDERSTATED:
        doubts.append(f"the positions scatter by {excess:.0f} times their stated errors")
    return doubts
