"""Rows of plain values, and astropy tables with units made of them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, asdict, fields
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from streaks.frames.wcs.as_text import wcs_to_text
from streaks.tables import Row
from streaks.tables.columns import EMPTY_IS_KNOWN, FRAMES, POINTS, REJECTED, STREAKS, Column

if TYPE_CHECKING:
    from astropy.table import Table

    from streaks.frames.frame import FrameInfo
    from streaks.measure.point import Point
    from streaks.measure.streak import Streak
    from streaks.vetting.finding import Rejected


Measured = TypeVar("Measured", "Streak", "Point")

_CHUNK_ROWS = 500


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
    for name, kind, *_ in columns:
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


def _row_delay_s(info: FrameInfo, y: float) -> float | None:
    """By how much a row is exposed after the first. None without a rolling shutter."""
    if not (info.row_period_s and info.n_rows):
        return None
    first = 0 if info.row_period_s > 0 else info.n_rows - 1
    return info.row_period_s * (y - first)


def streak_rows(streaks: Iterable[Streak], info: FrameInfo) -> list[Row]:
    """The rows of one frame's streaks. `id` numbers them from 1, as the pictures do."""
    header = _header_values(info)
    rows = []
    for number, streak in enumerate(streaks, 1):
        values = vars(streak) | {"id": number, "length": streak.length, "angle": streak.angle}
        values |= {
            f"row_delay{n}": _row_delay_s(info, y) for n, y in enumerate((streak.y0, streak.y1))
        }
        for part in streak.sky, streak.variability:
            values |= vars(part) if part else {}
        rows.append(plain_row(STREAKS, header | values))
    return rows


def point_rows(points: Iterable[Point], info: FrameInfo, first_id: int) -> list[Row]:
    """The ids go on from those of the frame's streaks, so that an id names one thing."""
    header = _header_values(info)
    return [
        plain_row(
            POINTS, header | vars(point) | {"id": number, "row_delay": _row_delay_s(info, point.y)}
        )
        for number, point in enumerate(points, first_id)
    ]


def measured(kind: type[Measured], row: Row) -> Measured:
    """A streak or point from its row, without sky positions. Unknowns get a default or NaN."""
    values: Row = {"flags": tuple(filter(None, (row.get("flags") or "").split(",")))}
    for field in fields(kind):
        if field.type in (float, "float") or field.name == "probability":
            unknown = math.nan if field.default is MISSING else field.default
            values[field.name] = unknown if row.get(field.name) is None else row[field.name]
    return kind(**values)


def next_id(streaks: list[Row], points: list[Row]) -> int:
    return 1 + max((row["id"] for row in streaks + points), default=0)


def rejected_rows(rejected: Iterable[Rejected], info: FrameInfo) -> list[Row]:
    return [plain_row(REJECTED, vars(info) | asdict(candidate)) for candidate in rejected]


def frame_row(info: FrameInfo, **measures: Any) -> Row:
    """A frame's row: what its header says, and the other columns by name."""
    solution = wcs_to_text(info.wcs) if info.wcs and info.calibration.is_solved else None
    values = vars(info.calibration) | {"object": info.target, "wcs": solution}
    if info.row_period_s and info.n_rows:
        values["readout_s"] = info.row_period_s * (info.n_rows - 1)
    return plain_row(FRAMES, _header_values(info) | values | measures)


def streaks_table(rows: Iterable[Row]) -> Table:
    return build_table(STREAKS, rows)


def frames_table(rows: Iterable[Row]) -> Table:
    return build_table(FRAMES, rows)


def build_table(columns: Sequence[Column], rows: Iterable[Row]) -> Table:
    """A table of masked columns. Rows are packed as they come, so they may be streamed."""
    from astropy.table import MaskedColumn, Table

    rows = iter(rows)
    chunks = chain([[]], iter(lambda: list(islice(rows, _CHUNK_ROWS)), []))
    pieces: dict[Column, list[tuple[np.ndarray, np.ndarray]]] = {column: [] for column in columns}
    for chunk in chunks:  # The first is empty, which gives a table without rows its types.
        for column in columns:
            pieces[column].append(_packed(column, [row.get(column.name) for row in chunk]))
    built = []
    for column in columns:
        values, mask = map(np.concatenate, zip(*pieces.pop(column), strict=True))
        unit = column.unit or None
        built.append(MaskedColumn(values, column.name, mask, unit=unit, copy=False))
    return Table(built, copy=False)


def _packed(column: Column, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The values as an array, and which of them are unknown."""
    unknown = np.array([value is None or value == "" for value in values], bool)
    blank = math.nan if column.kind is float else column.kind()
    known = [blank if value is None else value for value in values]
    return np.array(known, dtype=column.kind), unknown & (column.name not in EMPTY_IS_KNOWN)
