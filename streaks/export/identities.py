"""identities.ecsv, and the streaks table widened with tracks and identities."""

import io
from pathlib import Path

import numpy as np
from astropy.table import Table

from streaks.files import write_whole
from streaks.tables.ecsv import Tables, TablesError, read_ecsv
from streaks.tables.rows import storable
from streaks.tracks import columns, link
from streaks.tracks.identification import FORMAT_VERSION
from streaks.tracks.linking import direction_columns
from streaks.tracks.points import with_points
from streaks.tracks.sightings import Sightings

FILE_NAME = "identities.ecsv"

# With the time and place in the key, an identity cannot pass to a streak that a later run put
# under the same number.
_KEY = (*columns.STREAK_KEY, "time_mid", "ra_mid", "dec_mid")
_TEXTS = ("status", "name", "designator", "note")
_NUMBERS = {
    "norad_id": (None, int),
    "along_track": ("s", float),
    "cross_track": ("arcsec", float),
    "elements_age": ("d", float),
}
# Those that the first release did not write.
_LATER = {"range": ("km", float), "phase_angle": ("deg", float), "mag_1000km": ("mag", float)}


def write_identities(identities: Table, path: Path) -> None:
    table = identities.copy()
    for name in ("name", "note"):
        table[name] = columns.text_column([storable(text) for text in columns.texts(table, name)])
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    write_whole(path, text.getvalue().encode())


def read_identities(folder: Path) -> Table | None:
    """None where `streaks identify` has not been run on the folder."""
    path = folder / FILE_NAME
    if not path.exists():
        return None
    table = read_ecsv(path)
    needed = {*_KEY, *_TEXTS, *_NUMBERS, "first_end"}
    if table.meta.get("format_version") != FORMAT_VERSION or not needed <= set(table.colnames):
        raise TablesError(f"{path} is of another version: run streaks identify again")
    return table


def widened(tables: Tables, identities: Table | None) -> Table:
    """The streaks with their tracks, the times of their ends and, where known, their objects.

    The points follow them, as `with_points` gives them.
    """
    table = with_points(tables.streaks, tables.points).copy(copy_data=False)
    tracks = link(table, tables.frames)
    table["track"] = tracks["track"]
    first_end = columns.numbers(tracks, "first_end")

    def looked_up(name: str) -> list:
        if identities is None or name not in identities.colnames:
            return [None] * len(table)
        values = [*identities[name].tolist(), None]
        return [values[row] for row in rows]

    index = (
        {} if identities is None else {k: i for i, k in enumerate(columns.keys(identities, _KEY))}
    )
    rows = [index.get(key, -1) for key in columns.keys(table, _KEY)]
    identified = np.array([miss is not None for miss in looked_up("cross_track")], dtype=bool)
    first_end[identified] = np.array(looked_up("first_end"), dtype=float)[identified]
    table.update(direction_columns(Sightings.from_table(table), first_end))
    for name in _TEXTS:
        table[name] = columns.text_column([value or "" for value in looked_up(name)])
    for name, (unit, kind) in (_NUMBERS | _LATER).items():
        table[name] = columns.number_column(np.array(looked_up(name), dtype=float), unit, kind)
    return table


def parted(wide: Table, tables: Tables) -> Tables:
    """The tables with what `widened` has added, for streaks and points each in their own."""
    count, points = len(tables.streaks), tables.points.copy(copy_data=False)
    for name in ("track", *_TEXTS, *_NUMBERS, *_LATER):
        points[name] = wide[name][count:]
    return tables._replace(streaks=wide[:count], points=points)
