"""Edges, rings and filaments of the background."""

import math

import numpy as np

from streaks.order_statistics import median
from streaks.vetting.evidence import Evidence


def edge(e: Evidence) -> bool:
    """It does not stand above both of its sides: a step, a slope or the rim of something."""
    strip, sigma = e.strip, e.segment.sigma
    total, count = strip.total.sum(axis=0), strip.pixels.sum(axis=0)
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
    if height < 0.55 * e.threshold * error or height < 0.25 * e.sky_bend:
        return True
    tilt = high - low - 2.5 * error
    return tilt > 0.75 * height or (tilt > 0.15 * height and height < 1.2 * e.sky_bend)


def arc(e: Evidence) -> bool:
    """It bends more than distortion would: a ghost's ring, a spiral arm or a filament."""
    segment = e.segment
    radius = 1 / max(2 * abs(segment.bend), 1e-12)
    bow = abs(segment.bow)
    return bow > 0.45 * e.width and radius < max(min(e.residual.values.shape), 4 * segment.length)


def texture(e: Evidence) -> bool:
    """It lies amid structure, such as a halo or a nebula, and does not stand out from that."""
    segment = e.segment
    roughness = median(
        e.residual.roughness.at(*segment.point(np.linspace(-1, 1, 9) * segment.half))
    )
    if e.open_ends < 2 and e.snr < e.threshold * np.interp(roughness, (1.15, 1.6), (1.0, 3.0)):
        return True
    signal, weight = e.parallels
    beside = (np.abs(e.strip.v) > 4 * e.segment.sigma) & (weight > 0.3 * weight.max())
    if beside.sum() < 6:
        return False
    snr = np.sort(signal[beside] / np.sqrt(weight[beside]))
    return e.fit.snr < e.threshold * snr[int(0.8 * len(snr))] / 1.8


def diffuse(e: Evidence) -> bool:
    """It is wider than the PSF, and no stronger than nebulae and errors of the background get."""
    if e.breadth < 1.2:
        return False
    margin = float(np.interp(e.breadth, (1.2, 1.4, 2.5, 6.0), (1.0, 1.35, 1.7, 2.5)))
    if e.segment.length < 12 * e.width:  # as faint galaxies are
        margin = max(margin, float(np.interp(e.depth.tails.ceiling, (1.7, 2.2), (3.0, 1.65))))
    elif e.is_broad:  # the wings of stars add up in a crowded field
        margin *= np.sqrt(4.5 / e.depth.tails.ceiling)
    if e.snr < margin * e.threshold:
        return True
    if e.is_glaring and (e.open_ends == 2 or e.segment.length > 25 * e.width):
        return False
    shape = np.exp(-0.5 * (e.strip.v / e.segment.sigma) ** 2)
    signal, weight = e.strip.total @ shape, e.strip.pixels @ shape**2
    seen = weight > 0.3 * weight.max()
    faintest = np.min(signal[seen] / weight[seen] + 2 / np.sqrt(weight[seen]))
    if e.is_broad and faintest < 0.4 * e.fit.amplitude:
        return True
    return e.fit.amplitude < 0.5 * e.sky_bend
