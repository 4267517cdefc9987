"""A table of observations as lines of sight in SGP4's frame, cut into passes."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, fields

import numpy as np
from astropy.table import Table
from sgp4.api import Satrec, SatrecArray

from streaks.common import sphere
from streaks.orbits.elements import states
from streaks.tracks import columns
from streaks.tracks.viewpoint import STEADY_S, Viewpoint, line_of_sight, propagate

# A pass lasts for as long as the object takes to cross this much sky, within these limits.
_PASS_RAD = 1.5
_PASS_LIMITS_S = (900.0, 6 * 3600.0)


class OrbitError(ValueError):
    """Observations cannot be read, or give no orbit that can be trusted. The message says why.

    Example:
        >>> fit_orbit(read_iod("fits_samples/simulated.iod", "fits_samples/sites.csv")[:2])
        Traceback (most recent call last):
        streaks.orbits.arc.OrbitError: an orbit takes positions at 3 times or more, not 2
    """


@dataclass(frozen=True)
class Arc:
    """Arrays with an element for each observation, in order of time. Angles are in radians."""

    row: np.ndarray  # in the table
    time: np.ndarray  # POSIX seconds
    direction: np.ndarray
    site: np.ndarray  # geocentric km
    covariance: np.ndarray  # (observation, 2, 2), east and north
    time_err: np.ndarray
    pass_number: np.ndarray
    clock: np.ndarray  # shared by the observations of one site in one pass

    @classmethod
    def from_table(cls, observations: Table) -> Arc:
        times = columns.posix_times(observations, "time")
        rows = np.argsort(times, kind="stable")
        table, times = observations[rows], times[rows]
        ra, dec, ra_err, dec_err, corr, time_err = values = [
            columns.numbers(table, name)
            for name in ("ra", "dec", "ra_err", "dec_err", "corr", "time_err")
        ]
        places = columns.sites(table)
        is_usable = np.isfinite([times, *values, *places.T]).all(axis=0) & (ra_err * dec_err > 0)
        if not is_usable.all():
            raise OrbitError(f"row {rows[~is_usable][0]} lacks a time, a place, an error or a site")
        direction, site = sphere.from_degrees(ra, dec), np.zeros((len(table), 3))
        hours = defaultdict(list)
        for index, key in enumerate(np.column_stack([times // STEADY_S, places]).tolist()):
            hours[tuple(key)].append(index)
        for (_, *place), members in hours.items():
            view = Viewpoint(place, times[members[0]])
            direction[members] = view.from_astrometric(direction[members])
            site[members] = view.site_km(times[members] - view.time)
        shared = corr * ra_err * dec_err
        covariance = np.array([[ra_err**2, shared], [shared, dec_err**2]]).T
        station = np.unique(places, axis=0, return_inverse=True)[1].ravel()
        passes = _pass_numbers(times, direction, station)
        clock = np.unique(passes * len(table) + station, return_inverse=True)[1]
        covariance = covariance / sphere.ARCSEC_PER_RADIAN**2
        return cls(rows, times, direction, site, covariance, time_err, passes, clock)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen: np.ndarray) -> Arc:
        return Arc(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def of_passes(self, numbers: list[int]) -> Arc:
        return self[np.isin(self.pass_number, numbers)]

    def sights(self, elements: np.ndarray, epoch: float) -> tuple[np.ndarray, ...]:
        """The direction, angular velocity and range that each row of elements predicts."""
        return line_of_sight(*states(elements, epoch, self.time), self.site)

    def sights_of(self, model: Satrec) -> tuple[np.ndarray, ...]:
        places, velocities = propagate(SatrecArray([model]), self.time)
        return line_of_sight(places[0], velocities[0], self.site)

    def axes(self, motion: np.ndarray) -> np.ndarray:
        """At each observed place, the unit vectors along a motion and to the left of it."""
        left = sphere.normalised(np.cross(motion, self.direction))
        return np.array([np.cross(self.direction, left), left])

    def misses(self, predicted: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Observed less predicted, as [..., axis, observation].

        The projection is stereographic, so that the opposite side of the sky is no match.
        """
        stretch = 2 / (1 + sphere.dot(predicted, self.direction))
        return -np.einsum("...ni,ani->...an", predicted, axes) * stretch[..., None, :]


def _pass_numbers(times: np.ndarray, directions: np.ndarray, stations: np.ndarray) -> np.ndarray:
    order = np.lexsort((times, stations))
    gaps = np.diff(times[order])
    moves = sphere.separation(directions[order][:-1], directions[order][1:])
    is_step = (np.diff(stations[order]) == 0) & (gaps > 0)
    longest_s = _PASS_LIMITS_S[0]
    if is_step.any():
        is_step &= gaps <= np.median(gaps[is_step])  # The longer gaps may span whole revolutions.
        slowest = _PASS_RAD / _PASS_LIMITS_S[1]
        rate = max(np.median(moves[is_step] / gaps[is_step]), slowest)
        longest_s = max(_PASS_RAD / rate, longest_s)
    starts = [times[0]]
    for time in times:
        if time - starts[-1] > longest_s:
            starts.append(time)
    return np.searchsorted(starts, times, side="right") - 1
