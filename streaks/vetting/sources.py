"""Rivals on the sky: stars and galaxies that happen to look like a line."""

import math

import numpy as np

from streaks.clutter.sources import FAINTEST_PEAK
from streaks.clutter.star_table import PEAK, REACH, STRETCH, X, Y
from streaks.order_statistics import median
from streaks.search.exact import bins_along
from streaks.vetting.blends import fit_blend
from streaks.vetting.candidate import Candidate
from streaks.vetting.reasons import Reason, Verdict, if_ahead
from streaks.vetting.tolerances import TOLERANCES as T

_CROWD_WIDTHS = 5 * T.shortest_widths  # within which the density of stars is taken
_COUNT_SLOPE = 0.7  # star counts go as 1 / flux to this power
_NEAR_IN_FLUX = 0.4  # the share of the counted stars within one e-fold of the candidate's light
_LONG_CHAIN = 1.6  # times the faintest subtracted peak: so bright a star may stay on a long ridge
_CENTRES = np.linspace(-0.8, 0.8, 13)  # of its half length, where a galaxy's middle may lie
_MINOR_AXES = 1, 1.7, 2.8  # times the narrowest that is no streak
_LONGEST_SCALE = 0.8  # of its half length
_STARS_A_GALAXY = 300  # where none is seen to be soft
_SIZE_RARITY = 4  # chi-square for each e-fold of size, as counts fall with its square


def too_short(c: Candidate) -> Verdict | None:
    """No streak so short for its width is sought: it is a star, a close pair or a halo."""
    widths = T.shortest_widths + c.open_ends
    if c.segment.length > widths * c.width and c.breadth > T.widest_sharp:
        # Its length may not be its own, or its width may be that of saturation or an unknown PSF.
        is_widened = c.saturation > T.saturated_share or not c.residual.psf.is_measured
        broad = T.shortest_broad_widths / 2 ** (c.open_ends + c.is_glaring + is_widened)
        widths += (max(broad, T.shortest_widths) - widths) * min(c.breadth - T.widest_sharp, 1)
    seen = (c.fit.snr / c.fit.amplitude) ** 2 / (math.sqrt(math.pi) * c.segment.sigma)
    is_short = c.segment.length < widths * c.width or seen < (widths - 1) * c.width
    return Verdict(Reason.COMPACT) if is_short else None


def fixed_light(c: Candidate) -> Verdict | None:
    """A faint rest of something that the neighbouring frames show in the same place on the sky."""
    if c.snr > 2 * c.threshold or c.share_that(c.residual.fixed_sky.holds) < T.most_of_a_line:
        return None
    return Verdict(Reason.STATIC)


def blend(c: Candidate) -> Verdict | None:
    """A few stars with the frame's PSF, each as costly as such stars are rare around here."""
    if c.segment.length > T.longest_blend_widths * c.width or c.is_broad or c.is_new:
        return None
    (alone, _), (beside, _) = _blends(c, c.width, shares=(0, 1))
    return if_ahead(
        Reason.COMPACT, alone - max(beside + c.explained - c.trust * c.even.chi_square, 0)
    )


def stars_beside(c: Candidate) -> np.ndarray:
    """The x, y and height of the stars that touch it, fitted together with it."""
    ((_, stars),) = _blends(c, 2 * c.width, shares=(1,))
    u, v = np.abs(c.segment.locate(stars[:, 0], stars[:, 1]))
    # What lies on its middle may be the bulge of a galaxy.
    return stars[(v > c.width / 2) | (u > c.segment.half - c.width)]


def _blends(c: Candidate, reach: float, shares: tuple[int, ...]) -> list[tuple[float, np.ndarray]]:
    """The best stars within `reach`, with (1) or without (0) the streak, and what they explain."""
    residual, segment = c.residual, c.segment
    x0, y0, x1, y1 = segment.ends()
    margin, (height, width) = reach + 1.5 * c.width, residual.values.shape
    top, left = max(int(min(y0, y1) - margin), 0), max(int(min(x0, x1) - margin), 0)
    box = np.s_[
        top : min(int(max(y0, y1) + margin) + 1, height),
        left : min(int(max(x0, x1) + margin) + 1, width),
    ]
    y, x = np.ogrid[box]
    u, v = segment.locate(x, y)
    is_near = (np.abs(v) < reach) & (np.abs(u) < segment.half + reach / 2)
    weights = np.float32(c.trust) * (residual.flags[box] == 0) / residual.variance[box]
    across = np.exp(-0.5 * (v / segment.sigma) ** 2)
    line = (across * np.interp(u, c.around.u, c.even.shape, 0, 0)).astype(np.float32)
    stamp, cost = residual.psf.stamp_at(segment.x, segment.y), _star_cost(c)
    image = residual.values[box].copy(), weights, is_near, stamp, residual.psf.nodes_per_pixel
    fits = (fit_blend(*image, share * line, cost) for share in shares)
    return [(gain, np.add(stars, (left, top, 0))) for gain, stars in fits]


def _star_cost(c: Candidate) -> float:
    """From the density of stars as bright as the candidate, and how well a fit pins one down."""
    sources, segment = c.residual.sources, c.segment
    count = int(np.searchsorted(-sources.peak, -c.point_snr / 2))
    near = _CROWD_WIDTHS * c.width
    apart = np.hypot(sources.x[:count] - segment.x, sources.y[:count] - segment.y)
    around = np.sum((apart < near) & (apart > segment.half + c.width)) - 1
    density = max(max(count, 1) / c.residual.values.size, around / (math.pi * near**2))
    snr = max(c.point_snr * math.sqrt(c.trust), T.clear_sigmas)
    # Place and flux are known to a Gaussian volume.
    volume = _NEAR_IN_FLUX * (2 * math.pi) ** 1.5 * 2 * c.psf.sigma**2 / (_COUNT_SLOPE * snr**3)
    return max(-2 * math.log(density * volume), T.freedom_cost / 2)


def star_chain(c: Candidate) -> Verdict | None:
    """Faint stars and warm pixels in a row, as common as the frame's own histogram shows them."""
    if (lead := lead_over_stars(c)) >= 0:
        return None
    is_one_spot = 2 * c.as_points[1].max() ** 2 > c.matched.snr**2
    return if_ahead(Reason.PATCH if is_one_spot else Reason.STAR_CHAIN, -lead)


def lead_over_stars(c: Candidate) -> float:
    """The chi-square by which the streak beats those, once it has paid its cost."""
    if c.is_broad:
        return -c.shortfall(1)
    _, seen, shape = c.as_points
    is_short = c.segment.length < T.longest_blend_widths * c.width
    if median(seen[shape > shape.max() / 2]) > FAINTEST_PEAK * (1 if is_short else _LONG_CHAIN):
        return -c.shortfall(1)  # stars as bright as that are fitted one by one
    tails = c.depth.new_tails if c.is_new else c.depth.tails
    # Its light may vary, if it is everywhere too bright for the sky.
    ranked = (c.snr * tails.ranked_share(seen, shape)) ** 2 - 2 * T.freedom_cost
    share = np.clip(1 - (1 - tails.steady_share(seen, shape)) * T.chain_margin, 0, 1)
    return max((c.snr * share) ** 2, ranked) - c.threshold**2


def _is_outskirts(c: Candidate) -> bool:
    """Whether it is a faint rest on both sides of a source's middle, all within that source."""
    stars, segment = c.residual.stars, c.segment
    if c.snr > 2 * c.threshold:
        return False
    table = stars.table[stars.is_subtracted & (stars.table[:, PEAK] > 2 * c.point_snr)]
    u, v = np.abs(segment.locate(table[:, X], table[:, Y]))
    extent = T.trail_stretch * table[:, REACH] * np.sqrt(table[:, STRETCH])
    return bool(np.any((v < c.width / 2) & (u < segment.half / 2) & (u + segment.half < extent)))


def galaxy(c: Candidate) -> Verdict | None:
    """A soft-edged oval, no thinner than a disc seen edge-on through this PSF."""
    segment = c.segment
    if segment.length > T.longest_galaxy_widths * c.width or c.open_ends == 2 or c.is_new:
        return None
    if _is_outskirts(c):
        return Verdict(Reason.GALAXY)
    u, size = c.around.u, c.around.size
    centres = segment.half * _CENTRES[:, None]
    psf = c.psf.sigma if c.residual.psf.is_measured else min(c.psf.sigma, segment.sigma)
    best, narrowest = -math.inf, max(segment.sigma, T.widest_sharp * psf)
    sources, stellar = c.residual.sources, math.hypot(c.residual.fwhm, c.residual.filtered.fwhm)
    soft = np.sum((sources.minor > T.widest_sharp * stellar) & ~sources.is_ridge)
    cost = c.cost - T.galaxy_odds - 2 * math.log(soft + len(sources.x) / _STARS_A_GALAXY + 0.01)
    for sigma in narrowest * np.array(_MINOR_AXES):
        line = segment._replace(sigma=sigma)
        bins = bins_along(c.residual, line, u[0] - size / 2, u[-1] + size / 2, size)
        lengths = np.geomspace(sigma, max(_LONGEST_SCALE * segment.half, sigma), 5)[:, None, None]
        offsets = (u - centres) / lengths
        shapes = np.array([np.exp(-0.5 * offsets**2), np.exp(-np.hypot(1.3 * offsets, 0.7))])
        gains = np.maximum(shapes @ bins.signal, 0) ** 2 / (shapes**2 @ bins.weight + 1e-9)
        # Large galaxies are rare, and thin ones rarer still.
        ratio = np.sqrt(np.maximum((lengths**2 - psf**2) / (sigma**2 - psf**2), 1))[..., 0]
        rarity = (
            _SIZE_RARITY * np.log(lengths[..., 0] / psf / 2).clip(0)
            + (ratio / T.galaxy_axis_ratio) ** 2
        )
        best = max(best, np.max(c.trust * gains - rarity))
    return if_ahead(Reason.GALAXY, best - cost - max(c.explained, 0))
