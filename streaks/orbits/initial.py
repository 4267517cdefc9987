"""Orbits to start from, for one pass of an object of which nothing is known.

Two lines of sight and a range along each give an orbit. A grid of such ranges is tried, and the
other observations choose among them.
"""

from itertools import combinations

import numpy as np

from streaks.common import sphere
from streaks.orbits.arc import Arc
from streaks.orbits.elements import LONGITUDE, MOTION, eccentricity, from_states, perigee_km
from streaks.tracks.viewpoint import EARTH_GM_KM3_S2, EARTH_RADIUS_KM

_RANGES_KM = np.geomspace(120, 400_000, 240)  # from re-entry to the Moon
_CLIMBS = np.linspace(-1.2, 1.2, 17)  # the change of radius a second, over a circular orbit's speed
_MOST_OBSERVATIONS = 9  # that are used; the median of their misses ignores a few outliers
_ECCENTRIC_STARTS = 3  # each from another span of ranges
_RANGES_IN_A_SPAN = 12  # which make a factor of 1.5


def initial_orbits(arc: Arc, epoch: float) -> list[np.ndarray]:
    """The most nearly circular orbit, and a few others that fit."""
    sample = arc[np.unique(np.linspace(0, len(arc) - 1, _MOST_OBSERVATIONS).round().astype(int))]
    # Any one observation may be wrong, so the two that fix the orbit are chosen in several ways.
    last = len(sample) - 1
    pairs = {(0, last), (1, last - 1)} if last > 4 else set(combinations(range(last + 1), 2))
    pairs |= {(2, last - 2)} if last > 6 else set()
    trials = [
        _trials(sample, first, second, epoch)
        for first, second in sorted(pairs)
        if sample.time[second] > sample.time[first]
    ]
    trials = [(elements, miss) for elements, miss in trials if np.isfinite(miss).any()]
    if not trials:
        return []
    elements, miss = min(trials, key=lambda trial: trial[1].min())
    roundest = np.argmin(np.where(np.isfinite(miss), eccentricity(elements), np.inf))
    spans = miss.reshape(-1, _RANGES_IN_A_SPAN * len(_CLIMBS))
    best = spans.argmin(axis=1) + spans.shape[1] * np.arange(len(spans))
    best = best[np.argsort(miss[best])][:_ECCENTRIC_STARTS]
    return [elements[row] for row in dict.fromkeys([roundest, *best]) if np.isfinite(miss[row])]


def _trials(arc: Arc, first: int, second: int, epoch: float) -> tuple[np.ndarray, np.ndarray]:
    """The elements at each node of the grid, and their median miss; infinite for no orbit."""
    seconds = arc.time[second] - arc.time[first]
    start = arc.site[first] + np.repeat(_RANGES_KM, len(_CLIMBS))[:, None] * arc.direction[first]
    radius = np.linalg.norm(start, axis=1)
    climbed = radius + np.resize(_CLIMBS, len(start)) * np.sqrt(EARTH_GM_KM3_S2 / radius) * seconds
    site, direction = arc.site[second], arc.direction[second]
    with np.errstate(invalid="ignore", divide="ignore"):
        depth = np.sqrt((site @ direction) ** 2 + climbed.clip(0) ** 2 - site @ site)
        stop = site + (depth - site @ direction)[:, None] * direction
        # Over a part of a revolution the motion is taken to be harmonic, as it is on a circle.
        rate = np.sqrt(EARTH_GM_KM3_S2 / ((radius + climbed) / 2) ** 3)[:, None]
        half = np.where(rate * seconds < np.pi, rate * seconds / 2, np.nan)
        place, sweep = (stop + start) / (2 * np.cos(half)), (stop - start) / (2 * np.sin(half))
        middle = arc.time[first] + seconds / 2
        turn = (rate * (arc.time - middle))[..., None]
        places = place[:, None] * np.cos(turn) + sweep[:, None] * np.sin(turn)
        misses = sphere.separation(sphere.normalised(places - arc.site), arc.direction)
        elements = from_states(place, rate * sweep)
    # The two that fix the orbit always fit, so they count only if there are no others.
    others = np.delete(misses, [first, second], axis=1) if len(arc) > 2 else misses
    elements[:, LONGITUDE] += elements[:, MOTION] * (epoch - middle) / 60
    is_orbit = perigee_km(elements) > EARTH_RADIUS_KM
    return elements, np.where(is_orbit, np.median(others, axis=1), np.inf)
