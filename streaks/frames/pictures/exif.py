"""The time, exposure, site and optics that a camera wrote in EXIF, as FITS cards."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

from streaks.frames.pictures.picture import LOCAL_TIME_KEY, Cards

Tags = Mapping[int, Any]

_ZONE_STEP = timedelta(minutes=15)  # every zone is a multiple of this
# A GPS fix this near to the camera's time, but for a zone, is taken to be of the same moment.
_FRESH_FIX = timedelta(seconds=60)
_WIDEST_ZONE = timedelta(hours=14)
_FULL_FRAME_DIAGONAL_MM = math.hypot(36, 24)
_MICRONS_IN_UNIT = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # by FocalPlaneResolutionUnit
_MALFORMED = (ArithmeticError, LookupError, TypeError, ValueError)


def exif_tags(exif: Image.Exif) -> tuple[Tags, Tags]:
    """The camera's tags and the GPS receiver's. A damaged directory costs only its own tags."""
    camera: dict[int, Any] = {}
    gps: dict[int, Any] = {}
    with suppress(Exception):  # Pillow raises many kinds
        camera.update(exif)
        camera.update(exif.get_ifd(IFD.Exif))
    with suppress(Exception):
        gps.update(exif.get_ifd(IFD.GPSInfo))
    return camera, gps


def exif_cards(camera: Tags, gps: Tags, shape: tuple[int, ...]) -> Cards:
    """A time without a zone gives no DATE-OBS."""
    make, model = _text(camera.get(Base.Make)), _text(camera.get(Base.Model))
    cards: Cards = {
        "INSTRUME": model if model.startswith(make.partition(" ")[0]) else f"{make} {model}",
        "TELESCOP": _text(camera.get(Base.LensModel)),
        "CAMERAID": _text(camera.get(Base.BodySerialNumber)),
    }
    for key, tag in ("EXPTIME", Base.ExposureTime), ("ISOSPEED", Base.ISOSpeedRatings):
        if value := _positive(camera.get(tag)):
            cards[key] = value
    with suppress(*_MALFORMED):
        cards |= _time(camera, gps)
    with suppress(*_MALFORMED):
        cards |= _site(gps)
    return cards | _optics(camera, shape)


def _time(camera: Tags, gps: Tags) -> Cards:
    local = datetime.strptime(_text(camera[Base.DateTimeOriginal]), "%Y:%m:%d %H:%M:%S")
    if (digits := _text(camera.get(Base.SubsecTimeOriginal))).isdecimal():
        local += timedelta(seconds=float(f"0.{digits}"))
    cards: Cards = {LOCAL_TIME_KEY: local.isoformat()}
    with suppress(*_MALFORMED):
        cards["DATE-OBS"] = (local - _zone(local, camera, gps)).isoformat()
    return cards


def _zone(local: datetime, camera: Tags, gps: Tags) -> timedelta:
    """Raises ValueError or KeyError if neither the camera nor a fresh GPS fix gives it."""
    with suppress(ValueError):
        stated = datetime.strptime(_text(camera.get(Base.OffsetTimeOriginal)), "%z")
        return stated.utcoffset() or timedelta()
    hours, minutes, seconds = map(float, gps[GPS.GPSTimeStamp])
    fix = datetime.strptime(_text(gps[GPS.GPSDateStamp]), "%Y:%m:%d")
    ahead = local - fix - timedelta(hours=hours, minutes=minutes, seconds=seconds)
    zone = round(ahead / _ZONE_STEP) * _ZONE_STEP
    if abs(ahead - zone) > _FRESH_FIX or abs(zone) > _WIDEST_ZONE:
        raise ValueError("the GPS fix is of another moment")
    return zone


def _site(gps: Tags) -> Cards:
    def degrees(value: int, side: int, signs: dict[str, int]) -> float:
        size = sum(float(part) / 60**place for place, part in enumerate(gps[value]))
        return signs[_text(gps[side]).upper()] * size

    latitude = degrees(GPS.GPSLatitude, GPS.GPSLatitudeRef, {"N": 1, "S": -1})
    longitude = degrees(GPS.GPSLongitude, GPS.GPSLongitudeRef, {"E": 1, "W": -1})
    if _text(gps.get(GPS.GPSStatus)) == "V" or math.isnan(latitude + longitude):  # V is for void
        return {}
    cards: Cards = {"OBSGEO-B": latitude, "OBSGEO-L": longitude}
    if GPS.GPSAltitude in gps:
        is_below_sea = gps.get(GPS.GPSAltitudeRef) in (1, b"\1")
        cards["OBSGEO-H"] = _positive(gps[GPS.GPSAltitude]) * (-1 if is_below_sea else 1)
    return cards


def _optics(camera: Tags, shape: tuple[int, ...]) -> Cards:
    """The focal length in mm, and the size of one of this picture's pixels in microns."""
    focal_mm = _positive(camera.get(Base.FocalLength))
    if not focal_mm:
        return {}
    # The 35 mm equivalent comes first, since it still holds once a picture has been resized.
    if equivalent_mm := _positive(camera.get(Base.FocalLengthIn35mmFilm)):
        diagonal_mm = _FULL_FRAME_DIAGONAL_MM * focal_mm / equivalent_mm
        return {"FOCALLEN": focal_mm, "XPIXSZ": 1000 * diagonal_mm / math.hypot(*shape[-2:])}
    density = _positive(camera.get(Base.FocalPlaneXResolution))
    unit = _MICRONS_IN_UNIT.get(camera.get(Base.FocalPlaneResolutionUnit, 2))
    return {"FOCALLEN": focal_mm, "XPIXSZ": unit / density if unit and density else ""}


def _text(value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value or "")
    return text.strip(" \0")


def _positive(value: Any) -> float:
    """The number, or 0 for whatever is not a number above 0."""
    with suppress(*_MALFORMED):
        return float(value) if 0 < float(value) < math.inf else 0.0
    return 0.0
