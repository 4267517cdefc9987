"""The designations of asteroids and comets, as the Minor Planet Center spells them."""

import re
from typing import NamedTuple

# The brackets tell an asteroid's number from a satellite's. A name may follow either kind.
_NUMBERED = re.compile(r"\(\s*0*([1-9]\d{0,6})\s*\)(?:\s*(.+))?|([1-9]\d{0,3}[PDI])(?:/(.+))?")
_ASTEROID = re.compile(r"((?:18|19|20)\d\d|A[89]\d\d)[ _]?([A-HJ-Y][A-HJ-Z])([1-9]\d*)?")
_SURVEY = re.compile(r"\d{4} (?:P-L|T-[123])")
_COMET = re.compile(r"([ACDPX]/\d{4})[ _]?([A-Z]{1,2}\d*(?:-[A-Z])?)(?: \(.+\))?")


class MinorPlanet(NamedTuple):
    permanent: str  # as ADES has it: 99942 or 1P
    provisional: str  # 2024 PT5 or C/2023 A3

    @property
    def name(self) -> str:
        return (
            f"({self.permanent})"
            if self.permanent.isdigit()
            else self.permanent or self.provisional
        )


def minor_planet(text: str) -> MinorPlanet | None:
    """None for any other text."""
    words = " ".join(text.upper().split())
    if numbered := _NUMBERED.fullmatch(words):
        return MinorPlanet(numbered[1] or numbered[3], "")
    if asteroid := _ASTEROID.fullmatch(words):
        return MinorPlanet("", f"{asteroid[1]} {asteroid[2]}{asteroid[3] or ''}")
    if comet := _COMET.fullmatch(words):
        return MinorPlanet("", f"{comet[1]} {comet[2]}")
    return MinorPlanet("", words) if _SURVEY.fullmatch(words) else None
