"""How long the shutter was open, and whether it opened only once."""

import re

from streaks.frames.fits.header import Header, parse_number
from streaks.frames.metadata.video import EXPOSURE_KEY
from streaks.frames.settings import FrameSettings

LONGEST_S = 1e7
_DAY_S = 86400.0
_KEYS = (
    *("EXPTIME", "XPOSURE", "EXPOSURE", "EFFEXPTM", "EXP_TIME", "EXP-TIME", "EXPOS", "OTIME"),
    *("ITIME", "INTTIME", "TEXP", EXPOSURE_KEY),
)
_SPELLINGS = {
    1e-6: r"us|usecs?|micro-?sec\w*",
    1e-3: r"ms|msecs?|milli-?sec\w*",
    1.0: r"s|secs?|seconds?",
    60.0: r"mins?|minutes?",
    3600.0: r"h|hrs?|hours?",
    _DAY_S: r"d|days?",
}
_UNIT = f"({'|'.join(_SPELLINGS.values())})"
_LABEL = r"(?:\b(?:total|actual|effective|exp|exposure|integration|time|duration|length|of|the)\W+)"
# The ways in which a comment states a unit, the plainest first. Other mentions do not count.
_UNIT_PLACES = (
    rf"[\[(]\s*(?:in )?{_UNIT}\.?\s*[\])]",
    rf"\b(?:in|units?(?: of|:)?) {_UNIT}\b(?!\W*\d)",
    rf"(?:^|{_LABEL}){_UNIT}\.?\s*(?:$|[,;(]|of\b|exposure)",
)
_COUNTER = re.compile(r"\b(number(?! of \w*sec)|counter|index|id)\b")
_COUNT_KEYS = ("STACKCNT", "NCOMBINE", "NSTACK", "SNAPSHOT")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, by any of its spellings."""
    named = (size for size, words in _SPELLINGS.items() if re.fullmatch(words, unit.lower()))
    return next(named, None)


def read_exposure(header: Header, settings: FrameSettings) -> tuple[float | None, str]:
    """The exposure time in seconds, and the key that gave it."""
    if settings.exposure_s is not None:
        return settings.exposure_s, ""
    if settings.exposure_key:
        keys = [settings.exposure_key.upper()]
    else:
        keys = [key for key in _KEYS if key in header and not _is_counter(header, key)]
    return next(((value, key) for key in keys if (value := duration_s(header, key))), (None, ""))


def duration_s(header: Header, key: str) -> float | None:
    """In the unit of the value, of its comment or of TIMEUNIT; else in seconds."""
    text, comment = header.text(key).lower(), header.comment(key).lower()
    number, unit = re.fullmatch(r"(.*?)\s*([a-z]*)", text).groups()  # type: ignore[union-attr]
    value = parse_number(number) or 0
    stated = (match[1] for place in _UNIT_PLACES if (match := re.search(place, comment)))
    size = seconds_in(unit or next(stated, ""))
    if size is None:
        size = seconds_in(header.text("TIMEUNIT")) or 1.0
        # Programs add seconds to headers whose TIMEUNIT is days. No exposure lasts so long.
        size = 1.0 if value * size >= _DAY_S else size
    return value * size if 0 < value * size < LONGEST_S else None


def is_live_time(header: Header, key: str) -> bool:
    """Whether the exposure time leaves out dead time, during which an object moves on."""
    said = re.search(r"\blive|on.source|dead.?time", header.comment(key).lower())
    return bool(key and (said or header.first("LIVETIME", "DEADC")))


def stack_key(header: Header, exposure_s: float | None) -> str:
    """The key which says that the frame is made of several exposures, if there is one."""
    if key := next((key for key in _COUNT_KEYS if (header.number(key) or 0) > 1), ""):
        return key
    times = {key: time for key in ("TOTALEXP", "SUBEXP") if (time := duration_s(header, key))}
    # Two exposures last twice as long as one.
    lengths = [*times.values(), *filter(None, [exposure_s])]
    return next(iter(times)) if times and max(lengths) > 1.5 * min(lengths) else ""


def _is_counter(header: Header, key: str) -> bool:
    if key != "EXPOSURE":
        return False
    return header.text("TELESCOP") == "JWST" or bool(_COUNTER.search(header.comment(key).lower()))
