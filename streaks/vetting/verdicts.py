"""Fit each candidate, let its rivals try to explain it, and take it out before the next one."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from streaks.clutter.residual import Filtered
from streaks.search.exact import fit_segment
from streaks.search.fitting import fits_of, followed
from streaks.search.glints import Train
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.vetting.bright_stars import bleed, spike
from streaks.vetting.candidate import SLOW_WIDTHS, Candidate
from streaks.vetting.detector import bad_line, cosmic_ray
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import FAINT_STARS, Reason, Verdict
from streaks.vetting.sources import (
    blend,
    fixed_light,
    galaxy,
    lead_over_stars,
    star_chain,
    stars_beside,
    too_short,
)
from streaks.vetting.structure import arc, diffuse, edge, texture, wander
from streaks.vetting.tolerances import TOLERANCES as T
from streaks.vetting.video import has_moved, video_still

# The first to win gives the reason. The cheap and the common come first.
RIVALS: tuple[Callable[[Candidate], Verdict | None], ...] = (
    too_short,
    bad_line,
    cosmic_ray,
    bleed,
    video_still,
    fixed_light,
    star_chain,
    spike,
    blend,
    galaxy,
    diffuse,
    texture,
    edge,
    arc,
)
_FIXED_STARS = (star_chain, blend, galaxy)
_WINGLESS = (Reason.COSMIC_RAY, Reason.BAD_LINE, Reason.COMPACT, Reason.SPIKE)
_OWED_TO_WIDTH = (Reason.COMPACT, Reason.GALAXY, Reason.DIFFUSE)
_OWED_TO_COMPANY = (*_OWED_TO_WIDTH, Reason.ARC)
_BROADEST_TANGLE = 2.5  # times the PSF: a streak and a star that touches it are no wider
_NEARLY = 0.9  # of `widest_sharp`, from which a star may have widened it
_WANDER_FREEDOMS = 1.5  # what a filament's curve costs
_GALAXY_REACH = 1.5  # times its fitted length, to which its light fades out


def examine(segments: Iterable[Segment], state: SearchState, filtered: Filtered) -> list[Finding]:
    """The significant candidates, each with its verdict. `filtered` is where they were found."""
    findings = []
    for segment in segments:
        pairs, given_back = fits_of(segment, state)
        views = [Candidate(state.residual, state.depth, *pair) for pair in pairs]
        state.depth.note_fit(views[0].segment, views[0].snr)
        if significant := [view for view in views if view.is_significant]:
            candidate, verdict = _judged(significant, state)
            if verdict:
                state.subtract_again(given_back)
            findings.append(_take_out(candidate, verdict, state, filtered))
            continue
        state.subtract_again(given_back)
        # Or else each of its many windows gets fitted.
        if state.depth.is_settled(views[0].fit.snr / views[0].excess):
            state.pass_over(views[0].segment, filtered)
    return findings


def _judged(views: list[Candidate], state: SearchState) -> tuple[Candidate, Verdict | None]:
    """The first view that beats every rival, or else the first one and the rival that won."""
    verdicts = []
    for view in views:
        verdict = _winner(view)
        if verdict and verdict.reason in FAINT_STARS and state.depth.refresh_tails():
            verdict = _winner(view)
        if verdict and view.is_broad and view.is_glaring and verdict.reason == Reason.COMPACT:
            longer = followed(view.fit, state)  # it may be the brightest part of something long
            if longer.segment.half > 2 * view.segment.half:
                whole = Candidate(view.residual, view.depth, longer, longer)
                view, verdict = (view, verdict) if _winner(whole) else (whole, None)
        if verdict is None:
            return view, None
        verdicts.append(verdict)
        if verdict.reason not in _OWED_TO_WIDTH:
            break
    if verdicts[-1].reason in _OWED_TO_COMPANY and (alone := _untangled(view, state)):
        return alone, None
    return views[0], verdicts[0]


def _untangled(tangle: Candidate, state: SearchState) -> Candidate | None:
    """A plain streak that only looked wide or bent, as a star or another streak touches it."""
    residual, whole = state.residual, tangle.segment
    plain = whole._replace(sigma=max(residual.filtered.sigma, tangle.psf.sigma))
    shortest = SLOW_WIDTHS * plain.fwhm
    is_bent = abs(whole.bow) > whole.sigma / 2
    if whole.length < shortest or tangle.snr < T.untangled_snr or tangle.breadth > _BROADEST_TANGLE:
        return None
    if not is_bent and (
        tangle.breadth < T.widest_sharp * _NEARLY or tangle.saturation > T.saturated_share
    ):
        return None

    def fitted(line: Segment) -> Candidate:
        fit = fit_segment(residual, line._replace(bend=0.0), shortest=shortest)
        return Candidate(residual, state.depth, fit, fit)

    starts = [plain.spanning(u, u + whole.half) for u in (-whole.half, 0)] if is_bent else [plain]
    view = max(map(fitted, starts), key=lambda view: view.fit.snr)
    if view.fit.snr < T.sharpest * tangle.fit.snr or view.is_hemmed_in:
        return None
    subtracted = np.empty(0, np.int64)
    if view.segment.length < T.longest_galaxy_widths * view.width:
        subtracted = state.subtract_new(stars_beside(view))
    if subtracted.size or is_bent:
        view = Candidate(residual, state.depth, *fits_of(view.segment, state)[0][0])
        is_plain = view.fit.segment.sigma < T.widest_sharp * plain.sigma or view.is_glaring
        if is_plain and view.is_significant and not _winner(view):
            return view
    state.undo(subtracted)
    return None


def as_plain_streak(line: Segment, state: SearchState) -> Finding | None:
    """The best fit near a line, if it is narrow and beats every rival."""
    pairs, given_back = fits_of(line, state)
    view = Candidate(state.residual, state.depth, *pairs[0])
    if view.snr > max(T.untangled_snr, view.threshold) and not view.is_broad and not _winner(view):
        return _take_out(view, None, state, state.residual.filtered)
    state.subtract_again(given_back)
    return None


def _winner(candidate: Candidate) -> Verdict | None:
    rivals = (
        [rival for rival in RIVALS if rival not in _FIXED_STARS] if has_moved(candidate) else RIVALS
    )
    return next((verdict for rival in rivals if (verdict := rival(candidate))), None)


def _take_out(
    c: Candidate, verdict: Verdict | None, state: SearchState, filtered: Filtered
) -> Finding:
    fit, snr, narrowness, lead = c.fit, c.snr, 0.0, 0.0
    if verdict is None:
        lead = math.inf if has_moved(c) else lead_over_stars(c)
        narrowness, reach, fit = (
            min(c.narrowness, _WANDER_FREEDOMS * T.freedom_cost - wander(c)),
            c.reach,
            followed(c.fit, state),
        )
        state.accept(fit, reach, filtered)
    elif verdict.reason in FAINT_STARS:  # only its stars: a real streak may pass through
        reach, spots = c.width, c.spots(3)
        for u in spots:
            state.claim(c.matched.segment.spanning(u, u), reach, filtered)
        if not spots:
            state.pass_over(c.segment, filtered)
    else:
        has_no_wings = verdict.reason in _WINGLESS and c.breadth < T.widest_sharp
        reach = max(c.core if has_no_wings else c.reach, c.width)
        fades_out = _GALAXY_REACH if verdict.reason == Reason.GALAXY else 1.0
        state.claim(c.segment._replace(half=fades_out * c.segment.half), reach, filtered)
    return Finding(fit.segment, snr, fit.amplitude, reach, verdict, c.excess, narrowness, lead)


def examine_train(train: Train, state: SearchState) -> Finding:
    """Give a train of glints back from among the stars, and claim it."""
    residual, sources = state.residual, state.residual.sources
    peaks, reach = sources.peak[train.members], float(np.median(sources.radius[train.members]))
    # What is on the line, and no brighter than its glints, is a fainter part of it.
    state.give_back(train.segment, T.widest_sharp * peaks.max())
    fit = fit_segment(residual, train.segment, shortest=0, free_width=True, free_ends=False)
    snr = max(float(np.sqrt(peaks @ peaks)), fit.snr)
    is_sharp = fit.segment.fwhm < T.sharpest**2 * residual.fwhm
    if is_sharp or fit.snr < state.depth.threshold:  # or whitening has taken it, as a pattern
        state.claim(fit.segment, reach, residual.filtered)
        return Finding(
            fit.segment,
            snr,
            fit.amplitude,
            reach,
            Verdict(Reason.COSMIC_RAY if is_sharp else Reason.TEXTURE),
        )
    fit = followed(fit._replace(amplitude=0.0), state)._replace(amplitude=max(fit.amplitude, 1e-3))
    state.accept(fit._replace(amplitude=0.0), reach, residual.filtered)
    return Finding(fit.segment, snr, fit.amplitude, reach)


def vouched_for(line: Segment, state: SearchState) -> Finding:
    """The best fit near a line that the user has accepted, with no rival heard."""
    candidate = Candidate(state.residual, state.depth, *fits_of(line, state, floor=0.0)[0][0])
    if not candidate.fit.snr > 0:
        return Finding(line, 0.0, 0.0, 0.0)
    return _take_out(candidate, None, state, state.residual.filtered)
