"""Which columns of a sheet are streams, which is the time, and what their numbers are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from streaks.changepoint.logspace import Floats
from streaks.monitoring.cells import (
    TIME_NAME,
    as_number,
    is_missing,
    is_number,
    mostly_numbers,
    shown_decimal_mark,
)
from streaks.monitoring.sheet import MonitorError, NumberedLine, Sheet, read_sheet

# These could as well name a stream, so the column must also rise steadily.
_COUNTER_NAME = re.compile(
    r"(|unnamed: 0|t|n|i|id|index|row|step|sample|frame|epoch|seconds?|minutes?|hours?|days?"
    r"|week|month|year)( ?[(\[].*)?",
    re.I,
)
_SUMMARY_LABEL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\b.*", re.I)
_LARGEST = 1e100  # so that sums of squares cannot overflow
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


@dataclass(frozen=True, eq=False)
class Series:
    names: list[str]
    values: Floats  # (rows, streams); NaN is missing
    time_name: str | None
    times: list[str] | None  # as written; they only label the rows
    notes: list[str]
    skipped: int = 0  # rows of the table before these


@dataclass(frozen=True)
class _Column:
    heading: str
    position: int
    cells: list[str]

    @property
    def name(self) -> str:
        return self.heading or f"column {self.position + 1}"

    def is_numeric(self) -> bool:
        return mostly_numbers(self.cells)

    def could_label_rows(self) -> bool:
        return 2 * sum(any(map(str.isdigit, cell)) for cell in self.cells) > len(self.cells)

    def steps(self) -> Floats:
        cells = [cell for cell in self.cells if is_number(cell)]
        mark = shown_decimal_mark(cells) or "."
        return np.diff(np.array([as_number(cell, mark) for cell in cells], dtype=float))

    def counts_rows(self) -> bool:
        if TIME_NAME.fullmatch(self.heading):
            return True
        named = _COUNTER_NAME.fullmatch(self.heading) and (self.heading or self.position == 0)
        if not (named or self.position == 0) or len(steps := self.steps()) < 2:
            return False
        return bool(steps.min() > 0 and (named or np.allclose(steps, steps[0], rtol=1e-3, atol=0)))


def read_series(
    path: Path,
    *,
    time_column: str | None = None,
    columns: Sequence[str] = (),
    decimal: str | None = None,
) -> Series:
    sheet = read_sheet(path)
    notes = list(sheet.notes)
    rows = _sample_rows(sheet, notes)
    table = _columns(sheet.header, rows)
    streams = [_named(table, name) for name in columns]
    others = [column for column in table if column not in streams]
    time = None if time_column is None else _named(table, time_column)
    labels = [one for one in others if not one.is_numeric() or one.counts_rows()]
    if time is None:
        time = max(filter(_Column.could_label_rows, labels), key=_likeness_to_time, default=None)
    if not streams:
        streams = [column for column in others if column not in labels and column is not time]
        if unused := [column.name for column in labels if column is not time]:
            notes.append(f"not streams, and left out: {', '.join(unused)}")
    if not streams:
        raise MonitorError("it has no column of numbers besides the time; see --columns")
    lines = [line for line, _ in rows]
    decimal = decimal or _decimal_mark(streams, sheet.delimiter, lines)
    values = np.column_stack([_numbers(column, decimal, lines) for column in streams])
    names = _distinct([column.name for column in streams])
    if time is None:
        return Series(names, values, None, None, notes)
    _check_order(time)
    # A row with a time and no values is a missing sample; one with neither is only a gap.
    kept = np.where(np.isnan(values).all(axis=1), [bool(cell) for cell in time.cells], True)
    times = [cell for cell, keep in zip(time.cells, kept, strict=True) if keep]
    return Series(names, values[kept], time.name, times, notes)


def _sample_rows(sheet: Sheet, notes: list[str]) -> list[NumberedLine]:
    """Drop repeats of the header, and the empty rows, totals and remarks below the table."""
    rows = [row for row in sheet.rows if row[1] != sheet.header]
    while len(rows) > 1:
        line, cells = rows[-1]
        filled = [cell for cell in cells if cell]
        remark = len(filled) == 1 < len(cells if len(cells) > 1 else rows[0][1])
        remark = remark and len(re.findall(r"[^\W\d]{3,}", cells[0])) > 1
        if filled and not remark and not _SUMMARY_LABEL.fullmatch(filled[0]):
            break
        if filled:
            notes.append(f"line {line}, {filled[0]!r}, is no sample and was left out")
        rows.pop()
    return rows


def _columns(header: list[str], rows: list[NumberedLine]) -> list[_Column]:
    widths = [len(cells) for _, cells in rows]
    width = int(np.median(widths))
    if len(header) == width - 1 and any(cells[-1] for _, cells in rows):
        header = ["", *header]  # R names every column but that of the row names
    width = max(width, len(header))
    for line, cells in rows:
        if any(cells[width:]):
            raise MonitorError(f"line {line} has {len(cells)} cells, but the table has {width}")
    table = [
        _Column(
            header[position] if position < len(header) else "",
            position,
            [cells[position] if position < len(cells) else "" for _, cells in rows],
        )
        for position in range(width)
    ]
    return [column for column in table if column.heading or any(column.cells)]


def _named(table: list[_Column], name: str) -> _Column:
    for same in (str.__eq__, lambda one, other: one.casefold() == other.casefold()):
        for column in table:
            if same(column.name, name.strip()):
                return column
    raise MonitorError(f"it has no column {name!r}, only {', '.join(c.name for c in table)}")


def _likeness_to_time(column: _Column) -> tuple[bool, int, bool]:
    return bool(TIME_NAME.fullmatch(column.heading)), len(set(column.cells)), bool(column.heading)


def _check_order(time: _Column) -> None:
    if time.is_numeric():
        steps = time.steps()
        backward, forward = int(np.sum(steps < 0)), int(np.sum(steps > 0))
    else:
        pairs = list(pairwise(cell for cell in time.cells if _ISO_DATE.fullmatch(cell)))
        backward, forward = sum(a > b for a, b in pairs), sum(a < b for a, b in pairs)
    if backward > forward / 2:
        raise MonitorError(
            f"its time column, {time.name!r}, does not run forward. Sort the rows oldest first, "
            "or name the streams with --columns if this is one"
        )


def _decimal_mark(streams: list[_Column], delimiter: str, lines: list[int]) -> str:
    if mark := shown_decimal_mark(chain.from_iterable(column.cells for column in streams)):
        return mark
    for column in streams:
        for line, cell in zip(lines, column.cells, strict=True):
            if is_number(cell) and ("," in cell or ("." in cell and delimiter == ";")):
                raise MonitorError(
                    f"line {line}: the mark in {cell!r} could be for decimals or for thousands; "
                    "give the decimal mark with --decimal . or --decimal ,"
                )
    return "."


def _numbers(column: _Column, decimal: str, lines: list[int]) -> Floats:
    values = np.full(len(lines), np.nan)
    for row, cell in enumerate(column.cells):
        number = as_number(cell, decimal)
        if number is not None and abs(number) < _LARGEST:
            values[row] = number
        elif not is_missing(cell):
            raise MonitorError(
                f"line {lines[row]}, {column.name}: {cell!r} is not a number below {_LARGEST:g} "
                f"with the decimal mark {decimal!r}; correct it, or leave the cell empty"
            )
    return values


def _distinct(names: list[str]) -> list[str]:
    seen: dict[str, int] = {}
    distinct = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct
