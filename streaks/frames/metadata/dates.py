"""The spellings of a date and a time of day."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from streaks.frames.fits.header import parse_number

MJD_ZERO = datetime(1858, 11, 17)
_JD_OF_MJD_ZERO = 2400000.5
_YEARS = range(1850, 2200)

_CLOCK = (
    # Dots count only with the seconds, since 04.12 may be a decimal hour.
    r"(?P<hour>\d\d?)(?:(?P<colon>[: _-]?|\.(?=\d\d?\.\d))|h ?)(?P<minute>\d\d?)"
    r"(?:(?:(?P=colon)|m ?)(?P<second>\d\d?(?:[.,]\d*)?)s?)?"
    r"\s*(?P<zone>Z|UTC?|GMT|[+-]\d\d(?::?\d\d)?)?"
)
_DATE = r"(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})|(?P<compact>\d{8})"
_STAMP = re.compile(rf"(?:{_DATE})(?:Z|[T_ ]\s*{_CLOCK})?", re.IGNORECASE)
_CLOCK_ALONE = re.compile(_CLOCK, re.IGNORECASE)


class DateError(ValueError):
    """Its message completes a sentence that begins with the key's name."""


@dataclass(frozen=True)
class Stamp:
    day: datetime | None = None
    clock: timedelta | None = None  # since midnight; less the UTC offset, if there is one
    utc: bool = False  # the text itself says so


def parse_stamp(text: str, comment: str = "") -> Stamp:
    """A date, with or without a time of day, or a Julian date, modified or not."""
    if match := _STAMP.fullmatch(text):
        clock = _clock(match) if match["hour"] else Stamp()
        return Stamp(_day(match, comment.lower()), clock.clock, clock.utc)
    if (days := parse_number(text)) is not None:
        days -= _JD_OF_MJD_ZERO if days > 2e6 else 0
        if 1 < days < 120_000:
            return Stamp(MJD_ZERO + timedelta(days // 1), timedelta(days % 1))
    raise DateError("is not a date")


def parse_clock(text: str, comment: str = "") -> Stamp:
    """A time of day, perhaps with its date. A bare number counts only with a stated unit."""
    if (number := parse_number(text)) is not None and not re.fullmatch(r"\d{6}(\.\d*)?", text):
        if 0 <= number < 24 and re.search(r"hour|\bhrs?\b|\[h\]", comment, re.IGNORECASE):
            return Stamp(clock=timedelta(hours=number))
        if 0 <= number < 86401 and re.search(r"\bsec|\[s\]", comment, re.IGNORECASE):
            return Stamp(clock=timedelta(seconds=number))
    elif (match := _STAMP.fullmatch(text)) and match["hour"]:
        return parse_stamp(text, comment)
    elif match := _CLOCK_ALONE.fullmatch(text):
        return _clock(match)
    raise DateError("is not a time of day")


def _clock(match: re.Match[str]) -> Stamp:
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        raise DateError("is not a time of day")
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    zone = (match["zone"] or "").replace(":", "")
    if zone.startswith(("+", "-")):
        offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:] or 0))
        clock += -offset if zone[0] == "+" else offset
    return Stamp(clock=clock, utc=bool(zone))


def _day(match: re.Match[str], comment: str) -> datetime:
    if compact := match["compact"]:
        year, month, day = int(compact[:4]), int(compact[4:6]), int(compact[6:])
    else:
        year, month, day = _in_order(match, comment)
    if year < 1000:  # two digits, or years since 1900
        year += 2000 if year < 50 else 1900
    try:
        if year in _YEARS:
            return datetime(year, month, day)
    except ValueError:
        pass
    raise DateError("is not a date")


def _in_order(match: re.Match[str], comment: str) -> tuple[int, int, int]:
    first, second, last = (int(match[part]) for part in "abc")
    if len(match["a"]) == 4 or (len(match["c"]) < 3 and re.search(r"\byy.mm.dd", comment)):
        return first, second, last
    if re.search(r"mm.dd.yy", comment):
        return last, first, second
    old_standard = match["mark"] == "/" and len(match["c"]) < 4
    if old_standard or match["mark"] == "." or re.search(r"dd.mm.yy", comment):
        return last, second, first
    if len(match["c"]) == 4 and (max(first, second) > 12 or first == second):
        return last, min(first, second), max(first, second)
    raise DateError("is ambiguous in its order of day, month and year")
