"""Which orbits could have drawn a streak, and how well each fits."""

from dataclasses import dataclass

import numpy as np

from streaks.common import sphere
from streaks.tracks.catalogue import Orbit
from streaks.tracks.current_orbits import Orbits
from streaks.tracks.sightings import Sightings
from streaks.tracks.viewpoint import Viewpoint

MAX_CHI_SQUARE = 20.0  # of an orbit that fits, on its place, heading and rate
DECISIVE_ODDS = 20  # A name must be this many times as likely as the next explanation.

_SITE_SPEED_KM_S = 0.4  # A satellite that is late finds the site moved by the Earth's turning.
_GRAVITY_KM_S2 = 0.01  # the most by which an orbit leaves a straight line

# What a streak's measured errors leave out, at 1 sigma.
_WCS_ERR_PX = 1.0
_TILT_ERR_PX = 0.3  # across the streak, of one end against the other
_HEADING_ERR = np.radians(0.1)
_RATE_ERR = 0.02
_SHUTTER_ERR_S = 0.02

_UNTIMED_S = 1e6  # the error along the track of a streak that has no timed end
_NEWTON_STEPS = 4  # toward the time at which an object passes an end
_SETTLED_RAD = 1e-4  # If the last of them is longer, the object does not pass there.
_LEAST_COSINE = 0.2  # keeps a step finite for an object that is far across the sky
# A fitted orbit may be minutes off. So many leads along it are tried, and then as many again
# between the best one's neighbours.
_LEADS = 201


@dataclass(frozen=True, eq=False)
class Match:
    """An orbit that fits a streak."""

    orbit: Orbit
    cost: float  # -2 log likelihood, up to a constant
    along_s: float  # positive when the object is ahead of its prediction; NaN with no timed end
    cross_arcsec: float  # positive to the left of the predicted motion, as seen on the sky
    first_end: int
    span_s: tuple[float, float]  # when the prediction passes the two ends, from mid-exposure
    range_km: float
    rate: float  # radians a second across the frame
    is_in_shadow: bool  # at both ends
    # For `named_jointly`. Each array holds seconds along the track, and radians across it.
    miss: np.ndarray
    allowed: np.ndarray  # the errors of the elements and the WCS, which nearby objects may share
    measured: np.ndarray  # those of the streak alone
    shape_cost: float  # the chi-square of its heading and its length


class Sky:
    """The whole catalogue at the middle of one exposure."""

    def __init__(self, orbits: Orbits, view: Viewpoint, tolerance: float) -> None:
        self._orbits, self._view = orbits.orbits, view
        self._places, velocities = view.rough_states(orbits.models)
        self._ranges = np.linalg.norm(self._places, axis=1)
        self._speeds = np.linalg.norm(velocities, axis=1)
        self._along_err_s, self._cross_err_km = tolerance * orbits.errors(view.time)
        self._is_fitted = orbits.is_fitted

    def matches(self, streak: Sightings) -> list[Match]:
        """Every orbit that fits one streak, the best first."""
        if not streak.sky_rate > 0:
            return self._matches(streak, streak.ends)
        # In a fixed camera, the place of an end among the stars depends on which came first.
        found = []
        for first_end in (0, 1):
            # An end without a time is allowed for as if it had one, which is at most that far off.
            from_middle = (1 - 2 * first_end) * streak.exposure * np.array([-0.5, 0.5])
            ends = sphere.turned_east(streak.ends, streak.sky_rate * from_middle)
            found += [
                match for match in self._matches(streak, ends) if match.first_end == first_end
            ]
        best = {id(match.orbit): match for match in sorted(found, key=lambda match: -match.cost)}
        return sorted(best.values(), key=lambda match: match.cost)

    def _matches(self, streak: Sightings, astrometric_ends: np.ndarray) -> list[Match]:
        ends = self._view.from_astrometric(astrometric_ends)
        reach_s = np.sqrt(MAX_CHI_SQUARE) * self._along_err_s + streak.exposure / 2
        middle = self._view.from_astrometric(streak.middle)
        rows = self._within_reach(middle, reach_s, streak)
        if not len(rows):
            return []
        leads = np.array([self._lead_s(row, middle, reach_s[row]) for row in rows])
        times, cross, motion, ranges, settled = self._closest_approaches(
            rows, ends, 2 * reach_s[rows], leads
        )
        distance, rate = ranges.mean(axis=1), np.linalg.norm(motion, axis=-1).mean(axis=1)
        # Over a long arc the mean rate is not that at the ends, and a fixed camera turns too.
        in_frame = motion - np.nan_to_num(streak.sky_rate) * sphere.eastward(ends)
        frame_rate = np.linalg.norm(in_frame, axis=-1).mean(axis=1) / rate
        frame_rate *= sphere.separation(*ends) / np.maximum(abs(np.diff(times)[:, 0]), 1e-9)
        first_end = (times[:, 1] < times[:, 0]).astype(int)
        times -= streak.delay  # Each end is held against the exposure of its own row.
        duration = np.abs(times[:, 1] - times[:, 0])

        shutter = np.outer(1 - 2 * first_end, [-0.5, 0.5]) * streak.exposure
        if streak.timed.any():
            along = (times - shutter)[:, streak.timed].mean(axis=1)
        else:
            along = np.maximum(np.abs(times.mean(axis=1)) - (streak.exposure - duration) / 2, 0)
        end_err_s = np.linalg.norm(streak.along_err * streak.timed) / rate
        along_err = np.hypot(self._along_err_s[rows], end_err_s)

        orbit_err = np.hypot(self._cross_err_km[rows], _SITE_SPEED_KM_S * along) / distance
        cross_err = np.hypot(orbit_err, np.hypot(streak.cross_err, _WCS_ERR_PX * streak.pixel))
        # An object that is off its prediction is also seen from a slightly different side.
        tilt_err = np.hypot(
            np.hypot(np.sqrt(12) * streak.cross_err, _TILT_ERR_PX * streak.pixel),
            np.hypot(_HEADING_ERR, orbit_err) * streak.length,
        )
        overrun = duration - streak.exposure
        # A fitted orbit may be as far off in range as across the sky, which changes the rate.
        rate_err = np.hypot(np.hypot(_RATE_ERR, rate * along), orbit_err * self._is_fitted[rows])
        duration_err = np.hypot(np.hypot(end_err_s, _SHUTTER_ERR_S), rate_err * streak.exposure)
        along += leads
        shape_cost = ((cross[:, 1] - cross[:, 0]) / tilt_err) ** 2
        shape_cost += ((overrun if streak.complete else np.maximum(overrun, 0)) / duration_err) ** 2
        chi_square = (along / along_err) ** 2 + (cross.mean(axis=1) / cross_err) ** 2 + shape_cost
        own_s = (
            end_err_s / streak.timed.sum() if streak.timed.any() else np.full_like(rate, _UNTIMED_S)
        )
        cost = chi_square + 2 * np.log(along_err * rate * cross_err)
        good = np.flatnonzero(settled & (chi_square < MAX_CHI_SQUARE))
        return [
            Match(
                orbit=self._orbits[rows[i]],
                cost=float(cost[i]),
                along_s=float(along[i]) if streak.timed.any() else np.nan,
                cross_arcsec=float(cross[i].mean() * sphere.ARCSEC_PER_RADIAN),
                first_end=int(first_end[i]),
                span_s=(float(times[i].min()), float(times[i].max())),
                range_km=float(distance[i]),
                rate=float(frame_rate[i]),
                is_in_shadow=bool(self._view.is_in_shadow(ends, ranges[i]).all()),
                miss=np.array([along[i], cross[i].mean()]),
                allowed=np.array([self._along_err_s[rows[i]], cross_err[i]]),
                measured=np.array([own_s[i], streak.cross_err]),
                shape_cost=float(shape_cost[i]),
            )
            for i in good[np.argsort(cost[good])]
        ]

    def _within_reach(self, line: np.ndarray, reach_s: np.ndarray, streak: Sightings) -> np.ndarray:
        """The rows of the objects that could get to a line of sight in the time allowed."""
        depth = np.maximum(self._places @ line, 0)
        miss_km = np.sqrt(np.maximum(self._ranges**2 - depth**2, 0))
        cross_km = self._cross_err_km + self._ranges * _WCS_ERR_PX * streak.pixel
        travel_km = self._speeds * reach_s + _GRAVITY_KM_S2 * reach_s**2 / 2
        return np.flatnonzero(miss_km < travel_km + np.sqrt(MAX_CHI_SQUARE) * cross_km)

    def _lead_s(self, row: int, line: np.ndarray, reach_s: float) -> float:
        """How far ahead a fitted orbit must be to come nearest to a line of sight.

        It may be many minutes, in which the site must not be turned with the Earth.
        """
        if not self._is_fitted[row]:
            return 0.0
        model, lead = self._orbits[row].model, 0.0
        reach_s = min(reach_s, 60 * np.pi / model.no_kozai)
        for span_s in (reach_s, 2 * reach_s / _LEADS):
            leads = lead + np.linspace(-span_s, span_s, _LEADS)
            directions = self._view.follow([model], np.zeros((1, _LEADS)), leads)[0][0]
            lead = leads[np.nan_to_num(directions @ line, nan=-1).argmax()]
        return lead

    def _closest_approaches(
        self, rows: np.ndarray, ends: np.ndarray, limit_s: np.ndarray, leads_s: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """When each object comes closest to each end, and by what angle it misses.

        With those come its motion and its range at each end, and whether the search settled.
        """
        models = [self._orbits[row].model for row in rows]
        times = np.zeros((len(rows), 2))
        for _ in range(_NEWTON_STEPS):
            direction, motion, distance = self._view.follow(models, times, leads_s[:, None])
            rate = np.linalg.norm(motion, axis=-1)
            # On the tangent plane an object that flies straight moves evenly, near enough.
            ahead = sphere.dot(ends, motion) / np.maximum(
                sphere.dot(ends, direction), _LEAST_COSINE
            )
            step = np.nan_to_num(ahead / rate**2)
            times = np.clip(times + step, -limit_s[:, None], limit_s[:, None])
        left = np.cross(motion, direction) / rate[..., None]
        cross = np.arcsin(np.clip(sphere.dot(ends, left), -1, 1))
        settled = ((np.abs(step * rate) < _SETTLED_RAD) & (sphere.dot(ends, direction) > 0)).all(
            axis=1
        )
        return times, cross, motion, distance, settled
