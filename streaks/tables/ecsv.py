"""The tables as ECSV files."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streaks.tables import Row
from streaks.tables.columns import COLUMNS, EMPTY_IS_KNOWN, Column
from streaks.tables.rows import build_table

if TYPE_CHECKING:
    from astropy.table import Table

_DATATYPES = {int: "int64", float: "float64", str: "string"}
TABLES_VERSION = 1


class TablesError(ValueError):
    """A folder's tables cannot be read. The message names the file and the cause."""


class Tables(NamedTuple):
    streaks: Table
    frames: Table
    rejected: Table
    alarms: Table
    points: Table


def ecsv_lines(columns: Sequence[Column], rows: Iterable[Row], **meta: object) -> Iterator[bytes]:
    """An ECSV 1.0 file in UTF-8. Unlike astropy's writer, this never holds the whole table."""
    header = ["%ECSV 1.0", "---", "datatype:"]
    for name, kind, unit, _ in columns:
        with_unit = f", unit: {json.dumps(unit)}" if unit else ""
        header.append(f"- {{name: {name}{with_unit}, datatype: {_DATATYPES[kind]}}}")
    more = "".join(f", {key}: {json.dumps(value)}" for key, value in meta.items())
    header += [f"meta: {{format_version: {TABLES_VERSION}{more}}}", "schema: astropy-2.0"]
    names = [column.name for column in columns]
    yield "".join([*(f"# {line}\n" for line in header), " ".join(names), "\n"]).encode()
    for row in rows:
        yield (" ".join([_cell(row.get(name)) for name in names]) + "\n").encode()


def ecsv_bytes(table: Table) -> bytes:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _cell(value: object) -> str:
    if value is None:
        return '""'
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"'
    return repr(value)


def read_tables(folder: str | os.PathLike[str]) -> Tables:
    """The tables that a run wrote to `folder`."""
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
    if name == "points" and not path.exists():  # the first release wrote none
        return build_table(COLUMNS[name], [])
    if not path.is_file():
        raise TablesError(f"{path} is missing: give the --out folder of streaks detect or watch")
    table = read_ecsv(path)
    if (version := table.meta.get("format_version", 1)) not in range(TABLES_VERSION + 1):
        raise TablesError(f"{path} is of version {version}: upgrade streaks to read it")
    absent = [column for column in COLUMNS[name] if column.name not in table.colnames]
    if missing := [column.name for column in absent if not column.is_later]:
        raise TablesError(f"{path} lacks the columns {', '.join(missing)}")
    if absent:
        table.add_columns(list(build_table(absent, [{}] * len(table)).itercols()))
    for text in set(EMPTY_IS_KNOWN) & set(table.colnames):
        table[text][table[text].mask] = ""
    return table
