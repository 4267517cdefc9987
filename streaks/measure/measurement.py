"""From an accepted segment to a Streak: ends, errors, flux and profiles."""

import math
from dataclasses import replace

import numpy as np

from streaks.clutter.residual import CLAIMED, Residual
from streaks.frames.frame import Frame
from streaks.measure.ends import locate_ends
from streaks.measure.photometry import measure_light
from streaks.measure.streak import Streak
from streaks.search.depth import Depth
from streaks.search.exact import fit_segment
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import mark
from streaks.vetting.finding import Finding


def measure_streaks(findings: list[Finding], state: SearchState, frame: Frame) -> list[Streak]:
    """The accepted findings, strongest first. Each is measured with the others masked."""
    accepted = [_with_final_snr(f, state.depth) for f in findings if f.reason is None]
    streaks, residual = [], state.residual
    for finding in accepted:
        segment = finding.segment
        state.release(segment, finding.reach)
        for other in accepted:
            if other is not finding and (shared := _shared_stretch(other, finding)):
                mark(residual.flags, shared, other.reach, CLAIMED)
        streaks.append(_measure(finding, residual, frame))
        mark(residual.flags, segment, finding.reach, CLAIMED)
    return sorted(streaks, key=lambda streak: -streak.snr)


def _with_final_snr(finding: Finding, depth: Depth) -> Finding:
    """The first streaks were judged while they still counted as the frame's noise."""
    excess = min(depth.excess(finding.segment), finding.excess)
    return replace(finding, snr=finding.snr * finding.excess / excess, excess=excess)


def _shared_stretch(other: Finding, finding: Finding) -> Segment | None:
    """The part of `other` that crosses `finding`, if it is bright enough to matter there."""
    apart = math.hypot(other.segment.x - finding.segment.x, other.segment.y - finding.segment.y)
    if apart > other.segment.half + finding.segment.half:
        return None
    x0, y0, x1, y1 = other.segment.ends()
    (_, v0), (_, v1) = finding.segment.locate(x0, y0), finding.segment.locate(x1, y1)
    if v0 * v1 >= 0 or other.amplitude < 0.1 * finding.amplitude:
        return None
    at = other.segment.half * (v0 + v1) / (v0 - v1)
    span = other.segment.length * (finding.reach + other.reach) / abs(v1 - v0)
    if span > 0.3 * finding.segment.half:  # too shallow: masking it would leave little
        return None
    return other.segment.spanning(
        max(at - span, -other.segment.half), min(at + span, other.segment.half)
    )


def _measure(finding: Finding, residual: Residual, frame: Frame) -> Streak:
    segment = finding.segment
    if math.sin(segment.angle) < 0:
        segment = segment.backward()
    first, last = locate_ends(residual, segment, finding.excess)
    if last.u - first.u > segment.fwhm:
        segment = segment.spanning(first.u, last.u)
    fit = fit_segment(residual, segment, shortest=0, free_ends=False)
    if fit.snr > 0:
        segment = fit.segment
    if math.sin(segment.angle) < 0:  # the last fit has tipped it over the horizontal
        segment, first, last = segment.backward(), last, first
    light = measure_light(residual, segment, finding.snr, finding.reach)
    x0, y0, x1, y1 = segment.ends()
    bow = segment.bow
    flags = {
        "end0_outside": first.is_outside,
        "end1_outside": last.is_outside,
        "end0_faded": first.is_faded,
        "end1_faded": last.is_faded,
        "saturated": _is_saturated(frame, segment),
        "curved": abs(bow) > 0.25 * segment.fwhm,
        "broad": segment.fwhm > 1.7 * residual.fwhm,
    }
    return Streak(
        x0=float(x0),
        y0=float(y0),
        x1=float(x1),
        y1=float(y1),
        along0_err=float(first.error),
        along1_err=float(last.error),
        cross_err=math.sqrt(2) * segment.sigma / finding.snr * (1.5 if bow else 1.0),
        fwhm=segment.fwhm,
        snr=finding.snr,
        flux=light.flux,
        flux_err=light.flux_err,
        bow=float(bow) + 0.0,
        flags=tuple(name for name, is_set in flags.items() if is_set),
        profiles=light.profiles,
    )


def _is_saturated(frame: Frame, segment: Segment) -> bool:
    """A tenth of the ridge is at the stated limit, or at one and the same highest value."""
    x, y = segment.point(np.linspace(-segment.half, segment.half, 101))
    height, width = frame.pixels.shape
    rows, columns = np.clip(np.rint(y), 0, height - 1), np.clip(np.rint(x), 0, width - 1)
    ridge = frame.pixels[rows.astype(np.intp), columns.astype(np.intp)]
    ridge = ridge[np.isfinite(ridge)]
    if frame.saturation is not None and np.sum(ridge >= frame.saturation) > 10:
        return True
    if segment.length < 30 or not ridge.size or np.sum(ridge == ridge.max()) <= 10:
        return False
    return bool(ridge.max() >= np.nanmax(frame.pixels[::5, ::5]))
