"""Fit each candidate on its own cut-out, judge it, and only then take it out of the frame."""

import math
from collections.abc import Iterable

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.search.cutouts import with_stars_on
from streaks.search.exact import fit_segment
from streaks.search.fitting import fits_of
from streaks.search.following import followed
from streaks.search.glints import GlintRow
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.vetting.candidate import Candidate
from streaks.vetting.finding import Finding
from streaks.vetting.judge import Judge
from streaks.vetting.reasons import Verdict
from streaks.vetting.video import has_moved

_BRIGHTEST_GLINT = 1.25  # times the brightest that was found: a fainter source on the line is one
_BROAD_RATIO = 2.0  # times the search's filter: a wider candidate is not made of a few stars
_LIT_SIGMAS = (
    4.0  # sigma in the filtered image, which no row of faint stars keeps over half its length
)
_AIM_WIDTHS = 3.0  # by which a line that was drawn by hand may miss its streak


def examine(
    proposals: Iterable[tuple[Segment, Residual]],
    state: SearchState,
    filtered: Filtered,
    judge: Judge,
) -> list[Finding]:
    """The significant candidates, each with its verdict. `filtered` is where they were found."""
    findings = []
    for segment, cutout in proposals:
        candidate = fitted(segment, cutout, state)
        if candidate.is_significant:
            findings.append(take_out(candidate, *judge(candidate), state, filtered))
        elif state.depth.is_settled(candidate.fit.snr / candidate.excess):
            # Many windows lie along this line, and each would lead to the same fit.
            state.pass_over(candidate.segment, filtered)
    return findings


def fitted(segment: Segment, cutout: Residual, state: SearchState) -> Candidate:
    """The best fit near a segment. Where its width is in doubt, one that is significant."""
    pairs, cutout = fits_of(segment, cutout, state.depth)
    candidates = [Candidate(cutout, state.depth, *pair, state.clutter) for pair in pairs]
    return next((each for each in candidates if each.is_significant), candidates[0])


def take_out(
    c: Candidate,
    probability: float | None,
    verdict: Verdict | None,
    state: SearchState,
    filtered: Filtered,
) -> Finding:
    """Carry out a verdict on the frame, so that later candidates do not meet this one's light."""
    fit, steady_snr = c.fit, math.inf if has_moved(c) else c.steady_snr
    is_narrow = c.segment.sigma < _BROAD_RATIO * c.cutout.filtered.sigma
    is_spotty = (
        is_narrow and steady_snr < c.depth.threshold and median(c.light_curve.seen) < _LIT_SIGMAS
    )
    is_faint_stars = verdict is not None and is_spotty
    state.clutter += [c.segment] * (verdict is not None)
    if verdict is None:
        reach = c.reach
        fit, cutout = followed(c.fit, c.cutout, c.depth)
        state.accept(fit, cutout, reach, filtered)
    elif is_faint_stars:  # Only they are claimed, since a real streak may pass between them.
        reach, spots = c.width, c.spots()
        for u in spots:
            state.claim(c.matched.segment.spanning(u, u), reach, filtered)
        if not spots:
            state.pass_over(c.segment, filtered)
    else:
        reach = max(c.reach, c.width)
        state.claim(c.segment, reach, filtered)
    return Finding(
        fit.segment,
        c.snr,
        fit.amplitude,
        reach,
        verdict,
        c.excess,
        probability,
        steady_snr,
        is_claimed=not is_faint_stars,
    )


def examine_glints(row: GlintRow, state: SearchState, judge: Judge) -> Finding:
    """Judge a row of glints, which have been subtracted as stars."""
    residual, sources = state.residual, state.residual.sources
    peaks, reach = sources.peak[row.members], float(np.median(sources.radius[row.members]))
    cutout = with_stars_on(residual, row.segment, _BRIGHTEST_GLINT * peaks.max())
    fit = fit_segment(cutout, row.segment, shortest=0, free_width=True, free_ends=False)
    if np.abs(row.segment.locate_ends_of(fit.segment)[1]).max() > row.segment.fwhm:
        fit = fit._replace(segment=row.segment)  # A brighter streak beside it drew the fit away.
    # An even profile undersells glints, and their own peaks do not.
    snr, amplitude = max(float(np.sqrt(peaks @ peaks)), fit.snr), max(fit.amplitude, 1e-3)
    fit = fit._replace(amplitude=amplitude)
    candidate = Candidate(cutout, state.depth, fit, fit._replace(snr=snr), is_row_of_glints=True)
    probability, verdict = judge(candidate)
    if verdict:
        state.claim(fit.segment, reach, residual.filtered)
    else:  # Between the glints there is no light that a star's fit could have taken.
        fit, cutout = followed(fit._replace(amplitude=0.0), cutout, state.depth)
        state.accept(fit._replace(amplitude=0.0), cutout, reach, residual.filtered)
    return Finding(fit.segment, snr, amplitude, reach, verdict, probability=probability)


def vouched_for(line: Segment, state: SearchState) -> Finding | None:
    """The streak along a line that the user has accepted, unjudged. None if there is only sky."""
    residual = state.residual
    candidate = fitted(line, residual, state)
    u, v = candidate.segment.locate(line.x, line.y)
    is_on_line = abs(u) < candidate.segment.half and abs(v) < _AIM_WIDTHS * candidate.width
    if not (candidate.is_significant and is_on_line):  # A free fit may have strayed in the noise.
        fit = fit_segment(residual, line, shortest=0, free_ends=False)
        candidate = Candidate(residual, state.depth, fit, fit)
    if candidate.is_significant:
        return take_out(candidate, None, None, state, residual.filtered)
    if not candidate.snr > 0:
        return None
    segment, amplitude = candidate.segment, candidate.fit.amplitude
    return Finding(segment, candidate.snr, amplitude, candidate.reach, are_ends_drawn=True)
