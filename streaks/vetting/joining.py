"""Report each object once: join the pieces on one line, and part the objects that share it."""

import math
from dataclasses import replace

import numpy as np

from streaks.clutter.flags import CLAIMED
from streaks.common.order_statistics import median
from streaks.search.exact import Bins, bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import mark
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

# A flash or a flare is rejected as one of these when it is met before the rest of its streak.
_MAY_BE_A_PIECE = (Reason.COMPACT, Reason.GALAXY, Reason.TEXTURE, Reason.EDGE)
_DARK_SHARE = 0.15  # of a streak's light: a stretch with less is dark

# Trimming the ends that were drawn on by another streak.
_LEAST_CROSSING = math.radians(4)  # at a smaller angle, two lines run together
_TRIMMING_SIGMAS = 9.0  # of darkness, summed bin by bin, for which an end is trimmed
_MOST_TRIMMED = 0.8  # of a streak's length

# Joining pieces.
_FLASH_GAP_FWHM = 3  # the widest gap between a streak and a flash of it that was turned down
_WIDTH_RATIO = 2.5  # by which two pieces of one streak may differ, since a flare blooms
_MOST_TURN = 0.5  # radians between two pieces: the direction of a short one is poorly known
# Three errors of the place of a fit's ends across its line, in its sigmas and at an SNR of 1.
_SHORTER_PIECE_ERROR, _LONGER_PIECE_ERROR = 8, 7
_TRUSTED_SNR = 30.0  # no model is better than 3%, so more light places a line no better
_MOST_ASIDE_SIGMAS = 4  # a piece that lies further from the line is never joined to it
_TOUCH_FWHM = 4  # the gap that the claims of two pieces may have left between them
_TOUCH_SIGMAS = 2.5  # aside, within which the end of one piece touches the other
_KINK = math.radians(2)  # the angle at which two pieces of a bent streak may meet

# Finding dark gaps.
_SHORTEST_GAP_FWHM = 3  # between two objects; the light curve is smoothed over this length
_SEEN_WEIGHT = 0.25  # of a full bin's: a bin with less is hidden, and may be part of a gap
_DARK_SIGMAS = 4.5  # of light that noise may leave in a gap
_WING_SHARE = 0.02  # of the light on either side of a gap, which reaches into it
_DROP_SIGMAS = 5.5  # by which a gap must be darker than the streak, as many places are tried

# Telling several objects in one lane from one that flashes.
_SHORTEST_PART_FWHM = 3.5  # a shorter part is no object of its own
_STACKED_DUTY = 0.75  # of its length: one pass over stacked exposures is lit for longer
_GLINT_FWHM = 4.7  # parts that are mostly shorter than this are the glints of one object
_ALIKE_LENGTHS = 1.35  # the ratio by which a lens stretches the trails of objects that fly together
_MOSTLY_ALIKE = 0.6  # the share of such trails that are alike, as the frame may cut two short
_SPECK_LENGTH = 0.25  # of the usual one: a shorter part between flashes is a star or a particle
_EVEN_SPACING = 0.07  # of the period: flashes keep time so well, and a train's members do not
_MOSTLY_REGULAR = 0.8  # the share of the intervals that must do so, as a star may hide a flash
_PERIOD_DRIFT = 0.01  # of the period, by which it may change from one flash to the next


def join_pieces(findings: list[Finding], state: SearchState) -> list[Finding]:
    """The findings, with the accepted ones trimmed, joined and parted. Claims change to match."""
    lines = [finding for finding in findings if finding.reason is None]
    findings = [f if f.reason else _trimmed(f, lines, state) for f in findings]
    others, done = sorted(findings, key=lambda finding: -finding.snr), []
    while whole := next((finding for finding in others if finding.reason is None), None):
        others.remove(whole)
        while pieces := [other for other in others if _continues(whole, other)]:
            others = [other for other in others if other not in pieces]
            whole = _joined([whole, *pieces], state)
        done += _parted(whole, others, state)
    return done + others


def _trimmed(finding: Finding, lines: list[Finding], state: SearchState) -> Finding:
    """Without an end stretch whose light was that of crossing streaks, which were found later."""
    segment = finding.segment
    crossing = [f for f in lines if f is not finding and _crosses(f.segment, segment)]
    if not crossing:
        return finding
    state.release(segment, finding.reach)
    for other in crossing:
        mark(state.residual.flags, other.segment, min(other.reach, 2 * other.segment.fwhm), CLAIMED)
    bins = bins_along(state.residual, segment, -segment.half, segment.half, segment.fwhm)
    error = finding.excess / np.sqrt(bins.weight + 1e-9)
    # A bin counts for 2 sigma at most, so that what is left of a crossing cannot decide alone.
    level = np.maximum(_DARK_SHARE * finding.amplitude, error / 2)
    votes = np.clip((bins.light - level / 2) / error, -2, 2)
    cuts = []
    for inward in (votes, votes[::-1]):
        total = np.cumsum(np.append(0, inward[: 2 * len(inward) // 3]))
        cuts.append(int(total.argmin()) * bins.size * (total.min() < -_TRIMMING_SIGMAS))
    if 0 < sum(cuts) < _MOST_TRIMMED * segment.length:
        kept = segment.spanning(cuts[0] - segment.half, segment.half - cuts[1])
        fit = fit_segment(state.residual, kept, shortest=0, free_width=True, free_ends=False)
        if fit.snr > state.depth.threshold:
            finding = replace(finding, segment=fit.segment, amplitude=fit.amplitude)
    state.claim(finding.segment, finding.reach, state.residual.filtered)
    return finding


def _crosses(other: Segment, segment: Segment) -> bool:
    if other.turn_from(segment.angle) < _LEAST_CROSSING:
        return False
    x0, y0, x1, y1 = other._replace(half=other.half + 2 * other.fwhm).ends()
    (u0, v0), (u1, v1) = segment.locate(x0, y0), segment.locate(x1, y1)
    return v0 * v1 < 0 and abs(u0 + (u1 - u0) * v0 / (v0 - v1)) < segment.half + 2 * segment.fwhm


def _continues(whole: Finding, other: Finding) -> bool:
    """Whether `other` lies on the line of a streak, or meets its end at a slight angle."""
    if other.reason is not None:
        segment, piece = whole.segment, other.segment
        gap = abs(segment.locate(piece.x, piece.y)[0]) - segment.half - piece.half
        is_bright = other.amplitude > whole.amplitude / 2 and piece.half < segment.half
        if (
            other.reason not in _MAY_BE_A_PIECE
            or gap > _FLASH_GAP_FWHM * segment.fwhm
            or not is_bright
        ):
            return False
    long, short = sorted((whole, other), key=lambda finding: -finding.segment.half)
    segment, sigma = long.segment, max(whole.segment.sigma, other.segment.sigma)
    turn = short.segment.turn_from(
        segment.angle + 2 * segment.bend * segment.locate(*short.segment[:2])[0]
    )
    if turn > _MOST_TURN or sigma > _WIDTH_RATIO * min(whole.segment.sigma, other.segment.sigma):
        return False
    u, v = np.abs(segment.locate_ends_of(short.segment))
    # The error of the longer fit grows with the distance from its middle.
    lever = np.maximum(u / segment.half, 1)
    is_on = v < sigma * np.minimum(
        1
        + _SHORTER_PIECE_ERROR / short.snr
        + lever * _LONGER_PIECE_ERROR / min(long.snr, _TRUSTED_SNR),
        _MOST_ASIDE_SIGMAS,
    )
    touches = (u < segment.half + _TOUCH_FWHM * segment.fwhm) & (v < _TOUCH_SIGMAS * sigma)
    is_past = u.max() > segment.half + short.segment.half  # a bent streak's pieces meet at an angle
    meets = touches.any() and is_past and turn < _KINK
    return bool(is_on.all() or meets)


def _joined(pieces: list[Finding], state: SearchState) -> Finding:
    """One fit along the line or the parabola through all the pieces."""
    longest = max(pieces, key=lambda piece: piece.segment.half).segment
    points = np.hstack([p.segment.point(np.linspace(-1, 1, 5) * p.segment.half) for p in pieces])
    u, _ = longest.locate(*points)
    chord = Segment.between(points.T[[u.argmin(), u.argmax()]].ravel(), longest.sigma)
    chord = chord.bent_through(points[0], points[1], least_bow=longest.sigma)
    for piece in pieces:
        state.release(piece.segment, piece.reach)
    fit = fit_segment(state.residual, chord, shortest=0, free_width=True, free_ends=False)
    if fit.segment.sigma > _WIDTH_RATIO * longest.sigma:  # it has taken in the lanes beside it
        fit = fit_segment(state.residual, chord, shortest=0, free_ends=False)
    reach, excess = max(piece.reach for piece in pieces), max(piece.excess for piece in pieces)
    state.claim(fit.segment, reach, state.residual.filtered)
    # An even fit understates the SNR of a streak that flashes or flares, and its pieces do not.
    snr = max(math.hypot(*(piece.snr for piece in pieces)), fit.snr / excess)
    surest = max(piece.probability or 0.0 for piece in pieces)
    return Finding(fit.segment, snr, fit.amplitude, reach, None, excess, surest)


def _parted(whole: Finding, others: list[Finding], state: SearchState) -> list[Finding]:
    """The separate objects in a lane, unless its dark gaps are those of one that flashes."""
    segment, residual = whole.segment, state.residual
    state.release(segment, whole.reach)
    for other in others:  # what was turned down on its line is not one of its objects
        aside = abs(segment.locate(*other.segment[:2])[1]) - other.segment.half - other.reach
        is_claimed = other.reason is not None and other.is_claimed
        if is_claimed and aside < whole.reach and other.amplitude > whole.amplitude:
            mark(residual.flags, other.segment, other.reach, CLAIMED)
    bins = bins_along(residual, segment, -segment.half, segment.half, max(segment.fwhm / 2, 1.5))
    runs, found = _lit_runs(bins, segment.fwhm, whole.excess), []
    if len(runs) > 1 and not _is_one_object(runs, segment.fwhm):
        for start, stop in runs.tolist():
            part = segment.spanning(start, stop)._replace(bend=0.0)
            fit = fit_segment(residual, part, shortest=0, free_width=True, free_ends=False)
            snr = fit.snr / whole.excess
            if snr > state.depth.threshold and part.length > _SHORTEST_PART_FWHM * fit.segment.fwhm:
                found.append(replace(whole, segment=fit.segment, snr=snr, amplitude=fit.amplitude))
    for finding in found or [whole]:
        state.claim(finding.segment, finding.reach, residual.filtered)
    return found or [whole]


def _lit_runs(bins: Bins, fwhm: float, excess: float) -> np.ndarray:
    """The start and stop of each stretch between gaps that are plainly dark."""
    taps = np.ones(max(round(_SHORTEST_GAP_FWHM * fwhm / bins.size), 1) | 1)
    if len(bins.u) < 3 * len(taps):
        return np.empty((0, 2))
    signal, weight = (np.convolve(part, taps, "same") for part in bins[1:3])
    light = signal / np.maximum(weight, 1e-9)
    # Each place is compared with the fainter of the brightest stretches before and after it.
    level = np.minimum(np.maximum.accumulate(light), np.maximum.accumulate(light[::-1])[::-1])
    level -= 2 * excess / np.sqrt(weight.max())
    is_dim = (light < level / 2) & (bins.light < level / 2) | (
        bins.weight < _SEEN_WEIGHT * bins.weight.max()
    )
    edges = [bins.u[0] - bins.size / 2]
    for first, last in np.flatnonzero(np.diff(is_dim, prepend=False, append=False)).reshape(-1, 2):
        inner = slice(first + len(taps) // 3, max(last - len(taps) // 3, 0))
        total, held = bins.signal[inner].sum(), bins.weight[inner].sum()
        error, expected = excess / math.sqrt(held + 1e-9), level[(first + last) // 2]
        mean = total / (held + 1e-9)
        is_dark = mean < min(
            _DARK_SHARE * expected + 2 * error, _DARK_SIGMAS * error + _WING_SHARE * expected
        )
        if is_dark and expected - mean > _DROP_SIGMAS * error and 0 < first < last < len(light):
            edges += [bins.u[first] - bins.size / 2, bins.u[last] - bins.size / 2]
    return np.reshape([*edges, bins.u[-1] + bins.size / 2], (-1, 2))


def _is_one_object(runs: np.ndarray, fwhm: float) -> bool:
    """Whether these lit stretches are of one object, and not of several that share a lane."""
    lengths = runs[:, 1] - runs[:, 0]
    if lengths.sum() > _STACKED_DUTY * (runs[-1, 1] - runs[0, 0]):
        return True
    if len(runs) == 2:
        return False
    # Objects in one lane move alike, and so draw equal lengths.
    is_usual = np.abs(np.log(lengths / median(lengths))) < math.log(_ALIKE_LENGTHS)
    are_glints = median(lengths) < _GLINT_FWHM * fwhm
    if are_glints or is_usual.mean() <= _MOSTLY_ALIKE:
        return True
    is_flash = lengths > _SPECK_LENGTH * median(lengths)
    is_flash[[0, -1]] = True
    return is_flash.sum() > 2 and _keeps_time(runs[is_flash], fwhm)


def _keeps_time(runs: np.ndarray, fwhm: float) -> bool:
    """Whether lit stretches are evenly spaced, as the flashes of one object are."""
    # The exposure may cut the first and the last flash short, so those are timed by one edge.
    steps = np.append(np.diff(runs[1:, 0]), np.diff(runs[:-1, 1]))
    cycles = steps / median(steps)
    is_regular = np.abs(cycles - cycles.round()) < _EVEN_SPACING + fwhm / 2 / steps
    # A lens or a turning object changes the period, but smoothly. Three flashes cannot show that.
    periods = steps / np.maximum(cycles.round(), 1)
    jitter = median(np.abs(np.diff(periods))) if len(runs) > 3 else 0
    return is_regular.mean() > _MOSTLY_REGULAR and jitter < fwhm / 2 + _PERIOD_DRIFT * median(
        periods
    )
