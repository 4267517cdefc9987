"""Rows of plain values, astropy tables with units made of them, and their ECSV files."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streaks.export.columns import ALARMS, FRAMES, REJECTED, STREAKS, Column

if TYPE_CHECKING:
    from astropy.table import Table

    from streaks.frames.frame import FrameInfo
    from streaks.measure.streak import Rejected, Streak

Row = dict[str, Any]  # a value that is None or absent is unknown

TABLES_VERSION = 1
COLUMNS = {"streaks": STREAKS, "frames": FRAMES, "rejected": REJECTED, "alarms": ALARMS}
_EMPTY_IS_KNOWN = ("flags", "message")  # other text is masked where it is empty
_DATATYPES = {int: "int64", float: "float64", str: "string"}
_CHUNK_ROWS = 500


class TablesError(ValueError):
    """A folder's tables cannot be read. The message names the file and the cause."""


class Tables(NamedTuple):
    streaks: Table
    frames: Table
    rejected: Table
    alarms: Table


def storable(text: str) -> str:
    """The text on one line and in valid Unicode: control codes and stray bytes are spelled out."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if _breaks_tables(c) else c for c in text)


def path_of(spelled: str) -> Path:
    """The file that a table names, even if `storable` had to spell out a part of its path."""
    path = Path(spelled).absolute()
    if "\\" not in spelled or path == path.parent or os.path.lexists(path):
        return path
    folder = path_of(str(path.parent))
    with suppress(OSError):
        for entry in folder.iterdir():
            if storable(entry.name) == path.name:
                return entry
    return folder / path.name


def _breaks_tables(c: str) -> bool:
    return c < " " or "\x7f" <= c <= "\x9f" or c in "\u2028\u2029" or "\ud800" <= c <= "\udfff"


def plain_row(columns: Sequence[Column], values: Mapping[str, Any]) -> Row:
    """The known values of these columns, as plain Python values."""
    row: Row = {}
    for name, kind, _ in columns:
        value = values.get(name)
        if value is None:
            continue
        if kind is str:
            row[name] = storable(",".join(value) if isinstance(value, tuple) else str(value))
        elif math.isfinite(value):
            row[name] = kind(value)
    return row


def _header_values(info: FrameInfo) -> Row:
    values = vars(info) | {"exposure": info.exposure_s}
    if info.time_mid is not None:
        time = info.time_mid.utc.replicate()
        time.precision = 6
        values["time_mid"] = time.isot
    if info.site is not None:
        values["site_lat"] = info.site.latitude_deg
        values["site_lon"] = info.site.longitude_deg
        values["site_elevation"] = info.site.elevation_m
    if info.pointing_deg is not None:
        values["pointing_ra"], values["pointing_dec"] = info.pointing_deg
    return values


def streak_rows(streaks: Iterable[Streak], info: FrameInfo) -> list[Row]:
    """The rows of one frame's streaks. `id` numbers them from 1, as the pictures do."""
    header = _header_values(info)
    rows = []
    for number, streak in enumerate(streaks, 1):
        values = vars(streak) | {"id": number, "length": streak.length, "angle": streak.angle}
        for part in streak.sky, streak.variability:
            values |= vars(part) if part else {}
        rows.append(plain_row(STREAKS, header | values))
    return rows


def rejected_rows(rejected: Iterable[Rejected], info: FrameInfo) -> list[Row]:
    return [plain_row(REJECTED, vars(info) | asdict(candidate)) for candidate in rejected]


def frame_row(info: FrameInfo, **measures: Any) -> Row:
    """A frame's row: what its header says, and the other columns by name."""
    return plain_row(FRAMES, _header_values(info) | measures)


def streaks_table(rows: Iterable[Row]) -> Table:
    return build_table(STREAKS, rows)


def frames_table(rows: Iterable[Row]) -> Table:
    return build_table(FRAMES, rows)


def rejected_table(rows: Iterable[Row]) -> Table:
    return build_table(REJECTED, rows)


def build_table(columns: Sequence[Column], rows: Iterable[Row]) -> Table:
    """A table of masked columns. Rows are packed as they come, so they may be streamed."""
    from astropy.table import MaskedColumn, Table

    pieces: dict[Column, list[np.ma.MaskedArray]] = {
        column: [np.ma.masked_array([], dtype=column.kind)] for column in columns
    }
    rows = iter(rows)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        for column in columns:
            pieces[column].append(_packed(column, [row.get(column.name) for row in chunk]))
    return Table(
        [
            MaskedColumn(
                np.ma.concatenate(pieces.pop(column)), column.name, unit=column.unit or None
            )
            for column in columns
        ],
        copy=False,
    )


def _packed(column: Column, values: list[Any]) -> np.ma.MaskedArray:
    unknown = [value is None or value == "" for value in values]
    blank = math.nan if column.kind is float else column.kind()
    known = [blank if value is None else value for value in values]
    mask = False if column.name in _EMPTY_IS_KNOWN else unknown
    return np.ma.masked_array(np.array(known, dtype=column.kind), mask)


def ecsv_lines(columns: Sequence[Column], rows: Iterable[Row]) -> Iterator[bytes]:
    """An ECSV 1.0 file in UTF-8. Unlike astropy's writer, this never holds the whole table."""
    header = ["%ECSV 1.0", "---", "datatype:"]
    for name, kind, unit in columns:
        with_unit = f", unit: {json.dumps(unit)}" if unit else ""
        header.append(f"- {{name: {name}{with_unit}, datatype: {_DATATYPES[kind]}}}")
    header += [f"meta: {{format_version: {TABLES_VERSION}}}", "schema: astropy-2.0"]
    names = [column.name for column in columns]
    yield "".join([*(f"# {line}\n" for line in header), " ".join(names), "\n"]).encode()
    for row in rows:
        yield (" ".join([_cell(row.get(name)) for name in names]) + "\n").encode()


def _cell(value: object) -> str:
    if value is None:
        return '""'
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"'
    return repr(value)


def read_tables(folder: str | os.PathLike[str]) -> Tables:
    """The four tables that a run wrote to `folder`."""
    return Tables(**{name: _read(Path(folder), name) for name in COLUMNS})


def read_ecsv(path: Path) -> Table:
    """Read as UTF-8 whatever the locale, with every column masked."""
    from astropy.table import Table

    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        return Table(Table.read(lines, format="ascii.ecsv"), masked=True, copy=False)
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise TablesError(f"{path} cannot be read as ECSV: {error}") from None


def _read(folder: Path, name: str) -> Table:
    path = folder / f"{name}.ecsv"
    if not path.is_file():
        raise TablesError(f"{path} is missing: give the --out folder of streaks detect or watch")
    table = read_ecsv(path)
    if (version := table.meta.get("format_version", 1)) not in range(TABLES_VERSION + 1):
        raise TablesError(f"{path} is of version {version}: upgrade streaks to read it")
    if missing := [column.name for column in COLUMNS[name] if column.name not in table.colnames]:
        raise TablesError(f"{path} lacks the columns {', '.join(missing)}")
    for text in set(_EMPTY_IS_KNOWN) & set(table.colnames):
        table[text][table[text].mask] = ""
    return table
