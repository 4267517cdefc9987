"""A quick way to rule out most of a catalogue for a field, without running SGP4 for each frame."""

import numpy as np
from sgp4.api import SatrecArray

from streaks.common import sphere
from streaks.tracks.viewpoint import EARTH_GM_KM3_S2, propagate

REACH_S = 1800.0  # A sieve holds for this long before and after its time.

_KEPLER_ERR_KM = 100.0  # by which Kepler's orbit may leave SGP4's within that time
_FASTEST_KM_S = 11.5  # the speed of escape, and that of the site
_STEP_S = 30.0  # A longer exposure is tested in steps of at most this.
_NEWTON_STEPS = 2  # on Kepler's equation
_UNSETTLED_RAD = 0.02  # An orbit whose last step is longer is let through, wherever it is.


class Sieve:
    """Each object's place and velocity at one time, carried on by Kepler's laws in float32."""

    def __init__(self, models: SatrecArray, time: float) -> None:
        places, velocities = (part[:, 0] for part in propagate(models, np.array([time])))
        radius = np.linalg.norm(places, axis=1)
        inverse_axis = 2 / radius - sphere.dot(velocities, velocities) / EARTH_GM_KM3_S2
        self.time, self._rows = time, np.flatnonzero(inverse_axis > 0)
        places, velocities = places[self._rows], velocities[self._rows]
        radius, axis = radius[self._rows], 1 / inverse_axis[self._rows]
        outward = sphere.dot(places, velocities) / np.sqrt(EARTH_GM_KM3_S2 * axis)
        # The eccentricity times the cosine and the sine of the eccentric anomaly; the mean motion.
        self._terms = np.array(
            [1 - radius / axis, outward, np.sqrt(EARTH_GM_KM3_S2 / axis**3)], "f4"
        )
        self._places, self._velocities = (
            np.array(v.T, "f4", order="C") for v in (places, velocities)
        )

    def near(
        self, site: np.ndarray, centre: np.ndarray, radius: float, middle: float, length_s: float
    ) -> np.ndarray:
        """The rows of all that may come within a cone from a site, during an exposure."""
        count = int(length_s / _STEP_S) + 1
        slack_km = _KEPLER_ERR_KM + _FASTEST_KM_S * length_s / count / 2
        is_near = np.zeros(len(self._rows), bool)
        for offset in length_s * ((np.arange(count) + 0.5) / count - 0.5):
            places, is_unsettled = self._at(float(middle + offset - self.time))
            places -= sphere.turned_east(site, sphere.SKY_TURN_RAD_S * offset).astype("f4")[:, None]
            depth = centre.astype("f4") @ places
            places -= centre.astype("f4")[:, None] * depth
            aside = np.sqrt(np.einsum("ij,ij->j", places, places))
            beyond = aside * float(np.cos(radius)) - depth * float(np.sin(radius))
            is_near |= is_unsettled | ((beyond < slack_km) & (depth > -slack_km))
        return self._rows[is_near]

    def _at(self, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The places as [axis, object], and whether Kepler's equation is unsolved for each.

        It uses Lagrange's f and g, with that equation in the change of the eccentric anomaly.
        """
        e_cos, e_sin, motion = self._terms
        turn = mean = motion * seconds
        for _ in range(_NEWTON_STEPS):
            sin, cos = np.sin(turn), np.cos(turn)
            excess = turn - e_cos * sin + e_sin * (1 - cos) - mean
            step = excess / (1 - e_cos * cos + e_sin * sin)
            turn = turn - step
        f, g = 1 - (1 - np.cos(turn)) / (1 - e_cos), seconds - (turn - np.sin(turn)) / motion
        return f * self._places + g * self._velocities, np.abs(step) > _UNSETTLED_RAD
