"""Joining the dots that successive stacks have found, where they are one object."""

from collections.abc import Iterator

import numpy as np

from streaks.tracks.sightings import Sightings

# A track's line may miss the next track by this, and by as much again for each of its own durations
# that lies between them.
_MISS_FWHM = 2.0
_LONGEST_GAP = 5.0  # durations of the shorter track, beyond which its line says nothing


def across_stacks(
    sightings: Sightings, rows: np.ndarray, keys: np.ndarray, fwhm: np.ndarray
) -> Iterator[tuple[int, int]]:
    """The last row of one track and the first of the next, from a camera's rows in order of time.

    A dot has no trail to point the way, so the line through each whole track must lead to the
    other, and to no third track of the same time.
    """
    _, first = np.unique(keys[rows], return_index=True)
    _, last = np.unique(keys[rows][::-1], return_index=True)
    first, last = rows[first], rows[::-1][last]
    is_line = sightings.time[last] > sightings.time[first]
    first, last = first[is_line], last[is_line]
    start, end = sightings[first], sightings[last]
    span = end.time - start.time
    velocity = (end.middle - start.middle) / span[:, None]
    pairs = []
    for track in range(len(first)):
        gap, shorter = start.time - end.time[track], np.minimum(span, span[track])
        arc = start.middle - end.middle[track]
        miss = np.maximum(
            *(np.linalg.norm(arc - v * gap[:, None], axis=1) for v in (velocity, velocity[track]))
        )
        allowed = _MISS_FWHM * fwhm[first] * start.pixel * (1 + gap / shorter)
        later = np.flatnonzero((gap > 0) & (gap < _LONGEST_GAP * shorter) & (miss < allowed))
        if len(later):
            soonest = later[gap[later] < gap[later].min() + shorter[later]]
            pairs += [(track, soonest[0])] * (len(soonest) == 1)
    taken = set()
    for earlier, later in sorted(pairs, key=lambda pair: -end.time[pair[0]]):
        if later not in taken:
            taken.add(later)
            yield last[earlier], first[later]
