"""Points, the objects that show as dots, in the form of streaks.

Against the stars, a dot has drawn a streak as long as the stars' own trails. In that form it can be
linked and named like any other.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from astropy.table import Table, vstack

from streaks.common import sphere
from streaks.tables.rows import streaks_table
from streaks.tracks import columns
from streaks.tracks.columns import FOLLOWED
from streaks.tracks.sightings import Sightings

_TRAIL_ERR = 0.03  # of the length of the stars' trails
_SLIP_FWHM = 0.3  # An object may move this far during an exposure, and still be a dot.
_DRIFT_FWHM = 3.0  # A followed object may move this far from frame to frame.
_MOST_MISSED = 3  # A track survives so many frames that have points, but not this object's.
_LONGEST_GAP_S = 300.0  # between frames without a WCS
# The share by which the stars' trails may differ between two frames, or from the move on the sky.
_SAME_RATE = 0.15


def with_points(streaks: Table, points: Table) -> Table:
    """The streaks, and then each point as a streak flagged `followed`."""
    if not len(points):
        return streaks

    def of(name: str) -> np.ndarray:
        return columns.numbers(points, name)

    half = of("trail_length") / 2 * np.exp(1j * np.radians(of("trail_angle")))
    # Without an exposure time the ends are never used, but they say that there is a WCS.
    arc = np.nan_to_num(of("rate") * of("exposure") / 2, nan=1.0) / sphere.ARCSEC_PER_RADIAN
    angle = np.radians(of("position_angle"))
    offsets = arc * (np.sin(angle) + 1j * np.cos(angle))
    middle, slip = sphere.from_degrees(of("ra"), of("dec")), _SLIP_FWHM * of("fwhm")
    values = {"length": of("trail_length"), "cross_err": np.hypot(of("x_err"), slip / 3)}
    values |= {"ra_mid": of("ra"), "dec_mid": of("dec"), "corr_mid": 0 * of("ra_err")}
    values |= {"ra_mid_err": of("ra_err"), "dec_mid_err": of("dec_err")}
    for end, way in enumerate((-1, 1)):
        places = sphere.from_tangent(middle, way * offsets)
        values[f"ra{end}"], values[f"dec{end}"] = sphere.to_degrees(places)
        values[f"x{end}"], values[f"y{end}"] = of("x") + way * half.real, of("y") + way * half.imag
        values[f"row_delay{end}"] = of("row_delay")
        values[f"along{end}_err"] = np.hypot(_TRAIL_ERR * of("trail_length"), slip)
    table = streaks_table([{}] * len(points))
    for name in set(points.colnames) & set(table.colnames):
        table[name] = points[name]
    for name, numbers in values.items():
        table[name] = columns.number_column(numbers, table[name].unit)
    flags = [f"{text},{FOLLOWED}".lstrip(",") for text in columns.texts(points, "flags")]
    table["flags"] = columns.text_column(flags)
    table["stack_group"] = columns.text_column(columns.texts(points, "stack_group"))
    return vstack([streaks, table], metadata_conflicts="silent")


def held_in_place(
    sightings: Sightings, rows: np.ndarray, fwhm: np.ndarray, frames: Table
) -> Iterator[tuple[int, int]]:
    """Pairs of rows of one object, from one camera's points in order of time.

    A dot must come back to the same pixels among like trails, and be the only one to do so.
    """
    seen, targets = sightings[rows], np.array(columns.texts(frames[rows], "object"))
    rate = seen.length / seen.exposure
    exposures = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(seen.time) > 0) + 1)
    open_ends = np.zeros(0, int)
    for number, (earlier, b) in enumerate(pairwise(exposures)):
        oldest = exposures[max(number - _MOST_MISSED, 0)][0]
        open_ends = np.r_[open_ends[open_ends >= oldest], earlier]
        a = open_ends[:, None]
        gap = seen.time[b] - seen.time[a]
        moved = sphere.separation(seen.middle[a], seen.middle[b]) / (rate[a] * gap)
        is_same = (
            (np.abs(seen.pixels[a] - seen.pixels[b]) < _DRIFT_FWHM * fwhm[rows[a]])
            & (targets[a] == targets[b])
            & (np.abs(np.log(rate[a] / rate[b])) < _SAME_RATE)
            & np.where(seen.on_sky[a], np.abs(moved - 1) < _SAME_RATE, gap < _LONGEST_GAP_S)
        )
        is_same &= (is_same.sum(axis=1, keepdims=True) == 1) & (is_same.sum(axis=0) == 1)
        yield from ((rows[open_ends[i]], rows[b[j]]) for i, j in np.argwhere(is_same))
        open_ends = open_ends[~is_same.any(axis=1)]
