"""The object that the user says a frame shows."""

import re
from functools import lru_cache

from streaks.tracks.catalogue import Orbit, is_temporary
from streaks.tracks.minor_planets import minor_planet

FROM_HEADER = "header"

_NUMBER = re.compile(r"(?:(?:NORAD|SAT|SCN|SSN)[ _#-]*)?(\d{1,9})U?")
_DESIGNATOR = re.compile(r"(19|20)?(\d\d)[- ]?(\d{3}[A-Z]{1,3})")


@lru_cache
def parse_object(text: str) -> tuple[int | None, str, str]:
    """A catalogue number, a name or a designator, with the other two empty."""
    words = " ".join(text.split())
    if (number := _NUMBER.fullmatch(words.upper())) and not is_temporary(int(number[1])):
        return int(number[1]), "", ""
    if launch := _DESIGNATOR.fullmatch(words.upper()):
        century = launch[1] or ("19" if launch[2] >= "57" else "20")
        return None, "", f"{century}{launch[2]}-{launch[3]}"
    return None, planet.name if (planet := minor_planet(words)) else words, ""


def is_called(text: str, norad_id: int | None, name: str, designator: str) -> bool:
    """Whether a text is an object's number, designator or name. ISS will do for ISS (ZARYA)."""
    number, words, launch = parse_object(text)
    if words:
        return words.upper() in (name.upper(), name.upper().partition(" (")[0])
    return launch == designator if launch else number is not None and number == norad_id


def orbits_called(text: str, orbits: list[Orbit]) -> list[Orbit]:
    """Docked craft count under the name of any of them."""
    return [
        orbit
        for orbit in orbits
        if any(
            is_called(text, o.norad_id, o.name, o.designator) or text.strip() == str(o.temporary_id)
            for o in (orbit, *orbit.docked)
        )
    ]
