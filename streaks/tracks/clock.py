"""The error of the observer's clock, which makes all objects early or late alike."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from streaks.common.order_statistics import median, scatter
from streaks.tracks import columns

CLOCK_OFFSET = "clock offset"  # how its warning begins

_FEWEST_LAUNCHES = 3  # Objects of one launch fly alike, and so their elements err alike.
_CONFIDENCE = 0.95
_OUTLIER_SIGMAS = 5.0  # An object that is further off has manoeuvred, or its elements are old.
_BEST_ELEMENTS_S = 0.01  # the least scatter along the track, which few objects may understate
_WELL_KNOWN_S = 0.1  # An offset that is known this well is worth stating even if it is zero.


class ClockOffset(NamedTuple):
    seconds: float  # to be added to the frames' times
    margin: float  # the half width of its confidence interval
    n_launches: int


def with_clock_offset(identities: Table, frames: Table | None) -> None:
    """Put `clock_offset_s` in the table's meta, and a warning for each camera that is off."""
    identities.meta.pop("clock_offset_s", None)
    if offset := _agreed(identities):
        identities.meta["clock_offset_s"] = round(offset.seconds, 3)
    cameras = np.array(columns.texts(columns.frame_rows(identities, frames), "camera"))
    names = np.unique(cameras).tolist()
    for name in names:
        offset = _agreed(identities[cameras == name])
        if offset and abs(offset.seconds) > offset.margin:
            whose = f" of {name or 'the unnamed camera'}" * (len(names) > 1)
            way = "behind" if offset.seconds > 0 else "ahead"
            identities.meta["warnings"].append(
                f"{CLOCK_OFFSET}: the objects of {offset.n_launches} launches agree that the clock"
                f"{whose} is {abs(offset.seconds):.2f} +/- {offset.margin:.2f} s {way}: add "
                f"{offset.seconds:+.2f} to [frames] clock_offset_s, which is 0 unless you have set "
                f"it, and repeat detect"
            )


def _agreed(identities: Table) -> ClockOffset | None:
    """The offset that the launches agree on, or None if they are too few or scatter too much."""
    from scipy import special

    along, of_launch = columns.numbers(identities, "along_track"), defaultdict(list)
    objects = columns.keys(identities, ("designator", "norad_id", "name"))
    for row in np.flatnonzero(np.isfinite(along)):
        designator, *rest = objects[row]
        of_launch[designator[:8] or tuple(rest)].append(along[row])
    offsets = np.array([median(np.array(each)) for each in of_launch.values()])
    if len(offsets) < _FEWEST_LAUNCHES:
        return None
    limit = _OUTLIER_SIGMAS * max(scatter(offsets), _BEST_ELEMENTS_S)
    kept = offsets[np.abs(offsets - median(offsets)) <= limit]
    offsets = kept if len(kept) >= _FEWEST_LAUNCHES else offsets
    count, mean = len(offsets), float(offsets.mean())
    error = max(offsets.std(ddof=1), _BEST_ELEMENTS_S) / np.sqrt(count)
    margin = float(special.stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * error)
    return ClockOffset(mean, margin, count) if margin < max(abs(mean), _WELL_KNOWN_S) else None
