"""Which objects of a catalogue cross each frame in sunlight, and by how long a path."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.frames.frame import FIXED
from streaks.tracks import columns
from streaks.tracks.catalogue import Catalogue, Orbit
from streaks.tracks.matching import Orbits, orbits_for
from streaks.tracks.outlines import Outline
from streaks.tracks.sieve import REACH_S, Sieve
from streaks.tracks.sightings import Sightings
from streaks.tracks.viewpoint import Viewpoint

_STEP_S = 4.0  # between the points of a path, over which a low orbit bends by 5 arcsec
# An unnamed streak may be an object's if it lies within this many times the allowed errors, and
# runs the same way to within this angle.
_RIVAL_SIGMAS = 8.0
_RIVAL_TURN = np.radians(5)


class Crossing(NamedTuple):
    orbit: Orbit
    frame: int
    lengths_px: np.ndarray  # of its streak, if it is off by its allowed error in each of four ways
    shares: np.ndarray  # of the exposure, likewise
    range_km: float
    phase_angle_deg: float
    has_rival: bool


def sunlit_crossings(
    catalogue: Catalogue,
    frames: Table,
    sites: np.ndarray,
    outlines: dict[int, Outline],
    unnamed: Sightings,
    tolerance: float,
) -> Iterator[Crossing]:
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


class _Exposure(NamedTuple):
    view: Viewpoint
    time: float
    length_s: float
    sky_rate: float  # radians of RA a second at which the sky passes the camera

    def candidates(self, sieve: Sieve, chips: list[Outline]) -> np.ndarray:
        corners = self.view.from_astrometric(np.concatenate([chip.corners for chip in chips]))
        centre = sphere.normalised(corners.sum(axis=0))
        radius = sphere.separation(corners, centre).max() + self.sky_rate * self.length_s / 2
        site = self.view.site_km(self.time - self.view.time)
        if site @ centre < 0:  # The site or the time is wrong, and the field is under the ground.
            return np.zeros(0, int)
        return sieve.near(site, centre, min(radius, np.pi / 2), self.time, self.length_s)

    def crossings(
        self,
        orbits: Orbits,
        rows: np.ndarray,
        chips: dict[int, Outline],
        pixels: np.ndarray,
        unnamed: Sightings,
        tolerance: float,
    ) -> Iterator[Crossing]:
        paths, is_sunlit, _, _ = self._paths(orbits, rows, 0.0)
        shares = {row: self._inside(chip, paths, is_sunlit)[1] for row, chip in chips.items()}
        is_in = np.any(list(shares.values()), axis=0)
        if not is_in.any():
            return
        rows, errors = rows[is_in], tolerance * orbits.errors(self.time, rows[is_in])
        paths, is_sunlit, motion, ranges = self._paths(orbits, rows, 0.0)
        aside = (
            sphere.normalised(np.cross(motion, paths)) * (errors[1][:, None] / ranges)[..., None]
        )
        displaced: list[tuple] = [
            (sphere.normalised(paths + way * aside), is_sunlit) for way in (-1, 1)
        ]
        displaced += [self._paths(orbits, rows, way * errors[0][:, None])[:2] for way in (-1, 1)]
        moved, moved_is_sunlit = map(np.array, zip(*displaced, strict=True))
        for frame, chip in chips.items():
            arcs, moved_shares = self._inside(chip, moved, moved_is_sunlit)
            lengths_px = arcs / math.sqrt(chip.area_sr / pixels[frame])
            for n in np.flatnonzero(shares[frame][is_in]):
                at = n, np.nanargmax(paths[n] @ chip.centre)
                phase = 180 - self.view.elongation_deg(self.view.from_astrometric(paths[at]))
                reach = _RIVAL_SIGMAS * errors[:, n] + (self.length_s, 0)
                has_rival = _has_rival(paths[at], motion[at], reach / (1, ranges[at]), unnamed)
                orbit = orbits.orbits[rows[n]]
                yield Crossing(
                    orbit, frame, lengths_px[:, n], moved_shares[:, n], ranges[at], phase, has_rival
                )

    def _paths(
        self, orbits: Orbits, rows: np.ndarray, leads_s: np.ndarray | float
    ) -> tuple[np.ndarray, ...]:
        """As [object, point]: its place by the WCS, whether it is lit, its motion and range."""
        since = np.linspace(-0.5, 0.5, math.ceil(self.length_s / _STEP_S) + 1) * self.length_s
        offsets = np.tile(self.time - self.view.time + since, (len(rows), 1))
        models = [orbits.orbits[row].model for row in rows]
        directions, motion, ranges = self.view.follow(models, offsets, leads_s)
        is_sunlit = self.view.is_sunlit(self.view.site_km(offsets) + directions * ranges[..., None])
        paths = self.view.to_astrometric(sphere.turned_east(directions, -self.sky_rate * since))
        return paths, is_sunlit, motion, ranges

    @staticmethod
    def _inside(chip: Outline, paths: np.ndarray, is_sunlit: np.ndarray) -> tuple[np.ndarray, ...]:
        """The radians, and the share of the exposure, for which each path is sunlit in a frame."""
        enters, leaves = chip.crossings(paths)
        parts = (leaves - enters) * (is_sunlit[..., 1:] & is_sunlit[..., :-1])
        steps = np.nan_to_num(sphere.separation(paths[..., 1:, :], paths[..., :-1, :]))
        return (parts * steps).sum(axis=-1), parts.mean(axis=-1)


def _has_rival(
    place: np.ndarray, motion: np.ndarray, reach: np.ndarray, unnamed: Sightings
) -> bool:
    """`reach` is in seconds along the track, and in radians across it."""
    if not len(unnamed.time):
        return False
    left = sphere.normalised(np.cross(motion, place))
    is_beside = abs(unnamed.middle @ left) < reach[1] + _RIVAL_SIGMAS * unnamed.pixel
    is_near = (
        sphere.separation(unnamed.middle, place) < reach[0] * np.linalg.norm(motion) + reach[1]
    )
    return bool((is_beside & is_near & (abs(unnamed.heading @ left) < _RIVAL_TURN)).any())
