"""Frames whose stars are trailed: they follow one motion of the whole sky, and none is round."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from streaks.clutter.flags import NO_DATA
from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict

_FEWEST_TRAILS = 3  # two lines are parallel by chance
_MANY_TRAILS = 12  # more than a train of satellites leaves in a frame without stars
_MOST_IN_FORMATION = 40  # equal trails all over a frame: more than the belt puts in one
_LONG_WIDTHS = 12.0  # no blend of stars is longer
_ROUND = 1.25  # length over width, up to which a source has not trailed
_EVEN = 0.6  # of the light of a streak's bright stretches: its dim ones have more
_BRIGHTEST = 150  # sources and candidates that are heard
_CLEAR = 10.0  # sigma: the peak above which a source's shape can be told
_PROPOSERS = 9  # of those, each of which proposes a shift, and each pair a rotation
_DISTORTION = math.radians(4)  # by which a lens and drift turn the trails of one motion
_STRETCH = 1.35  # and the ratio by which they change their lengths
_SHORTEST_WIDTHS = 3.5  # a shorter trail may be a pair of stars
_POLE_SINE = 0.07  # of the angle between two trails, from which they point to a pole
_NARROWEST_DOT = 0.75  # of the trails' width: a narrower dot is a hot pixel
_SOFT_LINE = 0.875  # of the PSF's width: a bad column is sharper, and a trail along one is not
_SHARP = 0.75  # of the PSF's width: no light that has come through the optics is sharper
_SKY_LINE_PEAK = 9.0  # sigma: fainter lines do not show that a frame is a spectrum
_SLIT_TILT = math.radians(4)  # of a spectrum's lines from the axis of the chip
_CHANCE = 0.05  # that lines in random directions pass for one motion
_NOT_STARLIGHT = (Reason.BLEED, Reason.SPIKE, Reason.STAR_CHAIN, Reason.WING)
_X, _Y, _ANGLE, _LENGTH, _FWHM, _PEAK, _IS_CUT = range(7)  # the columns of a table of trails
_BOX_PER_CHORD = 1.3  # a trail's length, over what its chords give in quadrature
_DRAWN_OUT = 1.45  # length over width: more than noise makes of a clear star
_CUT_WIDTHS = np.array([2, 4])  # past an end, where the data stop if they cut it
_SHARP_SHARE = 0.2  # of the trails: stars leave fewer that seem sharper than the PSF
_SCATTERS = 4  # of the trails' directions
_END_WIDTHS = 3  # by which a blend may turn a trail over its length
_LEAST_SINE = 0.1  # of a slant: at less, a line runs the whole length of a trail
_EVEN_BINS = 16
_SLIT_SLACK = 0.1  # of their length, by which the middles of sky lines may differ
_LEVEL_SHARE = 0.2  # of the lines: of stars that trail along an axis, a few are level by chance


class Motion(NamedTuple):
    """During the exposure a star at (x, y) moves by (dx - turn * y, dy + turn * x)."""

    dx: float
    dy: float
    turn: float = 0.0
    scatter: float = 0.0  # radians, of the trails' directions about it

    def at(self, x: np.ndarray | float, y: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The direction and the length of a trail."""
        dx, dy = self.dx - self.turn * y, self.dy + self.turn * x
        return np.arctan2(dy, dx), np.hypot(dx, dy)


def without_star_trails(
    findings: list[Finding], residual: Residual, threshold: float
) -> tuple[list[Finding], tuple[str, ...], Motion | None]:
    """The findings with the stars' trails turned down, the frame's flags, and the stars' motion."""
    trails, dots = _trails_and_dots(findings, residual)
    if len(trails) < _FEWEST_TRAILS:
        return findings, (), None
    is_long = trails[:, _LENGTH] > _LONG_WIDTHS * trails[:, _FWHM]
    long = trails[is_long]
    # Clumps of hot pixels make dots too, but only faint ones.
    is_starless = np.sum(dots[:, _PEAK] > 3 * _CLEAR) < len(long) / 4
    if is_starless and (axis := _spectrum_axis(long)) is not None:
        verdict = Verdict(Reason.SKY_LINE)
        findings = [f.rejected(verdict) if _is_along(f.segment, axis) else f for f in findings]
        return findings, ("spectrum",), None
    motion, support, aligned = _best_motion(trails)
    wanders = sum(f.reason in (Reason.ARC, Reason.TRAILED_STAR) for f in findings) >= _FEWEST_TRAILS
    is_slew = wanders and len(long) >= _MANY_TRAILS and aligned[is_long].mean() < 0.5
    if is_starless and is_slew:
        findings = [f.rejected(Verdict(Reason.TRAILED_STAR)) for f in findings]
        return findings, ("trailed_stars", "slew"), None
    followers = trails[support]
    should_trail = motion.at(dots[:, _X], dots[:, _Y])[1] > median(followers[:, _LENGTH]) / 2
    flags: tuple[str, ...]
    if _is_chance(trails, aligned):
        return findings, (), None
    if _are_like_stars(followers, trails[aligned], dots[should_trail, _PEAK]):
        verdict, flags = Verdict(Reason.TRAILED_STAR), ("trailed_stars",)
    elif len(followers) >= _MANY_TRAILS and _are_sharp(followers, residual):
        verdict, flags = Verdict(Reason.TEXTURE), ()  # warm pixels that drift through a stack
    else:
        return findings, (), None
    findings = [
        f.rejected(verdict) if _moves_with(f, motion, residual, threshold) else f for f in findings
    ]
    return findings, flags, motion if flags else None


def short_trails(residual: Residual) -> np.ndarray:
    """The x, y, angle, length and FWHM of each source that is drawn out, but is no ridge."""
    peaks, is_drawn_out, _ = _sources_as_trails(residual)
    return peaks[is_drawn_out, :_PEAK]


def _sources_as_trails(residual: Residual) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A table of the sources whose shape is clear, which are drawn out, and which are round."""
    sources, blur = residual.sources, residual.filtered.fwhm
    clear = np.flatnonzero(~sources.is_ridge & ~sources.is_blend & (sources.peak > _CLEAR))
    major, minor = sources.major[clear], sources.minor[clear]
    length = np.sqrt(np.maximum(major**2 - minor**2, 0)) * _BOX_PER_CHORD
    fwhm = np.sqrt(np.maximum(minor**2 - blur**2, 1))
    peaks = np.c_[sources.x[clear], sources.y[clear], sources.angle[clear], length, fwhm]
    peaks = np.c_[peaks, sources.peak[clear], np.zeros(len(clear))]
    return peaks, major > _DRAWN_OUT * minor, major < _ROUND * minor


def _trails_and_dots(findings: list[Finding], residual: Residual) -> tuple[np.ndarray, np.ndarray]:
    """Tables, brightest first, of what is drawn out and of the round sources that are as wide."""
    peaks, is_drawn_out, is_round = _sources_as_trails(residual)
    lines = [
        (*s[:3], s.length, s.fwhm, f.amplitude * s.fwhm, _is_cut(s, residual))
        for f in findings
        if _may_be_starlight(f, residual) and (s := f.segment).length > 2 * s.fwhm
    ]
    trails = np.vstack([peaks[is_drawn_out][:_BRIGHTEST], np.reshape(lines, (-1, 7))])
    trails = trails[np.argsort(-trails[:, _PEAK], kind="stable")][:_BRIGHTEST]
    narrowest = _NARROWEST_DOT * min(median(trails[:, _FWHM]), residual.filtered.fwhm)
    return trails, peaks[is_round & (peaks[:, _FWHM] > narrowest)]


def _may_be_starlight(finding: Finding, residual: Residual) -> bool:
    if finding.reason == Reason.BAD_LINE:  # a sharp one is charge, and a soft one may be a trail
        return finding.segment.fwhm > _SOFT_LINE * residual.fwhm
    return finding.is_claimed and finding.reason not in _NOT_STARLIGHT


def _is_cut(segment: Segment, residual: Residual) -> bool:
    beyond = segment.half + segment.fwhm * _CUT_WIDTHS
    return any(all(residual.is_blank_at(*segment.point(u)) for u in k * beyond) for k in (-1, 1))


def _turn(angle: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    return np.abs((angle - other + np.pi / 2) % np.pi - np.pi / 2)


def _best_motion(trails: np.ndarray) -> tuple[Motion, np.ndarray, np.ndarray]:
    """The shift or turn that most trails follow, those trails, and all that have its direction."""
    x, y, angle, length, fwhm, _, is_cut = trails.T
    cos, sin = np.cos(angle), np.sin(angle)
    first = np.argsort(is_cut, kind="stable")[:_PROPOSERS].tolist()
    motions = [(length[i] * cos[i], length[i] * sin[i], 0.0) for i in first]
    for i, j in combinations(first if len(trails) >= _MANY_TRAILS else (), 2):
        if abs(crossing := cos[i] * sin[j] - sin[i] * cos[j]) > _POLE_SINE:
            radius = ((x[j] - x[i]) * cos[j] + (y[j] - y[i]) * sin[j]) / crossing  # to the pole
            turn = length[i] / (radius or 1.0)
            motions.append(
                (length[i] * cos[i] + turn * y[i], length[i] * sin[i] - turn * x[i], turn)
            )
    direction, expected = Motion(*np.array(motions).T[..., None]).at(x, y)
    turns = _turn(angle, direction)
    aligned = turns < _turn_allowed(trails)
    fits = aligned & (length < _STRETCH * expected + fwhm)
    fits &= (length > expected / _STRETCH - fwhm) | (is_cut > 0)
    best = int(fits.sum(axis=1).argmax())
    return Motion(*motions[best], median(turns[best, fits[best]])), fits[best], aligned[best]


def _turn_allowed(trails: np.ndarray) -> np.ndarray:
    return _DISTORTION + trails[:, _FWHM] / trails[:, _LENGTH] / 2


def _is_chance(trails: np.ndarray, aligned: np.ndarray) -> bool:
    """Arcs of defocused stars point every way, so some always agree with one of the motions."""
    share = min(_turn_allowed(trails).mean() / (math.pi / 2), 1.0)
    proposers = min(len(trails), _PROPOSERS)
    tried = proposers * (proposers + 1) / 2 if len(trails) >= _MANY_TRAILS else 1
    # One trail agrees because it proposed the motion.
    return bool(tried * bdtrc(aligned.sum() - 2, len(trails) - 1, share) > _CHANCE)


def _are_like_stars(trails: np.ndarray, aligned: np.ndarray, dots: np.ndarray) -> bool:
    """Stars lie all over the frame and differ in brightness. A train's members do neither."""
    if len(trails) < _FEWEST_TRAILS:
        return False
    across = trails[:, _Y] * np.cos(trails[0, _ANGLE]) - trails[:, _X] * np.sin(trails[0, _ANGLE])
    lanes = 1 + np.sum(np.diff(np.sort(across)) > 2 * median(trails[:, _FWHM]))
    is_whole = (trails[:, _IS_CUT] == 0) & (
        trails[:, _LENGTH] > _SHORTEST_WIDTHS * trails[:, _FWHM]
    )
    is_multitude = lanes > _MANY_TRAILS and is_whole.sum() > _MOST_IN_FORMATION
    # Cosmic rays are dots too, but the brightest things in a frame are its stars.
    whole = aligned[aligned[:, _IS_CUT] == 0, _PEAK]
    outshone = np.searchsorted(-dots, -whole) <= np.arange(len(whole))
    has_round_stars = np.sum(dots > trails[-1, _PEAK]) >= len(trails)
    if has_round_stars and not (is_multitude or outshone[3 * _FEWEST_TRAILS :].any()):
        return False
    is_varied = trails[0, _PEAK] > 2 * trails[-1, _PEAK]
    # A few lines right across an empty frame are likelier to be satellites.
    has_ends = np.sum(trails[:, _IS_CUT] == 0) >= 2 or len(trails) >= _MANY_TRAILS
    return bool(lanes >= _FEWEST_TRAILS and is_varied and has_ends)


def _are_sharp(trails: np.ndarray, residual: Residual) -> bool:
    whole = trails[
        (trails[:, _LENGTH] > _SHORTEST_WIDTHS * residual.fwhm) & (trails[:, _IS_CUT] == 0)
    ]
    return np.sum(whole[:, _FWHM] < _SHARP * residual.fwhm) > max(
        _SHARP_SHARE * len(trails), _FEWEST_TRAILS
    )


def _moves_with(finding: Finding, motion: Motion, residual: Residual, threshold: float) -> bool:
    segment = finding.segment
    if residual.video and math.isinf(finding.steady_snr):
        return False  # it was seen to move
    direction, length = map(float, motion.at(segment.x, segment.y))
    turn = segment.turn_from(direction)
    allowed = max(_DISTORTION, _SCATTERS * motion.scatter)
    allowed += (_END_WIDTHS * segment.fwhm + 4 * abs(segment.bow)) / segment.length
    # A line at a slant gathers the light of the few faint trails that it crosses.
    gathered = min(length / segment.fwhm, 1 / max(math.sin(turn), _LEAST_SINE)) ** 0.5
    steady_snr = min(finding.snr, finding.steady_snr)
    if length > _SHORTEST_WIDTHS * segment.fwhm and steady_snr < threshold * gathered:
        return True
    if turn > allowed:
        return False
    is_short = segment.length < 2 * _STRETCH * length + 2 * segment.fwhm
    return is_short or not _is_even(segment, residual)


def _is_even(segment: Segment, residual: Residual) -> bool:
    """The trails of several stars in one lane differ in brightness, and have gaps between them."""
    bins = bins_along(
        residual, segment, -segment.half, segment.half, segment.length / _EVEN_BINS, NO_DATA
    )
    light = np.sort(bins.light[1:-1])
    return bool(light[1] > _EVEN * light[-3])


def _spectrum_axis(long: np.ndarray) -> float | None:
    """The direction of a spectrum's sky lines: many, along one axis, and across the whole slit."""
    for axis in (0.0, math.pi / 2):
        is_along = _turn(long[:, _ANGLE], axis) < _SLIT_TILT
        lines = long[is_along & (long[:, _PEAK] > _SKY_LINE_PEAK)]
        middles = lines[:, _Y if axis else _X]
        is_level = np.abs(middles - median(middles)) < _SLIT_SLACK * lines[:, _LENGTH]
        is_slit = is_level.sum() > max(_FEWEST_TRAILS, _LEVEL_SHARE * len(lines))
        if is_slit and is_along.mean() > 0.5:
            return axis
    return None


def _is_along(segment: Segment, axis: float) -> bool:
    """Along the sky lines, or across them as the object's own spectrum is."""
    turn = segment.turn_from(axis)
    return min(turn, math.pi / 2 - turn) < 2 * _SLIT_TILT
