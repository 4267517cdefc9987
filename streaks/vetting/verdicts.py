"""Fit each candidate, judge it, and take it out of the frame before the next one's turn."""

from collections.abc import Iterable

import numpy as np

from streaks.clutter.residual import CLAIMED, STAR, Filtered
from streaks.search.depth import Depth
from streaks.search.exact import fit_segment
from streaks.search.fitting import fits_of
from streaks.search.glints import Train
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import erase, mark
from streaks.search.under_masks import through_masks
from streaks.vetting.clutter_tests import reason_to_reject
from streaks.vetting.evidence import Evidence
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

_WINGLESS = (Reason.COSMIC_RAY, Reason.BAD_LINE, Reason.COMPACT, Reason.SPIKE)
_OWED_TO_WIDTH = (Reason.COMPACT, Reason.GALAXY, Reason.DIFFUSE)


def examine(candidates: Iterable[Segment], state: SearchState, filtered: Filtered) -> list[Finding]:
    """The significant candidates, each with its verdict. `filtered` is where they were found."""
    findings, residual, depth = [], state.residual, state.depth
    for candidate in candidates:
        pairs = fits_of(candidate, residual, depth.threshold)
        views = [Evidence(residual, depth, *pair) for pair in pairs]
        significant = [view for view in views if view.is_significant]
        if not significant:
            segment = views[0].segment
            if views[0].fit.snr > 2 * depth.threshold:  # or each of its many windows gets fitted
                erase(filtered.values, filtered.step, segment, segment.sigma)
            continue
        findings.append(_take_out(*_verdict(significant, depth), state, filtered))
    return findings


def _take_out(
    evidence: Evidence, reason: Reason | None, state: SearchState, filtered: Filtered
) -> Finding:
    residual, segment = evidence.residual, evidence.segment
    if reason is None:
        state.n_streaks += 1
        segment, reach = through_masks(evidence.fit, residual).segment, evidence.reach
        state.claim(segment, reach, filtered)
    elif reason == Reason.STAR_CHAIN:  # only its stars, since a real streak may still pass through
        reach, spots = evidence.width, evidence.spots(3)
        for u, _ in spots:
            state.claim(evidence.matched.segment.spanning(u, u), reach, filtered)
        if not spots:
            erase(filtered.values, filtered.step, segment, segment.sigma)
    else:
        has_no_wings = reason in _WINGLESS and evidence.breadth < 1.2
        reach = max(evidence.core if has_no_wings else evidence.reach, evidence.width)
        state.claim(segment, reach, filtered)
    excess = evidence.matched.snr / evidence.snr
    return Finding(segment, evidence.snr, evidence.fit.amplitude, reach, reason, excess)


def examine_train(train: Train, state: SearchState) -> Finding:
    """Take a train of glints back from the star mask, and claim it."""
    residual = state.residual
    sources, segment = residual.sources, train.segment
    reach = float(np.median(sources.radius[train.members]))
    mark(residual.flags, segment, 1.5 * reach, STAR, clear=True)
    u, v = segment.locate(sources.x, sources.y)
    is_beside = (np.abs(u) < segment.half + 3 * reach) & (np.abs(v) < 1.5 * reach + sources.radius)
    is_beside[train.members] = False
    # What is on the line, and no brighter than its glints, is a fainter part of it.
    is_foreign = (np.abs(v) > segment.sigma) | (sources.peak > sources.peak[train.members].max())
    for star in np.flatnonzero(is_beside & is_foreign & ~sources.is_ridge):
        disc = Segment(sources.x[star], sources.y[star], 0.0, 0.0, segment.sigma)
        mark(residual.flags, disc, 0.75 * sources.radius[star], STAR)
    fit = fit_segment(
        residual.values, residual.flags, segment, shortest=0, free_width=True, free_ends=False
    )
    state.claim(fit.segment, reach, residual.filtered)
    snr = float(np.sqrt(np.sum(sources.peak[train.members] ** 2)))
    reason = Reason.COSMIC_RAY if fit.segment.fwhm < 0.6 * residual.fwhm else None
    state.n_streaks += reason is None
    return Finding(fit.segment, max(snr, fit.snr), fit.amplitude, reach, reason)


def claim_streaks_only(findings: list[Finding], state: SearchState) -> None:
    """Release the pixels of what was turned down."""
    residual = state.residual
    residual.flags[:] &= ~np.uint8(CLAIMED)
    for finding in findings:
        if finding.reason is None:
            mark(residual.flags, finding.segment, finding.reach + finding.segment.sigma, CLAIMED)


def _verdict(views: list[Evidence], depth: Depth) -> tuple[Evidence, Reason | None]:
    """The first view that passes every test, or else the first one and why it fails."""
    reasons = []
    for view in views:
        reason = reason_to_reject(view)
        if reason == Reason.STAR_CHAIN and depth.refresh_tails():
            reason = reason_to_reject(view)
        if reason is None:
            depth.note_streak()
            return view, None
        reasons.append(reason)
        if reason not in _OWED_TO_WIDTH:
            break
    return views[0], reasons[0]


def vouched_for(line: Segment, state: SearchState) -> Finding:
    """The best fit near a line that the user has accepted, with no test applied."""
    evidence = Evidence(state.residual, state.depth, *fits_of(line, state.residual, 0.0)[0])
    if not evidence.fit.snr > 0:
        return Finding(line, 0.0, 0.0, 0.0)
    return _take_out(evidence, None, state, state.residual.filtered)
