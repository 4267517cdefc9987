"""Lines that a bright star throws out."""

import math

import numpy as np

from streaks.clutter.residual import NO_DATA
from streaks.measure.evidence import Evidence
from streaks.robust import median
from streaks.search.exact import Bins, bins_along
from streaks.search.track import Track

_LONGEST_SPIKE = 25  # radii of its star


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
        if far > _LONGEST_SPIKE * radius * (3 if sources.peak[star] > 1000 else 1):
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
