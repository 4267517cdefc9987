"""Why a candidate is no streak."""

from enum import StrEnum, auto


class Reason(StrEnum):
    """The values of `reason` in rejected.ecsv."""

    BAD_LINE = auto()
    COSMIC_RAY = auto()
    BLEED = auto()
    COMPACT = auto()
    SPIKE = auto()
    STAR_CHAIN = auto()
    EDGE = auto()
    PATCH = auto()
    GALAXY = auto()
    ARC = auto()
    TEXTURE = auto()
    DIFFUSE = auto()
    WING = auto()
    TRAILED_STAR = auto()
    STATIC = auto()
