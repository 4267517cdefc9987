"""Tables of delimited text, read in pieces so that a long one never fills the memory."""

from __future__ import annotations

import codecs
import csv
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from streaks.calibration.catalogue import CatalogueError
from streaks.common.text import decode

if TYPE_CHECKING:
    from astropy.table import Table

_BLOCK_BYTES = 2**20
_PIECE_CELLS = 200_000  # held as Python strings at once
_TITLE_LINES = 2000  # that an archive may put above the names: ECSV takes several for a column
_DELIMITERS = "\t;|, "


def text_lines(file: BinaryIO) -> Iterator[str]:
    """The lines that are not blank."""
    block = file.read(_BLOCK_BYTES)
    if b"\0" in block or block.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        block += file.read()  # Wide characters cannot be cut at the byte of a line end.
    while block:
        block += file.readline()
        is_plain = block.isascii() and b"\0" not in block and not block.endswith(b"\x1a")
        yield from filter(str.strip, (block.decode() if is_plain else decode(block)).splitlines())
        block = file.read(_BLOCK_BYTES)


def delimited_pieces(
    lines: Iterator[str], wanted: Callable[[list[str]], list[str]]
) -> Iterator[Table] | None:
    """CSV as spreadsheets and archives save it: under titles, with any delimiter and empty rows.

    `wanted` picks the columns from a row of names, and picks none from any other row. The answer
    is None if no such row is found.
    """
    head = list(islice(lines, _TITLE_LINES))
    if not head or head[0].startswith(("\\", "|")):  # IPAC's columns have fixed widths.
        return None
    is_ecsv = "%ECSV" in head[0]
    for delimiter in _DELIMITERS:
        for number, line in enumerate(head):
            if line.lstrip()[0].isdigit() or (is_ecsv and line.startswith("#")):
                continue
            names, *below = _rows([line.strip("# "), *head[number + 1 : number + 2]], delimiter)
            # The words of a title are parted by blanks too, but no row of numbers matches them.
            if delimiter == " " and not all(_lines_up(row, names) for row in below):
                continue
            if chosen := wanted(names):
                units = _ecsv_units(head[: number + 1]) if is_ecsv else {}
                body = (row for row in chain(head[number + 1 :], lines) if not row.startswith("#"))
                return _pieces(body, names, chosen, units, delimiter)
    return None


def _lines_up(row: list[str], names: list[str]) -> bool:
    return len(row) - (row[-1] == "") == len(names) and any(cell[-1:].isdigit() for cell in row)


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _ecsv_units(header: list[str]) -> dict[str, object]:
    from astropy.table import Table

    return {
        column.name: column.unit for column in Table.read(header, format="ascii.ecsv").itercols()
    }


def _pieces(
    lines: Iterator[str], names: list[str], chosen: list[str], units: dict, delimiter: str
) -> Iterator[Table]:
    from astropy.table import Table

    yield Table({name: np.zeros(0) for name in chosen})  # It stands for a table without rows.
    places = [names.index(name) for name in chosen]
    while piece := list(islice(lines, _PIECE_CELLS // len(names) + 1)):
        shape = piece, delimiter, len(names), places
        columns = _plain_columns(*shape) or _any_columns(*shape)
        yield Table(columns, names=chosen, units={n: units[n] for n in chosen if units.get(n)})


def _plain_columns(lines: list[str], delimiter: str, count: int, places: list[int]) -> list | None:
    """By NumPy's parser, which is several times faster. None unless all rows are plain numbers."""
    text = "\n".join(["", *lines, ""])
    if text.count(delimiter) != (count - 1) * len(lines):
        return None
    if delimiter != " ":
        # The first replacement leaves every other one of a run of empty cells.
        for left, right in (delimiter, delimiter), (delimiter, delimiter), (delimiter, "\n"):
            text = text.replace(left + right, f"{left}nan{right}")
    try:
        plain = text.replace('""', "nan").replace("null", "nan").splitlines()
        return list(
            np.loadtxt(plain, delimiter=delimiter, usecols=places, quotechar='"', ndmin=2).T
        )
    except ValueError:
        return None


def _any_columns(lines: list[str], delimiter: str, count: int, places: list[int]) -> list:
    rows = list(_rows(lines, delimiter))
    if long := next((row for row in rows if any(map(str.strip, row[count:]))), None):
        raise CatalogueError(f"the row {delimiter.join(long)!r} has more values than names")
    return [_column([row[at] if at < len(row) else "" for row in rows]) for at in places]


def _column(cells: list[str]) -> np.ndarray:
    """Numbers if all the cells are such or empty, and else the text as it is."""
    try:
        return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    except ValueError:
        return np.array(cells, str)
