"""Which objects of a catalogue cross each frame in sunlight, and by how long a path."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from sgp4.api import Satrec

from streaks.common import sphere
from streaks.frames.frame import FIXED
from streaks.tracks import columns
from streaks.tracks.catalogue import Catalogue, Orbit
from streaks.tracks.current_orbits import Orbits, orbits_for
from streaks.tracks.outlines import Outline
from streaks.tracks.sieve import REACH_S, Sieve
from streaks.tracks.sightings import Sightings
from streaks.tracks.viewpoint import Viewpoint

_STEP_S = 4.0  # between the points of a path, over which a low orbit bends by 5 arcsec
# An unnamed streak may be an object's if it lies within this many times the allowed errors, and
# runs the same way to within this angle.
_NEAR_SIGMAS = 8.0
_NEAR_ANGLE = np.radians(5)


class Crossing(NamedTuple):
    orbit: Orbit
    frame: int
    # The length of its streak, and the share of the exposure for which it is in the frame, if it is
    # off by its allowed error: to the right, to the left, behind and ahead.
    lengths_px: np.ndarray
    shares: np.ndarray
    range_km: float
    phase_angle_deg: float
    is_near_unnamed: bool  # whether a streak without a name may be this object's


def sunlit_crossings(
    catalogue: Catalogue,
    frames: Table,
    sites: np.ndarray,
    outlines: dict[int, Outline],
    unnamed: Sightings,
    tolerance: float,
) -> Iterator[Crossing]:
    """In order of time, for the rows of `frames` that `outlines` has."""
    times, lengths = columns.mid_times(frames), columns.numbers(frames, "exposure")
    pixels = columns.numbers(frames, "width") * columns.numbers(frames, "height")
    is_fixed = [word == FIXED for word in columns.texts(frames, "tracking")]
    exposures = defaultdict(list)
    for row in outlines if len(catalogue) else ():
        exposures[times[row], lengths[row], is_fixed[row], *sites[row]].append(row)
    unnamed = unnamed[np.argsort(unnamed.time)]
    sieve, views = None, dict[tuple, Viewpoint]()
    for (time, length, fixed, *place), rows in sorted(exposures.items()):
        if sieve is None or time + length / 2 > sieve.time + REACH_S:
            orbits = orbits_for(catalogue, time)
            sieve, views = Sieve(orbits.models, time + max(REACH_S - length / 2, 0)), {}
        if (view := views.get(tuple(place))) is None:
            view = views[tuple(place)] = Viewpoint(place, sieve.time)
        first, last = np.searchsorted(unnamed.time, [time - length / 2, time + length / 2])
        exposure = _Exposure(view, time, length, fixed * sphere.SKY_TURN_RAD_S)
        chips = {row: outlines[row] for row in rows}
        near = exposure.candidates(sieve, list(chips.values()))
        if len(near):
            yield from exposure.crossings(
                orbits, near, chips, pixels, unnamed[first:last], tolerance
            )


class _Exposure:
    """The paths of objects through one exposure. They are arrays of [object, point, axis]."""

    def __init__(self, view: Viewpoint, time: float, length_s: float, sky_rate: float) -> None:
        """`sky_rate` is the radians of RA a second at which the sky passes the camera."""
        self._view, self._time, self._length_s, self._sky_rate = view, time, length_s, sky_rate
        self._from_middle_s = np.linspace(-0.5, 0.5, math.ceil(length_s / _STEP_S) + 1) * length_s
        self._offsets = time - view.time + self._from_middle_s
        self._sites = view.site_km(self._offsets)

    def candidates(self, sieve: Sieve, chips: list[Outline]) -> np.ndarray:
        """The rows of the objects that may come near any of the chips."""
        corners = self._view.from_astrometric(np.concatenate([chip.corners for chip in chips]))
        centre = sphere.normalised(corners.sum(axis=0))
        radius = sphere.separation(corners, centre).max() + self._sky_rate * self._length_s / 2
        site = self._view.site_km(self._time - self._view.time)
        if site @ centre < 0:  # The site or the time is wrong, and the field is under the ground.
            return np.zeros(0, int)
        return sieve.near(site, centre, min(radius, np.pi / 2), self._time, self._length_s)

    def crossings(
        self,
        orbits: Orbits,
        rows: np.ndarray,
        chips: dict[int, Outline],
        pixels: np.ndarray,
        unnamed: Sightings,
        tolerance: float,
    ) -> Iterator[Crossing]:
        """Of the objects in `rows`. `pixels` has the size of each frame."""
        models = [orbits.orbits[row].model for row in rows]
        directions, motion, ranges = self._view.follow_together(models, self._offsets)
        paths, is_sunlit = self._by_wcs(directions), self._is_sunlit(directions, ranges)
        crosses: dict[int, np.ndarray] = {
            frame: _lit_inside(chip, paths, is_sunlit).sum(axis=-1) > 0
            for frame, chip in chips.items()
        }
        kept = np.flatnonzero(np.any(list(crosses.values()), axis=0))
        if not len(kept):
            return
        rows, paths, motion, ranges = rows[kept], paths[kept], motion[kept], ranges[kept]
        along_s, cross_km = errors = tolerance * orbits.errors(self._time, rows)
        aside = sphere.normalised(np.cross(motion, paths)) * (cross_km[:, None] / ranges)[..., None]
        timed, timed_is_sunlit = self._late_and_early([models[n] for n in kept], along_s)
        moved = np.concatenate([sphere.normalised(np.array([paths - aside, paths + aside])), timed])
        moved_is_sunlit = np.concatenate([[is_sunlit[kept]] * 2, timed_is_sunlit])
        steps = np.nan_to_num(sphere.separation(moved[..., 1:, :], moved[..., :-1, :]))
        for frame, chip in chips.items():
            parts = _lit_inside(chip, moved, moved_is_sunlit)
            lengths_px = (parts * steps).sum(axis=-1) / math.sqrt(chip.area_sr / pixels[frame])
            for n in np.flatnonzero(crosses[frame][kept]):
                at = n, np.nanargmax(paths[n] @ chip.centre)
                phase = 180 - self._view.elongation_deg(self._view.from_astrometric(paths[at]))
                reach = _NEAR_SIGMAS * errors[:, n] + (self._length_s, 0)
                is_near = _is_near_any(paths[at], motion[at], reach / (1, ranges[at]), unnamed)
                orbit, shares = orbits.orbits[rows[n]], parts[:, n].mean(axis=-1)
                yield Crossing(orbit, frame, lengths_px[:, n], shares, ranges[at], phase, is_near)

    def _late_and_early(
        self, models: list[Satrec], leads_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The paths and where they are sunlit, if each object is so far behind, and ahead."""
        offsets = np.tile(self._offsets, (2 * len(models), 1))
        leads_s = np.concatenate([-leads_s, leads_s])[:, None]
        directions, _, ranges = self._view.follow(2 * models, offsets, leads_s)
        shape = 2, len(models), len(self._offsets)
        paths, is_sunlit = self._by_wcs(directions), self._is_sunlit(directions, ranges)
        return paths.reshape(*shape, 3), is_sunlit.reshape(shape)

    def _by_wcs(self, directions: np.ndarray) -> np.ndarray:
        """Where the frame's WCS, which holds at mid-exposure, puts these lines of sight."""
        if self._sky_rate:
            directions = sphere.turned_east(directions, -self._sky_rate * self._from_middle_s)
        return self._view.to_astrometric(directions)

    def _is_sunlit(self, directions: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        return self._view.is_sunlit(self._sites + directions * ranges[..., None])


def _lit_inside(chip: Outline, paths: np.ndarray, is_sunlit: np.ndarray) -> np.ndarray:
    """The share of each step of each path that is sunlit and on the chip."""
    enters, leaves = chip.crossings(paths)
    return (leaves - enters) * (is_sunlit[..., 1:] & is_sunlit[..., :-1])


def _is_near_any(
    place: np.ndarray, motion: np.ndarray, reach: np.ndarray, streaks: Sightings
) -> bool:
    """Whether a streak runs with an object, within `reach`: seconds along it and radians across."""
    if not len(streaks.time):
        return False
    left = sphere.normalised(np.cross(motion, place))
    is_beside = abs(streaks.middle @ left) < reach[1] + _NEAR_SIGMAS * streaks.pixel
    is_near = (
        sphere.separation(streaks.middle, place) < reach[0] * np.linalg.norm(motion) + reach[1]
    )
    return bool((is_beside & is_near & (abs(streaks.heading @ left) < _NEAR_ANGLE)).any())
