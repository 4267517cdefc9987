"""From an accepted track to a Streak: ends, errors, flux and profiles."""

import math

import numpy as np

from streaks.clutter.residual import CLAIMED, Residual
from streaks.frames.frame import Frame
from streaks.measure.ends import locate_ends
from streaks.measure.examiner import Finding
from streaks.measure.photometry import measure_light
from streaks.measure.streak import Rejected, Streak
from streaks.measure.strip import mark
from streaks.search.exact import fit_track
from streaks.search.track import Track


def measure_streaks(findings: list[Finding], residual: Residual, frame: Frame) -> list[Streak]:
    """The accepted findings, strongest first. Each is measured with the others masked."""
    accepted = [finding for finding in findings if finding.reason is None]
    streaks = []
    for finding in accepted:
        track = finding.track
        mark(residual.flags, track, finding.reach, CLAIMED, clear=True)
        for other in accepted:
            if other is not finding and (shared := _shared_stretch(other, finding)):
                mark(residual.flags, shared, other.reach, CLAIMED)
        streaks.append(_measure(finding, residual, frame))
        mark(residual.flags, track, finding.reach, CLAIMED)
    return sorted(streaks, key=lambda streak: -streak.snr)


def _shared_stretch(other: Finding, finding: Finding) -> Track | None:
    """The part of `other` that crosses `finding`, if it is bright enough to matter there."""
    apart = math.hypot(other.track.x - finding.track.x, other.track.y - finding.track.y)
    if apart > other.track.half + finding.track.half:
        return None
    x0, y0, x1, y1 = other.track.ends()
    (_, v0), (_, v1) = finding.track.locate(x0, y0), finding.track.locate(x1, y1)
    if v0 * v1 >= 0 or other.amplitude < 0.1 * finding.amplitude:
        return None
    at = other.track.half * (v0 + v1) / (v0 - v1)
    span = other.track.length * (finding.reach + other.reach) / abs(v1 - v0)
    if span > 0.3 * finding.track.half:  # too shallow: masking it would leave little
        return None
    return other.track.spanning(max(at - span, -other.track.half), min(at + span, other.track.half))


def _measure(finding: Finding, residual: Residual, frame: Frame) -> Streak:
    track = finding.track
    if math.sin(track.angle) < 0:
        track = track.backward()
    first, last = locate_ends(residual, track, finding.amplitude)
    if last.u - first.u > track.fwhm:
        track = track.spanning(first.u, last.u)
    fit = fit_track(residual.values, residual.flags, track, shortest=0, free_ends=False)
    if fit.snr > 0:
        track = fit.track
    light = measure_light(residual, track, finding.snr, finding.reach)
    x0, y0, x1, y1 = track.ends()
    bow = track.bow
    flags = {
        "end0_outside": first.is_outside,
        "end1_outside": last.is_outside,
        "saturated": _is_saturated(frame, track),
        "curved": abs(bow) > 0.25 * track.fwhm,
        "broad": track.fwhm > 1.7 * residual.fwhm,
    }
    return Streak(
        x0=float(x0),
        y0=float(y0),
        x1=float(x1),
        y1=float(y1),
        along0_err=float(first.error),
        along1_err=float(last.error),
        cross_err=math.sqrt(2) * track.sigma / finding.snr * (1.5 if bow else 1.0),
        fwhm=track.fwhm,
        snr=finding.snr,
        flux=light.flux,
        flux_err=light.flux_err,
        bow=float(bow) + 0.0,
        flags=tuple(name for name, is_set in flags.items() if is_set),
        profiles=light.profiles,
    )


def _is_saturated(frame: Frame, track: Track) -> bool:
    """A tenth of the ridge is at the stated limit, or at one and the same highest value."""
    x, y = track.point(np.linspace(-track.half, track.half, 101))
    height, width = frame.pixels.shape
    rows, columns = np.clip(np.rint(y), 0, height - 1), np.clip(np.rint(x), 0, width - 1)
    ridge = frame.pixels[rows.astype(np.intp), columns.astype(np.intp)]
    ridge = ridge[np.isfinite(ridge)]
    if frame.saturation is not None and np.sum(ridge >= frame.saturation) > 10:
        return True
    if track.length < 30 or not ridge.size or np.sum(ridge == ridge.max()) <= 10:
        return False
    return bool(ridge.max() >= np.nanmax(frame.pixels[::5, ::5]))


def as_rejected(findings: list[Finding]) -> list[Rejected]:
    rejected = []
    for finding in sorted(findings, key=lambda finding: -finding.snr):
        if finding.reason is not None:
            x0, y0, x1, y1 = map(float, finding.track.ends())
            ends = (x0, y0, x1, y1) if y0 <= y1 else (x1, y1, x0, y0)
            rejected.append(Rejected(*ends, finding.track.fwhm, finding.snr, finding.reason))
    return rejected
