"""One small test for each kind of clutter. A test's name is the reason given in rejected.ecsv."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from streaks.clutter.residual import NO_DATA
from streaks.measure.evidence import Evidence
from streaks.robust import median
from streaks.search.exact import Bins, bins_along
from streaks.search.track import Track

_LONGEST_SPIKE = 25  # radii of its star
_BROAD = 1.7  # times the usual width


def cosmic_ray(e: Evidence) -> bool:
    """It is sharper than the optics allow."""
    is_short = e.track.length < 30 * e.residual.fwhm
    limit = min(max((0.68 if is_short else 0.55) * e.residual.fwhm, 1.1), 2.6)
    if "assumed_fwhm" in e.residual.notes:
        limit = 1.7 if is_short else 1.2
    return e.track.fwhm * (1 + 1.5 / e.fit.snr) < limit


def bad_line(e: Evidence) -> bool:
    """It stays on one row or column, and lacks the PSF's profile or a clear margin over banding."""
    track = e.track
    drift = track.length * min(abs(math.sin(track.angle)), abs(math.cos(track.angle)))
    if drift > 0.07 * track.length + 1.5:
        return False
    is_exact = drift < 1.0 + 0.002 * track.length + 12 * track.sigma / e.snr
    is_long = track.length > 100 * track.sigma
    # Overscan and the chip's rim leave ridges along the borders.
    at_border = any(e.is_blank_beside(side * max(6 * e.width, 25)) for side in (-1, 1))
    if at_border and (e.snr < 2 * e.threshold or (drift < track.fwhm and e.open_ends == 2)):
        return True
    if e.breadth > 1.5 and drift < 2.5 * track.fwhm:
        return e.snr < 4 * e.threshold
    if is_exact:
        is_sharp = track.fwhm < max(0.85 * e.residual.fwhm / (1 + 2 / e.fit.snr), 1.3)
        return is_sharp or (is_long and e.snr < 2.5 * e.threshold)
    # Interference picked up during readout runs at a slight slant to the rows.
    return is_long and drift < 0.015 * track.length and e.snr < 1.5 * e.threshold


def compact(e: Evidence) -> bool:
    """It is too short for its width: a star, a close pair, a galaxy or a halo."""
    # A broad streak is a near one, and so fast that it is long, unless the frame cuts it short.
    widest = (25.0, 10.0, 4.0)[e.open_ends]
    if "assumed_fwhm" in e.residual.notes:
        widest = min(widest, 7.0)
    needed = np.interp(e.breadth, (1.3, 1.7, 2.6), (3.5, min(5, widest), widest)) * e.width
    unmasked = (e.fit.snr / e.fit.amplitude) ** 2 / (math.sqrt(math.pi) * e.track.sigma)
    return e.track.length < needed or unmasked < 0.7 * needed


def _stars_in_line(e: Evidence) -> list[tuple[int, float]]:
    """The bright sources that lie on the track or just past it, each with its place u."""
    sources, track = e.residual.sources, e.track
    count = len(sources.peak) - np.searchsorted(sources.peak[::-1], 60)
    span = track.half + 6 * sources.radius[:count] + 4 * e.width
    bright = np.flatnonzero(np.abs(sources.x[:count] - track.x) < span)
    bright = bright[np.abs(sources.y[bright] - track.y) < span[bright]]
    bright = bright[sources.radius[bright] > 1.5 * e.residual.fwhm]
    u, v = track.locate(sources.x[bright], sources.y[bright])
    radius, gap = sources.radius[bright], np.maximum(np.abs(u) - track.half, 0)
    aim = e.width + 0.15 * radius + gap * 4 * e.width / track.length / math.sqrt(e.snr)
    in_line = (np.abs(v) < aim) & (gap < 5 * radius + 2 * e.width)
    return list(zip(bright[in_line].tolist(), u[in_line].tolist(), strict=True))


def bleed(e: Evidence) -> bool:
    """It runs along a row or column from a star's halo, and is as bright as pixels get."""
    residual, track, sources = e.residual, e.track, e.residual.sources
    drift = track.length * min(abs(math.sin(track.angle)), abs(math.cos(track.angle)))
    if drift > 2 + 0.02 * track.length or e.fit.amplitude < 30 or not len(sources.x):
        return False
    point_snr = e.fit.amplitude * math.sqrt(2 * math.pi) * track.sigma
    for star, u in _stars_in_line(e):
        touches = abs(u) < track.half + 3 * sources.radius[star]
        if touches and sources.peak[star] > 3 * point_snr and track.half < 8 * sources.radius[star]:
            return True
    x, y = sources.x[:20], sources.y[:20]
    peaks = residual.values[np.rint(y).astype(int), np.rint(x).astype(int)]
    ridge = e.fit.amplitude * residual.noise.at(np.array([track.x]), np.array([track.y]))[0]
    if ridge < 0.3 * np.max(peaks * residual.noise.at(x, y)):
        return False
    # A streak's wings are as even as its core; a star's halo is a bulge on both sides.
    size, flanks = max(e.width, track.length / 30), []
    for side in (-1, 1):
        beside = track.shifted(side * (1.2 * e.width + 1.5))._replace(sigma=0.7)
        bins = bins_along(
            residual.values, residual.flags, beside, -track.half, track.half, size, NO_DATA
        )
        flanks.append(bins.signal / np.maximum(bins.weight, 1e-9))
    both = np.sort(np.minimum(*flanks))
    return bool(both[-1] > 3 + 3 * max(both[len(both) // 4], 0))


def spike(e: Evidence) -> bool:
    """It points at a far brighter star, and fades away from it."""
    residual, track, sources = e.residual, e.track, e.residual.sources
    point_snr = e.fit.amplitude * math.sqrt(2 * math.pi) * track.sigma
    for star, u in _stars_in_line(e):
        if sources.peak[star] < 5 * point_snr:
            continue
        radius, far = sources.radius[star], abs(u) + track.half
        if far > _LONGEST_SPIKE * radius:
            continue
        if far < 1.5 * radius + e.width:
            return True
        farthest = track.point(-track.half if u > 0 else track.half)
        angle = math.atan2(farthest[1] - sources.y[star], farthest[0] - sources.x[star])
        ray = Track(sources.x[star], sources.y[star], angle, 0.0, track.sigma)
        # The star's mask hides the brightest part of a spike, so look under it.
        bins = bins_along(residual.values, residual.flags, ray, radius, far, e.width / 2, NO_DATA)
        if _fades(bins, radius, _stands_alone(e, u, 6 * radius)):
            return True
    return e.open_ends == 1 and track.length < 60 * e.width and _fades_from_outside(e)


def _fades_from_outside(e: Evidence) -> bool:
    """The star may lie just beyond the edge of the data."""
    along, track = e.along, e.track
    outward = along.u if e.is_open(1) else -along.u
    (near, near_error), (far, far_error) = (
        (along.signal[part].sum() / weight, weight**-0.5)
        for part in (outward > track.half / 3, outward < -track.half / 3)
        for weight in [max(along.weight[part].sum(), 1e-9)]
    )
    return near > 2.2 * far and near - far > 3 * math.hypot(near_error, far_error)


def _stands_alone(e: Evidence, u: float, distance: float) -> bool:
    """Whether the track is significant without what lies within `distance` of `u`."""
    distant = np.abs(e.along.u - u) > distance
    return e.along.signal[distant].sum() > e.threshold * np.sqrt(e.along.weight[distant].sum())


def _fades(bins: Bins, radius: float, stands_alone: bool) -> bool:
    known = bins.weight > 0.3 * bins.weight.max()
    if known.sum() < 3:
        return False
    r, weight = bins.u[known], bins.weight[known]
    light = bins.signal[known] / weight
    outer = r >= median(r)
    far = max(median(light[outer]), 0)

    def outshines(near: np.ndarray, factor: float, halo: float) -> bool:
        error = 1.25 * math.hypot(weight[near].sum() ** -0.5, weight[outer].sum() ** -0.5)
        level = median(light[near]) - halo
        return level > factor * far and level - far > 2.5 * error

    if outshines(~outer, 1.7, 0.0):
        return True
    return not stands_alone and outshines(r <= max(min(2 * radius, r[len(r) // 3]), r[0]), 2, 0.2)


def edge(e: Evidence) -> bool:
    """It does not stand above both of its sides: a step, a slope or the rim of something."""
    strip, sigma = e.strip, e.track.sigma
    total, count = strip.total.sum(axis=0), strip.count.sum(axis=0)
    error = e.fit.amplitude / e.snr
    levels = []
    for sign in (1, -1):
        if e.is_blank_beside(sign * 3.5 * sigma):
            return True  # with one side missing, a ridge cannot be told from a step
        side = sign * strip.v
        near = (side > 2.4 * sigma) & (side < 4.2 * sigma)
        wide = (side > 2.4 * sigma) & (side < 8 * sigma)
        level = total[wide].sum() / (count[wide].sum() + 0.1 * count.max())
        if count[near].sum() > 0.3 * count.max():  # a parallel streak may lie further out
            level = min(level, total[near].sum() / count[near].sum() + 1.5 * error)
        levels.append(level)
    low, high = min(levels), max(levels)
    height = e.fit.amplitude - math.sqrt(2) * high
    if height < 0.55 * e.threshold * error:
        return True
    return high - low > 0.75 * height + 2.5 * error


def star_chain(e: Evidence) -> bool:
    """Stars and warm pixels, as common as they are in this frame, explain it."""
    if e.breadth > _BROAD:
        return False
    _, seen, shape = e.as_points
    tails, strength = e.depth.tails, e.snr / e.threshold
    if e.snr * tails.ranked_share(seen, shape) > 1.25 * e.threshold:
        return False  # its light may vary, but it is everywhere too bright for the sky
    share = tails.steady_share(seen, shape)
    if e.track.length > 15 * e.width:
        # Stars and galaxies cluster, so the more they explain, the wider the margin must be.
        return strength * share < 0.995 + min(abs(1 - share), 0.12)
    peaks = np.array([height for _, height in e.spots(6)]) * e.snr / e.matched.snr
    if strength < 1.9 and e.snr**2 - tails.explained(peaks) < e.threshold**2:
        return True
    # The threshold allows for the many ways to fit noise; a bright streak fits in only one.
    leeway = np.interp(e.track.length / e.width, (4.5, 6.5), (0.995, 0.85))
    return strength * share < np.interp(strength, (1.4, 2.0), (0.995, leeway))


def patch(e: Evidence) -> bool:
    """One short stretch is far brighter than the rest, and the rest alone is not significant."""
    signal, weight = (np.concatenate([[0], part.cumsum()]) for part in e.along[1:3])
    count, size = len(signal) - 1, 4
    while size <= count / 3:
        inner, held = signal[size:] - signal[:-size], weight[size:] - weight[:-size]
        left = np.maximum(weight[-1] - held, 1e-9)
        outer = (signal[-1] - inner) / np.sqrt(left)
        gain = np.maximum(inner, 0) ** 2 / np.maximum(held, 1e-9) + outer**2
        best = gain.argmax()
        is_brighter = inner[best] / weight[-1] > held[best] * signal[-1] / weight[-1] ** 2
        stands_out = gain[best] - signal[-1] ** 2 / weight[-1] > 11
        # The rest may be little else than noise that the fit has picked.
        if is_brighter and stands_out and outer[best] * e.snr < 0.92 * e.threshold * e.fit.snr:
            return held[best] < 0.7 * weight[-1]
        size *= 2
    return False


def galaxy(e: Evidence) -> bool:
    """A soft-edged oval fits it better than a line of even light with sharp ends."""
    residual, track = e.residual, e.matched.track
    if track.length > 30 * e.width or len(residual.sources.x) < 5 or e.open_ends == 2:
        return False
    usual = residual.field.sigma
    widths = [1.7 * usual, 2.8 * usual] if track.length < 20 * e.width else []
    if e.breadth > 1.15:
        widths.append(track.sigma)

    def view(sigma: float) -> Bins:
        half = track.half + 4 * sigma
        size = max(sigma / 2, track.length / 60)
        return bins_along(
            residual.values, residual.flags, track._replace(sigma=sigma), -half, half, size
        )

    def best(bins: Bins, shapes: np.ndarray) -> float:
        return np.max(shapes @ bins.signal / np.sqrt(np.maximum(shapes**2 @ bins.weight, 1e-9)))

    line = view(track.sigma)
    trims = track.half - track.sigma * np.arange(-1, 3.1, 0.5)[:, None]
    rise, fall = ndtr((line.u + trims) / usual), ndtr((trims - line.u) / usual)
    flat = best(line, rise[:, None] * fall)
    centres = np.linspace(-track.half, track.half, 17)[:, None, None]
    for sigma in widths:
        bins = view(sigma)
        lengths = sigma * np.array([1.2, 2, 3])
        if sigma == track.sigma:
            lengths = track.half * np.array([0.35, 0.5, 0.65])
        if (
            best(bins, np.exp(-0.5 * ((bins.u - centres) / lengths[:, None]) ** 2)) ** 2
            > flat**2 - 2
        ):
            return True
    return False


def arc(e: Evidence) -> bool:
    """It bends more than distortion would: a ghost's ring, a spiral arm or a filament."""
    track = e.track
    radius = 1 / max(2 * abs(track.bend), 1e-12)
    bow = abs(track.bend) * track.half**2
    return bow > 0.3 * e.width and radius < max(min(e.residual.values.shape), 4 * track.length)


def texture(e: Evidence) -> bool:
    """It lies amid structure, such as a halo or a nebula, and does not stand out from that."""
    track = e.track
    roughness = median(e.residual.roughness.at(*track.point(np.linspace(-1, 1, 9) * track.half)))
    if e.open_ends < 2 and e.snr < e.threshold * np.interp(roughness, (1.15, 1.6), (1.0, 3.0)):
        return True
    signal, weight = e.parallels
    beside = (np.abs(e.strip.v) > 4 * e.track.sigma) & (weight > 0.3 * weight.max())
    if beside.sum() < 6:
        return False
    snr = np.sort(signal[beside] / np.sqrt(weight[beside]))
    return e.fit.snr < e.threshold * snr[int(0.8 * len(snr))] / 1.8


def diffuse(e: Evidence) -> bool:
    """It is wider than the PSF, and no stronger than nebulae and errors of the background get."""
    if e.breadth < 1.2:
        return False
    margin = np.interp(e.breadth, (1.2, 1.7, 2.5, 6.0), (1.0, 1.4, 1.7, 2.5))
    if e.track.length < 12 * e.width:  # as faint galaxies are
        margin = max(margin, 1.65)
    elif e.breadth > _BROAD:  # the wings of stars add up in a crowded field
        margin *= np.sqrt(4.5 / e.depth.tails.ceiling)
    if e.snr < margin * e.threshold:
        return True
    track, residual = e.track, e.residual
    shape = np.exp(-0.5 * (e.strip.v / track.sigma) ** 2)
    signal, weight = e.strip.total @ shape, e.strip.count @ shape**2
    seen = weight > 0.3 * weight.max()
    faintest = np.min(signal[seen] / weight[seen] + 2 / np.sqrt(weight[seen]))
    if e.breadth > _BROAD and faintest < 0.4 * e.fit.amplitude:
        return True
    # Where the background bends sharply across the track, its map leaves ridges of this size.
    u, spacing = np.linspace(-track.half, track.half, 9), residual.background.cell
    sky = np.array(
        [residual.background.at(*track.shifted(k * spacing).point(u)) for k in range(-2, 3)]
    )
    sky /= residual.noise.at(*track.point(u))
    misfit = 0.5 * np.abs(np.diff(sky, 2, axis=0)).max(axis=0) + 0.05 * np.abs(sky[3] - sky[1])
    return e.fit.amplitude < median(misfit)


TESTS: tuple[Callable[[Evidence], bool], ...] = (
    bad_line,
    cosmic_ray,
    compact,
    bleed,
    spike,
    star_chain,
    edge,
    patch,
    galaxy,
    arc,
    texture,
    diffuse,
)


def reason_to_reject(evidence: Evidence) -> str | None:
    return next((test.__name__ for test in TESTS if test(evidence)), None)
