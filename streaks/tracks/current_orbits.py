"""A catalogue's element sets for one time, and the errors that they are allowed."""

from weakref import WeakKeyDictionary

import numpy as np
from sgp4.api import SatrecArray

from streaks.tracks.catalogue import Catalogue, Orbit, nearest_orbits
from streaks.tracks.viewpoint import DAY_S, EARTH_RADIUS_KM

# The errors allowed to an element set, at 1 sigma: (at its epoch, added for each day of age).
_ALONG_S = (2.0, 1.5)
_CROSS_KM = (1.5, 0.3)
_MAX_AGE_DAYS = 14.0  # Wider errors than these would let anything match.
_LOW_ORBIT_KM = 7000.0  # the semi-major axis that those errors are for; higher orbits get more

_RESELECT_S = 3600.0  # how often each object's nearest element set is chosen anew


class Orbits:
    """One element set for each object, ready to be propagated together."""

    def __init__(self, orbits: list[Orbit]) -> None:
        self.orbits = orbits
        self.count = sum(1 + len(orbit.docked) for orbit in orbits)
        self.models = SatrecArray([orbit.model for orbit in orbits])
        self.epochs = np.array([orbit.epoch for orbit in orbits])
        axes_km = np.array([orbit.model.a for orbit in orbits]) * EARTH_RADIUS_KM
        self._sizes = np.maximum(axes_km / _LOW_ORBIT_KM, 1.0)
        self.is_fitted = np.array([orbit.errors is not None for orbit in orbits])

    def errors(self, time: float, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """What each is allowed at 1 sigma: seconds along its track, and km across it."""
        ages_s, sizes = time - self.epochs[rows], self._sizes[rows]
        days = np.minimum(np.abs(ages_s) / DAY_S, _MAX_AGE_DAYS)
        along = _ALONG_S[0] * sizes**0.5 + _ALONG_S[1] * days
        errors = np.array([along, (_CROSS_KM[0] + _CROSS_KM[1] * days) * sizes])
        numbers = np.arange(len(self.orbits))[rows]
        for at in np.flatnonzero(self.is_fitted[rows]):
            stated = self.orbits[numbers[at]].errors
            errors[:, at] = np.hypot(errors[:, at], stated.at(ages_s[at]))
        return errors


_SELECTED: WeakKeyDictionary[Catalogue, tuple[float, Orbits]] = WeakKeyDictionary()


def orbits_for(catalogue: Catalogue, time: float) -> Orbits:
    """Each object's element set that is nearest to a POSIX time.

    The last selection is kept, and serves at any time if no object had several sets to choose from.
    """
    chosen_at, orbits = _SELECTED.get(catalogue, (time, None))
    if orbits is None or (abs(time - chosen_at) > _RESELECT_S and orbits.count < len(catalogue)):
        orbits = Orbits(nearest_orbits(catalogue, time))
        _SELECTED[catalogue] = time, orbits
    return orbits
