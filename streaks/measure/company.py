"""A candidate is known by its company: amid rejected filaments and rings it is one more of them."""

from dataclasses import replace

import numpy as np

from streaks.measure.examiner import Finding

_STRUCTURE = ("arc", "edge", "texture", "diffuse", "patch", "compact", "spike", "bad_line")
_NEAR = 14  # widths of the candidate


def without_structure(findings: list[Finding], usual_sigma: float) -> list[Finding]:
    """Turn down what has stronger clutter of its own kind beside most of its length."""
    clutter = [
        finding
        for finding in findings
        if finding.reason in _STRUCTURE
        # Blends and bad columns say nothing about the sky around them.
        and (
            finding.reason not in ("compact", "bad_line") or finding.track.sigma > 1.5 * usual_sigma
        )
    ]
    if len(clutter) < 2:
        return findings
    x, y, angle, half = np.array([finding.track for finding in clutter]).T[:4, :, None]
    cos, sin = np.cos(angle), np.sin(angle)
    weight = np.array([1.5 if finding.reason == "arc" else 1.0 for finding in clutter])[:, None]
    strength = np.array([finding.snr for finding in clutter])[:, None]

    def is_outdone(finding: Finding) -> bool:
        track = finding.track
        px, py = track.point(np.linspace(-track.half, track.half, 9))
        along, across = (px - x) * cos + (py - y) * sin, (py - y) * cos - (px - x) * sin
        is_near = np.hypot(np.maximum(np.abs(along) - half, 0), across) < _NEAR * max(track.fwhm, 3)
        # No single neighbour, however bright, condemns it.
        votes = (is_near * weight * np.minimum(strength / finding.snr, 1) ** 2).sum(axis=0)
        return bool(np.median(votes) > 1.2)

    return [
        replace(finding, reason="texture")
        if not finding.reason and is_outdone(finding)
        else finding
        for finding in findings
    ]
