"""Fit each candidate, judge it, and take it out of the frame before the next one's turn."""

from collections.abc import Iterable
from dataclasses import dataclass

from streaks.clutter.residual import CLAIMED, Field, Residual
from streaks.measure.evidence import Evidence
from streaks.measure.fitting import best_fits
from streaks.measure.strip import erase, mark
from streaks.measure.vetting import reason_to_reject
from streaks.search.depth import Depth
from streaks.search.track import Track


@dataclass(frozen=True)
class Finding:
    track: Track
    snr: float
    amplitude: float
    reach: float  # how far from the track its pixels were claimed
    reason: str | None = None  # why it is no streak


def examine(
    candidates: Iterable[Track], residual: Residual, field: Field, depth: Depth
) -> list[Finding]:
    """The significant candidates, each with its verdict. `field` is where they were found."""
    findings = []
    tails_are_stale = False
    for candidate in candidates:
        fit, matched = best_fits(candidate, residual, depth.threshold)
        if matched.snr < depth.threshold:
            continue
        evidence = Evidence(residual, depth, fit, matched)
        if evidence.snr < depth.threshold:
            if fit.snr > 2 * depth.threshold:  # or each of its many windows would be fitted
                erase(field.values, field.step, fit.track, fit.track.sigma)
            continue
        reason = reason_to_reject(evidence)
        if reason == "star_chain" and tails_are_stale:
            depth.measure_tails_again()
            tails_are_stale, reason = False, reason_to_reject(evidence)
        tails_are_stale |= reason is None
        if reason == "star_chain":  # a real streak may still pass through
            reach = evidence.width
            for u in evidence.spots():
                _claim(residual, field, matched.track.spanning(u, u), reach)
        else:
            reach = evidence.reach
            _claim(residual, field, fit.track, reach)
        findings.append(Finding(fit.track, evidence.snr, fit.amplitude, reach, reason))
    return findings


def _claim(residual: Residual, field: Field, track: Track, reach: float) -> None:
    mark(residual.flags, track, reach, CLAIMED)
    erase(residual.field.values, residual.field.step, track, reach + residual.field.sigma)
    if field is not residual.field:
        erase(field.values, field.step, track, reach + field.sigma)
