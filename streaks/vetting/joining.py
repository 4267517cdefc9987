"""Each streak once and whole: join its pieces, and drop the wings that it left behind."""

from dataclasses import replace

import numpy as np

from streaks.clutter.residual import CLAIMED, Residual
from streaks.search.exact import bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import mark
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

# A flash or a flare is rejected as one of these when it is met before the rest of its streak.
_MAY_BE_A_PIECE = (
    None,
    Reason.COMPACT,
    Reason.PATCH,
    Reason.GALAXY,
    Reason.STAR_CHAIN,
    Reason.TEXTURE,
    Reason.EDGE,
    Reason.SPIKE,
)


def join_pieces(findings: list[Finding], state: SearchState) -> list[Finding]:
    residual = state.residual
    findings = sorted(findings, key=lambda finding: -finding.snr)
    defects = [f for f in findings if f.reason in (Reason.BLEED, Reason.SPIKE, Reason.BAD_LINE)]
    findings = [_as_part_of_defect(finding, defects) for finding in findings]
    others = [finding for finding in findings if finding.reason in _MAY_BE_A_PIECE]
    joined = []
    while seed := next((finding for finding in others if finding.reason is None), None):
        others.remove(seed)
        whole = seed
        while pieces := _continuations(whole, others, residual):
            others = [other for other in others if other not in pieces]
            whole = _joined([whole, *pieces], residual)
        joined.append(whole)
    joined = [
        replace(finding, reason=Reason.WING)
        if any(_is_wing(finding, of) for of in joined)
        else finding
        for finding in joined
    ]
    return joined + others + [f for f in findings if f.reason not in _MAY_BE_A_PIECE]


def _as_part_of_defect(finding: Finding, defects: list[Finding]) -> Finding:
    """What carries on a stronger bleed, spike or bad column is the same thing."""
    segment = finding.segment
    for other in defects if finding.reason is None else ():
        if other.snr > 0.7 * finding.snr and other.segment.half > 0.5 * segment.half:
            u, v = other.segment.locate(segment.x, segment.y)
            is_near = abs(u) - other.segment.half - segment.half < segment.length
            is_parallel = segment.turn_from(other.segment.angle) * segment.half < 2
            if is_near and is_parallel and abs(v) < 2 + other.segment.sigma:
                return replace(finding, reason=other.reason)
    return finding


def _continuations(whole: Finding, others: list[Finding], residual: Residual) -> list[Finding]:
    """The pieces on the same line that are near enough, or so many that it must be flashing."""
    segment = whole.segment
    in_line = [other for other in others if _is_in_line(whole, other)]
    if sum(other.reason is None for other in in_line) >= 2:
        return [other for other in in_line if other.reason is None]
    near = []
    for other in in_line:
        u, _ = segment.locate(other.segment.x, other.segment.y)
        gap = abs(u) - segment.half - other.segment.half
        if other.reason and (
            other.amplitude < 0.5 * whole.amplitude or other.segment.half > segment.half
        ):
            continue
        allowed = 3 * segment.fwhm
        if other.reason is None:
            shorter, longer = sorted((segment.length, other.segment.length))
            allowed += max(0.5 * shorter, 0.15 * longer)
        if allowed < gap < segment.length:  # only sky that could be seen counts as a gap
            start = segment.half if u > 0 else -segment.half - gap
            bins = bins_along(residual.values, residual.flags, segment, start, start + gap, 2.0)
            gap = bins.weight.sum() / (np.sqrt(np.pi) * segment.sigma)
            faintest = min(whole.amplitude, other.amplitude)
            if (
                other.reason is None
                and faintest * bins.weight.sum() - bins.signal.sum()
                < 3 * np.sqrt(bins.weight.sum())
            ):
                gap = 0
        if gap <= allowed:
            near.append(other)
    return near


def _is_in_line(a: Finding, b: Finding) -> bool:
    if a.segment.turn_from(b.segment.angle) > 0.5:
        return False
    long, short = (a, b) if a.segment.half > b.segment.half else (b, a)
    segment, sigma = long.segment, max(a.segment.sigma, b.segment.sigma)
    if sigma > 2.2 * min(a.segment.sigma, b.segment.sigma):
        return False
    x0, y0, x1, y1 = short.segment.ends()
    offsets = []
    for x, y in ((x0, y0), (x1, y1)):
        u, v = segment.locate(x, y)
        lever = max(abs(u) / segment.half, 1)
        allowed = min(sigma * (0.8 + 8 / short.snr + lever * (0.15 + 7 / long.snr)), 4 * sigma)
        touches = abs(u) < segment.half + 10 * sigma
        offsets.append((abs(v) < allowed, touches and abs(v) < 2.5 * sigma + 1))
    (first_on, first_touches), (last_on, last_touches) = offsets
    # Two pieces of a curved or wobbling streak meet at a slight angle.
    turn = short.segment.turn_from(segment.angle)
    meets = (first_touches or last_touches) and turn < 0.025 + 3 * abs(segment.bend) * segment.half
    return (first_on and last_on) or (first_touches and last_touches) or meets


def _joined(pieces: list[Finding], residual: Residual) -> Finding:
    ends = np.array([piece.segment.ends() for piece in pieces]).reshape(-1, 2)
    longest = max(pieces, key=lambda piece: piece.segment.half).segment
    u, _ = longest.locate(ends[:, 0], ends[:, 1])
    segment = Segment.between(ends[[u.argmin(), u.argmax()]].ravel(), longest.sigma)
    _, offsets = segment.locate(ends[:, 0], ends[:, 1])
    if longest.bend or np.abs(offsets).max() > 2 * longest.sigma:
        segment = longest.spanning(u.min(), u.max())
    for piece in pieces:
        mark(residual.flags, piece.segment, piece.reach, CLAIMED, clear=True)
    fit = fit_segment(
        residual.values, residual.flags, segment, shortest=0, free_width=True, free_ends=False
    )
    reach = max(piece.reach for piece in pieces)
    mark(residual.flags, fit.segment, reach, CLAIMED)
    # An even profile undersells a streak that flashes or flares; its pieces do not.
    separate = np.sqrt(sum(piece.snr**2 for piece in pieces if piece.reason != Reason.STAR_CHAIN))
    excess = max(piece.excess for piece in pieces)
    return Finding(
        fit.segment, max(float(separate), fit.snr / excess), fit.amplitude, reach, None, excess
    )


def _is_wing(faint: Finding, bright: Finding) -> bool:
    """It runs along the rim of a much brighter streak's claim."""
    if faint.snr > 0.5 * bright.snr or faint.amplitude > 0.3 * bright.amplitude:
        return False
    rim = bright.reach + 1.5 * faint.segment.fwhm
    x0, y0, x1, y1 = faint.segment.ends()
    places = (bright.segment.locate(x0, y0), bright.segment.locate(x1, y1))
    return all(abs(v) < rim and abs(u) < bright.segment.half + 3 * rim for u, v in places)
