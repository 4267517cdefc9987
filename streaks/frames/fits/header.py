"""Header cards, read leniently: no card, however malformed, is an error."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

CARD_LENGTH = 80

_QUOTED = re.compile(r"\s*'((?:[^']|'')*)'\s*(?:/(.*))?$", re.DOTALL)
_BADLY_QUOTED = re.compile(r"""\s*['"](.*?)['"]?\s*(?:\s/(.*))?$""", re.DOTALL)
# Slashes between three numbers belong to a date that lacks its quotes.
_BARE = re.compile(r"\s*(\d+/\d+/\d[^/]*|[^/]*)(?:/(.*))?$", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([EeDd][+-]?\d+)?")
_SEXAGESIMAL = re.compile(
    r"([NSEW]?)\s*([+-]?)\s*(\d+)[\s:dh°]+(\d+(?:[.,]\d*)?)"
    r"(?:[\s:m']+(\d+(?:[.,:s]\d*)?))?[\sms'\"]*([NSEW]?)"
)
_NO_VALUE = {"", "N/A", "NA", "NAN", "NONE", "NULL", "UNKNOWN", "UNDEFINED", "INDEF"}


def parse_number(text: str) -> float | None:
    """A finite number, with a decimal point or comma and an E or D exponent."""
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", ".").upper().replace("D", "E"))
    return value if math.isfinite(value) else None


def parse_sexagesimal(text: str) -> float | None:
    """Degrees or hours from such as `-22:57:08.9` or `119 40 52 W`. South and west are negative."""
    if match := _SEXAGESIMAL.fullmatch(text):
        before, sign, whole, minutes, seconds, after = match.groups()
        parts = [float(re.sub("[,:s]", ".", part or "0")) for part in (whole, minutes, seconds)]
        if max(parts[1:]) > 60:
            return None
        value = parts[0] + parts[1] / 60 + parts[2] / 3600
        return -value if sign == "-" or (before or after) in ("S", "W") else value
    if match := re.fullmatch(r"([NSEW]?)\s*\+?([\d.,]+)[\s°]*([NSEW]?)", text):
        side, size = match[1] or match[3], parse_number(match[2])
        if side and size is not None:
            return -size if side in "SW" else size
    return None


def printable_ascii(text: str) -> str:
    """All that a header may hold."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)


@dataclass(frozen=True)
class Header:
    """Values by key. Where a key is repeated, the first counts."""

    cards: Mapping[str, str]  # what follows each key's equals sign
    remarks: tuple[str, ...] = ()  # COMMENT and HISTORY

    @classmethod
    def from_cards(cls, lines: Iterable[str]) -> Header:
        cards: dict[str, str] = {}
        remarks = []
        last = ""  # the key that a CONTINUE card would belong to
        for line in lines:
            if line.startswith("CONTINUE"):
                if last:
                    cards[last] = _continued(cards[last], line[8:].removeprefix("="))
                continue
            last = ""
            if line.startswith(("COMMENT", "HISTORY")):
                remarks.append(line[8:].strip())
                continue
            key, equals, rest = line.partition("=")
            key = key.removeprefix("HIERARCH ").strip().upper()
            if equals and line[:8].strip() and key not in cards:  # one without a key is a remark
                cards[last := key] = rest
        return cls(cards, tuple(remarks))

    @classmethod
    def from_text(cls, text: str) -> Header:
        """From cards of 80 characters, run together as in a file."""
        return cls.from_cards(text[i : i + CARD_LENGTH] for i in range(0, len(text), CARD_LENGTH))

    @classmethod
    def from_mapping(cls, values: Mapping[Any, Any]) -> Header:
        """From an astropy header, or the plain dictionary that a CCDData may hold."""
        if hasattr(values, "cards"):
            with warnings.catch_warnings(action="ignore"):
                return cls.from_text("".join(_card_texts(values.cards)))
        quoted = {key: str(value).replace("'", "''") for key, value in values.items()}
        return cls.from_cards(f"{key}= '{value}'" for key, value in quoted.items())

    def __contains__(self, key: str) -> bool:
        return bool(self.text(key))

    def inheriting(self, parent: Header, *, but: re.Pattern[str]) -> Header:
        inherited = {key: rest for key, rest in parent.cards.items() if not but.fullmatch(key)}
        return Header(inherited | dict(self.cards), self.remarks + parent.remarks)

    def first(self, *keys: str) -> str:
        """The first of these keys that has a value, or an empty string."""
        return next((key for key in keys if key in self), "")

    def text(self, key: str) -> str:
        """The value without quotes and padding; empty if it is absent or a word for absent."""
        value = self._split(key)[0]
        if not value.isascii():
            value = _decode_utf8(value)
        if not value.isprintable():
            value = "".join(letter if letter.isprintable() else " " for letter in value).strip()
        return "" if value.upper() in _NO_VALUE and value != "Na" else value  # a sodium filter

    def comment(self, key: str) -> str:
        return self._split(key)[1]

    def number(self, key: str) -> float | None:
        return parse_number(self.text(key))

    def integer(self, key: str) -> int | None:
        text = self.text(key)
        if re.fullmatch(r"[+-]?\d{1,30}", text):
            return int(text)  # exact, where a float would round a 64-bit BLANK
        value = parse_number(text)
        return int(value) if value is not None and value.is_integer() else None

    def flag(self, key: str) -> bool | None:
        return {"T": True, "TRUE": True, "F": False, "FALSE": False}.get(self.text(key).upper())

    def angle(self, key: str, *, hours: bool = False) -> float | None:
        """Degrees. With `hours`, a sexagesimal value is hours, and a number if its comment says."""
        value = self.number(key)
        if value is None:
            value = parse_sexagesimal(self.text(key))
        elif hours:
            comment = self.comment(key).lower()
            hours = value <= 24 and "deg" not in comment and bool(re.search(r"hour|\[h", comment))
        return None if value is None else value * (15 if hours else 1)

    def _split(self, key: str) -> tuple[str, str]:
        rest = self.cards.get(key)
        if rest is None:
            return "", ""
        match = _QUOTED.match(rest) or _BADLY_QUOTED.match(rest) or _BARE.match(rest)
        assert match  # the last pattern matches anything
        return match[1].replace("''", "'").strip(" \0"), (match[2] or "").strip()


def _continued(rest: str, more: str) -> str:
    """A long string ends in & on each card but its last."""
    first, second = _QUOTED.match(rest), _QUOTED.match(more)
    if not (first and second and first[1].rstrip().endswith("&")):
        return rest
    comment = " ".join(filter(None, ((part[2] or "").strip() for part in (first, second))))
    return f"'{first[1].rstrip()[:-1]}{second[1]}' / {comment}"


def _card_texts(cards: Iterable[Any]) -> Iterator[str]:
    for card in cards:
        try:
            yield card.image
        except Exception:  # astropy raises several kinds for a card that it cannot mend
            continue


def _decode_utf8(latin: str) -> str:
    try:
        return latin.encode("latin-1").decode("utf-8")
    except UnicodeError:
        return latin
