"""Satellites as seen from one site around one moment.

The work is done in SGP4's own frame, TEME, so that the few observed directions are rotated and
the many orbits are not.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import erfa
import numpy as np
from sgp4.api import Satrec, SatrecArray

from streaks import sphere

if TYPE_CHECKING:
    from skyfield.timelib import Timescale

DAY_S = 86400.0

_POSIX_EPOCH_JD = 2440587.5
_LIGHT_KM_S = 299792.458
_SUN_RADIUS = np.radians(0.267)
# The polar radius, less what the air's bending of sunlight takes off the shadow of a low orbit.
_SHADOW_RADIUS_KM = 6357.0 - 50.0


@cache
def _timescale() -> Timescale:
    from skyfield.api import load

    return load.timescale(builtin=True)  # the tables that come with Skyfield: no download


class Viewpoint:
    """A site (latitude, east longitude, metres) at a POSIX time. Offsets from it are in seconds."""

    def __init__(self, site: Sequence[float], time: float) -> None:
        from skyfield.api import wgs84
        from skyfield.sgp4lib import TEME

        days, seconds = divmod(time, DAY_S)
        self._jd, self._fraction = _POSIX_EPOCH_JD + days, seconds / DAY_S
        moment = _timescale().utc(1970, 1, 1 + int(days), 0, 0, seconds)
        self._to_teme = TEME.rotation_at(moment)
        self._position = self._to_teme @ wgs84.latlon(*site).at(moment).position.km
        # The ufunc, unlike its wrapper, does not warn of a date outside 1900 to 2100.
        heliocentric, barycentric, _ = erfa.ufunc.epv00(moment.whole, moment.tdb_fraction)
        self._earth_velocity = barycentric["v"] / erfa.DC  # in units of the speed of light
        self._sun = self._to_teme @ sphere.normalised(-heliocentric["p"])

    def from_astrometric(self, directions: np.ndarray) -> np.ndarray:
        """TEME directions of what a WCS puts at these ICRS directions.

        A WCS fitted to stars takes out their annual aberration, up to 20.5 arcsec. A satellite
        travels with the Earth and has none, so it is put back.
        """
        return sphere.normalised(directions + self._earth_velocity) @ self._to_teme.T

    def elevation_deg(self, direction: np.ndarray) -> float:
        """Above the geocentric horizon, which is within 0.2 degrees of the true one."""
        zenith = sphere.normalised(self._position)
        return 90 - float(np.degrees(sphere.separation(direction, zenith)))

    @property
    def is_daytime(self) -> bool:
        return self.elevation_deg(self._sun) > 0

    def is_in_shadow(self, directions: np.ndarray, ranges_km: np.ndarray) -> np.ndarray:
        """Whether the Earth hides the whole Sun from what lies there."""
        places = self._position + directions * ranges_km[..., None]
        earth = np.arcsin(np.minimum(_SHADOW_RADIUS_KM / np.linalg.norm(places, axis=-1), 1))
        return sphere.separation(sphere.normalised(-places), self._sun) < earth - _SUN_RADIUS

    def phase_angle_deg(self, direction: np.ndarray) -> float:
        """Between the Sun and the site, as seen from a satellite in this direction."""
        return float(np.degrees(sphere.separation(-direction, self._sun)))

    def rough_states(self, models: SatrecArray) -> tuple[np.ndarray, np.ndarray]:
        """Every satellite's place (km) and velocity (km/s) from the site; NaN if it has decayed."""
        errors, places, velocities = models.sgp4(np.array([self._jd]), np.array([self._fraction]))
        places[errors != 0] = np.nan
        return self._from_site(places[:, 0], velocities[:, 0], np.zeros(1))

    def follow(self, models: Sequence[Satrec], offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """The direction, angular velocity and range of each model at its row of `offsets`.

        The direction is that from which light arrives, so the satellite is taken where it was
        when the light left.
        """
        days = np.full(offsets.shape[1], self._jd)
        fractions = self._fraction + offsets / DAY_S
        states = [model.sgp4_array(days, row) for model, row in zip(models, fractions, strict=True)]
        errors, places, velocities = (np.array(part) for part in zip(*states, strict=True))
        places[errors != 0] = np.nan
        relative, motion = self._from_site(places, velocities, offsets)
        distance = np.linalg.norm(relative, axis=-1, keepdims=True)
        direction = sphere.normalised(relative - velocities * distance / _LIGHT_KM_S)
        sideways = motion - direction * sphere.dot(motion, direction)[..., None]
        return direction, sideways / distance, distance[..., 0]

    def _from_site(
        self, places: np.ndarray, velocities: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        x, y, z = self._position
        equatorial = (x + 1j * y) * np.exp(1j * sphere.SKY_TURN_RAD_S * offsets)
        site = np.stack([equatorial.real, equatorial.imag, np.full(offsets.shape, z)], axis=-1)
        return places - site, velocities - np.cross([0, 0, sphere.SKY_TURN_RAD_S], site)
