"""From an accepted segment to a Streak: ends, errors, flux and profiles."""

import math
from dataclasses import replace

import numpy as np

from streaks.clutter.flags import CLAIMED
from streaks.clutter.residual import Residual
from streaks.frames.frame import Frame
from streaks.measure.ends import locate_ends
from streaks.measure.pairs import as_pair, without_lane
from streaks.measure.photometry import measure_light
from streaks.measure.streak import Streak
from streaks.search.depth import Depth
from streaks.search.exact import fit_segment
from streaks.search.following import followed
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import mark
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

# Other lines that cross a streak.
_NEGLIGIBLE_SHARE = 0.15  # of the streak's light, which another line may add without being masked
_WING_FACTOR = 1.2  # how much further a real profile reaches than a Gaussian
_NEAR_END_FWHM = 2.0  # from an end, within which a crossing line may have misled the search
_HIDDEN_FWHM = 8.0  # past that end, which the crossing line's mask may have covered
_SHORTEST_SHARE = 0.75  # of the length that the search found, to which a new fit may shrink
_BEYOND_FWHM = 4.0  # past each end, out to which crossing lines are masked

# Flags and errors.
_CURVED_FWHM = 0.25  # of bow, from which the chord misses the ridge by more than its errors
_BROAD = 1.7  # times the PSF's width: more than its change across a field explains
_PARABOLA_ERROR = 1.5  # the error across the middle of a fitted parabola, over that of a line
_RIDGE_SAMPLES = 101  # at which saturation is looked for
_SATURATED_SHARE = 0.1  # of the ridge: more than the stars on it account for


def measure_streaks(findings: list[Finding], state: SearchState, frame: Frame) -> list[Streak]:
    """The accepted findings, strongest first. Each is measured with the others masked."""
    accepted = [_with_final_snr(f, state.depth) for f in findings if f.reason is None]
    lines = accepted + [f for f in findings if f.reason == Reason.TRAILED_STAR]
    streaks, residual = [], state.residual
    for finding in accepted:
        segment, fwhm = finding.segment, finding.segment.fwhm
        crossings = [
            s for other in lines if other is not finding and (s := _crossing_part(other, finding))
        ]
        is_at_end = any(
            abs(segment.locate(s.x, s.y)[0]) > segment.half - _NEAR_END_FWHM * fwhm - r
            for s, r in crossings
        )
        # A crossing line's mask may have cut the streak short, or its light may have lengthened it.
        state.release(
            segment._replace(half=segment.half + _HIDDEN_FWHM * fwhm * is_at_end), finding.reach
        )
        for stretch, reach in crossings:
            mark(residual.flags, stretch, reach, CLAIMED)
        if (
            is_at_end
            and (
                fit := fit_segment(residual, segment, shortest=_SHORTEST_SHARE * segment.length)
            ).snr
        ):
            finding = replace(finding, segment=followed(fit, residual, state.depth)[0].segment)
        streaks += _measure_lanes(finding, lines, residual, frame)
        mark(residual.flags, finding.segment, finding.reach, CLAIMED)
    return sorted(streaks, key=lambda streak: -streak.snr)


def _with_final_snr(finding: Finding, depth: Depth) -> Finding:
    """The first streaks were judged while their light still inflated the frame's noise."""
    excess = min(depth.excess(finding.segment), finding.excess)
    return replace(finding, snr=finding.snr * finding.excess / excess, excess=excess)


def _crossing_part(other: Finding, finding: Finding) -> tuple[Segment, float] | None:
    """The part of `other` that meets `finding`, and how far from it its light matters there."""
    own, line = finding.segment, other.segment
    contrast = other.amplitude / (_NEGLIGIBLE_SHARE * finding.amplitude)
    if (
        contrast <= 1
        or math.hypot(line.x - own.x, line.y - own.y) > line.half + own.half + other.reach
    ):
        return None
    reach = min(_WING_FACTOR * line.sigma * math.sqrt(2 * math.log(contrast)), other.reach)
    along = np.linspace(-line.half, line.half, int(line.half) + 2)
    u, v = own.locate(*line.point(along))
    is_near = (np.abs(v) < own.fwhm + reach) & (np.abs(u) < own.half + _BEYOND_FWHM * own.fwhm)
    if not is_near.any() or np.ptp(u[is_near]) > own.half:  # It would mask most of the streak.
        return None
    return line.spanning(along[is_near][0], along[is_near][-1]), reach


def _measure_lanes(
    finding: Finding, lines: list[Finding], residual: Residual, frame: Frame
) -> list[Streak]:
    """One streak, or two that lie side by side, each measured without the other's light."""
    pair = as_pair(residual, finding.segment, finding.snr)
    if pair is None or not pair.is_separable:
        streak = _measure(finding, lines, residual, frame)
        return [replace(streak, flags=(*streak.flags, "blended")) if pair else streak]
    streaks = []
    for lane, other in (pair.lanes, pair.lanes[::-1]):
        alone = without_lane(residual, other)
        fit = fit_segment(alone, lane.segment, shortest=0, free_ends=False)
        snr = max(fit.snr / finding.excess, 1.0)
        own = replace(finding, segment=fit.segment, snr=snr, amplitude=lane.amplitude)
        streaks.append(_measure(own, lines, alone, frame))
    return streaks


def _measure(finding: Finding, lines: list[Finding], residual: Residual, frame: Frame) -> Streak:
    segment = finding.segment
    if math.sin(segment.angle) < 0:
        segment = segment.backward()
    first, last = locate_ends(residual, replace(finding, segment=segment), lines)
    if last.u - first.u > segment.fwhm:
        segment = segment.spanning(first.u, last.u)
    fit = fit_segment(residual, segment, shortest=0, free_ends=False)
    if fit.snr > 0:
        segment = fit.segment
    if math.sin(segment.angle) < 0:  # The last fit has tipped it over the horizontal.
        segment, first, last = segment.backward(), last, first
    light = measure_light(residual, segment, finding.snr, finding.reach)
    x0, y0, x1, y1 = segment.ends()
    bow = segment.bow
    flags = {
        "end0_outside": first.is_outside,
        "end1_outside": last.is_outside,
        "end0_faded": first.is_faded,
        "end1_faded": last.is_faded,
        "end0_covered": first.is_covered,
        "end1_covered": last.is_covered,
        "saturated": _is_saturated(frame, segment),
        "curved": abs(bow) > _CURVED_FWHM * segment.fwhm,
        "broad": segment.fwhm > _BROAD * residual.fwhm,
    }
    return Streak(
        x0=float(x0),
        y0=float(y0),
        x1=float(x1),
        y1=float(y1),
        along0_err=float(first.error),
        along1_err=float(last.error),
        cross_err=math.sqrt(2) * segment.sigma / finding.snr * (_PARABOLA_ERROR if bow else 1.0),
        fwhm=segment.fwhm,
        snr=finding.snr,
        flux=light.flux,
        flux_err=light.flux_err,
        bow=float(bow) + 0.0,
        flags=tuple(name for name, is_set in flags.items() if is_set),
        profiles=light.profiles,
        probability=finding.probability,
    )


def _is_saturated(frame: Frame, segment: Segment) -> bool:
    x, y = segment.point(np.linspace(-segment.half, segment.half, _RIDGE_SAMPLES))
    height, width = frame.pixels.shape
    rows, columns = np.clip(np.rint(y), 0, height - 1), np.clip(np.rint(x), 0, width - 1)
    ridge = frame.pixels[rows.astype(np.intp), columns.astype(np.intp)]
    return frame.saturation is not None and bool(
        np.mean(ridge >= frame.saturation) > _SATURATED_SHARE
    )
