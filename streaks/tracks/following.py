"""Tracks in frames without a WCS, between which the telescope moved after the object."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.tracks import columns
from streaks.tracks.sightings import Sightings

_LEAST_MOVE = np.radians(1 / 60)  # A smaller move is a dither, or the mount's own error.
_SAME_PLACE = 1.0  # lengths of the streak, between its places in two frames
# Both change slowly along a pass: the streak's angle in radians, and its rate as a share.
_SAME_ANGLE, _SAME_RATE = 0.03, 0.03
_STEADY = 0.05  # by how much the mount's velocity may change from one move to the next


def followed_by_the_mount(
    sightings: Sightings, members: np.ndarray, frames: Table
) -> Iterator[tuple[int, int]]:
    """Pairs of rows of one object, from the rows of one camera in order of time.

    The same streak must return to the same pixels in three frames, while the mount moves at a
    steady rate. With two, it could be two objects of the geostationary belt.
    """
    pointing = sphere.from_degrees(
        *(columns.numbers(frames[members], f"pointing_{axis}") for axis in ("ra", "dec"))
    )
    seen, targets = sightings[members], np.array(columns.texts(frames[members], "object"))
    usable = np.flatnonzero(~seen.on_sky & seen.complete & np.isfinite(pointing).all(axis=1))
    exposures = np.split(usable, np.flatnonzero(np.diff(seen.time[usable]) > 0) + 1)
    rate, heading, length = seen.length / seen.exposure, seen.heading, seen.length
    after: dict[int, int] = {}
    for earlier, later in pairwise(exposures):
        a, b = earlier[:, None], later
        is_alike = (
            (sphere.separation(pointing[a], pointing[b]) > _LEAST_MOVE)
            & (targets[a] == targets[b])
            & (sphere.separation(seen.middle[a], seen.middle[b]) < _SAME_PLACE * length[a])
            & (np.abs(np.log(rate[a] / rate[b])) < _SAME_RATE)
            & (np.abs(sphere.dot(heading[a], heading[b])) > np.cos(_SAME_ANGLE))
        )
        is_alike &= (is_alike.sum(axis=1, keepdims=True) == 1) & (is_alike.sum(axis=0) == 1)
        after |= {earlier[i]: later[j] for i, j in np.argwhere(is_alike)}
    for first, second in after.items():
        if (third := after.get(second)) is not None:
            three = [first, second, third]
            velocity = np.diff(pointing[three], axis=0) / np.diff(seen.time[three])[:, None]
            speed, change = np.linalg.norm([velocity[0], velocity[1] - velocity[0]], axis=1)
            # Even a great circle turns, by the arc that is covered.
            if change < speed * (_STEADY + sphere.separation(pointing[first], pointing[third])):
                yield from pairwise(members[three].tolist())
