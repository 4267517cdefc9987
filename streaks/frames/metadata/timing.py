"""The exposure time, and the UTC of its middle."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, Literal

import erfa

from streaks.frames.fits.header import Header
from streaks.frames.metadata.dates import DateError, parse_clock, parse_stamp
from streaks.frames.metadata.exposure import (
    LONGEST_S,
    duration_s,
    is_live_time,
    read_exposure,
    seconds_in,
    stack_key,
)
from streaks.frames.metadata.video import START_KEY
from streaks.frames.settings import FrameSettings

if TYPE_CHECKING:
    from astropy.time import Time

Mark = Literal["start", "middle", "end"]

_NINA_GPS, _INDI_GPS = ("GPS_SUTC", "GPS_EUTC"), ("GPS_ST", "GPS_ET")
_SHUTTER_PAIRS = (("SHUTOPEN", "SHUTCLSD"), ("EXPSTART", "EXPEND"))
_DATE_KEYS = (
    *("DATE-BEG", "DATE-OBS", "DATE_OBS", "DATEOBS", "OBS-DATE", "UT-DATE", "UTDATE", START_KEY),
)
_CLOCK_KEYS = (
    *("TIME-OBS", "TIME_OBS", "UTSTART", "UT-START", "UT-STR", "UTCSTART", "UTC-OBS", "UT-OBS"),
    *("UT", "UTC", "UT-TIME", "UTTIME", "TIME-BEG", "TAIHMS"),
)
_MIDDLE_KEYS = ("DATE-AVG", "MJD-AVG", "DATE-MID", "MIDPOINT")
_NUMERIC_KEYS = (
    *("MJD-BEG", "MJD-OBS", "MJD_OBS", "MJD-STR", "OBSMJD", "OBSJD", "JD-OBS", "JD_UTC", "JD"),
    *("MJD", "JULIAN", "EXPSTART", "SHUTOPEN"),
)
_FALLBACK_KEYS: dict[str, Mark] = {
    **dict.fromkeys(("MJD-MID", "JD-MID", "JD_MID", "JDMID", "MIDTIMJD", "JD-AVG"), "middle"),
    **dict.fromkeys(("DATE-END", "MJD-END", "EXPEND"), "end"),
}
_MARK_WORDS: dict[Mark, str] = {
    "start": r"\b(start|begin)",
    "middle": r"\b(mid|middle|midpoint|midexposure|cent(er|re)|average)\b",
    "end": r"\b(end|stop|finish)\b",
}
_UTC_NAMES = ("", "UTC", "UT", "UT1", "GMT")
_AHEAD_OF_TAI = {"TAI": 0.0, "IAT": 0.0, "TT": 32.184, "TDT": 32.184, "ET": 32.184, "GPS": -19.0}
_LONGEST_READOUT_S = 120.0  # by which a stated end may follow the shutter's closing
_GPS_LOCKED = (2, 3)  # the states of QHY's receiver in which its time is valid
_FEWEST_SATELLITES = 4  # for a GPS fix


@dataclass(frozen=True)
class Timing:
    middle: datetime | None = None  # UTC
    keys: str = ""
    exposure_s: float | None = None  # from the start to the end
    warnings: tuple[str, ...] = ()
    live_s: float | None = None  # the part of that in which light was gathered
    is_combined: bool = False  # of several exposures


@dataclass(frozen=True)
class _Instant:
    """An instant of the exposure, in UTC."""

    instant: datetime
    keys: tuple[str, ...]
    mark: Mark
    stated: bool  # the key or its comment says which instant it is
    span_s: float | None = None  # from start to end, if both gave it

    def middle(self, exposure_s: float) -> datetime:
        shift = {"start": 0.5, "middle": 0, "end": -0.5}[self.mark]
        return self.instant + timedelta(seconds=shift * exposure_s)

    @property
    def name(self) -> str:
        return "+".join(key for key in self.keys if key != "TIMESYS")


def read_timing(header: Header, settings: FrameSettings, plane: int = 0) -> Timing:
    live, exposure_key = read_exposure(header, settings)
    faults: list[str] = []
    notes: list[str] = []
    readings = list(_instants(header, settings, faults, notes))
    exposure, pair = live, _first_pair(readings)
    if is_live_time(header, exposure_key) and not settings.exposure_key:
        exposure = duration_s(header, "TELAPSE") or (pair.span_s if pair else live)
    if exposure is None and pair:
        readings, exposure = [pair], pair.span_s
    combined_by = stack_key(header, live)
    if pair and exposure_key and not settings.time_marks and _has_pauses(pair, readings, exposure):
        readings, combined_by = [pair], combined_by or pair.name
    if combined_by:
        notes.append(f"by {combined_by}, the frame is a stack: its streaks get no rate or time")
    missing = f"{settings.exposure_key or 'EXPTIME'} is missing or not above 0"
    if not exposure:
        notes.append(f"no exposure time: {missing}; set [frames] exposure_key")
    timing = Timing(exposure_s=exposure, live_s=live or exposure, is_combined=bool(combined_by))

    def untimed(cause: str) -> Timing:
        return replace(timing, warnings=(*notes, f"no time: {cause}"))

    if not readings:
        cause = faults[0] if faults else f"{settings.time_key or 'DATE-OBS'} is missing"
        return untimed(f"{cause}; set [frames] time_key")
    best = readings[0]
    if settings.time_marks:
        plain = next((reading for reading in readings if reading.mark != "middle"), best)
        best = replace(plain, mark=settings.time_marks)
    elif exposure:
        try:
            best = _reconcile(readings, exposure, notes)
        except DateError as error:
            return untimed(f"{error}; set [frames] time_key and time_marks")
    if best.mark != "middle" and not exposure:
        return untimed(f"{best.name} gives the {best.mark}, but {missing}")
    cycle = _cycle_s(header) if plane else 0.0
    if cycle is None:
        return untimed("neither CDELT3 nor KCT says when the later planes of a cube were taken")

    middle = best.middle(exposure or 0) + timedelta(0, plane * cycle + settings.clock_offset_s)
    keys = [*best.keys, exposure_key if best.mark != "middle" else ""]
    return replace(timing, middle=middle, keys=",".join(filter(None, keys)), warnings=tuple(notes))


def as_time(utc: datetime) -> Time:
    """Built without astropy's arithmetic, which may go and fetch leap seconds."""
    from astropy.time import Time

    seconds = utc.second + utc.microsecond / 1e6
    day, fraction, _ = erfa.ufunc.dtf2d(b"UTC", *utc.timetuple()[:5], seconds)
    moment = Time(day, fraction, format="jd", scale="utc")
    moment.format = "isot"
    return moment


def _instants(
    header: Header, settings: FrameSettings, faults: list[str], notes: list[str]
) -> Iterator[_Instant]:
    """Every instant that the header gives, the most reliable first."""

    def read(key: str, mark: Mark | None = None, clock_key: str = "") -> Iterator[_Instant]:
        try:
            if key in header:
                yield _read(header, key, mark, clock_key)
        except DateError as error:
            faults.append(str(error))

    if settings.time_key:
        key, _, clock_key = (part.strip() for part in settings.time_key.upper().partition("+"))
        mark = "middle" if key in _MIDDLE_KEYS else _FALLBACK_KEYS.get(key)
        yield from read(key, mark, clock_key)
        return
    gps_keys = _NINA_GPS if _NINA_GPS[0] in header else _INDI_GPS
    for opened, closed in gps_keys, *_SHUTTER_PAIRS:
        if pair := _first_pair([*read(opened, "start"), *read(closed, "end")]):
            if opened.startswith("GPS") and not _is_locked(header, pair, list(read("DATE-OBS"))):
                notes.append(f"{opened} is not used: the GPS receiver had no lock")
            else:
                yield pair
    for key in _MIDDLE_KEYS:
        yield from read(key, "middle")
    for key in _DATE_KEYS:
        yield from read(key)
    # Beside a date without a time, a whole Julian day is that date again.
    dated = bool(header.first(*_DATE_KEYS))
    for key in _NUMERIC_KEYS:
        mark = "middle" if key == "JD_UTC" else None
        yield from (r for r in read(key, mark) if not dated or r.instant.time() != time.min)
    for key, mark in _FALLBACK_KEYS.items():
        yield from read(key, mark)


def _is_locked(header: Header, gps: _Instant, computer: list[_Instant]) -> bool:
    if flags := [header.integer(key) for key in ("GPS_SFLG", "GPS_EFLG") if key in header]:
        if _NINA_GPS[0] not in header:  # INDI writes a whole byte, whose bits 4 and 5 count.
            flags = [(flag or 0) >> 4 & 3 for flag in flags]
        return all(flag in _GPS_LOCKED for flag in flags)
    if status := header.text("GPS_STAT").lower():
        count = re.match(r"(\d+) sat", status)
        return int(count[1]) >= _FEWEST_SATELLITES if count else status.startswith("locked")
    # A receiver that has never had a lock counts from its own epoch, years ago.
    return all(abs(gps.instant - other.instant) < timedelta(days=1) for other in computer)


def _has_pauses(pair: _Instant, readings: list[_Instant], exposure_s: float | None) -> bool:
    """Whether start and end lie too far apart for one exposure and its readout."""
    span, exposure = pair.span_s or 0, exposure_s or 0
    middles = (reading.instant for reading in readings if reading.mark == "middle")
    # An end that includes the readout leaves the stated middle before the halfway point.
    is_shutter = any(abs(middle - pair.instant) < timedelta(seconds=1) for middle in middles)
    spare = min(exposure + 2, _LONGEST_READOUT_S) if is_shutter else _LONGEST_READOUT_S
    return span - exposure > max(spare, exposure / 10) and (is_shutter or span < 86400 / 2)


def _read(header: Header, key: str, mark: Mark | None, clock_key: str) -> _Instant:
    keys = [key]
    try:
        stamp = parse_stamp(header.text(key), header.comment(key))
        day = stamp.day
        # Some programs pad a date with midnight, and give the time apart.
        if not clock_key and key in _DATE_KEYS and not stamp.clock:
            clock_key = header.first(*_CLOCK_KEYS)
        if clock_key:
            keys.append(clock_key)
            stamp = parse_clock(header.text(clock_key), header.comment(clock_key))
        day = stamp.day or day
        if day is None or stamp.clock is None:
            raise DateError("has no time of day, and TIME-OBS is missing")
        comment = header.comment(keys[-1]).lower()
        if not stamp.utc and _is_not_utc(comment):
            raise DateError("is not in UTC, by its comment")
    except DateError as error:
        raise DateError(f"{keys[-1]} {error}") from None

    instant = day + stamp.clock
    system = header.text("TIMESYS").upper()
    if not (stamp.utc or "UT" in keys[-1].replace("SHUT", "") or system in _UTC_NAMES):
        instant = _to_utc(instant, system)
        keys.append("TIMESYS")
    named = [name for name, words in _MARK_WORDS.items() if re.search(words, comment)]
    stated = mark or (named[0] if len(named) == 1 else None)
    return _Instant(instant, tuple(keys), stated or "start", stated is not None)


def _is_not_utc(comment: str) -> bool:
    local = re.search(r"\b(local|lt)\b", comment) and not re.search(r"\b(utc?|gmt)\b", comment)
    return bool(local or re.search("heliocent|barycent", comment))


def _to_utc(instant: datetime, system: str) -> datetime:
    if system.startswith("UTC"):  # with its realisation, such as UTC(NIST)
        return instant
    if system not in _AHEAD_OF_TAI:
        raise DateError(f"TIMESYS is {system!r}, which is not UTC, TAI, TT or GPS")
    tai = utc = instant - timedelta(seconds=_AHEAD_OF_TAI[system])
    for _ in range(2):  # the leap seconds are tabulated by the UTC date
        utc = tai - timedelta(seconds=float(erfa.ufunc.dat(utc.year, utc.month, utc.day, 0.0)[0]))
    return utc


def _first_pair(readings: list[_Instant]) -> _Instant | None:
    """The middle between the first start and the first end."""
    start, end = (next((r for r in readings if r.mark == m), None) for m in ("start", "end"))
    if start is None or end is None:
        return None
    span = end.instant - start.instant
    if not 0 < span.total_seconds() < LONGEST_S:
        return None
    keys = tuple(dict.fromkeys(start.keys + end.keys))
    return _Instant(start.instant + span / 2, keys, "middle", True, span.total_seconds())


def _reconcile(readings: list[_Instant], exposure_s: float, notes: list[str]) -> _Instant:
    """The reading to use. A disagreement among them adds a note, or raises DateError."""
    best = readings[0]
    start = next((reading for reading in readings if reading.mark == "start"), None)
    if start is None:
        return best
    for other in readings:
        gap = abs((other.instant - start.instant).total_seconds())
        if other.mark == "start" or gap > min(1.0, exposure_s / 10) or exposure_s < 2:
            continue
        if not start.stated:
            return other  # The date did not say what it marks, and it is no start.
        if other is best:
            raise DateError(f"{start.name} and {other.name} give one time for start and middle")

    check = start if start is not best else next(iter(readings[1:]), best)
    gap = abs((check.middle(exposure_s) - best.middle(exposure_s)).total_seconds())
    # A Julian date may be rounded, and an end may include the readout.
    if gap > (1 + exposure_s / 100 if check is start else _LONGEST_READOUT_S + exposure_s):
        notes.append(f"{best.name} and {check.name} disagree; the time is from {best.name}")
    return best


def _cycle_s(header: Header) -> float | None:
    """The time from one plane of a cube to the next."""
    axis = header.text("CTYPE3").upper()
    if axis.startswith("GROUP"):  # the chips of one exposure
        return 0.0
    cycle = header.number("KCT")
    if axis.startswith(("TIME", "UTC", "TAI")):
        unit = seconds_in(header.text("CUNIT3") or "s") or 0
        cycle = unit * (header.number(header.first("CD3_3", "CDELT3")) or 0)
    return cycle if cycle and 0 < cycle < 86400 else None
