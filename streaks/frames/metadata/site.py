"""Where the telescope stands.

Programs disagree on the sign of a longitude, and some comments lie about it. So the sign is
checked against the sky: only one of the two puts the field at the header's own altitude.
"""

import math
import re
from collections.abc import Iterator
from datetime import datetime

import erfa

from streaks.frames.fits.header import Header
from streaks.frames.frame import Site

_KEYS = (
    ("OBSGEO-B", "OBSGEO-L"),
    ("SITELAT", "SITELONG"),
    ("SITELAT", "SITELON"),
    ("OBS-LAT", "OBS-LONG"),
    ("OBSLAT", "OBSLONG"),
    ("OBSLAT", "OBSLON"),
    ("LAT-OBS", "LONG-OBS"),
    ("LATITUDE", "LONGITUD"),
    ("TELLAT", "TELLONG"),
    ("GEOLAT", "GEOLON"),
    ("GPS_LAT", "GPS_LONG"),
    ("GPS_LAT", "GPS_LON"),
    ("ESO TEL GEOLAT", "ESO TEL GEOLON"),
)
_ELEVATION_KEYS = (
    *("OBSGEO-H", "SITEELEV", "SITEALT", "OBS-ELEV", "OBSELEV", "OBSALT", "ELEV-OBS", "ALT-OBS"),
    *("HEIGHT", "GEOELEV", "GPS_H", "ESO TEL GEOELEV"),
)
_ELEVATION_OR_ANGLE_KEYS = ("ALTITUDE", "ELEVATIO", "TELALT")
_ALTITUDE_KEYS = ("OBJCTALT", "CENTALT", "ALT", "EL", *_ELEVATION_OR_ANGLE_KEYS)
_ELEVATIONS_M = (-500, 50_000)
_J2000 = datetime(2000, 1, 1, 12)
_SECONDS_PER_DEGREE = 240  # of the sky's turning
_WGS84 = 1  # ERFA's number for that ellipsoid
_OVERRIDE = "set [frames] site"


def read_site(
    header: Header,
    utc: datetime | None,
    exposure_s: float | None,
    pointing_deg: tuple[float, float] | None,
) -> tuple[Site | None, tuple[str, ...]]:
    """The site, and warnings about it."""
    if site := _geocentric(header):
        return site, ()
    problem = "SITELAT and SITELONG are missing"
    for latitude_key, key in _KEYS:
        if latitude_key not in header or key not in header:
            continue
        latitude, value = header.angle(latitude_key), header.angle(key)
        if latitude is None or value is None or abs(latitude) > 90 or abs(value) > 360:
            problem = f"{latitude_key} and {key} are not a latitude and a longitude"
        elif latitude == value == 0:
            problem = f"{latitude_key} and {key} are both 0"
        elif sign := _sign(header, key, _Sky(utc, exposure_s, pointing_deg, latitude), value):
            elevation = _elevation(header)
            note = f"SITEELEV is missing, so the site is put at sea level; {_OVERRIDE}"
            site = Site(latitude, wrap_degrees(sign * value), elevation or 0.0)
            return site, (note,) if elevation is None else ()
        else:
            problem = f"{key} may count east or west"
    return None, (f"no site: {problem}; {_OVERRIDE}",)


def wrap_degrees(angle: float) -> float:
    return math.remainder(angle, 360)


class _Sky:
    """Sidereal time and altitudes at a trial longitude, to about half a degree."""

    def __init__(
        self,
        utc: datetime | None,
        exposure_s: float | None,
        pointing_deg: tuple[float, float] | None,
        latitude_deg: float,
    ) -> None:
        self.days = None if utc is None else (utc - _J2000).total_seconds() / 86400
        self.pointing = pointing_deg
        self.latitude = math.radians(latitude_deg)
        # In degrees. Headers give the sky at the start, and `utc` is half an exposure later.
        self.tolerance = 1.5 + (exposure_s or 0) / 2 / _SECONDS_PER_DEGREE

    def sidereal(self, longitude: float) -> float:
        return 280.4606 + 360.98564737 * (self.days or 0) + longitude

    def altitude(self, longitude: float, ra: float, dec: float) -> float:
        hour_angle, dec = math.radians(self.sidereal(longitude) - ra), math.radians(dec)
        sine = math.sin(self.latitude) * math.sin(dec)
        sine += math.cos(self.latitude) * math.cos(dec) * math.cos(hour_angle)
        return math.degrees(math.asin(max(-1.0, min(1.0, sine))))

    def observable(self, longitude: float) -> bool:
        """Whether the Sun is down and the field is up. The mean Sun is close enough."""
        sun = 280.46 + 0.985647 * (self.days or 0)
        dark = self.altitude(longitude, sun, 23.44 * math.sin(math.radians(sun))) < 0
        return dark and (self.pointing is None or self.altitude(longitude, *self.pointing) > 0)


def _sign(header: Header, key: str, sky: _Sky, value: float) -> int | None:
    """1 if the longitude counts east, -1 if west, None if there is no telling."""
    if key == "OBSGEO-L" or re.search("^[EW]|[EW]$", header.text(key)):
        return 1
    if sky.days is not None:
        misfits = (_misfits(header, sky, longitude) for longitude in (value, -value))
        for east, west in zip(*misfits, strict=True):
            if min(east, west) < sky.tolerance and max(east, west) > 3 * sky.tolerance:
                return 1 if east < west else -1

    program = " ".join(map(header.text, ("SWCREATE", "CREATOR", "PROGRAM"))).lower()
    if key == "SITELONG" and "thesky" in program.replace(" ", ""):
        return -1
    if header.text("INSTRUME").lower() == "decam":  # in Chile, whichever sign it was given
        return -1 if value > 0 else 1
    comment = header.comment(key).lower()
    if _counts_west(comment):
        return -1
    doubtful = value > 180 or (key == "OBS-LONG" and value > 0)
    if doubtful and sky.days is not None and sky.observable(value) != sky.observable(-value):
        return 1 if sky.observable(value) else -1
    return None if key == "OBS-LONG" and 0 < value <= 180 else 1


def _counts_west(comment: str) -> bool:
    west, east = (re.search(rf"\b({word}|{word[0]})\b", comment) for word in ("west", "east"))
    if west and east:  # "+ west, - east", or "west is positive, east negative"
        positive = re.search(r"\+|\bpos", comment)
        negative = re.search(r"-\s*(ve|[ew])|\bneg|[ew]\w*\s*-", comment)
        if positive and negative:
            return (positive.start() < negative.start()) == (west.start() < east.start())
        return bool(positive and west.start() < east.start())
    if re.search(r"\bneg|(^|[\s(])-", comment) and not re.search(r"\+|\bpos", comment):
        return bool(east and "neg" in comment)
    return bool(west)


def _misfits(header: Header, sky: _Sky, longitude: float) -> Iterator[float]:
    """How many degrees each thing that the header says of the sky is off, at this longitude."""
    for key in ("LST", "LST-OBS", "ST", "LSTHDR"):
        hours = header.angle(key)
        if hours is not None and 0 <= hours <= 24:
            yield abs(wrap_degrees(sky.sidereal(longitude) - 15 * hours))
    if sky.pointing is None:
        return
    altitudes = [header.angle(key) for key in _ALTITUDE_KEYS if not _in_metres(header, key)]
    if (zenith := header.angle("ZD")) is not None:
        altitudes.append(90 - zenith)
    if 1.05 < (airmass := header.number("AIRMASS") or 0) < 5:  # too coarse near the zenith
        altitudes.append(math.degrees(math.asin(1 / airmass)))
    for altitude in altitudes:
        if altitude is not None and 0 < altitude <= 90:
            yield abs(sky.altitude(longitude, *sky.pointing) - altitude)


def _geocentric(header: Header) -> Site | None:
    position = [header.number(f"OBSGEO-{axis}") for axis in "XYZ"]
    known = [metres for metres in position if metres is not None]
    if len(known) < 3 or not 6.3e6 < math.hypot(*known) < 6.5e6:
        return None
    longitude, latitude, height = erfa.gc2gd(_WGS84, known)
    return Site(math.degrees(latitude), math.degrees(longitude), float(height))


def _elevation(header: Header) -> float | None:
    for key in (*_ELEVATION_KEYS, *_ELEVATION_OR_ANGLE_KEYS):
        metres = header.number(key)
        if metres is None or not _ELEVATIONS_M[0] <= metres <= _ELEVATIONS_M[1]:
            continue
        if re.search(r"pixel|\bdeg", header.comment(key).lower()):
            continue
        if key in _ELEVATION_KEYS or _in_metres(header, key):
            return metres
    return None


def _in_metres(header: Header, key: str) -> bool:
    stated = re.search(r"\b(m|met(er|re)s?)\b", header.comment(key).lower())
    return bool(stated) or (header.number(key) or 0) > 90
