"""A candidate is known by its company: amid rejected filaments and rings it is one more of them."""

from dataclasses import replace

import numpy as np

from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

_STRUCTURE = (
    Reason.ARC,
    Reason.EDGE,
    Reason.TEXTURE,
    Reason.DIFFUSE,
    Reason.PATCH,
    Reason.COMPACT,
    Reason.SPIKE,
    Reason.BAD_LINE,
)
_NEAR = 14  # widths of the candidate


def without_structure(findings: list[Finding], usual_sigma: float) -> list[Finding]:
    """Turn down what has stronger clutter of its own kind beside most of its length."""
    clutter = [
        finding
        for finding in findings
        if finding.reason in _STRUCTURE
        # Blends and bad columns say nothing about the sky around them.
        and (
            finding.reason not in (Reason.COMPACT, Reason.BAD_LINE)
            or finding.segment.sigma > 1.5 * usual_sigma
        )
    ]
    if len(clutter) < 2:
        return findings
    x, y, angle, half = np.array([finding.segment for finding in clutter]).T[:4, :, None]
    cos, sin = np.cos(angle), np.sin(angle)
    weight = np.array([1.5 if finding.reason == Reason.ARC else 1.0 for finding in clutter])[
        :, None
    ]
    strength = np.array([finding.snr for finding in clutter])[:, None]

    def is_outdone(finding: Finding) -> bool:
        segment = finding.segment
        px, py = segment.point(np.linspace(-segment.half, segment.half, 9))
        along, across = (px - x) * cos + (py - y) * sin, (py - y) * cos - (px - x) * sin
        is_near = np.hypot(np.maximum(np.abs(along) - half, 0), across) < _NEAR * max(
            segment.fwhm, 3
        )
        # No single neighbour, however bright, condemns it.
        votes = (is_near * weight * np.minimum(strength / finding.snr, 1) ** 2).sum(axis=0)
        return bool(np.median(votes) > 1.2)

    return [
        replace(finding, reason=Reason.TEXTURE)
        if not finding.reason and is_outdone(finding)
        else finding
        for finding in findings
    ]
