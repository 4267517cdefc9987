"""Satellites as seen from one site around one moment.

The work is done in SGP4's own frame, TEME, so that the few observed directions are rotated and
the many orbits are not.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

import erfa
import numpy as np
from sgp4.api import Satrec, SatrecArray

from streaks.common import sphere

if TYPE_CHECKING:
    from skyfield.timelib import Timescale

DAY_S = 86400.0
EARTH_RADIUS_KM = 6378.135  # at the equator; this and the next are WGS72's, as SGP4 has them
EARTH_GM_KM3_S2 = 398600.8
STEADY_S = 3600.0  # Within this of a viewpoint's time, the Sun has moved by under 0.05 degrees.
POSIX_EPOCH_JD = 2440587.5

_LIGHT_KM_S = 299792.458
_SUN_RADIUS = np.radians(0.267)
# The polar radius, less what the air's bending of sunlight takes off the shadow of a low orbit.
_SHADOW_RADIUS_KM = 6357.0 - 50.0


@cache
def _timescale() -> Timescale:
    from skyfield.api import load

    return load.timescale(builtin=True)  # the tables that come with Skyfield: no download


def propagate(models: SatrecArray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places (km) and velocities (km/s) as [model, POSIX time, axis]; NaN after a decay."""
    days, seconds = np.divmod(times, DAY_S)
    errors, places, velocities = models.sgp4(POSIX_EPOCH_JD + days, seconds / DAY_S)
    places[errors != 0] = np.nan
    return places, velocities


def line_of_sight(
    places: np.ndarray, velocities: np.ndarray, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The direction, angular velocity and range of satellites from sites, all given in TEME.

    The direction is that from which light arrives, so a satellite is taken where it was when the
    light left.
    """
    relative = places - sites
    motion = velocities - sphere.SKY_TURN_RAD_S * sphere.eastward(sites)
    distance = np.sqrt(sphere.dot(relative, relative))[..., None]
    direction = sphere.normalised(relative - velocities * distance / _LIGHT_KM_S)
    sideways = motion - direction * sphere.dot(motion, direction)[..., None]
    return direction, sideways / distance, distance[..., 0]


class Viewpoint:
    """A site (latitude, east longitude, metres) at a POSIX time. Offsets from it are in seconds."""

    def __init__(self, site: Sequence[float], time: float) -> None:
        from skyfield.api import wgs84
        from skyfield.sgp4lib import TEME

        self.time, self._latitude_deg = time, site[0]
        days, seconds = divmod(time, DAY_S)
        self._jd, self._fraction = POSIX_EPOCH_JD + days, seconds / DAY_S
        moment = _timescale().utc(1970, 1, 1 + int(days), 0, 0, seconds)
        self._to_teme = TEME.rotation_at(moment)
        self._position = self._to_teme @ wgs84.latlon(*site).at(moment).position.km
        # The ufunc, unlike its wrapper, does not warn of a date outside 1900 to 2100.
        heliocentric, barycentric, _ = erfa.ufunc.epv00(moment.whole, moment.tdb_fraction)
        self._earth_velocity = barycentric["v"] / erfa.DC  # in units of the speed of light
        self.sun = self._to_teme @ sphere.normalised(-heliocentric["p"])

    def from_astrometric(self, directions: np.ndarray) -> np.ndarray:
        """TEME directions of what a WCS puts at these ICRS directions.

        A WCS fitted to stars takes out their annual aberration, up to 20.5 arcsec. A satellite
        travels with the Earth and has none, so it is put back.
        """
        return sphere.normalised(directions + self._earth_velocity) @ self._to_teme.T

    def to_astrometric(self, directions: np.ndarray) -> np.ndarray:
        return sphere.normalised(directions @ self._to_teme - self._earth_velocity)

    def site_km(self, offsets: np.ndarray | float = 0.0) -> np.ndarray:
        places = np.broadcast_to(self._position, (*np.shape(offsets), 3))
        return sphere.turned_east(places, sphere.SKY_TURN_RAD_S * offsets)

    def horizontal_deg(
        self, directions: np.ndarray, offsets: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Altitude, without refraction, and azimuth from north through east."""
        longitude, _ = sphere.to_degrees(self.site_km(offsets))
        zenith = sphere.from_degrees(longitude, np.full(longitude.shape, self._latitude_deg))
        east, north = np.moveaxis(sphere.offsets_arcsec(zenith, directions), -1, 0)
        altitude = 90 - np.degrees(sphere.separation(directions, zenith))
        return altitude, np.degrees(np.arctan2(east, north)) % 360

    @cached_property
    def sun_altitude_deg(self) -> float:
        return float(self.horizontal_deg(self.sun)[0])

    def elongation_deg(self, direction: np.ndarray) -> float:
        """The angle from the Sun. A satellite's phase angle is 180 degrees less this."""
        return float(np.degrees(sphere.separation(direction, self.sun)))

    def is_in_shadow(self, directions: np.ndarray, ranges_km: np.ndarray) -> np.ndarray:
        """Whether the Earth hides the whole Sun from what lies there."""
        places = self._position + directions * ranges_km[..., None]
        return self._sun_over_limb(places, _SHADOW_RADIUS_KM) < -_SUN_RADIUS

    def is_sunlit(self, places: np.ndarray) -> np.ndarray:
        """Whether half of the Sun or more is seen from these geocentric places."""
        return self._sun_over_limb(places, EARTH_RADIUS_KM) > 0

    def _sun_over_limb(self, places: np.ndarray, radius_km: float) -> np.ndarray:
        earth = np.arcsin(np.minimum(radius_km / np.linalg.norm(places, axis=-1), 1))
        return sphere.separation(sphere.normalised(-places), self.sun) - earth

    def rough_states(self, models: SatrecArray) -> tuple[np.ndarray, np.ndarray]:
        """Every satellite's place (km) and velocity (km/s) from the site; NaN if it has decayed."""
        places, velocities = propagate(models, np.array([self.time]))
        turning = sphere.SKY_TURN_RAD_S * sphere.eastward(self._position)
        return places[:, 0] - self._position, velocities[:, 0] - turning

    def follow_together(
        self, models: Sequence[Satrec], offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `line_of_sight` to every model at each of the same `offsets`."""
        days = np.full(len(offsets), self._jd)
        errors, places, velocities = SatrecArray(models).sgp4(
            days, self._fraction + offsets / DAY_S
        )
        places[errors != 0] = np.nan
        return line_of_sight(places, velocities, self.site_km(offsets))

    def follow(
        self, models: Sequence[Satrec], offsets: np.ndarray, leads_s: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `line_of_sight` to each model at its row of `offsets`, if it is `leads_s` early."""
        days = np.full(offsets.shape[1], self._jd)
        fractions = self._fraction + (offsets + leads_s) / DAY_S
        states = [model.sgp4_array(days, row) for model, row in zip(models, fractions, strict=True)]
        errors, places, velocities = (np.array(part) for part in zip(*states, strict=True))
        places[errors != 0] = np.nan
        return line_of_sight(places, velocities, self.site_km(offsets))
