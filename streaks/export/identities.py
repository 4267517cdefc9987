"""identities.ecsv, and the streaks table widened with tracks and identities."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.common.derived import digest
from streaks.common.files import write_whole
from streaks.frames.frame import FIXED
from streaks.tables.ecsv import Tables, TablesError, ecsv_bytes, read_ecsv, read_tables
from streaks.tables.rows import storable
from streaks.tracks import columns, link
from streaks.tracks.catalogue import is_temporary
from streaks.tracks.identification import FORMAT_VERSION, rests_on_others
from streaks.tracks.linking import direction_columns
from streaks.tracks.mosaics import Trails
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
# The numbers that the first release did not write.
_LATER = {"range": ("km", float), "phase_angle": ("deg", float), "mag_1000km": ("mag", float)}
_LATER |= dict.fromkeys(("object_mag", "object_mag_err", "limiting_mag"), ("mag", float))
_LATER |= {"surface_brightness": ("mag / arcsec2", float)}
_LATER |= dict.fromkeys(("altitude", "sun_altitude", "elongation"), ("deg", float))
_RENAMED = "object_"  # before a column of identities.ecsv whose name a streak has too
# What an identity is worked out from, besides its key and the elements.
_STREAK_SOURCES = (
    "ra0",
    "dec0",
    "ra1",
    "dec1",
    "exposure",
    "row_delay0",
    "row_delay1",
    "mag",
    "flags",
)
_FRAME_SOURCES = ("site_lat", "site_lon", "site_elevation")


def write_identities(identities: Table, tables: Tables, folder: Path) -> None:
    """`identities` has a row for each streak and then each point of `tables`."""
    table = identities.copy()
    for name in ("name", "note"):
        table[name] = columns.text_column([storable(text) for text in columns.texts(table, name)])
    sighted = with_points(tables.streaks, tables.points)
    table["made_from"] = np.array(_sources(sighted, tables.frames, rests_on_others(table)), str)
    _write(table, folder)


def _write(table: Table, folder: Path) -> None:
    write_whole(folder / FILE_NAME, ecsv_bytes(table))


def read_identities(folder: Path) -> Table | None:
    """None where `streaks identify` has not been run on the folder. See `current_rows`."""
    path = folder / FILE_NAME
    if not path.exists():
        return None
    table = read_ecsv(path)
    needed = {*_KEY, *_TEXTS, *_NUMBERS, "first_end"}
    if table.meta.get("format_version") != FORMAT_VERSION or not needed <= set(table.colnames):
        raise TablesError(f"{path} is of another version: run streaks identify again")
    return table


def record_sources(folder: Path) -> None:
    """Give the identities of an early release their digests, before the tables are changed."""
    with suppress(TablesError):
        identities = read_identities(folder)
        if identities is None or "made_from" in identities.colnames:
            return
        tables = read_tables(folder)
        sighted = with_points(tables.streaks, tables.points)
        rows = current_rows(identities, sighted, tables.frames)
        shared = np.append(rests_on_others(identities), False)[rows]
        sources = dict(zip(rows.tolist(), _sources(sighted, tables.frames, shared), strict=True))
        identities["made_from"] = [sources.get(row, "none") for row in range(len(identities))]
        _write(identities, folder)


def current_rows(identities: Table, sighted: Table, frames: Table) -> np.ndarray:
    """For each streak or point, the row of its identity; -1 if it has none, or a stale one."""
    index = {key: row for row, key in enumerate(_keys(identities))}
    rows = np.array([index.get(key, -1) for key in _keys(sighted)], int)
    # A streak that was skipped for being false has to be named once that verdict is withdrawn.
    was_false = np.array([*columns.texts(identities, "note"), ""])[rows] == "marked false"
    rows[was_false & ~columns.has_verdict(sighted, False)] = -1
    if "made_from" in identities.colnames:
        shared = np.append(rests_on_others(identities), False)[rows]
        recorded = np.array([*columns.texts(identities, "made_from"), ""])[rows]
        rows[recorded != np.array(_sources(sighted, frames, shared), str)] = -1
    return rows


def _keys(table: Table) -> list[tuple]:
    """The time counts to the microsecond, however it is spelled."""
    times = [columns.iso(time) for time in columns.mid_times(table)]
    return list(zip(columns.keys(table, [n for n in _KEY if n != "time_mid"]), times, strict=True))


def _sources(sighted: Table, frames: Table, is_shared: np.ndarray) -> list[str]:
    """A digest for each streak. Where `is_shared`, it covers the others of the exposure too."""
    frames = columns.frame_rows(sighted, frames)
    own: list[tuple] = list(
        zip(
            columns.keys(sighted, _STREAK_SOURCES),
            columns.keys(frames, _FRAME_SOURCES),
            (columns.numbers(frames, "wcs_stars") == 0).tolist(),
            [word == FIXED for word in columns.texts(frames, "tracking")],
            strict=True,
        )
    )
    for chain in Trails(sighted).chains:  # A piece is named with the rest of its trail.
        whole = [own[piece] for piece in chain.rows]
        for piece in chain.rows:
            own[piece] = (*own[piece], whole)
    exposures, not_false = columns.keys(sighted, ("file", "plane")), defaultdict(list)
    for row in np.flatnonzero(~columns.has_verdict(sighted, False)):
        not_false[exposures[row]].append(own[row])
    each = zip(own, exposures, is_shared, strict=True)
    return [digest([values, not_false[key] if shared else None]) for values, key, shared in each]


def widened(tables: Tables, identities: Table | None) -> Table:
    """The streaks with their tracks, the times of their ends and, where known, their objects.

    The points follow them, as `with_points` gives them. A stale identity is left out.
    """
    table = with_points(tables.streaks, tables.points).copy(copy_data=False)
    table.update(Trails(table).trail_columns())
    tracks = link(table, tables.frames)
    table["track"] = tracks["track"]
    first_end = columns.numbers(tracks, "first_end")
    rows = [] if identities is None else current_rows(identities, table, tables.frames).tolist()

    def looked_up(name: str) -> list:
        if identities is None or name not in identities.colnames:
            return [None] * len(table)
        values = [*identities[name].tolist(), None]
        return [values[row] for row in rows]

    identified = np.array([miss is not None for miss in looked_up("cross_track")], dtype=bool)
    first_end[identified] = np.array(looked_up("first_end"), dtype=float)[identified]
    sightings = Sightings.from_table(table, tables.frames)
    table.update(direction_columns(sightings, first_end))
    for name in _TEXTS:
        table[name] = columns.text_column([value or "" for value in looked_up(name)])
    for name, (unit, kind) in (_NUMBERS | _LATER).items():
        table[name] = columns.number_column(
            np.array(looked_up(name.removeprefix(_RENAMED)), dtype=float), unit, kind
        )
    # Earlier releases took some temporary numbers for permanent ones.
    table["norad_id"].mask |= np.array([is_temporary(n or 0) for n in looked_up("norad_id")], bool)
    _place_timed_ends(table, sightings, first_end)
    return table


def _place_timed_ends(table: Table, sightings: Sightings, first_end: np.ndarray) -> None:
    """Put each timed end among the stars of its own time, and say by how much that moved it."""
    from_middle = sightings.from_middle_s(first_end)
    shifts = np.degrees(from_middle * sightings.sky_rate[:, None])
    for end in (0, 1):
        ra, ra_err, corr = (f"ra{end}", f"ra{end}_err", f"corr{end}")
        moved = columns.numbers(table, ra) + np.nan_to_num(shifts[:, end])
        # Where the camera's motion is unknown, the true place is within two stated errors.
        doubt = np.nan_to_num(np.abs(from_middle[:, end]) * np.isnan(sightings.sky_rate)) / 2
        doubt *= sphere.SKY_TURN_RAD_S * np.cos(np.radians(columns.numbers(table, f"dec{end}")))
        measured = columns.numbers(table, ra_err)
        error = np.hypot(measured, doubt * sphere.ARCSEC_PER_RADIAN)
        share = np.divide(measured, error, out=np.ones(len(table)), where=error > 0)
        table[ra] = columns.number_column(moved % 360, "deg")
        table[ra_err] = columns.number_column(error, "arcsec")
        table[corr] = columns.number_column(columns.numbers(table, corr) * share)
        table[f"ra{end}_shift"] = columns.number_column(shifts[:, end], "deg")


def parted(wide: Table, tables: Tables) -> Tables:
    """Split the table of `widened` into streaks and points again, each with the added columns."""
    count, points = len(tables.streaks), tables.points.copy(copy_data=False)
    for name in ("track", *_TEXTS, *_NUMBERS, *_LATER):
        points[name] = wide[name][count:]
    streaks = wide[[name for name in wide.colnames if name != "stack_group"]][:count]
    return tables._replace(streaks=streaks, points=points)
