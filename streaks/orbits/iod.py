"""Reading IOD lines, the format of amateur satellite observers."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from astropy.table import Table
from sgp4.alpha5 import from_alpha5

from streaks.common.files import read_whole
from streaks.common.text import decode
from streaks.frames.settings import checked_site
from streaks.orbits.arc import OrbitError
from streaks.orbits.observations import Site, observations_table, site_values
from streaks.orbits.sites import read_sites
from streaks.orbits.tle import Label
from streaks.tables import Row
from streaks.tracks.catalogue import is_temporary
from streaks.tracks.columns import iso
from streaks.tracks.element_formats import full_year

_MAX_BYTES = 16 * 2**20
# The fields are told by their order and not by their columns, which mail and editors shift.
_LINE = re.compile(
    r"(?P<number>[0-9A-HJ-NP-Z]\d{0,4}) (?:(?P<year>\d\d) ?(?P<launch>\d{3}[A-Z]{0,3}) )?"
    r"(?P<station>\d{4}) (?:[A-Z] )?(?P<time>\d{12,17}) (?:(?P<time_err>\d\d) )?"
    r"(?P<format>\d)(?P<equinox>\d?) (?P<ra>\d{4,7}) ?(?P<sign>[+-])(?P<dec>\d{2,6})"
    r"(?: (?P<error>\d\d))?(?: |$)"
)
# By angle format: the digits of each part of RA and of Dec, with how many of that part make an
# hour or a degree; and the arcsec in the unit of the error.
_RA_SECONDS, _RA_MINUTES = ((2, 1), (2, 60), (3, 36_000)), ((2, 1), (5, 60_000))
_DEC_DEGREES = ((6, 10_000),)
_FORMATS = {
    "1": (_RA_SECONDS, ((2, 1), (2, 60), (2, 3600)), 1),
    "2": (_RA_MINUTES, ((2, 1), (4, 6000)), 60),
    "3": (_RA_MINUTES, _DEC_DEGREES, 3600),
    "7": (_RA_SECONDS, _DEC_DEGREES, 3600),
}
_EQUINOXES = {"1": "B1855", "2": "B1875", "3": "B1900", "4": "B1950", "5": "J2000", "6": "J2050"}
_ROUNDING_ARCSEC, _ROUNDING_S = 0.3, 3e-4  # the RMS errors of the last digits
_UNSTATED_ARCSEC, _UNSTATED_S = 60.0, 0.1  # those of an observer with binoculars and a stopwatch
_FIRST_UNKNOWN_LAUNCH = 500  # Observers add the day of the year to this, for an unknown object.


def read_iod(
    path: str | os.PathLike[str],
    sites: str | os.PathLike[str] | Mapping[int, Site] | Site,
    numbers: Sequence[int] = (),
) -> Table:
    """Read one object's positions. A line that is not IOD is named in `meta["warnings"]`.

    Args:
        path: A file of IOD lines, with RA and Dec.
        sites: A CSV file of `station,lat,lon,elevation`; or latitude, east longitude and metres by
            station number; or one such site, for a file of one station.
        numbers: The object's, where the file holds several. An unknown one may have had another
            number on each night.

    Returns:
        A row for each position: `time` in UTC, `ra` and `dec` in ICRS, `ra_err`, `dec_err`, their
        correlation `corr`, `time_err`, `site_lat`, `site_lon`, `site_elevation`, and its `source`.

    Raises:
        OrbitError: If there is no position, a station has no site, or the object is in doubt.

    Example:
        >>> seen = read_iod("fits_samples/simulated.iod", "fits_samples/sites.csv")
        >>> len(seen), seen.meta["number"]
        (24, 90000)
    """
    if isinstance(sites, str | os.PathLike):
        sites = read_sites(Path(sites))
    try:
        rows, warnings = _rows(decode(read_whole(Path(path), _MAX_BYTES)))
        rows = _of_one_object(rows, numbers)
        places = _places({row["station"] for row in rows}, sites)
    except ValueError as error:
        raise OrbitError(f"{path}: {error}") from None
    located = (row | site_values(places[row["station"]]) for row in rows)
    return observations_table(located, rows[0]["label"], [f"{path}: {text}" for text in warnings])


def _rows(text: str) -> tuple[list[Row], list[str]]:
    rows, warnings = {}, []
    for number, raw in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), start=1):
        line = " ".join(raw.upper().split()).lstrip("> ").strip('"')
        if not line or line.startswith(("#", "//", "```")):
            continue
        try:
            if not (fields := _LINE.match(line)):
                raise ValueError(f"{raw.strip()[:40]!r} is not an IOD line with a position")
            if fields[0].strip() not in rows:  # A report that was pasted twice counts once.
                rows[fields[0].strip()] = _row(fields) | {"source": f"line {number}"}
        except ValueError as error:
            warnings.append(f"line {number} is skipped: {error}")
    if not rows:
        raise ValueError(f"no usable IOD line; {warnings[0] if warnings else 'it is empty'}")
    return list(rows.values()), warnings


def _row(fields: re.Match[str]) -> Row:
    if fields["format"] not in _FORMATS:
        raise ValueError(f"angle format {fields['format']} is not one of RA and Dec: 1, 2, 3 or 7")
    ra_parts, dec_parts, error_unit = _FORMATS[fields["format"]]
    ra, dec = 15 * _angle(fields["ra"], ra_parts), _angle(fields["dec"], dec_parts)
    if ra > 360 or dec > 90:
        raise ValueError(f"{fields['ra']}{fields['sign']}{fields['dec']} is not on the sky")
    stamp = fields["time"].ljust(17, "0")
    try:
        time = datetime.fromisoformat(f"{stamp[:8]}T{stamp[8:14]}.{stamp[14:]}").replace(tzinfo=UTC)
    except ValueError:
        raise ValueError(f"{fields['time']} is not a time as YYYYMMDDHHMMSSsss") from None
    ra, dec = _in_icrs(ra, -dec if fields["sign"] == "-" else dec, fields["equinox"], time)
    error = math.hypot(error_unit * _error(fields["error"]) or _UNSTATED_ARCSEC, _ROUNDING_ARCSEC)
    return {
        "time": iso(time.timestamp()),
        "ra": ra,
        "dec": dec,
        "ra_err": error,
        "dec_err": error,
        "corr": 0.0,
        "time_err": math.hypot(_error(fields["time_err"]) or _UNSTATED_S, _ROUNDING_S),
        "station": int(fields["station"]),
        "label": _label(fields),
    }


def _angle(digits: str, parts: tuple[tuple[int, int], ...]) -> float:
    """Digits that an observer did not measure are left blank at the end."""
    total, start, whole = 0.0, 0, math.inf
    for width, per_unit in parts:
        value = int(digits[start : start + width].ljust(width, "0")) / per_unit
        if value > whole:
            raise ValueError(f"the angle {digits} has over 60 minutes or seconds")
        total, start, whole = total + value, start + width, 1 / per_unit
    return total


def _error(code: str | None) -> float:
    """The digits MX stand for M x 10^(X - 8)."""
    return int(code[0]) * 10.0 ** (int(code[1]) - 8) if code else 0.0


def _in_icrs(ra: float, dec: float, code: str, time: datetime) -> tuple[float, float]:
    if code not in ("", "0", *_EQUINOXES):
        raise ValueError(f"{code} is no code of an equinox")
    if (equinox := _EQUINOXES.get(code)) == "J2000":
        return ra, dec
    from astropy.coordinates import SkyCoord
    from astropy.time import Time

    frame = "fk4" if equinox and equinox.startswith("B") else "fk5"
    place = SkyCoord(
        ra, dec, unit="deg", frame=frame, equinox=equinox or Time(time, scale="tt")
    ).icrs
    return float(place.ra.deg), float(place.dec.deg)


def _label(fields: re.Match[str]) -> Label:
    number, launch = from_alpha5(fields["number"]), fields["launch"]
    designator = f"{full_year(fields['year'])}-{launch}" if launch else ""
    is_real = bool(launch) and launch[3:] != "" and int(launch[:3]) < _FIRST_UNKNOWN_LAUNCH
    if is_temporary(number) and not is_real:
        return Label(number, f"UNKNOWN {designator or number}", "")
    return Label(number, designator if is_real else f"NORAD {number}", designator * is_real)


def _of_one_object(rows: list[Row], numbers: Sequence[int]) -> list[Row]:
    counts = Counter(row["label"].number for row in rows)
    held = ", ".join(f"{number} ({count})" for number, count in counts.most_common(10))
    if absent := set(numbers) - set(counts):
        raise ValueError(f"no line is of object {min(absent)}; the objects are {held}")
    if not numbers and len(counts) > 1:
        raise ValueError(f"it holds {len(counts)} objects: choose with --track among {held}")
    return [row for row in rows if not numbers or row["label"].number in numbers]


def _places(stations: set[int], sites: Mapping[int, Site] | Site) -> dict[int, Site]:
    listed = ", ".join(f"{station:04}" for station in sorted(stations))
    if not isinstance(sites, Mapping):
        if len(stations) > 1:
            raise ValueError(f"one site cannot serve the stations {listed}: pass --sites FILE")
        sites = dict.fromkeys(stations, sites)
    if unknown := ", ".join(f"{station:04}" for station in sorted(stations - set(sites))):
        raise ValueError(
            f"no site is known for station {unknown}: give it in --sites FILE, a CSV of "
            f"station,lat,lon,elevation"
        )
    return {station: checked_site(sites[station]) for station in stations}
