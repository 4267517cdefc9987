"""Turn down the lines that a whole frame is made of: trailed stars, or the lines of a spectrum.

The clutter stage has subtracted the star trails that it could recognise. This deals with what is
left of those, and with frames whose trails are too faint, too short or too bent for it.
"""

import math

import numpy as np

from streaks.clutter.flags import NO_DATA
from streaks.clutter.residual import Residual
from streaks.clutter.trails.motion import (
    FEWEST_TRAILS,
    LINE,
    MANY_TRAILS,
    SHORTEST_FWHM,
    STRETCH,
    Census,
    Motion,
    compact_sources,
    take_census,
)
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict

_NOT_STARLIGHT = (Reason.BLEED, Reason.SPIKE, Reason.STAR_CHAIN, Reason.WING)
_SOFT_LINE = 0.875  # of the PSF's width: a bad column is sharper, and a trail along one is not
_CUT_FWHM = np.array([2, 4])  # past an end, where there are no data if the frame cuts the line
_SHARP = 0.75  # of the PSF's width: no light that has come through the optics is sharper
_SHARP_SHARE = 0.2  # of the lines: stars leave fewer that seem sharper than the PSF
_SPECTRUM_TILT = math.radians(8)  # from an axis, up to which a line belongs to a spectrum
_BLEND_FWHM = 3  # by which a blend may move one end of a trail aside
_LEAST_SINE = 0.1  # of the angle to the trails: at less, a line runs a trail's whole length
_LEFT_SHARE = 0.25  # of what a line gathers from trails, once all but the faintest are subtracted
_EVEN = 0.6  # of the light of a streak's bright stretches: its dim ones have more
_EVEN_BINS = 16
_CLEAR_WEIGHT = 0.6  # of the fullest bin's: one with less lies partly under a bright star


def without_star_trails(
    findings: list[Finding], residual: Residual, threshold: float
) -> tuple[list[Finding], tuple[str, ...]]:
    """The findings with such lines turned down, and the frame's flags."""
    verdict = Verdict(Reason.TRAILED_STAR)
    flags: tuple[str, ...] = ("trailed_stars",)
    if residual.trails:
        motion = residual.trails.motion
    elif not (census := _census(findings, residual)):
        return findings, ()
    elif (axis := census.spectrum_axis) is not None:
        verdict = Verdict(Reason.SKY_LINE)
        findings = [f.rejected(verdict) if _is_on_axis(f.segment, axis) else f for f in findings]
        return findings, ("spectrum",)
    elif _is_slew(census, findings):
        return [finding.rejected(verdict) for finding in findings], (*flags, "slew")
    elif census.are_stars_trailed:
        motion = census.motion
    elif _are_warm_pixels(census, residual.fwhm):
        motion, verdict, flags = census.motion, Verdict(Reason.TEXTURE), ()
    else:
        return findings, ()
    return [
        f.rejected(verdict) if _moves_with(f, motion, residual, threshold) else f for f in findings
    ], flags


def subtracted_trails(residual: Residual) -> list[Finding]:
    """The trails that the clutter stage took out, as if each had been found and turned down."""
    verdict = Verdict(Reason.TRAILED_STAR)
    return [
        Finding(Segment(*segment), snr, height, 0.0, verdict, probability=0.0)
        for *segment, height, snr in (residual.trails.table.tolist() if residual.trails else ())
    ]


def _census(findings: list[Finding], residual: Residual) -> Census | None:
    lines = [
        (s.x, s.y, s.angle, s.length, s.fwhm, f.amplitude * s.fwhm, _is_cut(s, residual))
        for f in findings
        if _may_be_starlight(f, residual) and (s := f.segment).length > 2 * s.fwhm
    ]
    elongated, dots = compact_sources(residual.sources, residual.filtered.fwhm)
    return take_census(np.append(elongated, np.array(lines, LINE)), dots, residual.filtered.fwhm)


def _may_be_starlight(finding: Finding, residual: Residual) -> bool:
    if finding.reason == Reason.BAD_LINE:
        return finding.segment.fwhm > _SOFT_LINE * residual.fwhm
    return finding.is_claimed and finding.reason not in _NOT_STARLIGHT


def _is_cut(segment: Segment, residual: Residual) -> bool:
    beyond = segment.half + segment.fwhm * _CUT_FWHM
    return any(all(residual.is_blank_at(*segment.point(u)) for u in k * beyond) for k in (-1, 1))


def _is_on_axis(segment: Segment, axis: float) -> bool:
    """Along the sky lines, or across them as the object's own spectrum is."""
    turn = segment.turn_from(axis)
    return min(turn, math.pi / 2 - turn) < _SPECTRUM_TILT


def _is_slew(census: Census, findings: list[Finding]) -> bool:
    """A mount that moves unevenly draws many long, bent trails, whose pieces point many ways."""
    bent = sum(finding.reason in (Reason.ARC, Reason.TRAILED_STAR) for finding in findings)
    is_aligned = census.is_aligned[census.is_long]
    are_scattered = len(is_aligned) >= MANY_TRAILS and is_aligned.mean() < 0.5
    return bool(census.is_starless and bent >= FEWEST_TRAILS and are_scattered)


def _are_warm_pixels(census: Census, fwhm: float) -> bool:
    """Warm pixels drift through a stack of frames, and draw lines sharper than the stars."""
    lines = census.followers
    is_whole = ~lines["is_cut"] & (lines["length"] > SHORTEST_FWHM * fwhm)
    sharp = np.sum(is_whole & (lines["fwhm"] < _SHARP * fwhm))
    are_many = len(lines) >= MANY_TRAILS and sharp > max(_SHARP_SHARE * len(lines), FEWEST_TRAILS)
    return bool(are_many and not census.is_chance)


def _moves_with(finding: Finding, motion: Motion, residual: Residual, threshold: float) -> bool:
    """Whether a candidate may be the trail of a star, or be made of those of several."""
    segment = finding.segment
    if residual.video and math.isinf(finding.steady_snr):
        return False  # It was seen to move.
    direction, length = map(float, motion.at(segment.x, segment.y))
    turn = segment.turn_from(direction)
    allowed = (
        motion.most_turn + (_BLEND_FWHM * segment.fwhm + 4 * abs(segment.bow)) / segment.length
    )
    if length > SHORTEST_FWHM * segment.fwhm:
        # A line gathers the light of the faint trails that it crosses, and more at a low angle.
        gathered = min(length / segment.fwhm, 1 / max(math.sin(turn), _LEAST_SINE)) ** 0.5 - 1
        if residual.trails and turn > allowed:
            gathered *= _LEFT_SHARE
        if min(finding.snr, finding.steady_snr) < threshold * (1 + gathered):
            return True
    if turn > allowed:
        return False
    is_short = segment.length < 2 * STRETCH * length + 2 * segment.fwhm
    return is_short or not _is_even(segment, residual)


def _is_even(segment: Segment, residual: Residual) -> bool:
    """The trails of several stars in one lane differ in brightness, and have gaps between them."""
    bins = bins_along(
        residual, segment, -segment.half, segment.half, segment.length / _EVEN_BINS, NO_DATA
    )
    # A subtracted trail takes the light of a streak in its lane, and lowers the weight there.
    is_clear = bins.weight[1:-1] > _CLEAR_WEIGHT * bins.weight.max()
    light = np.sort(bins.light[1:-1][is_clear])
    return bool(len(light) >= _EVEN_BINS / 2 and light[1] > _EVEN * light[-3])
