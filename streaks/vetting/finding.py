"""A candidate with its verdict."""

import math
from dataclasses import dataclass, replace

from streaks.search.segment import Segment
from streaks.vetting.reasons import Reason, Verdict


@dataclass(frozen=True)
class Finding:
    """A streak if it has no verdict. Its pixels are claimed, and so are not searched again."""

    segment: Segment
    snr: float
    amplitude: float  # the height of its ridge, in units of the noise
    reach: float  # how far from the segment its pixels were claimed
    verdict: Verdict | None = None  # why it is no streak
    excess: float = 1.0  # the factor by which `snr` was lowered for the frame's correlated noise
    probability: float | None = None  # that it is a streak; None for a line that a user drew
    steady_snr: float = math.inf  # what is left of `snr` if its bright spots may be faint stars
    is_claimed: bool = True  # False for a row of faint stars, where only the brightest are claimed
    are_ends_drawn: bool = False  # a user drew them, on light too faint to show where it ends

    @property
    def reason(self) -> Reason | None:
        return self.verdict.reason if self.verdict else None

    def rejected(self, verdict: Verdict) -> "Finding":
        """Turned down by a rule, which overrules the judge. A first verdict stands."""
        return self if self.verdict else replace(self, verdict=verdict, probability=0.0)


@dataclass(frozen=True)
class Rejected:
    """A significant candidate that is no streak.

    Attributes:
        x0, y0, x1, y1, fwhm, snr: As for a `Streak`; all but the last are in pixels.
        reason: What it most resembles, as in rejected.ecsv.
        evidence: The log of the odds against a streak. None where a rule turned it down.
        probability: That it is a streak after all, from 0 to 1.
    """

    x0: float
    y0: float
    x1: float
    y1: float
    fwhm: float
    snr: float
    reason: str
    evidence: float | None = None
    probability: float | None = None


def as_rejected(findings: list[Finding]) -> list[Rejected]:
    """The findings that were turned down, strongest first."""
    rejected = []
    for finding in sorted(findings, key=lambda finding: -finding.snr):
        if verdict := finding.verdict:
            x0, y0, x1, y1 = map(float, finding.segment.ends())
            ends = (x0, y0, x1, y1) if y0 <= y1 else (x1, y1, x0, y0)
            judged = verdict.reason.value, verdict.evidence, finding.probability
            rejected.append(Rejected(*ends, finding.segment.fwhm, finding.snr, *judged))
    return rejected
