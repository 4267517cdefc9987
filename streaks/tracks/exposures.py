"""Which rows are of one exposure, whose chips may be in several files and a moment apart."""

import math
from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from streaks.tracks import columns

_SAME_LENGTH = 0.01  # the relative difference between the chips' exposure times

Stamp = tuple[float, float, str, object]  # POSIX time or NaN, exposure time or 0, file and plane


def group_exposures(stamps: Sequence[Stamp]) -> list[list[int]]:
    """The indices of each exposure, in order of time. Without a time, a file's plane is one."""
    groups: list[list[int]] = []
    latest: dict[object, list[int]] = {}
    for index in np.argsort([stamp[0] for stamp in stamps], kind="stable").tolist():
        time, length, file, plane = stamps[index]
        key = (file, plane) if math.isnan(time) else plane
        first_time, first_length, *_ = stamps[latest.get(key, [index])[0]]
        is_other = (
            time - first_time > length / 2 or abs(length - first_length) > _SAME_LENGTH * length
        )
        if is_other or key not in latest:
            latest[key] = []
            groups.append(latest[key])
        latest[key].append(index)
    return groups


def exposures_of(table: Table) -> list[list[int]]:
    """The same for rows of streaks or of frames."""
    times, lengths = columns.mid_times(table), np.nan_to_num(columns.numbers(table, "exposure"))
    files, planes = columns.texts(table, "file"), columns.texts(table, "plane")
    return group_exposures(list(zip(times.tolist(), lengths.tolist(), files, planes, strict=True)))
