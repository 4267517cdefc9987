"""Rivals in the detector: marks that the sky did not make."""

import math

import numpy as np

from streaks.constants import FWHM_PER_SIGMA
from streaks.search.exact import bins_along
from streaks.search.strip import cut_strip
from streaks.vetting.candidate import Candidate
from streaks.vetting.reasons import Reason, Verdict, if_ahead
from streaks.vetting.tolerances import TOLERANCES as T

_ONE_PIXEL = 0.47  # the sigma that best matches a line one pixel wide
_SHARPEST_UNMEASURED = 2 / 3  # of the assumed PSF, where no stars show it
_RARER = 4  # chi-square: without evidence of sharpness, a line is taken for a streak
_LONGEST_TRACK = 10  # times the mean length, which one particle in 20,000 exceeds
_TILT_SIGMAS = 12  # over the SNR: three errors of the fitted tilt
_BORDER_BAND = 4  # sigmas by which a band at the border is wider
_BORDER_STEPS = np.array([0.25, 0.5, 1, 1.5, 2, 3])  # times `border`, at which it is looked for


def _sharpness(c: Candidate, widest_fwhm: float, sharpest: float) -> float:
    """The chi-square by which a mark no wider than that beats a streak of that share of the PSF."""
    # Trailing widens the stars one way, and may leave a moving object as it is.
    segment, psf = c.segment, min(c.psf.sigma, c.residual.fwhm / FWHM_PER_SIGMA)
    psf *= 1 if c.residual.psf.is_measured else _SHARPEST_UNMEASURED
    if structure := c.residual.structure:  # whitening takes a line's wings
        psf *= math.sqrt(structure.line_light.near(segment.x, segment.y))

    def explained(sigma: float) -> float:
        line = segment._replace(sigma=sigma)
        bins = bins_along(c.residual, line, -line.half, line.half, line.length)
        return max(bins.signal[0], 0) ** 2 / max(bins.weight[0], 1e-9)

    mark = max(map(explained, {_ONE_PIXEL, min(segment.sigma, widest_fwhm / FWHM_PER_SIGMA)}))
    streak = explained(max(segment.sigma, sharpest * psf, _ONE_PIXEL))
    # A width is better known than a whole shape, so its evidence is not capped as soon.
    return (mark - streak) / (1 + max(mark, streak) / (2 * T.trusted_snr) ** 2)


def cosmic_ray(c: Candidate) -> Verdict | None:
    """A particle's track: sharper than the optics allow, lumpy from pixel to pixel, and short."""
    segment = c.segment
    if segment.fwhm > T.widest_sharp * max(T.particle_fwhm, c.residual.filtered.fwhm):
        return None
    lead = _sharpness(c, T.particle_fwhm, T.sharpest)
    lead += max(_lumpiness(c), 0)  # some tracks are smooth
    if segment.fwhm * (1 + 2 / c.fit.snr) < 1:  # no lens fills less than a pixel
        lead += T.freedom_cost
    return if_ahead(Reason.COSMIC_RAY, lead - _RARER - 2 * segment.length / T.particle_length)


def _lumpiness(c: Candidate) -> float:
    """The chi-square by which its steps from row to row are a particle's, not a streak's."""
    segment, residual = c.segment, c.residual
    if segment.fwhm > T.particle_fwhm or segment.length > _LONGEST_TRACK * T.particle_length:
        return 0.0
    x, y = segment.point(np.linspace(-segment.half, segment.half, 2 * int(segment.length)))
    values, variance = residual.values, residual.variance
    if abs(math.cos(segment.angle)) > abs(math.sin(segment.angle)):
        x, y, values, variance = y, x, values.T, variance.T
    rows, first = np.unique(np.rint(y).astype(int).clip(0, len(values) - 1), return_index=True)
    columns = (np.rint(x[first]).astype(int)[:, None] + np.arange(-2, 3)).clip(
        0, values.shape[1] - 1
    )
    light, noise = (plane[rows[:, None], columns].sum(axis=1)[2:-2] for plane in (values, variance))
    if len(light) < 4:
        return 0.0
    steps, level = np.diff(light)[::2] ** 2 / 2, (light[1:] + light[:-1])[::2] / 2
    particle, streak = (noise[1::2] + (f * level) ** 2 for f in (T.particle_flicker, T.flicker))
    lead = np.log(streak / particle) + steps / streak - steps / particle
    return float(np.minimum(lead, T.clear_sigmas**2 / 2).sum())


def bad_line(c: Candidate) -> Verdict | None:
    """A row or column: one that is sharp, or no stronger than banding gets."""
    segment = c.segment
    stray = segment.drift + abs(segment.bow)
    if stray > max(segment.fwhm, math.radians(T.trail_turn_deg) * segment.length / 2):
        return None
    is_exact = stray < 1 + _TILT_SIGMAS * segment.sigma / c.snr
    # Resampling widens a bad column, and few streaks keep so exactly to one.
    if (
        is_exact
        and (lead := _sharpness(c, math.inf, (1 + T.sharpest) / 2) - T.freedom_cost / 2) > 0
    ):
        return if_ahead(Reason.BAD_LINE, lead)
    nearest = _distance_to_border(c) / T.border
    if nearest <= 0.5 and stray < segment.fwhm and c.open_ends:
        return Verdict(Reason.BAD_LINE)  # the rim of the chip, which may be as bright as anything
    level = T.banding + T.border_banding * math.exp(-nearest) * max(c.breadth, 1) ** 2
    # A band shares with a slanted line only the stretch that stays within it.
    shared = (
        min(segment.sigma * (1 + _BORDER_BAND * math.exp(-nearest)) / max(stray, 1e-9), 1.0) ** 1.5
    )
    shared *= min(segment.length / (T.longest_galaxy_widths * c.width), 1.0)  # and bands are long
    banding = level * shared * c.snr / c.fit.amplitude
    if (lead := c.shortfall(math.hypot(1, banding))) > 0 and nearest > 1:
        lead -= max(_tilt_evidence(c) - T.freedom_cost / 3, 0)
    return if_ahead(Reason.BAD_LINE, lead)


def _tilt_evidence(c: Candidate) -> float:
    """The chi-square that is lost if it is laid along the nearest row or column."""
    fit = c.matched.segment
    level = fit._replace(angle=round(fit.angle / (math.pi / 2)) * math.pi / 2, bend=0.0)
    signal, weight = cut_strip(c.residual, level, 4 * fit.sigma, fit.sigma / 3).matched(fit.sigma)
    return c.trust * (c.matched.snr**2 - np.max(signal.clip(0) ** 2 / (weight + 1e-9)))


def _distance_to_border(c: Candidate) -> float:
    """In pixels, to where the data stop for good on either side; infinite if that is far."""
    for distance in T.border * _BORDER_STEPS:
        for side in (-1, 1):
            if c.is_blank_beside(side * distance) and c.is_blank_beside(
                side * (distance + c.width)
            ):
                return distance
    return math.inf
