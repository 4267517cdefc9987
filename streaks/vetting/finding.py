"""A candidate with its verdict."""

from dataclasses import dataclass

from streaks.search.segment import Segment
from streaks.vetting.reasons import Reason


@dataclass(frozen=True)
class Finding:
    segment: Segment
    snr: float
    amplitude: float
    reach: float  # how far from the segment its pixels were claimed
    reason: Reason | None = None  # why it is no streak
    excess: float = 1.0  # by which `snr` was lowered for the frame's correlated noise


@dataclass(frozen=True)
class Rejected:
    """A significant candidate that is no streak."""

    x0: float
    y0: float
    x1: float
    y1: float
    fwhm: float
    snr: float
    reason: str  # the name of the test that it failed, such as "cosmic_ray"
    evidence: float | None = None  # the log-likelihood ratio by which that rival won


def as_rejected(findings: list[Finding]) -> list[Rejected]:
    rejected = []
    for finding in sorted(findings, key=lambda finding: -finding.snr):
        if finding.reason is not None:
            x0, y0, x1, y1 = map(float, finding.segment.ends())
            ends = (x0, y0, x1, y1) if y0 <= y1 else (x1, y1, x0, y0)
            rejected.append(
                Rejected(*ends, finding.segment.fwhm, finding.snr, finding.reason.value)
            )
    return rejected
