"""What is believed of an orbit before its observations are fitted."""

from typing import NamedTuple

import numpy as np

from streaks.orbits.elements import DRAG, ECCENTRICITY, LONGITUDE, MOTION, PLANE, axis_km

_USUAL_DRAG = 1e-3  # Nine in ten catalogued objects have a smaller B*.
_GREAT_DRAG = 2e-2  # that of light debris, or of a craft under steady thrust
# The catalogued objects: a share, the scatter of its eccentricity on each axis, and that of B*.
_POPULATIONS = (
    (0.33, 0.001, _USUAL_DRAG),
    (0.38, 0.007, _USUAL_DRAG),
    (0.12, 0.04, _USUAL_DRAG),
    (0.13, 0.4, _USUAL_DRAG),
    (0.035, 0.007, _GREAT_DRAG),
    (0.005, 0.4, _GREAT_DRAG),
)
# Between these semi-major axes lie the radiation belts, where few craft are put. The odds that an
# orbit there is nearly circular are about this share of those elsewhere.
_BELTS_KM, _ROUND_IN_BELTS = (8500.0, 24_000.0), 0.01
# A first guess is a catalogue's element set, or else one from a short arc: a share, and the errors
# of the relative mean motion, the eccentricity, the plane, the mean longitude and B*.
_GUESSES = ((0.8, 2e-5, 3e-4, 2e-4, 2e-3, 2e-4), (0.2, 2e-2, 2e-2, 5e-3, 4e-2, _USUAL_DRAG))
_DRAG_CHANGE = 0.5  # of a guess's own B*, as the upper air changes


class Prior(NamedTuple):
    """One part of a mixture of Gaussians. `sigma` is infinite for an element that is free."""

    share: float
    centre: np.ndarray
    sigma: np.ndarray
    is_round: bool = False  # a population of nearly circular orbits

    def share_at(self, elements: np.ndarray) -> float:
        is_in_belts = _BELTS_KM[0] < axis_km(elements) < _BELTS_KM[1]
        return self.share * (_ROUND_IN_BELTS if self.is_round and is_in_belts else 1.0)


def of_any_object() -> list[Prior]:
    """The widest last."""
    priors = []
    for share, scatter, drag in _POPULATIONS:
        sigma = np.full(DRAG + 1, np.inf)
        sigma[ECCENTRICITY], sigma[DRAG] = scatter, drag
        priors.append(Prior(share, np.zeros(DRAG + 1), sigma, scatter < _POPULATIONS[-1][1]))
    return priors


def about_guess(guess: np.ndarray) -> list[Prior]:
    """The widest last."""
    priors = []
    for share, motion, shape, plane, longitude, drag in _GUESSES:
        sigma = np.zeros(DRAG + 1)
        sigma[MOTION], sigma[ECCENTRICITY] = motion * guess[MOTION], shape
        sigma[PLANE], sigma[LONGITUDE] = plane * (1 + guess[PLANE] @ guess[PLANE]), longitude
        sigma[DRAG] = np.hypot(drag, _DRAG_CHANGE * guess[DRAG])
        priors.append(Prior(share, guess, sigma))
    return priors
