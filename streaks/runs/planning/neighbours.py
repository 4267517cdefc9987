"""Which frames show the same field through the same camera, nearest in time first.

Fields are not drawn up in advance: each frame looks around its own pointing. So a field may drift
or be dithered, and be visited in turn with others.
"""

from __future__ import annotations

import itertools
import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from streaks.common import sphere
from streaks.common.order_statistics import bands
from streaks.runs.records import Placement, placement

if TYPE_CHECKING:
    from streaks.frames.reader import ImageEntry

_SAME_FIELD = 0.3  # how far pointings may differ, as a share of the frame's shorter side
_ASSUMED_SCALE_DEG = 1.5 / 3600
_EXPOSURE_RATIO = 2  # a much shorter frame shows too little of the sky
_SIZE_RATIO = 1.02  # some cameras lose a few rows of each frame
_SIDEREAL_DEG_S = 360 / 86164.0905
# Frames closer in time are one exposure stored twice, and would erase each other's streaks.
_SAME_INSTANT_S = 1e-4
_MOST_PASSED_OVER = 200  # frames of other fields, before a frame stops looking for neighbours


def choose_neighbours(frames: Iterable[ImageEntry | Placement], n: int) -> list[tuple[int, ...]]:
    """For each frame, the indices of at most `n` others, nearest in time first.

    Frames of the same stars come before those that share only the hour angle and declination. A
    frame without a time is put just after the one listed before it. Frames of one camera that have
    no pointing count as one field.
    """
    cameras: dict[tuple[str, bool], array[float]] = defaultdict(lambda: array("d"))
    chosen: list[tuple[int, ...]] = []
    for index, frame in enumerate(frames):
        place = frame if isinstance(frame, Placement) else placement(frame)
        chosen.append(())
        if place.camera and n > 0:
            numbers = [math.nan if number is None else number for number in place[1:]]
            cameras[place.camera, place.ra_deg is None].extend([index, *numbers])

    for values in cameras.values():
        table = np.frombuffer(values).reshape(-1, len(Placement._fields))
        for group in _alike(table):
            indices = group[:, 0].astype(int)
            found = _in_group(group, min(n, len(group) - 1))
            rows = np.where(found < 0, -1, indices[found]).tolist()
            for index, others in zip(indices.tolist(), rows, strict=True):
                chosen[index] = tuple(other for other in dict.fromkeys(others) if other >= 0)[:n]
    return chosen


def _alike(table: np.ndarray) -> list[np.ndarray]:
    """Split one camera's frames by size and exposure time."""
    groups = [table]
    for column, ratio in ((1, _SIZE_RATIO), (2, _SIZE_RATIO), (3, _EXPOSURE_RATIO)):
        banded = [(group, bands(group[:, column], ratio)) for group in groups]
        groups = [group[lows == low] for group, lows in banded for low in np.unique(lows)]
    return groups


def _in_group(group: np.ndarray, n: int) -> np.ndarray:
    """For each frame, the rows of its neighbours, or -1. A row is an index, then a `Placement`."""
    _, rows, columns, _, times, ra, dec, scales = group.T
    times, ra, dec = _fill_times(times), np.nan_to_num(ra), np.nan_to_num(dec)
    known = scales[np.isfinite(scales)]
    width_deg = min(rows[0], columns[0]) * (np.median(known) if known.size else _ASSUMED_SCALE_DEG)
    reach = max(2 * math.sin(math.radians(min(_SAME_FIELD * width_deg, 90)) / 2), 1e-5)
    found = _nearest(sphere.from_degrees(ra, dec) / reach, times, n)
    if (found >= 0).all():
        return found
    # A mount that stands still, as for a geostationary satellite, keeps its hour angle.
    fixed = _nearest(sphere.from_degrees(ra - _SIDEREAL_DEG_S * times, dec) / reach, times, n)
    return np.hstack([found, fixed])


def _fill_times(times: np.ndarray) -> np.ndarray:
    position = np.arange(len(times))
    last_known = np.maximum.accumulate(np.where(np.isnan(times), 0, position))
    return np.nan_to_num(times[last_known]) + 10 * _SAME_INSTANT_S * (position - last_known)


def _nearest(points: np.ndarray, times: np.ndarray, n: int) -> np.ndarray:
    """For each point, the n nearest in time of those within a distance of 1; padded with -1.

    Space is cut into cubes of side 2, so that eight of them hold all that is near a point. All
    points walk through each of their cubes at once, forward and back in time.
    """
    count = len(times)
    best, gaps = np.full((count, n), -1, np.int32), np.full((count, n), np.inf)
    if n == 0:
        return best
    worst = np.full(count, np.inf)
    rank = np.argsort(np.argsort(times, kind="stable"))
    cubes, cube = np.unique(_cube(points), return_inverse=True)
    order = np.argsort(cube * count + rank)
    keys = (cube * count + rank)[order]

    for corner in itertools.product((-1, 1), repeat=3):
        wanted = _cube(points + corner)
        target = np.searchsorted(cubes, wanted).clip(max=len(cubes) - 1)
        seekers = np.flatnonzero(cubes[target] == wanted)
        start = np.searchsorted(keys, target[seekers] * count + rank[seekers])
        for step in (-1, 1):
            own, at = seekers, start - (step < 0)
            for _ in range(n + _MOST_PASSED_OVER):
                other = order[at.clip(0, count - 1)]
                gap = np.abs(times[other] - times[own])
                going = (at >= 0) & (at < count) & (cube[other] == target[own]) & (gap < worst[own])
                own, at, other, gap = own[going], at[going] + step, other[going], gap[going]
                if own.size == 0:
                    break
                near = ((points[other] - points[own]) ** 2).sum(1) <= 1
                taken = near & (gap > _SAME_INSTANT_S)
                rows = own[taken]
                slots = gaps[rows].argmax(1)
                best[rows, slots], gaps[rows, slots] = other[taken], gap[taken]
                worst[rows] = gaps[rows].max(1)
    return np.take_along_axis(best, np.lexsort((best, gaps)), axis=1)


def _cube(points: np.ndarray) -> np.ndarray:
    """One number for the cube that holds each point."""
    # The offset keeps round coordinates, such as the equator's 0, off the faces.
    return np.floor(points / 2 + 0.318).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
