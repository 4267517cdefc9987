"""A text file of any encoding and delimiter, as a header and rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from streaks.common.files import read_whole
from streaks.common.text import decode
from streaks.monitoring.cells import TIME_NAME, is_missing, is_number, mostly_numbers, tidy

MOST_BYTES = 100 * 2**20
_DELIMITERS = ";\t|, "  # of two that make the same table, the first is taken
_SNIFFED_ROWS = 200
_FIGURE = re.compile(r"\d[-.,/:]\d|^[-+]?inf(inity)?$", re.I)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

#: A line's number in the file, and its cells.
NumberedLine = tuple[int, list[str]]


class MonitorError(ValueError):
    """The table or the options cannot be used; the message says why."""


@dataclass(frozen=True)
class Sheet:
    header: list[str]  # empty if the file has none
    rows: list[NumberedLine]
    delimiter: str
    notes: list[str]


def read_sheet(path: Path) -> Sheet:
    notes: list[str] = []
    text = _decode(_read(path), notes)
    try:
        delimiter = max(_DELIMITERS, key=lambda one: _plausibility(text, one))
        header, rows = _split(list(_rows(text, delimiter)))
    except csv.Error as error:
        raise MonitorError(f"it is not a table ({error}); is a quotation mark unclosed?") from None
    if not rows:
        raise MonitorError("it has no rows of numbers")
    return Sheet(header, rows, delimiter, notes)


def _read(path: Path) -> bytes:
    data = read_whole(path, MOST_BYTES, MonitorError)
    if data.startswith(_WORKBOOK_MARKS):
        raise MonitorError("it is a workbook or an archive; save the sheet as CSV")
    return data


def _decode(data: bytes, notes: list[str]) -> str:
    text = decode(data)
    if "\0" in text:
        raise MonitorError("it is not a text table: it holds binary data")
    if not text.isascii() and text != decode(data, code_page="ascii"):
        notes.append("the file is not UTF-8, so names were read as Windows-1252")
    return text


def _rows(text: str, delimiter: str) -> Iterator[NumberedLine]:
    """Yield the lines that are not blank."""

    def cleaned(line: str) -> str:
        if line.startswith("```") or not (delimiter in line.strip(" ") or line.strip()):
            return ""
        return line.strip().replace("\t", " ") if delimiter == " " else line

    reader = csv.reader(map(cleaned, io.StringIO(text)), delimiter=delimiter, skipinitialspace=True)
    swallowed_row = re.compile(rf"\n.*\d{re.escape(delimiter)}-?\d")
    line = 1
    for cells in reader:
        if reader.line_num > line and any(map(swallowed_row.search, cells)):
            raise MonitorError(f"line {line} opens a quotation that takes in the rows below it")
        if cells:
            yield line, [tidy(cell) for cell in cells]
        line = reader.line_num + 1


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not is_missing(cells[0])


def _usual_width(rows: list[NumberedLine]) -> int:
    widths = Counter(len(cells) for _, cells in rows[-_SNIFFED_ROWS:] if not _is_comment(cells))
    return max(widths, key=widths.__getitem__, default=0)


def _split(rows: list[NumberedLine]) -> tuple[list[str], list[NumberedLine]]:
    """Part the header from the rows below it, and drop titles, comments and a line of units."""
    body = [row for row in rows if not _is_comment(row[1])]
    width = _usual_width(body)
    first = _first_sample([cells for _, cells in body], width)
    if first is None:
        return [], []
    above = [
        (index, cells)
        for index, (_, cells) in enumerate(body[:first])
        if max(width - 1, 1) <= len(cells) and any(cells) and not any(cells[width + 1 :])
    ]
    if above:
        # A title has fewer cells than the header, and a line of units has no more.
        index, header = max(
            reversed(above) if width == 1 else above,
            key=lambda line: (not _has_figures(line[1]), _filled(line[1])),
        )
        # A damaged first row must be reported, and a row of gaps kept.
        between = [row for row in body[index + 1 : first] if not _is_units(row[1])]
        return header, between + body[first:]
    if _numbers_its_columns(body[first:]):
        return body[first][1], body[first + 1 :]
    # numpy.savetxt writes the header as a comment.
    comments = [cells for line, cells in rows if line < body[first][0] and _is_comment(cells)]
    start, *rest = comments[-1] if comments else [""]
    header = [start.lstrip("# "), *rest] if start.strip("#") else rest
    return header if len(header) == width else [], body[first:]


def _first_sample(lines: list[list[str]], width: int) -> int | None:
    """Find the first line that has numbers where the last lines have them."""
    numeric = [
        column
        for column in range(width)
        if mostly_numbers(
            [cells[column] for cells in lines[-_SNIFFED_ROWS:] if column < len(cells)]
        )
    ]
    for index, cells in enumerate(lines):
        found = [cells[column] for column in numeric if column < len(cells)]
        clean = all(is_number(cell) or is_missing(cell) for cell in found)
        fits = 2 * len(cells) > width and not TIME_NAME.fullmatch(cells[0])
        if clean and fits and any(map(is_number, found)):
            # A title such as "Sensors, 2024" is narrower than the header that follows it.
            below = next((line for line in lines[index + 1 : index + 5] if any(line)), cells)
            if _has_figures(below) or _filled(below) <= _filled(cells):
                return index
    return None


def _filled(cells: list[str]) -> int:
    return sum(not is_missing(cell) for cell in cells)


def _has_figures(cells: list[str]) -> bool:
    return any(is_number(cell) or _FIGURE.search(cell) for cell in cells)


def _is_units(cells: list[str]) -> bool:
    gaps = all(is_missing(cell) for cell in cells) and "-" not in cells
    return not gaps and not _has_figures(cells)


def _numbers_its_columns(rows: list[NumberedLine]) -> bool:
    """Recognise the header 0, 1, 2 ... of unnamed columns, above numbers that are not whole."""
    cells = [cell for cell in rows[0][1] if cell]
    counting = [[str(i + start) for i in range(len(cells))] for start in (0, 1)]
    if len(rows) < 2 or len(cells) < 2 or cells not in counting:
        return False
    return all("." in cell or "," in cell for cell in rows[1][1][-len(cells) :])


def _plausibility(text: str, delimiter: str) -> tuple[bool, bool, bool, int]:
    """Rank a delimiter by the table that it makes of the first rows."""
    try:
        sample = list(islice(_rows(text, delimiter), _SNIFFED_ROWS))
    except csv.Error:
        return False, False, False, 0
    header, rows = _split(sample)
    width = _usual_width(rows)
    cells = [cell for _, cells in rows for cell in cells]
    # A number cut at its decimal comma leaves pieces that hold the true delimiter.
    whole = sum(";" in cell or "|" in cell for cell in cells) < len(rows) / 2
    return bool(rows), whole, len(header) == width, width
