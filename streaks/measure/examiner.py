"""Fit each candidate, judge it, and take it out of the frame before the next one's turn."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streaks.clutter.residual import CLAIMED, STAR, Field, Residual
from streaks.measure.evidence import Evidence
from streaks.measure.fitting import readings_of
from streaks.measure.strip import erase, mark
from streaks.measure.uncovering import through_masks
from streaks.measure.vetting import reason_to_reject
from streaks.search.depth import Depth
from streaks.search.exact import fit_track
from streaks.search.glints import Train
from streaks.search.track import Track

_WINGLESS = ("cosmic_ray", "bad_line", "compact", "spike")
_OWED_TO_WIDTH = ("compact", "galaxy", "diffuse")


@dataclass(frozen=True)
class Finding:
    track: Track
    snr: float
    amplitude: float
    reach: float  # how far from the track its pixels were claimed
    reason: str | None = None  # why it is no streak
    excess: float = 1.0  # by which `snr` was lowered for the frame's correlated noise


def examine(
    candidates: Iterable[Track], residual: Residual, field: Field, depth: Depth
) -> list[Finding]:
    """The significant candidates, each with its verdict. `field` is where they were found."""
    findings = []
    for candidate in candidates:
        readings = readings_of(candidate, residual, depth.threshold)
        views = [Evidence(residual, depth, *reading) for reading in readings]
        significant = [view for view in views if view.is_significant]
        if not significant:
            track = views[0].track
            if views[0].fit.snr > 2 * depth.threshold:  # or each of its many windows gets fitted
                erase(field.values, field.step, track, track.sigma)
            continue
        findings.append(_take_out(*_verdict(significant, depth), field))
    return findings


def _take_out(evidence: Evidence, reason: str | None, field: Field) -> Finding:
    residual, track = evidence.residual, evidence.track
    if reason is None:
        track, reach = through_masks(evidence.fit, residual).track, evidence.reach
        _claim(residual, field, track, reach)
    elif reason == "star_chain":  # only its stars, since a real streak may still pass through
        reach, spots = evidence.width, evidence.spots(3)
        for u, _ in spots:
            _claim(residual, field, evidence.matched.track.spanning(u, u), reach)
        if not spots:
            erase(field.values, field.step, track, track.sigma)
    else:
        has_no_wings = reason in _WINGLESS and evidence.breadth < 1.2
        reach = max(evidence.core if has_no_wings else evidence.reach, evidence.width)
        _claim(residual, field, track, reach)
    excess = evidence.matched.snr / evidence.snr
    return Finding(track, evidence.snr, evidence.fit.amplitude, reach, reason, excess)


def examine_train(train: Train, residual: Residual) -> Finding:
    """Take a train of glints back from the star mask, and claim it."""
    sources, track = residual.sources, train.track
    reach = float(np.median(sources.radius[train.members]))
    mark(residual.flags, track, 1.5 * reach, STAR, clear=True)
    u, v = track.locate(sources.x, sources.y)
    is_beside = (np.abs(u) < track.half + 3 * reach) & (np.abs(v) < 1.5 * reach + sources.radius)
    is_beside[train.members] = False
    # What is on the line, and no brighter than its glints, is a fainter part of it.
    is_foreign = (np.abs(v) > track.sigma) | (sources.peak > sources.peak[train.members].max())
    for star in np.flatnonzero(is_beside & is_foreign & ~sources.is_ridge):
        disc = Track(sources.x[star], sources.y[star], 0.0, 0.0, track.sigma)
        mark(residual.flags, disc, 0.75 * sources.radius[star], STAR)
    fit = fit_track(
        residual.values, residual.flags, track, shortest=0, free_width=True, free_ends=False
    )
    _claim(residual, residual.field, fit.track, reach)
    snr = float(np.sqrt(np.sum(sources.peak[train.members] ** 2)))
    reason = "cosmic_ray" if fit.track.fwhm < 0.6 * residual.fwhm else None
    return Finding(fit.track, max(snr, fit.snr), fit.amplitude, reach, reason)


def claim_streaks_only(findings: list[Finding], residual: Residual) -> None:
    """Release the pixels of what was turned down."""
    residual.flags[:] &= ~np.uint8(CLAIMED)
    for finding in findings:
        if finding.reason is None:
            mark(residual.flags, finding.track, finding.reach + finding.track.sigma, CLAIMED)


def _verdict(views: list[Evidence], depth: Depth) -> tuple[Evidence, str | None]:
    """The first view that passes every test, or else the first one and why it fails."""
    reasons = []
    for view in views:
        reason = reason_to_reject(view)
        if reason == "star_chain" and depth.refresh_tails():
            reason = reason_to_reject(view)
        if reason is None:
            depth.note_streak()
            return view, None
        reasons.append(reason)
        if reason not in _OWED_TO_WIDTH:
            break
    return views[0], reasons[0]


def _claim(residual: Residual, field: Field, track: Track, reach: float) -> None:
    mark(residual.flags, track, reach, CLAIMED)
    erase(residual.field.values, residual.field.step, track, reach + residual.field.sigma)
    if field is not residual.field:
        erase(field.values, field.step, track, reach + field.sigma)
