"""A catalogue from the user's table."""

from __future__ import annotations

import csv
import io
import re
import warnings
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streaks import sphere
from streaks.calibration.catalogue import Catalogue, CatalogueError
from streaks.files import read_whole
from streaks.frames.fits.header import parse_number, parse_sexagesimal
from streaks.order_statistics import median
from streaks.text import decode

if TYPE_CHECKING:
    from astropy.table import Column, Table

_MOST_BYTES = 256 * 2**20  # millions of stars; more is a wrong file, and would fill the memory
_MAS_PER_RADIAN = 1000 * sphere.ARCSEC_PER_RADIAN
_DEG_PER_HOUR = 15
_WILDEST_MAG = 50  # beyond any star's: tables write 99 for unknown
_NAMES_SHOWN = 12  # columns that fit in one line of a message
_PROLOGUE_CHARACTERS = 5000  # of XML declarations and comments, before a VOTable's first tag
_TITLE_LINES = 200  # that an archive may put above the names of the columns
# Names are compared in lower case, without marks or a unit in brackets. Earlier patterns win.
_RA = (r"(ra|alpha|rightascension)(icrs|j?2000|mean)?(deg|degrees)?", r"(coord|x)ra|xworld")
_DEC = (r"(dec?|delta|declination)(icrs|j?2000|mean)?(deg|degrees)?", r"(coord|y)dec|yworld")
_MAG = (
    r"photgmeanmag|gmag|magg",
    r"mag(nitude)?",
    r"[vr]mag|mag[vr]",
    r"(?!e).*mag|magauto",
    "[gvr]",
)
_DELIMITERS = "\t;|,"


def read_stars(path: Path) -> Catalogue:
    """Raises CatalogueError. A file is read again only once it has changed."""
    try:
        status = path.stat()
    except OSError as error:
        raise CatalogueError(f"{path}: cannot be read: {error.strerror}") from None
    return _read(path.absolute(), status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=2)
def _read(path: Path, *_signature: int) -> Catalogue:
    try:
        return parse_stars(read_whole(path, _MOST_BYTES, CatalogueError), "stars", path)
    except CatalogueError as error:
        raise CatalogueError(f"{path}: {error}") from None


def parse_stars(content: bytes, source: str, path: Path | None = None) -> Catalogue:
    table = _table(content, path)
    found = {"RA": _named(table, _RA), "Dec": _named(table, _DEC), "magnitude": _named(table, _MAG)}
    if missing := [what for what, column in found.items() if column is None]:
        raise CatalogueError(
            f"has no column of {' or '.join(missing)}: name them ra, dec and mag "
            f"(it has {', '.join(table.colnames[:_NAMES_SHOWN])})"
        )
    ra, dec = _numbers(found["RA"], "deg", _DEG_PER_HOUR), _numbers(found["Dec"], "deg", 1)
    mag = _numbers(found["magnitude"])
    if (wild := np.flatnonzero((np.abs(dec) > 90) | (np.abs(ra) > 360))).size:
        row = wild[0]
        raise CatalogueError(f"row {row + 1} is off the sky: RA {ra[row]:g}, Dec {dec[row]:g}")
    directions, motion, epoch = sphere.from_degrees(ra, dec), None, Catalogue.epoch
    motions = _named(table, ("pmra(cosdec)?",)), _named(table, ("pmdec?",))
    if all(column is not None for column in motions):
        east, north = (np.nan_to_num(_numbers(c, "mas / yr")) / _MAS_PER_RADIAN for c in motions)
        motion = sphere.from_tangent(directions, east + 1j * north) - directions
        if (epochs := _named(table, ("(ref)?epoch",))) is not None:
            epoch = float(np.nan_to_num(median(_numbers(epochs)), nan=epoch))
        elif "2000" in found["RA"].name:  # type: ignore[union-attr]
            epoch = 2000.0
    rows = np.flatnonzero(np.isfinite(ra + dec))
    # Tables of overlapping fields, joined, list some stars twice.
    rows = rows[np.unique(ra[rows] + 1j * dec[rows], return_index=True)[1]]
    mag[np.abs(mag) > _WILDEST_MAG] = np.nan
    return Catalogue(source, directions, mag, motion, epoch)[rows[np.argsort(mag[rows])]]


def _table(content: bytes, path: Path | None) -> Table:
    from astropy.table import Table

    try:
        with warnings.catch_warnings(action="ignore"):
            if content.startswith((b"SIMPLE", b"\x1f\x8b", b"\x89HDF", b"PAR1")):
                return Table.read(path or io.BytesIO(content))
            text = decode(content)
            if "<VOTABLE" in text[:_PROLOGUE_CHARACTERS]:
                text = re.sub(r"^\s*<\?xml.*?\?>", "", text)  # it may name another encoding
                return Table.read(io.BytesIO(text.encode()), format="votable")
            lines = [line for line in text.splitlines() if line.strip()]
            if not lines:
                raise CatalogueError("it is empty")
            return _delimited(lines) or Table.read([*lines, ""], format="ascii")
    except CatalogueError:
        raise
    except Exception as error:  # each of astropy's readers has errors of its own
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise CatalogueError(f"is no table that astropy reads: {cause}") from None


def _delimited(lines: list[str]) -> Table | None:
    """CSV as spreadsheets and archives save it: under titles, with any delimiter and empty rows."""
    from astropy.table import Table

    if "%ECSV" in lines[0] or lines[0].startswith(("\\", "|")):
        return None
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            names = next(
                csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
            )
            if not all(any(_is_named(n, p) for n in names for p in each) for each in (_RA, _DEC)):
                continue
            body = (line for line in lines[number + 1 :] if not line.startswith("#"))
            rows = list(csv.reader(body, delimiter=delimiter, skipinitialspace=True))
            if long := next((row for row in rows if any(map(str.strip, row[len(names) :]))), None):
                raise CatalogueError(f"the row {delimiter.join(long)!r} has more values than names")
            return Table(
                {
                    name: np.array([row[at] if at < len(row) else "" for row in rows], str)
                    for at, name in enumerate(names)
                    if name
                }
            )
    return None


def _is_named(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())))


def _named(table: Table, patterns: tuple[str, ...]) -> Column | None:
    names = (name for pattern in patterns for name in table.colnames if _is_named(name, pattern))
    return next((table[name] for name in names), None)


def _numbers(column: Column, unit: str = "", sexagesimal_unit: float = 0) -> np.ndarray:
    """In `unit` if the column states its own, and NaN where empty. Sexagesimal RA is in hours."""
    if column.dtype.kind in "iuf":
        values = np.ma.filled(np.ma.masked_array(column).astype(float), np.nan)
        stated = getattr(column, "unit", None)
        if sexagesimal_unit and str(stated) == "h":
            return _DEG_PER_HOUR * np.asarray(values)
        is_known = unit and stated is not None and stated.is_equivalent(unit)
        return np.asarray(values) * (stated.to(unit) if is_known else 1)  # type: ignore[union-attr]
    is_hours = sexagesimal_unit and re.search(r"[\[(]h", column.name.lower())

    def number(cell: object) -> float:
        text = str(cell).strip().replace("\u2212", "-")
        if (value := parse_number(text)) is not None:
            return value * (sexagesimal_unit if is_hours else 1)
        if sexagesimal_unit and (value := parse_sexagesimal(text)) is not None:
            return value * sexagesimal_unit
        if re.search(r"\d", text):  # without a digit, it is a word for unknown or a row of units
            raise CatalogueError(f"{text!r} in the column {column.name} is not a number")
        return np.nan

    return np.array([number(cell) for cell in column], float)
