"""A catalogue of orbits, read from TLE or OMM files."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sgp4.api import WGS72, Satrec

from streaks.common.files import read_whole
from streaks.common.text import decode
from streaks.tracks.element_formats import ERRORS, read_records
from streaks.tracks.stated_errors import StatedErrors

MAX_BYTES = 256 * 2**20

_SGP4_EPOCH = datetime(1949, 12, 31, tzinfo=UTC)
# Numbers that are lent to an object, and used again for others.
_TEMPORARY_NUMBERS = (
    range(1),  # a placeholder
    range(70_000, 100_000),  # before a launch is catalogued, and for analysts' objects
    range(270_000, 340_000),  # analysts' objects, which Alpha-5 writes from T0000
    range(799_500_000, 799_600_000),  # a launch's objects, until they are catalogued
)
# Two element sets of one object put it this close together: (at once, added for each day).
_SAME_OBJECT_KM = (50.0, 500.0)
_NEAR_EARTH_ONLY = "2"  # an ephemeris type: SGP4 without the deep-space terms, whatever the period
# Two fits to the orbit of one station, made hours apart, agree this well in place, in relative
# mean motion and in inclination.
_DOCKED_KM, _DOCKED_MOTION, _DOCKED_INCLINATION_RAD = 10.0, 1e-4, 1e-4
_SGP4_XP = "4"  # an ephemeris type whose elements look like SGP4's and mean something else


class CatalogueError(ValueError):
    """A file of orbital elements cannot be used. The message gives the file and the cause.

    Example:
        >>> read_catalogue()
        Traceback (most recent call last):
        streaks.tracks.catalogue.CatalogueError: no file of orbital elements was given
    """


class _OtherTheoryError(ValueError):
    """Sound elements that the sgp4 library would propagate wrongly."""


@dataclass(frozen=True)
class Orbit:
    """One element set."""

    norad_id: int | None  # None for a number that is not the object's own
    name: str
    designator: str  # such as 1998-067A, or ""
    epoch: float  # POSIX seconds
    model: Satrec
    docked: tuple[Orbit, ...] = ()  # other craft that fly as one with it
    temporary_id: int | None = None  # the number that it has been lent
    errors: StatedErrors | None = None  # of an orbit that `fit_orbit` made

    @property
    def label(self) -> str:
        if self.norad_id is None:
            return self.name or self.designator or "an unnamed object"
        return str(self.norad_id)


def is_temporary(number: int) -> bool:
    return any(number in numbers for numbers in _TEMPORARY_NUMBERS)


class Catalogue:
    """What `read_catalogue` returns. `len` counts its element sets.

    Args:
        orbits: The element sets, in an internal form.
        warnings: A line for each record that was skipped or is in doubt; also an attribute.

    Example:
        >>> read_catalogue("fits_samples/simulated.tle").warnings
        ()
    """

    def __init__(self, orbits: Sequence[Orbit], warnings: Sequence[str] = ()) -> None:
        self._orbits = tuple(orbits)
        self.warnings = tuple(warnings)

    def __len__(self) -> int:
        return len(self._orbits)


def nearest_orbits(catalogue: Catalogue, time: float) -> list[Orbit]:
    """Each object's element set whose epoch is nearest to a POSIX time."""
    kept: dict[object, list[Orbit]] = defaultdict(list)
    # Of two sets that are equally near, the one that was read last comes first.
    for orbit in sorted(catalogue._orbits, key=lambda orbit: -abs(orbit.epoch - time))[::-1]:
        same_label = kept[orbit.norad_id or (orbit.temporary_id, orbit.name, orbit.designator)]
        # A permanent number or a designator is one object's. Any other label may be shared.
        is_unique = bool(orbit.norad_id or orbit.designator)
        if not any(is_unique or _may_be_one(orbit, other) for other in same_label):
            same_label.append(orbit)
    return _with_docked_as_one(
        [orbit for same_label in reversed(kept.values()) for orbit in same_label]
    )


def _may_be_one(orbit: Orbit, other: Orbit) -> bool:
    days = abs(orbit.epoch - other.epoch) / 86400
    return _apart_km(orbit.model, other.model) < _SAME_OBJECT_KM[0] + _SAME_OBJECT_KM[1] * days


def _apart_km(ours: Satrec, theirs: Satrec) -> float:
    """The distance between two objects at the epoch of the first."""
    return math.dist(
        *(model.sgp4(ours.jdsatepoch, ours.jdsatepochF)[1] for model in (ours, theirs))
    )


def _with_docked_as_one(orbits: list[Orbit]) -> list[Orbit]:
    """Craft that share their elements go under the lowest number: that of the station's core."""
    sharing = defaultdict(list)
    for orbit in sorted(orbits, key=lambda orbit: orbit.norad_id or math.inf):
        m = orbit.model
        sharing[orbit.epoch, m.no_kozai, m.ecco, m.inclo, m.nodeo, m.argpo, m.mo].append(orbit)
    stations = [group for group in sharing.values() if len(group) > 1]
    apart = []
    for orbit in (group[0] for group in sharing.values() if len(group) == 1):
        # A visitor may still have the station's elements of an earlier hour.
        if station := next((group for group in stations if _is_with(orbit, group[0])), None):
            station.append(orbit)
        else:
            apart.append(orbit)
    for group in stations:
        group.sort(key=lambda orbit: orbit.norad_id or math.inf)
    return apart + [replace(core, docked=tuple(others)) for core, *others in stations]


def _is_with(orbit: Orbit, station: Orbit) -> bool:
    ours, theirs = orbit.model, station.model
    if abs(ours.no_kozai / theirs.no_kozai - 1) > _DOCKED_MOTION:
        return False
    if abs(ours.inclo - theirs.inclo) > _DOCKED_INCLINATION_RAD:
        return False
    return _apart_km(ours, theirs) < _DOCKED_KM


def read_catalogue(*paths: str | os.PathLike[str]) -> Catalogue:
    """Read orbital elements. A damaged record is skipped, and named in the `warnings`.

    Args:
        *paths: Files of TLE, 3LE, or OMM as CSV, JSON, XML or KVN. The format is told from the
            content.

    Returns:
        The element sets of all the files.

    Raises:
        CatalogueError: If a file has no usable record.

    Example:
        >>> len(read_catalogue("fits_samples/simulated.tle"))
        1
    """
    if not paths:
        raise CatalogueError("no file of orbital elements was given")
    orbits: list[Orbit] = []
    warnings: list[str] = []
    for path in map(Path, paths):
        try:
            found, remarks = _read_file(path)
        except ValueError as error:
            raise CatalogueError(f"{path}: {error}") from None
        orbits += found
        warnings += [f"{path}: {remark}" for remark in remarks]
    return Catalogue(_told_apart(orbits), warnings)


def _told_apart(orbits: list[Orbit]) -> list[Orbit]:
    """Objects that share a name such as UNKNOWN get their temporary numbers in it."""
    numbers = defaultdict(set)
    for orbit in orbits:
        if orbit.temporary_id is not None and not orbit.designator:
            numbers[orbit.name].add(orbit.temporary_id)
    return [
        replace(orbit, name=f"{orbit.name} (provisional {orbit.temporary_id})")
        if orbit.temporary_id is not None and not orbit.designator and len(numbers[orbit.name]) > 1
        else orbit
        for orbit in orbits
    ]


def _read_file(path: Path) -> tuple[list[Orbit], list[str]]:
    content = read_whole(path, MAX_BYTES)
    if content.startswith((b"\x1f\x8b", b"PK\x03\x04", b"BZh")):
        raise ValueError("it is compressed or a workbook; unpack it, or save it as CSV")
    return parse_orbits(decode(content))


def parse_orbits(text: str) -> tuple[list[Orbit], list[str]]:
    """The element sets of a file's text, and a remark on each that is skipped or in doubt."""
    orbits, remarks, of_other_theory = [], [], []
    for record in read_records(text):
        try:
            if not record.fields:
                raise ValueError(record.remark)
            orbits.append(_orbit(record.fields))
            if record.remark:
                remarks.append(f"{record.place} is used, but {record.remark}")
        except _OtherTheoryError:
            of_other_theory.append(record.place)
        except ValueError as error:
            remarks.append(f"{record.place} is skipped: {error}")
    if of_other_theory:
        more = f", with {len(of_other_theory) - 1:,} more" * (len(of_other_theory) > 1)
        remarks.append(
            f"{of_other_theory[0]} is skipped{more}: ephemeris type 2 is SGP4 without its "
            "deep-space terms, which cannot be left out here; get elements of type 0"
        )
    elif not orbits:
        opening = f"it begins {text.strip()[:40]!r}" if text.strip() else "it is empty"
        raise ValueError(f"no usable TLE or OMM record; {remarks[0] if remarks else opening}")
    return orbits, remarks


def _orbit(fields: dict[str, str]) -> Orbit:
    theory = fields.get("MEAN_ELEMENT_THEORY", "").upper()
    if theory not in ("", "SGP4", "SGP/SGP4", "TLE") or fields.get("EPHEMERIS_TYPE") == _SGP4_XP:
        raise ValueError(f"its elements are for {theory or 'SGP4-XP'}, not SGP4")
    for key, expected in (("REF_FRAME", "TEME"), ("TIME_SYSTEM", "UTC")):
        if fields.get(key, "").upper() not in ("", expected):
            raise ValueError(f"{key} is {fields[key]}, not {expected}")
    epoch = _epoch(fields.get("EPOCH", ""))
    model = Satrec()
    # SGP4 uses neither the number, of which the library takes only small ones, nor the two
    # derivatives of the mean motion.
    model.sgp4init(
        WGS72,
        "i",
        0,
        (epoch - _SGP4_EPOCH) / timedelta(days=1),
        _number(fields, "BSTAR", -math.inf, math.inf),
        0.0,
        0.0,
        _number(fields, "ECCENTRICITY", 0, 0.9999999),
        math.radians(_number(fields, "ARG_OF_PERICENTER", -360, 360)),
        math.radians(_number(fields, "INCLINATION", 0, 180)),
        math.radians(_number(fields, "MEAN_ANOMALY", -360, 360)),
        _number(fields, "MEAN_MOTION", 1e-3, 20) * 2 * math.pi / 1440,
        math.radians(_number(fields, "RA_OF_ASC_NODE", -360, 360)),
    )
    if fields.get("EPHEMERIS_TYPE") == _NEAR_EARTH_ONLY and model.method == "d":
        raise _OtherTheoryError
    number = fields.get("NORAD_CAT_ID", "")
    if number and not re.fullmatch(r"[0-9]{1,9}(\.0*)?", number):
        raise ValueError(f"NORAD_CAT_ID is {number!r}, not a whole number of up to nine digits")
    designator = fields.get("OBJECT_ID", "").upper()
    norad_id = int(float(number)) if number else None
    name = " ".join(fields.get("OBJECT_NAME", "").split())
    temporary_id = None
    if norad_id is not None and is_temporary(norad_id):
        temporary_id, norad_id, name = norad_id, None, name or f"provisional {norad_id}"
    return Orbit(
        norad_id=norad_id,
        name=name,
        designator=designator if re.fullmatch(r"[0-9]{4}-[0-9]{3}[A-Z]{1,3}", designator) else "",
        epoch=epoch.timestamp(),
        model=model,
        temporary_id=temporary_id,
        errors=StatedErrors.parse(fields[ERRORS]) if fields.get(ERRORS) else None,
    )


def _number(fields: dict[str, str], key: str, low: float, high: float) -> float:
    text = fields.get(key, "")
    if not text:
        raise ValueError(f"{key} is missing")
    try:
        # No element reaches 1,000, so a comma can only be a decimal one.
        value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{key} is {text!r}, not a number")
    if not low <= value <= high:
        raise ValueError(f"{key} is {text}, outside {low:g} to {high:g}")
    return value


def _epoch(text: str) -> datetime:
    """A CCSDS time, by month and day or by day of the year."""
    if not text:
        raise ValueError("EPOCH is missing")
    # Without its seconds, as a spreadsheet may save it, an epoch puts a low orbit 400 km off.
    parts = re.fullmatch(r"(\d{4})[-/](\d{3}|\d\d[-/]\d\d)[T ](\d\d:\d\d:\d\d.*?)(?: ?UTC)?", text)
    try:
        if parts is None:
            raise ValueError
        year, day, clock = parts.groups()
        if len(day) == 3:
            day = datetime.strptime(year + day, "%Y%j").strftime("%m-%d")
        epoch = datetime.fromisoformat(f"{year}-{day.replace('/', '-')}T{clock}")
    except ValueError:
        raise ValueError(f"EPOCH is {text!r}, not like 2026-03-01T12:34:56.789") from None
    return epoch if epoch.tzinfo else epoch.replace(tzinfo=UTC)
