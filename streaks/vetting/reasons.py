"""Why a candidate is no streak."""

from enum import StrEnum, auto
from typing import NamedTuple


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
    CROSSTALK = auto()
    SKY_LINE = auto()


# What the judge tells apart, in the order of its scores. The rest take the whole frame or others.
CLUTTER_KINDS = (
    Reason.BAD_LINE,
    Reason.COSMIC_RAY,
    Reason.BLEED,
    Reason.COMPACT,
    Reason.SPIKE,
    Reason.STAR_CHAIN,
    Reason.EDGE,
    Reason.GALAXY,
    Reason.ARC,
    Reason.TEXTURE,
    Reason.DIFFUSE,
    Reason.WING,
    Reason.TRAILED_STAR,
)


class Verdict(NamedTuple):
    reason: Reason
    evidence: float | None = None  # the log of the odds against a streak, where the judge gave it
