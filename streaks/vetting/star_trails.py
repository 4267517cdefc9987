"""Frames whose stars are trailed: what moves with the stars is no streak."""

import math
from dataclasses import replace

import numpy as np

from streaks.clutter.residual import NO_DATA, Residual
from streaks.order_statistics import median
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

_FEWEST_TRAILS = 3
_CROWD = 10
_SAME_DIRECTION = math.radians(12)
_EXACT_DIRECTION = math.radians(3)


def without_star_trails(
    findings: list[Finding], residual: Residual, threshold: float
) -> tuple[list[Finding], bool]:
    """The findings with the stars' trails turned down, and whether the stars are trailed."""
    trail = _short_trail(residual) or _long_trail(findings, residual)
    if trail is None:
        return findings, False
    angle, tolerance, longest = trail
    are_long = longest > 12 * residual.fwhm

    def moves_with_stars(finding: Finding) -> bool:
        turn = finding.segment.turn_from(angle)
        if are_long and turn < 2.5 * _SAME_DIRECTION and finding.snr < 3 * threshold:
            return True  # a line at a slant through a few faint trails
        slack = 2 * residual.fwhm / finding.segment.length
        if turn > tolerance + slack:
            return False
        return finding.segment.length < longest or not _is_even(finding.segment, residual)

    return [
        replace(finding, reason=Reason.TRAILED_STAR) if moves_with_stars(finding) else finding
        for finding in findings
    ], True


def _is_even(segment: Segment, residual: Residual) -> bool:
    """The trails of several stars in one lane differ in brightness, and have gaps between them."""
    size = segment.length / 16
    bins = bins_along(
        residual.values, residual.flags, segment, -segment.half, segment.half, size, NO_DATA
    )
    light = np.sort(bins.light[1:-1])
    return bool(light[1] > 0.6 * light[-3])


def _common_direction(angles: np.ndarray) -> tuple[float, np.ndarray]:
    """The direction that most angles share, and how far each lies from it."""
    turns = (angles[:200, None] - angles + np.pi / 2) % np.pi - np.pi / 2
    best = int((np.abs(turns) < _SAME_DIRECTION).sum(axis=1).argmax())
    centre = median(turns[best][np.abs(turns[best]) < _SAME_DIRECTION])
    return float(angles[best] - centre), np.abs(turns[best] - centre)


def _short_trail(residual: Residual) -> tuple[float, float, float] | None:
    """Stars drawn out by a few widths, each of which is still one peak."""
    sources = residual.sources
    bright = np.flatnonzero(sources.peak > 12)[:150]
    major, minor = sources.major[bright], sources.minor[bright]
    is_drawn_out = (major > 1.45 * minor) & (major < 6 * minor)
    if is_drawn_out.sum() < max(6, 0.6 * len(bright)):
        return None
    angle, turns = _common_direction(sources.angle[bright][is_drawn_out])
    aligned = turns < _SAME_DIRECTION
    x, y = sources.x[bright][is_drawn_out], sources.y[bright][is_drawn_out]
    lanes = np.unique(
        np.round((y * np.cos(angle) - x * np.sin(angle))[aligned] / median(minor) / 3)
    )
    if aligned.mean() < 0.7 or len(lanes) < 5:  # the flashes of one streak share a lane
        return None
    length = median(major[is_drawn_out][aligned])
    return angle, float(np.radians(6)), 4 * length  # neighbouring trails run together


def _long_trail(findings: list[Finding], residual: Residual) -> tuple[float, float, float] | None:
    """Several streaks of one length and direction, or a crowd of them, in place of round stars."""
    trails = [
        f
        for f in findings
        if f.reason in (None, Reason.ARC, Reason.PATCH, Reason.TEXTURE, Reason.GALAXY)
    ]
    if len(trails) < _FEWEST_TRAILS:
        return None
    trails.sort(key=lambda finding: -finding.snr)
    angle, turns = _common_direction(np.array([f.segment.angle for f in trails]))
    is_aligned = turns < 2 * _SAME_DIRECTION
    # A train of satellites crosses the whole frame, so only trails that end inside it count.
    ends = np.array([f.segment.ends() for f in trails]).reshape(-1, 2, 2)
    margin, size = 3 * residual.fwhm, np.array(residual.values.shape[::-1])
    ends_inside = ((ends > margin) & (ends < size - margin)).all(axis=2).sum(axis=1)
    lengths = np.array([f.segment.length for f in trails])
    stars_are_round = _round_stars(residual) > is_aligned.sum()
    is_crowd = (is_aligned & (ends_inside > 0)).sum() >= max(_CROWD, 0.6 * len(trails))
    if is_crowd and not stars_are_round:
        tolerance = max(5 * median(turns[is_aligned]), np.radians(1.5))
        return angle, tolerance, 2.5 * median(lengths[is_aligned][: is_aligned.sum() // 3])

    whole = np.flatnonzero((turns < _EXACT_DIRECTION) & (ends_inside == 2))
    if len(whole) < _FEWEST_TRAILS:
        return None
    alike = np.abs(np.log(np.divide.outer(lengths[whole], lengths[whole]))) < 0.15
    twins = whole[alike[alike.sum(axis=1).argmax()]]
    # In a short exposure a train's streaks are alike too, but they keep to one lane, and they
    # are of one brightness, which stars are not.
    normal = np.array([-np.sin(angle), np.cos(angle)])
    group = whole if len(twins) < 7 and len(whole) >= _CROWD else twins
    is_everywhere = np.ptp(ends[group, 0] @ normal) > 0.4 * size @ np.abs(normal)
    are_enough = (len(group) >= 7 and is_everywhere) or (
        len(twins) >= _FEWEST_TRAILS and not stars_are_round
    )
    if are_enough and trails[group[0]].snr > 1.8 * trails[group[-1]].snr:
        return angle, _EXACT_DIRECTION, 2.5 * median(lengths[twins])
    return None


def _round_stars(residual: Residual) -> int:
    sources = residual.sources
    is_round = (sources.peak > 12) & (sources.major < 1.45 * sources.minor)
    return 0 if "assumed_fwhm" in residual.notes else int(is_round.sum())
