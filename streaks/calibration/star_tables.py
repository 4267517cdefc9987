"""A catalogue from the user's table."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO
from zipfile import BadZipFile

import numpy as np

from streaks.calibration.cache import cache_folder
from streaks.calibration.catalogue import Catalogue, CatalogueError
from streaks.calibration.delimited import delimited_pieces, text_lines
from streaks.common import sphere
from streaks.common.derived import digest, fingerprint
from streaks.common.files import write_atomically
from streaks.common.order_statistics import median
from streaks.common.text import decode
from streaks.frames.fits.header import parse_number, parse_sexagesimal

if TYPE_CHECKING:
    from astropy.table import Column, Table

_MOST_BYTES = 256 * 2**20  # millions of stars; more is a wrong file, and would fill the memory
_MAS_PER_RADIAN = 1000 * sphere.ARCSEC_PER_RADIAN
_DEG_PER_HOUR = 15
_WILDEST_MAG = 50  # beyond any star's: tables write 99 for unknown
_NAMES_SHOWN = 12  # columns that fit in one line of a message
_PROLOGUE_BYTES = 10_000  # of XML declarations and comments, before a VOTable's first tag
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
_MOTIONS, _EPOCH = (("pmra(cosdec)?",), ("pmdec?",)), ("(ref)?epoch",)
_PIECE_ROWS = 100_000  # that are turned into vectors at once
_CACHED_BYTES = 2**20  # from this size, a table takes longer to parse than to load from the cache
_CACHED_TABLES = 4  # the latest, since each takes 56 bytes a star
_CACHE_VERSION = 1


def read_stars(path: Path) -> Catalogue:
    """Raises CatalogueError. A file is read again only once it has changed."""
    try:
        status = path.stat()
    except OSError as error:
        raise CatalogueError(f"{path}: cannot be read: {error.strerror}") from None
    if status.st_size > _MOST_BYTES:
        raise CatalogueError(f"{path}: too large: over the limit of {_MOST_BYTES / 2**20:g} MiB")
    return _read(path.absolute(), status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=2)
def _read(path: Path, size: int, _mtime_ns: int) -> Catalogue:
    """A run parses a large table once, and its workers load the result from the cache."""
    cached = None
    if size >= _CACHED_BYTES and (content := fingerprint(path)):
        cached = cache_folder() / "stars" / f"{digest([content, _CACHE_VERSION])}.npz"
        if stars := _load(cached):
            return stars
    try:
        with path.open("rb") as file:
            stars = _parsed(
                file if file.seekable() else io.BytesIO(file.read(_MOST_BYTES)), "stars"
            )
    except OSError as error:
        raise CatalogueError(f"{path}: cannot be read: {error.strerror}") from None
    except CatalogueError as error:
        raise CatalogueError(f"{path}: {error}") from None
    if cached:
        _save(stars, cached)
    return stars


def _load(path: Path) -> Catalogue | None:
    with (
        suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),  # absent or damaged
        path.open("rb") as file,
        np.load(file) as saved,
    ):
        motion = saved.get("motion")
        return Catalogue("stars", saved["directions"], saved["mag"], motion, float(saved["epoch"]))
    return None


def _save(stars: Catalogue, path: Path) -> None:
    arrays: dict[str, Any] = {
        "directions": stars.directions,
        "mag": stars.mag,
        "epoch": stars.epoch,
    }
    content = io.BytesIO()
    if stars.motion is not None:
        arrays["motion"] = stars.motion
    np.savez(content, **arrays)
    with suppress(OSError):  # Then each process parses the table.
        write_atomically({path: [content.getvalue()]})
        by_age = sorted(path.parent.glob("*.npz"), key=lambda other: other.stat().st_mtime_ns)
        for old in by_age[:-_CACHED_TABLES]:
            old.unlink()


def parse_stars(content: bytes, source: str) -> Catalogue:
    return _parsed(io.BytesIO(content), source)


def _parsed(file: BinaryIO, source: str) -> Catalogue:
    try:
        with warnings.catch_warnings(action="ignore"):
            pieces = [_values(table) for table in _tables(file)]
    except CatalogueError:
        raise
    except Exception as error:  # each of astropy's readers has errors of its own
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise CatalogueError(f"is no table that astropy reads: {cause}") from None
    values = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in [*pieces[0]]}
    ra, dec, mag = values["ra"], values["dec"], values["mag"]
    if (wild := np.flatnonzero((np.abs(dec) > 90) | (np.abs(ra) > 360))).size:
        row = wild[0]
        raise CatalogueError(f"row {row + 1} is off the sky: RA {ra[row]:g}, Dec {dec[row]:g}")
    rows = np.flatnonzero(np.isfinite(ra + dec))
    # Tables of overlapping fields, joined, list some stars twice.
    rows = rows[np.unique(ra[rows] + 1j * dec[rows], return_index=True)[1]]
    mag[np.abs(mag) > _WILDEST_MAG] = np.nan
    rows = rows[np.argsort(mag[rows])]
    directions = sphere.from_degrees(ra[rows], dec[rows])
    if "motion" not in values:
        return Catalogue(source, directions, mag[rows])
    motion = np.empty_like(directions)
    for start in range(0, len(rows), _PIECE_ROWS):
        part = slice(start, start + _PIECE_ROWS)
        moved = sphere.from_tangent(directions[part], values["motion"][rows[part]])
        motion[part] = moved - directions[part]
    epoch = float(np.nan_to_num(median(values["epoch"]), nan=Catalogue.epoch))
    return Catalogue(source, directions, mag[rows], motion, epoch)


def _values(table: Table) -> dict[str, np.ndarray]:
    """Degrees and magnitudes and, if it has them, motions (east + i north, radians a year)."""
    found = {"RA": _named(table, _RA), "Dec": _named(table, _DEC), "magnitude": _named(table, _MAG)}
    if missing := [what for what, column in found.items() if column is None]:
        raise CatalogueError(
            f"has no column of {' or '.join(missing)}: name them ra, dec and mag "
            f"(it has {', '.join(table.colnames[:_NAMES_SHOWN])})"
        )
    values = {
        "ra": _numbers(found["RA"], "deg", _DEG_PER_HOUR),
        "dec": _numbers(found["Dec"], "deg", 1),
        "mag": _numbers(found["magnitude"]),
    }
    motions = [_named(table, patterns) for patterns in _MOTIONS]
    if all(column is not None for column in motions):
        east, north = (np.nan_to_num(_numbers(c, "mas / yr")) / _MAS_PER_RADIAN for c in motions)
        epochs = _named(table, _EPOCH)
        implied = 2000.0 if "2000" in str(_name_in(table.colnames, _RA)) else np.nan
        values["motion"] = east + 1j * north
        values["epoch"] = np.full(len(table), implied) if epochs is None else _numbers(epochs)
    return values


def _tables(file: BinaryIO) -> Iterable[Table]:
    """The table, whole or in pieces. Its format is told from the content."""
    from astropy.table import Table

    start = file.read(_PROLOGUE_BYTES)
    file.seek(0)
    if start.startswith((b"SIMPLE", b"\x1f\x8b", b"\x89HDF", b"PAR1")):
        return [Table.read(getattr(file, "name", file))]
    if "<VOTABLE" in decode(start):
        text = re.sub(r"^\s*<\?xml.*?\?>", "", decode(file.read()))  # it may name another encoding
        return [Table.read(io.BytesIO(text.encode()), format="votable")]
    if pieces := delimited_pieces(text_lines(file), _used_names):
        return pieces
    file.seek(0)
    if not (lines := list(text_lines(file))):
        raise CatalogueError("it is empty")
    return [Table.read([*lines, ""], format="ascii")]


def _used_names(names: list[str]) -> list[str]:
    """The columns to read. There are none unless these are the names of a table of stars."""
    used = [_name_in(names, patterns) for patterns in (_RA, _DEC, _MAG, *_MOTIONS, _EPOCH)]
    if not all(used[:2]):
        return []
    # Without a magnitude all are taken, for the message that lists them.
    return list(filter(None, used if used[2] else names))


def _is_named(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())))


def _name_in(names: list[str], patterns: tuple[str, ...]) -> str | None:
    return next((name for pattern in patterns for name in names if _is_named(name, pattern)), None)


def _named(table: Table, patterns: tuple[str, ...]) -> Column | None:
    name = _name_in(table.colnames, patterns)
    return None if name is None else table[name]


def _numbers(column: Column, unit: str = "", sexagesimal_unit: float = 0) -> np.ndarray:
    """In `unit` if the column states its own, and NaN where empty. Sexagesimal RA is in hours."""
    is_hours = sexagesimal_unit and re.search(r"[\[(]h", column.name.lower())
    if column.dtype.kind in "iuf":
        values = np.ma.filled(np.ma.masked_array(column).astype(float), np.nan)
        stated = getattr(column, "unit", None)
        if is_hours or (sexagesimal_unit and str(stated) == "h"):
            return sexagesimal_unit * np.asarray(values)
        is_known = unit and stated is not None and stated.is_equivalent(unit)
        return np.asarray(values) * (stated.to(unit) if is_known else 1)  # type: ignore[union-attr]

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
