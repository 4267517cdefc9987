"""Numbers as spreadsheets and people write them."""

import re
import unicodedata
from collections.abc import Iterable

TIME_NAME = re.compile(r"(date|time|datetime|timestamp|[mhb]?jd|utc)([\W_].*)?", re.I)
_MISSING = {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "\\n"}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|na|(div/0|value|ref|num|null)!|name\?)")
_DASHES = dict.fromkeys([0x2010, 0x2012, 0x2013, 0x2014, 0x2212], "-")
_INVISIBLE = dict.fromkeys([0x1A, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_GROUPING = " '\N{RIGHT SINGLE QUOTATION MARK}"
_CURRENCY = "$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{2,3}})*[{thousands}{_GROUPING}]\d{{3}}"
    )
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.I
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?")


def tidy(cell: str) -> str:
    """Remove padding, invisible characters and the marks that force a cell to be text."""
    if _PLAIN.fullmatch(cell):
        return cell
    text = " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text


def is_missing(cell: str) -> bool:
    text = cell.lower().translate(_DASHES)
    return text in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


def as_number(cell: str, decimal: str) -> float | None:
    """Read a tidy cell whose decimal mark is `decimal`; None if it is no such number."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    sign = "-" if text.startswith("-") else ""
    text = sign + text.removeprefix("-").strip(_CURRENCY + "% ")
    if not _NUMBERS[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    return float(re.sub(f"[{thousands}{_GROUPING}]", "", text).replace(decimal, "."))


def is_number(cell: str) -> bool:
    return as_number(cell, ".") is not None or as_number(cell, ",") is not None


def mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    sample = filled[:: len(filled) // 200 + 1]
    return 2 * sum(map(is_number, sample)) >= len(sample) > 0


def shown_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if as_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
