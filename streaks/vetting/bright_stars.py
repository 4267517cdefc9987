"""Rivals from bright stars: the lines that they throw out."""

import math

import numpy as np

from streaks.clutter.residual import DEFECT, NO_DATA, STREAK, Sources
from streaks.search.exact import Bins, bins_along
from streaks.search.segment import Segment
from streaks.vetting.candidate import Candidate, best_shape
from streaks.vetting.reasons import Reason, Verdict, if_ahead
from streaks.vetting.tolerances import TOLERANCES as T

_POWERS = np.array([0.8, 1.3, 2.0, 3.0, 5.0])[:, None]  # of the distance, by which a spike fades
_ORIGINS = np.array([0.03, 0.15, 0.3, 1.0])[:, None, None]  # lengths from an unseen star to its ray
_HALO_RADII = 5  # of a star: how far from it a spike's visible part may begin
_STAR_CONTRAST = 3.0  # a spike's star is at least so much brighter than it
_BLEED_CONTRAST = 0.8  # a bleed is as saturated as its star
_ROUND = 3  # length over width, up to which a source is a star
_GRID_TURN = 0.02  # radians from a row or column: the error of a fit to a ragged bleed
_LEAST_RADIUS = 1.5  # FWHM: a smaller source is a particle's hit
_AIM_SIGMAS = 4  # of the fitted direction, by which a ray may miss its star
_AIM_RADII = 1 / 7  # and of that star, whose saturated middle is ill defined
_MOST_STARS = 4  # in line with it, brightest first
_MOST_WITNESSES = 5
_SIBLING = 0.2  # of a ray's SNR: the vanes of one spider differ by no more
_SURELY_SPIKED = 20  # times the faintest spiked star: it has rays even if no sibling is seen
_RAY_BINS = 60  # along a ray, for its light curve

# A bleed.
_FAINTEST_BLEED = 0.1  # of the brightest peaks: one full column, diluted by a profile that is wider
_BLEED_RADII = 3  # of its star, within which it begins
_LONGEST_BLEED = 8  # radii to each side
_LEAST_HALO = 3  # widths of the bleed
_FLANK_SIGMA = 0.7  # pixels: one column
_HALO_CONTRAST = 3  # over the dim part of its flanks


def bleed(c: Candidate) -> Verdict | None:
    """Charge that overflows along a row or column: as bright as pixels get, from a star's halo."""
    residual, segment = c.residual, c.segment
    is_full = c.saturation > _FAINTEST_BLEED and c.point_snr > T.faintest_spiked_star / 2
    if not (is_full and _follows_the_grid(c)):
        return None
    sources = residual.sources
    haloed = [
        star
        for star, u in _stars_in_line(c, _BLEED_CONTRAST)
        if abs(u) < segment.half + _BLEED_RADII * sources.radius[star]
        and sources.radius[star] > max(segment.half / _LONGEST_BLEED, _LEAST_HALO * c.width)
    ]
    # A short streak is a round source too, but has no swollen core.
    minor, stellar = sources.minor[haloed], math.hypot(residual.fwhm, residual.filtered.fwhm)
    if np.any((sources.major[haloed] < _ROUND * minor) & (minor > T.widest_sharp * stellar)):
        return Verdict(Reason.BLEED)
    if not haloed and c.saturation < T.saturated_share:
        return None
    # A long source is a star that bleeds, or a bright streak, whose flanks are as even as its core.
    axis = segment._replace(angle=round(segment.angle / (math.pi / 2)) * math.pi / 2, bend=0.0)
    half, size = 3 * segment.half + 10 * c.width, max(c.width, segment.length / 30)

    def light(left: float, sigma: float) -> np.ndarray:
        line = axis.shifted(left)._replace(sigma=sigma)
        return bins_along(residual, line, -half, half, size, NO_DATA).light

    runs = np.cumsum(light(0, segment.sigma) < T.saturated_share * c.fit.amplitude)
    # A halo that was subtracted leaves dark patches as well as bright ones.
    flanks = np.minimum(*(np.abs(light(side * (c.width + 2), _FLANK_SIGMA)) for side in (-1, 1)))
    flanks = np.sort(flanks[runs == runs[len(runs) // 2]])
    halo = flanks[-1] - _HALO_CONTRAST * max(flanks[len(flanks) // 5], 0)
    halo -= c.fit.amplitude / T.trusted_snr  # a streak wobbles, and its flanks with it
    return if_ahead(Reason.BLEED, max(halo, 0) ** 2 * size - c.threshold**2)


def _follows_the_grid(c: Candidate) -> bool:
    return c.segment.drift <= c.width / 2 + _GRID_TURN * c.segment.length


def spike(c: Candidate) -> Verdict | None:
    """A ray that fades away from a far brighter star, which may lie just outside the frame."""
    leads = [_ray_lead(c, star, u) for star, u in _stars_in_line(c)]
    # A long streak may dim by half through vignetting, so there a spike has to fade steeply.
    is_short = c.open_ends == 1 and c.segment.length < 2.5 * T.longest_spike_radii * c.width
    origins = c.segment.length * _ORIGINS[: None if is_short else 2]
    for end in filter(c.is_open, (-1, 1)):
        inward = c.segment.half - end * c.around.u
        shapes = (1 + np.maximum(inward, 0) / origins) ** -_POWERS[1:]
        rival = c.trust * best_shape(c.around, shapes.reshape(-1, len(inward))).chi_square
        leads.append(rival - c.threshold**2 - c.explained)
    return if_ahead(Reason.SPIKE, max(leads, default=0))


def _stars_in_line(c: Candidate, brighter_by: float = _STAR_CONTRAST) -> list[tuple[int, float]]:
    """The bright sources that lie on the segment or just past it, each with its place u."""
    sources, segment = c.residual.sources, c.segment
    faintest = max(T.faintest_spiked_star, brighter_by * c.point_snr)
    count = int(np.searchsorted(-sources.peak, -faintest))
    u, v = segment.locate(sources.x[:count], sources.y[:count])
    radius, gap = sources.radius[:count], np.maximum(np.abs(u) - segment.half, 0)
    aim = (
        c.width * (1 + _AIM_SIGMAS * gap / segment.length / math.sqrt(c.snr)) + _AIM_RADII * radius
    )
    in_line = (np.abs(v) < aim) & (gap < _HALO_RADII * radius + 2 * c.width)
    in_line &= (radius > _LEAST_RADIUS * c.residual.fwhm) & _is_star(sources, count)
    return [(star, float(u[star])) for star in np.flatnonzero(in_line)[:_MOST_STARS]]


def _is_star(sources: Sources, count: int) -> np.ndarray:
    """A ridge is no star, unless a halo lies round it: then it is a star that bleeds."""
    minor = sources.minor[:count]
    return (sources.major[:count] < _ROUND * minor) | (sources.radius[:count] > _ROUND * minor)


def _is_not_shared(c: Candidate, star: int, ray: Segment, near: float, far: float) -> bool:
    """Whether several stars that are at least as bright plainly lack such a ray."""
    sources, stop = c.residual.sources, min(far, near + T.longest_blend_widths * c.width)
    brighter = np.flatnonzero(
        _is_star(sources, star) & (sources.radius[:star] >= sources.radius[star])
    )
    if len(brighter) < T.fewest_witnesses or stop <= near:
        return False

    def light(x: float, y: float) -> tuple[float, float]:
        line = ray._replace(x=x, y=y)
        bins = bins_along(c.residual, line, near, stop, stop - near, NO_DATA | DEFECT | STREAK)
        return float(bins.light[0]), c.excess / math.sqrt(bins.weight[0] + 1e-9)

    # The faintest of them hide least under their halos.
    own, *others = (light(sources.x[k], sources.y[k]) for k in (star, *brighter[-_MOST_WITNESSES:]))
    lacking = sum(level + 2 * error < own[0] / 2 for level, error in others)
    showing = sum(level - 2 * error > own[0] / 2 for level, error in others)
    return lacking >= T.fewest_witnesses + 2 * showing


def _ray_lead(c: Candidate, star: int, u: float) -> float:
    """The chi-square by which a spike of this star, at u, beats the streak."""
    sources, segment = c.residual.sources, c.segment
    radius, far = sources.radius[star], abs(u) + segment.half
    if far > T.longest_spike_radii * radius * max(math.log10(sources.peak[star]) - 2, 1):
        return -math.inf
    x, y = segment.point(-math.copysign(segment.half, u))
    angle = math.atan2(y - sources.y[star], x - sources.x[star])
    ray = Segment(sources.x[star], sources.y[star], angle, 0.0, segment.sigma)
    is_overflow = _follows_the_grid(c)  # which depends on the place on the chip
    if not is_overflow and _is_not_shared(c, star, ray, max(abs(u) - segment.half, radius), far):
        return -math.inf
    # Diffraction is symmetric: a spike has siblings, and a streak through the star has one at most.
    own, *others = (_ray_snr(c, ray, turn, radius, far) for turn in (0, 0.5, -0.5, 1))
    siblings = sum(snr > max(T.clear_sigmas - 1, _SIBLING * own) for snr in others)
    if siblings < len(others) and _stands_alone(c, u, radius):
        return -math.inf
    is_tail = _follows_the_grid(c)  # of charge that was left behind in the readout
    if not (siblings or is_tail) and own > T.trusted_snr:
        return -math.inf  # so bright a ray, and alone, is a meteor's path into its own burst
    needed = 1 if abs(u) > segment.half + radius and own > c.threshold else 2
    if (siblings >= needed or is_tail) and far < (1 + siblings) * _HALO_RADII / 2 * radius:
        return c.cost - T.spike_cost

    half = segment.half + 4 * segment.sigma
    start, stop = min(-half, u), max(half, u)
    bins = bins_along(
        c.residual, segment, start, stop, (stop - start) / _RAY_BINS, NO_DATA | DEFECT | STREAK
    )
    noise = c.residual.noise.at(*segment.point(bins.u))  # a halo raises it, which hides the fading
    noise /= noise.min()
    bins = Bins(bins.u, bins.signal / noise, bins.weight / noise**2, bins.size)
    inside = np.abs(bins.u) < segment.half
    distance = np.maximum(np.abs(bins.u - u), radius / 2)
    shapes = np.vstack([distance**-_POWERS, np.exp(-distance / (_POWERS * far / 8))])
    rival = best_shape(bins, shapes / shapes.max(axis=1, keepdims=True))
    streak = max(best_shape(bins, 1.0 * inside[None]).chi_square, c.even.chi_square)
    cost = (
        T.spike_cost
        if siblings or sources.peak[star] > _SURELY_SPIKED * T.faintest_spiked_star
        else c.threshold**2
    )
    return c.trust * (rival.chi_square - streak) + c.cost - cost


def _stands_alone(c: Candidate, u: float, radius: float) -> bool:
    """Whether, well away from the star, it is significant and does not fade."""
    bins, distance = c.around, np.abs(c.around.u - u)
    is_away = (distance > _HALO_RADII / 2 * radius) & (np.abs(bins.u) < c.segment.half)
    if is_away.sum() < len(bins.u) / 3 or distance.max() < 1.2 * _HALO_RADII * radius:
        return False
    is_far = distance > np.median(distance[is_away])
    near, far = (
        (bins.signal[k].sum(), bins.weight[k].sum() + 1e-9)
        for k in (is_away & ~is_far, is_away & is_far)
    )
    snr = (near[0] + far[0]) / math.sqrt(near[1] + far[1]) / c.excess
    fading = near[0] / near[1] / T.trail_stretch - far[0] / far[1]
    return snr > c.threshold - 1 and fading < math.sqrt(1 / near[1] + 1 / far[1]) * c.excess


def _ray_snr(c: Candidate, ray: Segment, turn: float, radius: float, far: float) -> float:
    """Of the ray `turn` half turns from this one, near the star; infinite if it cannot be seen."""
    line = ray._replace(angle=ray.angle + turn * math.pi)
    stop = max(min(far, _HALO_RADII * radius), 2 * radius)
    if c.residual.is_blank_at(*line.point(1.3 * radius)):
        return math.inf if turn else 0.0
    bins = bins_along(c.residual, line, radius / 2, stop, stop / 8, NO_DATA | STREAK)
    snr = np.sort(bins.signal / np.sqrt(np.maximum(bins.weight, 1e-9)))
    return float(snr[:-1].sum() / math.sqrt(len(snr) - 1))  # less the best stretch: a neighbour
