"""Rivals among a frame's other candidates: what is a part, a flank or an echo of another."""

import math

import numpy as np

from streaks.clutter.residual import Residual
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict, if_ahead
from streaks.vetting.tolerances import TOLERANCES as T

_STRUCTURE = (Reason.ARC, Reason.EDGE, Reason.TEXTURE, Reason.DIFFUSE)
_LUMPS = (Reason.COMPACT, Reason.GALAXY, Reason.SPIKE)
_FAINT_LINES = (Reason.STAR_CHAIN, Reason.TEXTURE, Reason.PATCH, Reason.DIFFUSE)
_DEFECTS = (Reason.BLEED, Reason.SPIKE, Reason.BAD_LINE, Reason.ARC)
_RIM_WIDTHS = 1.5  # beyond a claim, where its wings are met
_BENT_RAY = math.radians(10)
_RING_CONTRAST = 3  # within which a ghost's rings are equally bright
_PAST_THE_STRONGEST = 1.5  # times its SNR: the next of a handful from a heavy tail
_OVER_CHANCE = 3  # times as many lines of one direction as chance gives


def without_offshoots(findings: list[Finding]) -> list[Finding]:
    """Turn down what carries on a stronger defect, flanks a brighter streak or echoes it."""
    parents = [f for f in findings if f.reason is None or f.reason in _DEFECTS]

    def judged(finding: Finding) -> Finding:
        for parent in parents if finding.reason is None else ():
            if parent.verdict and _carries_on(finding, parent):
                return finding.rejected(Verdict(parent.verdict.reason))
            if parent.verdict is None and _is_wing(finding, parent):
                return finding.rejected(Verdict(Reason.WING))
            if _is_echo(finding, parent):
                return finding.rejected(Verdict(Reason.CROSSTALK))
        return finding

    return [judged(finding) for finding in findings]


def _carries_on(finding: Finding, defect: Finding) -> bool:
    own, other = finding.segment, defect.segment
    gaps = np.reshape(own.ends(), (2, 1, 2)) - np.reshape(other.ends(), (2, 2))
    takes_up = bool(np.hypot(*gaps.T).min() < 2 * defect.reach + own.fwhm)
    if defect.reason == Reason.ARC:
        is_alike = abs(math.log(finding.amplitude / defect.amplitude)) < math.log(2)
        return is_alike and own.half < other.half and takes_up
    if defect.snr < finding.snr / T.trail_stretch or other.half < own.half / 2:
        return False
    # A halo bends the fit of a ray's bright part, which then points past the rest.
    if takes_up and own.turn_from(other.angle) < _BENT_RAY and defect.reason == Reason.SPIKE:
        return True
    u, v = other.locate(own.x, own.y)
    is_parallel = own.turn_from(other.angle) * own.half < other.fwhm
    return is_parallel and abs(v) < other.fwhm and abs(u) < other.half + 3 * own.half


def _is_wing(faint: Finding, bright: Finding) -> bool:
    """It runs along the rim of a much brighter streak's claim, and is no ridge of its own."""
    if faint.snr > bright.snr / 2 or faint.amplitude > T.wing_share * bright.amplitude:
        return False
    rim = bright.reach + _RIM_WIDTHS * faint.segment.fwhm
    u, v = np.abs(bright.segment.locate_ends_of(faint.segment))
    if np.all(v < bright.segment.sigma) and u.max() > bright.segment.half + 2 * rim:
        return False  # it carries on along the very line, further than wings reach
    return bool(
        np.all(v < rim) and np.mean(u) < bright.segment.half + 3 * rim + faint.segment.half / 4
    )


def _is_echo(faint: Finding, bright: Finding) -> bool:
    """Amplifiers read the same rows at once, so an echo is a shifted or a mirrored copy."""
    if bright.amplitude < T.faintest_crosstalk_source * max(faint.amplitude, 1):
        return False
    own, other = faint.segment, bright.segment
    slack = 2 * other.fwhm / own.length
    return min(own.turn_from(other.angle), own.turn_from(-other.angle)) < slack


def without_filaments(findings: list[Finding], residual: Residual) -> list[Finding]:
    """Where filaments, rings and fringes are common, a streak has to be plainly narrower."""
    wide = T.widest_sharp * residual.filtered.sigma  # blends say nothing about the sky around them
    clutter = [
        f
        for f in findings
        if f.reason in _STRUCTURE or (f.reason in _LUMPS and f.segment.sigma > wide)
    ]
    if not clutter:
        return findings
    x, y, _, half, sigma, _ = np.array([finding.segment for finding in clutter]).T
    strength, amplitude = np.array([(finding.snr, finding.amplitude) for finding in clutter]).T
    is_arc = np.array([f.reason == Reason.ARC for f in clutter])

    is_long = np.array(
        [
            f.reason in _STRUCTURE or f.segment.half > T.shortest_widths * f.segment.fwhm
            for f in clutter
        ]
    )

    def judged(finding: Finding) -> Finding:
        segment = finding.segment
        near = T.company_widths * max(segment.fwhm, residual.filtered.fwhm)
        apart = np.hypot(x - segment.x, y - segment.y)
        is_near = apart < near + half
        # Each counts as far as it is as long and as strong, and a near one for more.
        alike = (
            np.minimum(2 * half / segment.half, 1) ** 4
            * np.minimum(2 * strength / finding.snr, 1) ** 2
        )
        # The rings of a ghost are as sharp as a streak, so there only length or light tells.
        is_like_ring = (
            is_arc
            & (sigma < T.widest_sharp**2 * segment.sigma)
            & (amplitude > finding.amplitude / _RING_CONTRAST)
        )
        if np.sum(is_like_ring & (apart < 2 * near + half) & (half > segment.half)) >= 2:
            return finding.rejected(Verdict(Reason.ARC))
        odds = float(alike @ np.where(is_near, T.company_weight, is_long))
        if odds < T.company_weight:
            return finding
        verdict = if_ahead(Reason.TEXTURE, 2 * math.log(odds) - finding.narrowness)
        return finding.rejected(verdict) if verdict else finding

    # Among trailed stars, what seems to be filaments and rings is trails that touch.
    return [f if f.verdict or f.is_clear_of_trails else judged(f) for f in findings]


def without_striations(findings: list[Finding], threshold: float) -> list[Finding]:
    """Where long lines of one direction keep being turned down, one more has to outdo them all."""
    long = [
        f
        for f in findings
        if f.reason in _FAINT_LINES and f.segment.length > T.longest_blend_widths * f.segment.fwhm
    ]
    turn = 2 * math.radians(T.trail_turn_deg)  # a drift wanders more than a trail does
    by_chance = len(long) * 2 * turn / math.pi

    def judged(finding: Finding) -> Finding:
        alike = [f.snr for f in long if f.segment.turn_from(finding.segment.angle) < turn]
        if len(alike) < T.fewest_trails + _OVER_CHANCE * by_chance:
            return finding
        # Their tail reaches on, to about twice the middle one and well past the strongest.
        noise = max(2 * float(np.median(alike)), _PAST_THE_STRONGEST * max(alike)) / threshold
        verdict = if_ahead(Reason.TEXTURE, threshold**2 - (finding.snr / noise) ** 2)
        return finding.rejected(verdict) if verdict else finding

    return [finding if finding.verdict else judged(finding) for finding in findings]


def without_near_misses(findings: list[Finding], surcharge: float) -> list[Finding]:
    """Where many lines come near the threshold, the few that scrape past it are of their kind."""
    if not surcharge:
        return findings
    verdicts = (if_ahead(Reason.TEXTURE, surcharge - finding.lead) for finding in findings)
    return [f.rejected(v) if v else f for f, v in zip(findings, verdicts, strict=True)]
