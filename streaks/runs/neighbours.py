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
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from streaks.frames.reader import ImageEntry

_SAME_FIELD = 0.3  # how far pointings may differ, as a share of the frame's shorter side
_ASSUMED_SCALE_DEG = 1.5 / 3600
_EXPOSURE_RATIO = 2
# Frames closer in time are one exposure stored twice, and would erase each other's streaks.
_SAME_INSTANT_S = 1e-4
_MOST_PASSED_OVER = 200  # frames of adjoining fields, in the search for one frame's neighbours


class Placement(NamedTuple):
    """All that grouping needs of a frame, small enough to keep for a million."""

    camera: str  # with filter, chip and shape; empty for what is no image of the sky
    exposure_s: float | None
    time_s: float | None  # since J2000
    ra_deg: float | None
    dec_deg: float | None
    width_deg: float  # of the shorter side


def placement(entry: ImageEntry) -> Placement:
    info, (rows, columns) = entry.info, entry.shape
    usable = rows > 0 and not (entry.skip_reason or entry.damage)
    camera = f"{info.camera}|{info.filter}|{info.hdu if info.hdu > 1 else 0}|{columns}x{rows}"
    time = info.time_mid
    ra, dec = info.pointing_deg or (None, None)
    return Placement(
        camera if usable else "",
        info.exposure_s,
        None if time is None else float((time.jd1 - 2451545.0) + time.jd2) * 86400,
        ra,
        dec,
        min(rows, columns) * (entry.pixel_scale_deg or _ASSUMED_SCALE_DEG),
    )


def choose_neighbours(frames: Iterable[ImageEntry | Placement], n: int) -> list[tuple[int, ...]]:
    """For each frame, the indices of at most `n` others, nearest in time first.

    A frame without a time is put just after the one listed before it. Frames of one camera that
    have no pointing count as one field.
    """
    cameras: dict[tuple[str, bool], array[float]] = defaultdict(lambda: array("d"))
    count = 0
    for count, frame in enumerate(frames, start=1):
        camera, *numbers = frame if isinstance(frame, tuple | list) else placement(frame)
        if camera:
            row = [math.nan if number is None else number for number in numbers]
            cameras[camera, numbers[2] is None].extend([count - 1, *row])  # type: ignore[list-item]

    chosen: list[tuple[int, ...]] = [()] * count
    for rows in cameras.values() if n > 0 else ():
        table = np.frombuffer(rows).reshape(-1, len(Placement._fields))
        bands = _exposure_bands(table[:, 1])
        for band in np.unique(bands):
            index, _, time, ra, dec, width = table[bands == band].T
            reach = 2 * math.sin(math.radians(min(_SAME_FIELD * np.median(width), 90)) / 2)
            points = _unit_vectors(np.nan_to_num(ra), np.nan_to_num(dec)) / max(reach, 1e-5)
            nearest = _nearest(points, _fill_times(time), min(n, len(index) - 1))
            indices = np.where(nearest < 0, -1, index[nearest]).astype(int).tolist()
            for own, others in zip(index.astype(int).tolist(), indices, strict=True):
                chosen[own] = tuple(other for other in others if other >= 0)
    return chosen


def _exposure_bands(exposures: np.ndarray) -> np.ndarray:
    """The shortest exposure of each frame's band. A much shorter frame shows too little sky."""
    values, places = np.unique(np.nan_to_num(exposures), return_inverse=True)
    bands = itertools.accumulate(values, lambda low, v: low if v <= _EXPOSURE_RATIO * low else v)
    return np.array(list(bands))[places]


def _fill_times(times: np.ndarray) -> np.ndarray:
    position = np.arange(len(times))
    last_known = np.maximum.accumulate(np.where(np.isnan(times), 0, position))
    return np.nan_to_num(times[last_known]) + 10 * _SAME_INSTANT_S * (position - last_known)


def _unit_vectors(ra_deg: np.ndarray, dec_deg: np.ndarray) -> np.ndarray:
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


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
    # The offset keeps round coordinates, such as the equator's 0, off the faces.
    return np.floor(points / 2 + 0.318).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
