"""Fit each candidate, judge it, and take it out of the frame before the next one's turn."""

from collections.abc import Iterable
from dataclasses import dataclass

from streaks.clutter.residual import CLAIMED, Field, Residual
from streaks.measure.evidence import Evidence
from streaks.measure.strip import erase, mark
from streaks.measure.vetting import reason_to_reject
from streaks.robust import FWHM_PER_SIGMA
from streaks.search.depth import Depth
from streaks.search.exact import Fit, fit_track
from streaks.search.threshold import SHORTEST_FWHM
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
    for candidate in candidates:
        fit = _best_fit(candidate, residual, field, depth.threshold)
        if fit.snr < depth.threshold:
            continue
        evidence = Evidence(residual, fit, depth.excess(fit.track), depth.threshold)
        if evidence.snr < depth.threshold:
            if fit.snr > 2 * depth.threshold:  # or each of its many windows would be fitted
                erase(field.values, field.step, fit.track, fit.track.sigma)
            continue
        reason = reason_to_reject(evidence)
        finding = Finding(fit.track, evidence.snr, fit.amplitude, evidence.reach, reason)
        findings.append(finding)
        if reason == "star_chain":  # a real streak may still pass through
            for u, _ in evidence.spots[:3]:
                _claim(residual, field, fit.track.spanning(u, u), evidence.width)
        else:
            _claim(residual, field, fit.track, finding.reach)
    return findings


def _best_fit(candidate: Track, residual: Residual, field: Field, threshold: float) -> Fit:
    """The PSF's width is kept unless the pixels clearly ask for another."""
    values, flags, psf = residual.values, residual.flags, residual.fwhm / FWHM_PER_SIGMA
    is_broad = candidate.sigma > 1.3 * residual.field.sigma
    start = candidate if is_broad else candidate._replace(sigma=psf)
    shortest = 0.7 * SHORTEST_FWHM * start.fwhm
    fit = fit_track(values, flags, start, shortest=shortest, give_up_below=threshold - 1.7)
    if fit.snr < threshold - 1 or not (is_broad or fit.snr > 15 or abs(fit.width_pull) > 1.5):
        return fit
    free = fit_track(values, flags, fit.track, shortest=shortest, free_width=True)
    if is_broad or fit.snr > 15 or free.snr**2 > fit.snr**2 + 6:
        return free
    return fit


def _claim(residual: Residual, field: Field, track: Track, reach: float) -> None:
    mark(residual.flags, track, reach, CLAIMED)
    erase(residual.field.values, residual.field.step, track, reach + residual.field.sigma)
    if field is not residual.field:
        erase(field.values, field.step, track, reach + field.sigma)
