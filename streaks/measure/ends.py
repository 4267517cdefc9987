"""Each end of a streak is a change point in the light along its line.

An end is where the shutter moved only if the light stops as sharply as the PSF allows, and the
line beyond is seen to be dark. Otherwise it is flagged as outside or faded.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streaks.changepoint import change_point_posterior
from streaks.clutter.flags import DEFECT, NO_DATA, SPIKE
from streaks.clutter.residual import Residual
from streaks.clutter.stars.table import HEIGHT
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.measure.end_light import light_near_end
from streaks.measure.end_likelihood import log_likelihoods
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding

# The blur is the sigma by which the PSF rounds an end off. The FWHM is the streak's own.
_SHARPEST_BLUR = 0.5  # pixels: their own size blurs an end so much
_WIDEST_BLUR = 2.0  # times the PSF's sigma: a broad streak's end may still be sharp
_SEEING = 0.1  # blurs, by which image motion moves even the brightest end
_UNIFORM_SIGMA = 12**-0.5  # of a bin's size: the blur that it adds, or the error of rounding to it

# The stretch that is looked at, before and after the end that the search found.
_WINDOW_FWHM = 14, 10  # more than stars and crossing lines mislead the search by
_WINDOW_CHI_SQUARE = 200, 60  # of a faint streak's light: to fix its level, and to outlast noise
_MOST_INWARD = 0.8  # of the length: the rest belongs to the other end
_FREE_SHARE = 0.75  # of the stretch before the end: the rest is surely streak
_PLACES_PER_BIN = 3  # at which the end is tried
_FINE_PLACES = np.linspace(-2, 2, 13)  # about a bright end, in the spacing of the first places
_TALLEST_FLASH = 2.0  # times a streak's typical flash: a higher spot is a star
_CONFUSING_STAR = 1 / 3  # of the streak's height: a fainter star hardly moves an end
_CONFUSING_AREA = 3.0  # square FWHM around an end, in which such a star does

# Fading, and leaving the frame.
_SHARPEST_FADE = 3.0  # blurs: the least sigma of a fall that is no shutter's
_SOFTEST_FADE = 1 / 3  # of the stretch before the end
_FADE_SIGMAS = np.linspace(0, 1, 4)  # between those two, evenly in the logarithm
_FADE_PLACES = np.linspace(-2.5, 1.5, 11)  # of a fade's middle about the end, in its own sigmas
_FADE_LOG_ODDS = -6.0  # the prior odds of a fade, against the shutter
_VIGNETTING_LOG_ODDS = 3.0  # the same near the edge of the data
_VIGNETTED = 0.15  # of a streak's length from that edge: the shutter seldom moves just there
_SHADOWED = 0.02  # of its length: so near, a baffle's shadow is likelier however sharp the end
_SUSPECT_LOG_ODDS = -2.0  # the posterior odds from which a timed end's error allows for a fade
_DARK_FWHM = 1.5  # of sky that must be seen between an end and the edge of the data
_DIM = 0.35  # of the streak's median light: an end so faint is where it sank into the noise
_LAST_SHARE = 0.25  # of the stretch before the end, over which that light is taken

# An end is covered if its error is over both of these.
_COVERED_CHI_SQUARE = 45.0  # the length that holds so much light: several times the usual error
_COVERED_FWHM = 0.25  # less hardly matters

_DRAWN_ERROR = 1 / 6  # of the length of a line that a user drew on light too faint to show its ends

# Light further along the line.
_AHEAD_BIN_FWHM = 1.5  # so that neighbouring bins share no light
_RESUMED_BINS = 8  # lit in a row: more than stars or crossing trails fill
_STAR_SIGMAS = 2.5  # the most that one of those bins counts for, since it may hold a star
_RESUMED_SIGMAS = 5.0  # of their sum, which takes six lit bins, or noise once in 3e6


class End(NamedTuple):
    u: float
    error: float
    is_outside: bool = False
    is_faded: bool = False  # the light dies away, so the object may have gone on unseen
    is_covered: bool = False  # by a star or another line, which leaves it far less certain


def locate_ends(residual: Residual, finding: Finding, lines: list[Finding]) -> tuple[End, End]:
    """`lines` are the frame's streaks and star trails, whose light is accounted for."""
    segment = finding.segment
    if finding.are_ends_drawn:
        error = _DRAWN_ERROR * segment.length
        return End(-segment.half, error, is_faded=True), End(segment.half, error, is_faded=True)
    usual, flashes = _usual_light(residual, finding)
    first, last = (
        _end(residual, way, lines, usual, flashes)
        for way in (replace(finding, segment=segment.backward()), finding)
    )
    return first._replace(u=-first.u), last


def _usual_light(residual: Residual, finding: Finding) -> tuple[float, float]:
    """The streak's median light, and the most by which its own flashes may rise."""
    segment = finding.segment
    inner = max(segment.half - segment.fwhm / 2, segment.fwhm / 2)
    body = bins_along(residual, segment, -inner, inner, segment.fwhm)
    light = np.sort(body.light[body.weight >= body.weight.max() / 3])
    # Half of the light comes from bins that are brighter than `high`, however brief the flashes.
    total = np.cumsum(light.clip(0))
    low, high = light[len(light) // 8], light[np.searchsorted(total, total[-1] / 2)]
    return min(light[len(light) // 2], finding.amplitude), _TALLEST_FLASH * (high - low)


def _end(
    residual: Residual, finding: Finding, lines: list[Finding], usual: float, flashes: float
) -> End:
    """The end near u = +half. `usual` and `flashes` are as `_usual_light` gives them."""
    segment, amplitude = finding.segment, finding.amplitude
    half, fwhm = segment.half, segment.fwhm
    blur = max(min(segment.sigma, _WIDEST_BLUR * residual.fwhm / FWHM_PER_SIGMA), _SHARPEST_BLUR)
    # The chi-square of the streak's light in one pixel of its length.
    strength = (amplitude / max(finding.excess, 1)) ** 2 * math.sqrt(math.pi) * segment.sigma
    inward, outward = (
        max(widths * fwhm, chi_square / strength)
        for widths, chi_square in zip(_WINDOW_FWHM, _WINDOW_CHI_SQUARE, strict=True)
    )
    inward = min(inward, _MOST_INWARD * segment.length)
    start, stop = half - inward, half + outward
    curve = light_near_end(residual, finding, lines, (start, stop), blur, flashes)
    edge = _edge_of_data(residual, segment, start, stop)

    spacing, sharp = curve.size / _PLACES_PER_BIN, math.hypot(blur, curve.size * _UNIFORM_SIGMA)
    # The last place lies so far past the last bin that its step stands for no end at all.
    earliest = min(half - _FREE_SHARE * inward, edge)
    places = np.arange(earliest, min(stop, edge) + 3 * sharp, spacing)
    stars = 1 + np.count_nonzero(residual.stars.table[:, HEIGHT] > _CONFUSING_STAR * amplitude)
    star_odds = stars / residual.values.size * _CONFUSING_AREA * fwhm**2

    def steps_at(places: np.ndarray) -> np.ndarray:
        sigmas = np.full(len(places), sharp)
        return log_likelihoods(*curve[:4], places, sigmas, sharp, amplitude, star_odds)

    steps = steps_at(places)
    posterior, best = change_point_posterior(steps), steps.max()
    # Going on unseen is as likely, beforehand, as ending anywhere along the streak.
    goes_on = best - steps[:, -1].max() < math.log(max(segment.length, outward))
    if posterior.std < 1:  # A bright end is known to better than the places are apart.
        places = places[0] + spacing * (posterior.mean + _FINE_PLACES)
        spacing, posterior = places[1] - places[0], change_point_posterior(steps_at(places))
    u = places[0] + spacing * posterior.mean
    error = math.hypot(spacing * math.hypot(posterior.std, _UNIFORM_SIGMA), _SEEING * blur)
    if edge < stop and (goes_on or edge - u < _DARK_FWHM * fwhm):
        return End(edge, max(edge - u, 1.0), is_outside=True)

    middles, sigmas = _fades_near(u, _SHARPEST_FADE * blur, _SOFTEST_FADE * inward)
    fades = log_likelihoods(*curve[:4], middles, sigmas, blur, amplitude, 0.0) - best
    fade, log_odds = fades.max(axis=0).argmax(), fades.max() + _FADE_LOG_ODDS
    if residual.is_blank_at(*segment.point(u + _VIGNETTED * segment.length)):
        # The last row is that of a flashing streak, whose every flash would pass for vignetting.
        log_odds = max(log_odds, fades[:-1].max() + _VIGNETTING_LOG_ODDS)
    if log_odds > _SUSPECT_LOG_ODDS:
        error = max(error, sigmas[fade])
    last_weight = ((curve.u < u) & (curve.u > u - _LAST_SHARE * inward)) / curve.variance
    if (
        goes_on
        or log_odds > 0
        or last_weight @ (curve.light - _DIM * usual) < 0
        or residual.is_blank_at(*segment.point(u + _SHADOWED * segment.length))
        or _resumes(residual, finding, u, lines)
    ):
        # All the light that was seen is the streak's, down to the foot of the fade.
        foot = middles[fade] + sigmas[fade] if fades.max() > 0 else u
        return End(min(max(u, half, foot), edge), error, is_faded=True)
    return End(
        u, error, is_covered=error > max(_COVERED_CHI_SQUARE / strength, _COVERED_FWHM * fwhm)
    )


def _fades_near(u: float, sharpest: float, softest: float) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the sigma of each gradual fall that is tried."""
    sigmas = sharpest * max(softest / sharpest, 1) ** _FADE_SIGMAS
    return u + np.outer(sigmas, _FADE_PLACES).ravel(), sigmas.repeat(len(_FADE_PLACES))


def _resumes(residual: Residual, finding: Finding, u: float, lines: list[Finding]) -> bool:
    """Within one more length the line lights up again, and no other object is known there."""
    segment = finding.segment
    size = _AHEAD_BIN_FWHM * segment.fwhm
    stop = u + size + max(segment.length, _RESUMED_BINS * size)
    ahead = bins_along(residual, segment, u + size, stop, size, NO_DATA | DEFECT | SPIKE)
    snr = np.minimum(ahead.light * np.sqrt(ahead.weight) / finding.excess, _STAR_SIGMAS)
    sums = np.convolve(snr, np.ones(_RESUMED_BINS), "same")
    if sums.max() < _RESUMED_SIGMAS * math.sqrt(_RESUMED_BINS):
        return False
    x, y = segment.point(float(ahead.u[sums.argmax()]))
    places = ((line, *line.segment.locate(x, y)) for line in lines)
    return not any(abs(u) < f.segment.half + size and abs(v) < f.reach + size for f, u, v in places)


def _edge_of_data(residual: Residual, segment: Segment, start: float, stop: float) -> float:
    """The last u before the line leaves the data for good, or infinity if it is in at `stop`."""
    if not all(residual.is_blank_at(*segment.point(stop - back)) for back in (0, 1, 2)):
        return math.inf
    u = stop
    for stride in (2.0, 0.25):  # pixels, to find the edge and then to refine it
        while u - stride > start and residual.is_blank_at(*segment.point(u - stride)):
            u -= stride
    return u - stride
