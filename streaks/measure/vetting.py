"""One small test for each kind of clutter. A test's name is the reason given in rejected.ecsv."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from streaks.measure.evidence import Evidence
from streaks.robust import median

_STAR_COST = 14.0  # the chi-square that it takes to earn one more faint star


def cosmic_ray(e: Evidence) -> bool:
    """It is sharper than the optics allow."""
    is_short = e.track.length < 30 * e.residual.fwhm
    limit = min(max((0.68 if is_short else 0.55) * e.residual.fwhm, 1.1), 2.6)
    if "assumed_fwhm" in e.residual.notes:
        limit = 1.7 if is_short else 1.2
    return e.track.fwhm < limit


def bad_line(e: Evidence) -> bool:
    """It stays on one row or column, and lacks the PSF's profile or a clear margin over banding."""
    track = e.track
    drift = track.length * min(abs(math.sin(track.angle)), abs(math.cos(track.angle)))
    if drift > 1.0 + 6 * track.sigma / e.snr:
        return False
    if track.fwhm < 0.8 * e.residual.fwhm or track.fwhm < 1.4:
        return True
    return track.length > 60 * track.sigma and e.snr < 1.4 * e.threshold


def compact(e: Evidence) -> bool:
    """It is too short for its width: a star, a close pair, a galaxy or a halo."""
    is_wide = e.track.fwhm > 1.5 * e.residual.fwhm
    needed = 3.5 if not is_wide else (10.0, 6.0, 4.0)[e.open_ends]
    return e.track.length < needed * e.width


def spike(e: Evidence) -> bool:
    """It points at a far brighter star, and fades away from it: a diffraction spike or a bleed."""
    sources, track, along = e.residual.sources, e.track, e.along
    ridge = e.fit.snr * math.sqrt(1.5 * e.width / track.length)
    bright = np.flatnonzero((sources.peak > 60) & (sources.radius > 1.5 * e.residual.fwhm))
    u, v = track.locate(sources.x[bright], sources.y[bright])
    radius, gap = sources.radius[bright], np.maximum(np.abs(u) - track.half, 0)
    aim = e.width + 0.1 * radius + gap * 3 * e.width / track.length / math.sqrt(e.snr)
    for i in np.flatnonzero((np.abs(v) < aim) & (gap < 3 * radius + 2 * e.width)):
        distance = np.abs(along.u - u[i])
        known = along.weight > 0.3 * along.weight.max()
        distance, light = distance[known], (along.signal[known] / along.weight[known])
        middle = median(distance)
        near, far = median(light[distance <= middle]), median(light[distance >= middle])
        typical = ridge * median(light) / e.fit.amplitude
        if sources.peak[bright[i]] < 8 * typical:
            continue
        fades = near > 1.5 * far and (near - far) * e.snr > 3 * e.fit.amplitude
        if fades or (distance.max() < 4 * radius[i] and sources.peak[bright[i]] > 100 * typical):
            return True
    return False


def edge(e: Evidence) -> bool:
    """It does not stand above both of its sides: a step, a slope or the rim of something."""
    strip, sigma = e.strip, e.track.sigma
    total, count = strip.total.sum(axis=0), strip.count.sum(axis=0)
    error = e.fit.amplitude / e.snr
    levels = []
    for side in (strip.v, -strip.v):
        near = (side > 2.4 * sigma) & (side < 4.2 * sigma)
        wide = (side > 2.4 * sigma) & (side < 8 * sigma)
        if count[wide].sum() < 0.12 * count[np.abs(side) < 2.8 * sigma].sum():
            return True  # one side is missing, so a ridge cannot be told from a step
        level = total[wide].sum() / count[wide].sum()
        if count[near].sum():  # a parallel streak may lie further out
            level = min(level, total[near].sum() / count[near].sum() + 1.5 * error)
        levels.append(level)
    low, high = min(levels), max(levels)
    height = e.fit.amplitude - math.sqrt(2) * high
    if height < 0.55 * e.threshold * error:
        return True
    return high - low > 0.75 * height + 2.5 * error


def star_chain(e: Evidence) -> bool:
    """A few PSF-sized pieces hold its light."""
    along = e.along
    rest = np.ones(len(along.u), bool)
    for used, (u, _) in enumerate(e.spots, 1):
        rest &= np.abs(along.u - u) > 0.9 * e.width
        weight = along.weight[rest].sum()
        if weight < 0.3 * along.weight.sum():
            break
        remainder = max(along.signal[rest].sum(), 0) ** 2 / weight / e.excess**2
        if remainder + used * _STAR_COST < 0.9 * e.threshold**2:
            return True
    return False


def lumpy(e: Evidence) -> bool:
    """It is short, and its light is far from even: blended stars, or a galaxy with a nucleus."""
    along = e.along
    if e.track.length > 25 * e.width:
        return False
    signal, weight = (ndimage.uniform_filter1d(part, 3) * 3 for part in along[1:3])
    known = (weight > 0.4 * weight.max()) & (np.abs(along.u) < e.track.half - 0.7 * e.width)
    if known.sum() < 3:
        return True
    light = signal[known] / weight[known]
    noise = np.mean(1 / weight[known])
    freedom = known.sum() / 3
    return light.var() - noise * (1 + 2.5 * math.sqrt(2 / freedom)) > (0.3 * light.mean()) ** 2


def arc(e: Evidence) -> bool:
    """It bends more than distortion would: a ghost's ring, a spiral arm or a filament."""
    track = e.track
    radius = 1 / max(2 * abs(track.bend), 1e-12)
    bow = abs(track.bend) * track.half**2
    return bow > 0.3 * e.width and radius < max(min(e.residual.values.shape), 4 * track.length)


def texture(e: Evidence) -> bool:
    """Parallel lines beside it vary so much that it does not stand out."""
    signal, weight = (part.sum(axis=0) for part in e.parallels)
    beside = (np.abs(e.strip.v) > 4 * e.track.sigma) & (weight > 0.3 * weight.max())
    if beside.sum() < 6:
        return False
    snr = np.abs(signal[beside]) / np.sqrt(weight[beside])
    spread = float(np.sort(snr)[int(0.6 * len(snr))]) / 0.84
    return e.fit.snr < e.threshold * spread / 1.5


TESTS: tuple[Callable[[Evidence], bool], ...] = (
    bad_line,
    cosmic_ray,
    compact,
    spike,
    star_chain,
    edge,
    lumpy,
    arc,
    texture,
)


def reason_to_reject(evidence: Evidence) -> str | None:
    return next((test.__name__ for test in TESTS if test(evidence)), None)
