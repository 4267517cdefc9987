"""Lines that a bright star throws out."""

import math

import numpy as np

from streaks.clutter.residual import NO_DATA
from streaks.order_statistics import median
from streaks.search.exact import Bins, bins_along
from streaks.search.segment import Segment
from streaks.vetting.evidence import Evidence

_GLARING_STAR = 1000  # sigma: its reflections and spikes reach far, and may be lopsided
_LONGEST_SPIKE = 25  # radii of its star


def bleed(e: Evidence) -> bool:
    """It runs along a row or column from a star's halo, and is as bright as pixels get."""
    residual, segment, sources = e.residual, e.segment, e.residual.sources
    if segment.drift > 3 + 0.02 * segment.length or e.fit.amplitude < 5 or not len(sources.x):
        return False
    for star, u in _stars_in_line(e, brighter_by=3) if e.fit.amplitude > 15 else ():
        radius = sources.radius[star]
        if abs(u) < segment.half + 3 * radius and segment.half < 8 * radius:
            return True
    if e.share_of_brightest < 0.3:
        return False
    # A streak's wings are as even as its core. A bleed has a star's halo somewhere along it,
    # perhaps beyond the piece that was fitted.
    axis = segment._replace(angle=round(segment.angle / (math.pi / 2)) * math.pi / 2, bend=0.0)
    half, size = 3 * segment.half + 10 * e.width, max(e.width, segment.length / 30)

    def light(left: float, sigma: float) -> np.ndarray:
        line = axis.shifted(left)._replace(sigma=sigma)
        bins = bins_along(residual.values, residual.flags, line, -half, half, size, NO_DATA)
        return bins.light * residual.noise.at(*line.point(bins.u))

    core, aside = light(0, segment.sigma), 1.2 * e.width + 1.5
    unit = residual.noise.at(np.array([segment.x]), np.array([segment.y]))[0]
    runs = np.cumsum(core < 0.25 * e.fit.amplitude * unit)
    flanks = np.minimum(light(aside, 0.7), light(-aside, 0.7)) / unit
    flanks = np.sort(flanks[runs == runs[len(runs) // 2]])
    least = 2 if len(flanks) * size < 12 * e.width else max(2, 0.15 * e.fit.amplitude)
    return bool(flanks[-1] > least + 3 * max(flanks[len(flanks) // 5], 0))


def spike(e: Evidence) -> bool:
    """It points at a far brighter star, and fades away from it."""
    residual, segment, sources = e.residual, e.segment, e.residual.sources
    if e.breadth > 2.8:
        return False
    for star, u in _stars_in_line(e, brighter_by=5):
        radius, far = sources.radius[star], abs(u) + segment.half
        if far > _LONGEST_SPIKE * radius * (3 if sources.peak[star] > _GLARING_STAR else 1):
            continue
        if far < 1.5 * radius + e.width:
            return True
        farthest = segment.point(-segment.half if u > 0 else segment.half)
        angle = math.atan2(farthest[1] - sources.y[star], farthest[0] - sources.x[star])
        ray = Segment(sources.x[star], sources.y[star], angle, 0.0, segment.sigma)
        # The star's mask hides the brightest part of a spike, so look under it.
        bins = bins_along(
            residual.values, residual.flags, ray, 0.8 * radius, far, e.width / 2, NO_DATA
        )
        noise = residual.noise.at(*ray.point(bins.u))  # a halo raises it, which hides the fading
        noise /= noise[-1]
        bins = bins._replace(signal=bins.signal / noise, weight=bins.weight / noise**2)
        stands_alone = _stands_alone(e, u, 6 * radius)
        if _fades(bins, radius, stands_alone):
            # Diffraction is symmetric.
            turns = [] if sources.peak[star] > _GLARING_STAR else [math.pi]
        elif stands_alone:
            continue
        else:
            turns = [math.pi / 2, -math.pi / 2, math.pi]
        if all(_has_ray(e, ray, radius, turn) for turn in turns):
            return True
    return e.open_ends == 1 and segment.length < 60 * e.width and _fades_from_outside(e)


def _stars_in_line(e: Evidence, brighter_by: float) -> list[tuple[int, float]]:
    """The bright sources that lie on the segment or just past it, each with its place u."""
    sources, segment = e.residual.sources, e.segment
    count = len(sources.peak) - np.searchsorted(
        sources.peak[::-1], max(60, brighter_by * e.point_snr)
    )
    span = segment.half + 6 * sources.radius[:count] + 4 * e.width
    bright = np.flatnonzero(np.abs(sources.x[:count] - segment.x) < span)
    bright = bright[np.abs(sources.y[bright] - segment.y) < span[bright]]
    bright = bright[sources.radius[bright] > 1.5 * e.residual.fwhm]
    u, v = segment.locate(sources.x[bright], sources.y[bright])
    radius, gap = sources.radius[bright], np.maximum(np.abs(u) - segment.half, 0)
    aim = e.width + 0.15 * radius + gap * 4 * e.width / segment.length / math.sqrt(e.snr)
    in_line = (np.abs(v) < aim) & (gap < 5 * radius + 2 * e.width)
    return list(zip(bright[in_line].tolist(), u[in_line].tolist(), strict=True))


def _fades(bins: Bins, radius: float, stands_alone: bool) -> bool:
    known = bins.weight > 0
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


def _has_ray(e: Evidence, ray: Segment, radius: float, turn: float) -> bool:
    """Whether the star has a like ray `turn` radians from this one, as far as can be seen."""
    residual, levels = e.residual, []
    for angle in (ray.angle, ray.angle + turn):
        line = ray._replace(angle=angle)
        bins = bins_along(
            residual.values, residual.flags, line, radius, 2.5 * radius, radius / 4, NO_DATA
        )
        levels.append(median(bins.signal / np.where(bins.weight > 0, bins.weight, np.nan)))
    return not levels[1] < max(0.25 * levels[0], 0.5)


def _fades_from_outside(e: Evidence) -> bool:
    """The star may lie just beyond the edge of the data."""
    along, segment = e.along, e.segment
    outward = along.u if e.is_open(1) else -along.u

    def level(part: np.ndarray) -> tuple[float, float]:
        weight = max(along.weight[part].sum(), 1e-9)
        return along.signal[part].sum() / weight, weight**-0.5

    near, near_error = level(outward > segment.half / 3)
    far, far_error = level(outward < -segment.half / 3)
    return near > 2.2 * far and near - far > 3 * math.hypot(near_error, far_error)


def _stands_alone(e: Evidence, u: float, distance: float) -> bool:
    """Whether the segment is significant without what lies within `distance` of `u`."""
    distant = np.abs(e.along.u - u) > distance
    return e.along.signal[distant].sum() > e.threshold * np.sqrt(e.along.weight[distant].sum())
