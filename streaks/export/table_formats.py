"""A table as CSV, JSON or a FITS binary table."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from astropy.io import fits
from astropy.table import MaskedColumn, Table

from streaks.tables.ecsv import TABLES_VERSION
from streaks.tracks import columns

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FITS_NULL = -1  # no integer column holds a negative number


def rows_of(table: Table) -> Iterator[dict[str, Any]]:
    """Plain Python values, with None for what is masked."""
    names = table.colnames
    for values in zip(*(table[name].tolist() for name in names), strict=True):
        yield dict(zip(names, values, strict=True))


def csv_bytes(names: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(names)
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue().encode()


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def to_csv(table: Table) -> bytes:
    return csv_bytes(table.colnames, (row.values() for row in rows_of(table)))


def _name_of(table: Table) -> str:
    return "points" if "trail_length" in table.colnames else "streaks"


def to_json(table: Table) -> bytes:
    content = {
        "format_version": TABLES_VERSION,
        "units": {name: str(table[name].unit) for name in table.colnames if table[name].unit},
        _name_of(table): list(rows_of(table)),
    }
    return json.dumps(content, ensure_ascii=False, allow_nan=False, indent=1).encode() + b"\n"


def to_fits(table: Table) -> bytes:
    stored = Table(
        meta={"EXTNAME": _name_of(table).upper(), "FMTVERS": TABLES_VERSION, "TIMESYS": "UTC"}
    )
    for name, column in table.columns.items():
        if column.dtype.kind == "U":
            texts = [t.encode("ascii", "backslashreplace") for t in columns.texts(table, name)]
            stored[name] = MaskedColumn(texts, dtype=bytes)
        elif column.dtype.kind == "i":
            stored[name] = MaskedColumn(column, fill_value=_FITS_NULL)
        else:
            stored[name] = column
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(stored)]).writeto(file)
    return file.getvalue()
