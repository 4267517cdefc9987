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


FAINT_STARS = (Reason.STAR_CHAIN, Reason.PATCH)  # which claim no pixels but their brightest


class Verdict(NamedTuple):
    reason: Reason
    evidence: float | None = None  # the log-likelihood ratio by which it won, where one was fitted


def if_ahead(reason: Reason, chi_square: float) -> Verdict | None:
    """The rival's verdict, if it leads the streak once both have paid their costs."""
    return Verdict(reason, float(chi_square) / 2) if chi_square > 0 else None
