"""The objects behind a run's streaks, each of which may have drawn several."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from streaks.common.order_statistics import median
from streaks.tables import Row
from streaks.tracks import columns
from streaks.tracks.mosaics import Trails


@dataclass(frozen=True)
class SeenObject:
    """One object of a run. The numbers are medians over its sightings."""

    label: str  # its number and name, or else its status
    note: str
    first: Row  # of identities.ecsv
    count: int
    mag: float | None
    along_track: float | None
    cross_track: float | None


def objects_of(identities: Table, sighted: Table) -> list[SeenObject]:
    """The named ones first, and each kind in order of time. A false streak is no object.

    A trail across a mosaic is one sighting.
    """
    values = zip(*(column.tolist() for column in identities.itercols()), strict=True)
    rows = [dict(zip(identities.colnames, row, strict=True)) for row in values]
    names = "mag", "along_track", "cross_track"
    measures = np.column_stack([columns.numbers(identities, name) for name in names])
    keys, is_false = object_keys(rows), columns.has_verdict(sighted, False)
    members, leads = defaultdict(list), Trails(sighted).leads
    for index in leads[np.argsort(columns.mid_times(identities)[leads], kind="stable")].tolist():
        if not is_false[index]:
            members[keys[index]].append(index)
    objects = []
    for key, indices in sorted(members.items(), key=lambda item: item[0][0] is not None):
        own = [rows[index] for index in indices]
        named = next((row for row in own if row["status"] == "identified"), own[0])
        name = " ".join(str(part) for part in key[1:3] if part) or key[3]
        medians = [None if np.isnan(m) else m for m in map(median, measures[indices].T)]
        note = named["note"] or ""
        objects.append(SeenObject(name or named["status"], note, own[0], len(own), *medians))
    return objects


def object_keys(rows: list[Row]) -> list[tuple]:
    """For each row of identities.ecsv, a key that the streaks of one object share.

    It is (None, number, name, designator) for a named streak, and for all of a track that has just
    one name. Any other streak has its track, or else its own index, in the first place.
    """

    def identity(row: Row) -> tuple | None:
        named = row["status"] == "identified"
        return (None, row["norad_id"], row["name"], row["designator"]) if named else None

    of_track = defaultdict(set)
    for row in rows:
        if row["track"] and identity(row):
            of_track[row["track"]].add(identity(row))
    keys = []
    for index, row in enumerate(rows):
        shared = of_track[row["track"]]
        unnamed = (("track", row["track"]) if row["track"] else index, None, None, None)
        keys.append(identity(row) or (len(shared) == 1 and next(iter(shared))) or unnamed)
    return keys
