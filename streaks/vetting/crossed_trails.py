"""A second look at a bright streak among trailed stars, without the trails that it crosses."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

from streaks.clutter.flags import CLAIMED, STREAK
from streaks.clutter.residual import Residual
from streaks.search.cutouts import subtracted_on
from streaks.search.exact import Fit, fit_segment
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import mark
from streaks.vetting.finding import Finding
from streaks.vetting.judge import Judge
from streaks.vetting.reasons import Reason
from streaks.vetting.star_trails import Motion
from streaks.vetting.verdicts import fitted, take_out

# A width is the FWHM of the search's filter.
# Trails that cross a streak cannot make it look like one of these.
_FINAL = (Reason.COSMIC_RAY, Reason.BAD_LINE, Reason.BLEED, Reason.SPIKE, Reason.STATIC)
_WINDOW_WIDTHS = 8  # across the streak, whose light then fills well under half of the window
_SAMPLES = 21  # in that window: their median has a third of a pixel's noise
_LANE_WIDTHS = 3  # to each side: a trail may have pulled the first fit aside by one
_BEYOND_WIDTHS = 20  # past each end, where a trail's claim may have hidden more of the streak
_TIP_LANE = 6  # times the streak's own lane: the fit of any star within reaches into the window
_ROUNDS = 3  # of trails and streak in turn: only the last starts from a good model of the streak
_FAINTEST_TRAIL = 0.1  # of the streak's light: more than its own wings add to the median
_FAINTEST_STREAK = 2.0  # times the noise: trails under the noise are left in, and must not matter
_SHORTEST_WIDTHS = 5.0  # a shorter streak cannot be told from what is left of a crossing
_FAINTEST_SNR = 12.0  # below it, a streak and the trails that touch it cannot be parted
_TRAIL_ERROR = 0.15  # of a trail's light, from scintillation and interpolation


def reconsidered(
    findings: list[Finding], motion: Motion, state: SearchState, judge: Judge
) -> list[Finding]:
    """Trails that touch a streak bend it, widen it and draw it on past its ends."""
    for finding in sorted(findings, key=lambda finding: -finding.snr):
        if finding.reason in _FINAL or finding.amplitude < _FAINTEST_STREAK:
            continue
        others = [f for f in findings if f.reason is None and f is not finding]
        if finding in findings and (
            plain := _without_trails(finding, others, motion, state, judge)
        ):
            findings = [f for f in findings if f is not finding and not _is_part(f, plain)]
            findings.append(plain)
    return findings


def _without_trails(
    finding: Finding, others: list[Finding], motion: Motion, state: SearchState, judge: Judge
) -> Finding | None:
    """The trails are subtracted from a copy, and from the frame only if a streak is then seen."""
    segment, width = finding.segment, state.residual.filtered.fwhm
    direction, length = map(float, motion.at(segment.x, segment.y))
    slant = math.sin(segment.turn_from(direction))
    # A trail must fill over half of the window to be its median.
    if length * slant < _WINDOW_WIDTHS * width / 2 or segment.length < _SHORTEST_WIDTHS * width:
        return None
    lane = segment._replace(half=segment.half + _BEYOND_WIDTHS * width)
    copy = _copy_of(state.residual)
    y, x = _clear_lane(SearchState(copy, state.depth), lane, others)
    is_taken = copy.flags[y, x] & STREAK > 0  # another streak keeps its light
    values, variance = copy.values[y, x], copy.variance[y, x]

    angle = motion.at(x, y)[0]
    steps = np.linspace(-0.5, 0.5, _SAMPLES)[:, None] * _WINDOW_WIDTHS * width / slant
    window_x, window_y = x + steps * np.cos(angle), y + steps * np.sin(angle)
    light = map_coordinates(copy.values, (window_y, window_x), order=1)
    fit = Fit(segment._replace(sigma=copy.filtered.sigma), 0.0, 0.0, 0.0)
    # Where a trail stops at the streak, the median takes the streak's light unless that is known.
    for _ in range(_ROUNDS):
        trails = np.median(light - _light_of(fit, window_x, window_y), axis=0)
        trails[is_taken | (trails < max(_FAINTEST_TRAIL * finding.amplitude, 1))] = 0
        copy.values[y, x] = values - trails
        copy.variance[y, x] = variance + (_TRAIL_ERROR * trails) ** 2
        fit = fit_segment(copy, fit.segment, shortest=_SHORTEST_WIDTHS * width)

    candidate = fitted(fit.segment, copy, state)
    if not (trails.any() and candidate.is_significant and candidate.snr > _FAINTEST_SNR):
        return None
    probability, verdict = judge(candidate)
    if verdict:
        return None
    _clear_lane(state, lane, others)
    state.subtract_light(y, x, trails, _TRAIL_ERROR)
    plain = take_out(candidate, probability, None, state, state.residual.filtered)
    return replace(plain, is_clear_of_trails=True)


def _copy_of(residual: Residual) -> Residual:
    return replace(
        residual,
        values=residual.values.copy(),
        variance=residual.variance.copy(),
        flags=residual.flags.copy(),
        stars=replace(residual.stars, is_subtracted=residual.stars.is_subtracted.copy()),
    )


def _clear_lane(
    state: SearchState, lane: Segment, streaks: list[Finding]
) -> tuple[np.ndarray, ...]:
    """Bring back all light in a lane, but for that of other streaks. Return its pixels."""
    residual, reach = state.residual, _LANE_WIDTHS * state.residual.filtered.fwhm
    # The tips of trails were taken for stars.
    state.give_back(
        subtracted_on(residual, lane._replace(sigma=_TIP_LANE * residual.filtered.sigma))
    )
    state.release(lane, reach)
    for streak in streaks:
        mark(residual.flags, streak.segment, streak.reach, CLAIMED | STREAK)
    is_in_lane = np.zeros_like(residual.flags)
    mark(is_in_lane, lane, reach, 1)
    return np.nonzero(is_in_lane)


def _light_of(fit: Fit, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    segment = fit.segment
    u, v = segment.locate(x, y)
    along = ndtr((segment.half - np.abs(u)) / segment.sigma)
    return fit.amplitude * along * np.exp(-0.5 * (v / segment.sigma) ** 2)


def _is_part(finding: Finding, whole: Finding) -> bool:
    segment = whole.segment
    u, v = segment.locate_ends_of(finding.segment)
    return bool(np.all((np.abs(v) < segment.fwhm) & (np.abs(u) < segment.half + segment.fwhm)))
