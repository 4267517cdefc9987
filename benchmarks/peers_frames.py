"""The simulated frames of peers.py, and the one rule by which every detector is scored."""

import math
from typing import NamedTuple

import numpy as np

from streaks.simulation import Scene, TrueStreak

SIDE = 256  # small, so that findsat_mrt and the direct FMA get through a thousand frames
FWHM = 3.0
SATURATION = 65535.0
SPIKE_ANGLE = 45.0
SKIES = {"noise": "White noise", "stars": "Stars and clutter"}
LENGTHS = (30, 90, 240)
MEASURING, CHOOSING, CALIBRATING = range(3)  # no two purposes share a seed

# Loose enough for a detector that gives edges, pieces, or lines without ends.
MATCH_DEGREES, MATCH_ACROSS, MATCH_ALONG = 10.0, 2 * FWHM, 5 * FWHM


class Segment(NamedTuple):
    x0: float
    y0: float
    x1: float
    y1: float
    score: float  # on the detector's own scale


def simulate(
    sky: str, purpose: int, index: int, length: int = 0, snr: float = 0.0, side: int = SIDE
) -> tuple[np.ndarray, TrueStreak | None]:
    """A frame with one streak, in any direction and wholly inside, or with none."""
    rng = np.random.default_rng([list(SKIES).index(sky), purpose, index, length, round(100 * snr)])
    seed = int(rng.integers(2**62))
    if sky == "noise":
        scene = Scene((side, side), seed=seed, fwhm=FWHM)
    else:
        scene = _star_field(side, seed, rng)
    truth = None
    if length:
        angle = rng.uniform(0, math.pi)
        half = length / 2 * np.array([math.cos(angle), math.sin(angle)])
        margin = np.abs(half) + 2 * FWHM
        middle = rng.uniform(margin, side - 1 - margin)
        truth = scene.add_streak(*(middle - half), *(middle + half), snr=snr)
    return scene.render(), truth


def _star_field(side: int, seed: int, rng: np.random.Generator) -> Scene:
    scene = Scene(
        (side, side),
        seed=seed,
        fwhm=FWHM,
        moffat_beta=3.5,
        gain=10.0,
        saturation=SATURATION,
        bleed=True,
    )
    scene.add_light(np.linspace(0, side / 1000, side))  # the sky rises by a sigma in 1000 px
    scene.add_stars(side**2 // 2000)
    scene.add_hot_pixels(side**2 // 2000)
    scene.add_cosmic_rays(side**2 // 30000)
    scene.add_galaxy(
        *rng.uniform(0, side, 2),
        peak=rng.uniform(3, 30),
        radius=rng.uniform(2, 6),
        axis_ratio=rng.uniform(0.3, 0.9),
        angle_deg=rng.uniform(0, 180),
    )
    if rng.random() < 0.25:
        scene.add_star(*rng.uniform(0, side, 2), peak=1e4, spikes=4, spike_angle_deg=SPIKE_ANGLE)
    if rng.random() < 0.25:
        scene.add_bad_column(int(rng.integers(side)), level=3)
    return scene


def matches(found: Segment, truth: TrueStreak | Segment) -> bool:
    """Whether `found` runs beside `truth`, in its direction, for MATCH_ALONG pixels."""
    origin, span = complex(truth.x0, truth.y0), complex(truth.x1 - truth.x0, truth.y1 - truth.y0)
    # Turned so that the truth runs from 0 along the real axis.
    a, b = ((complex(*end) - origin) * abs(span) / span for end in (found[:2], found[2:4]))
    if abs((b - a).imag) > abs(b - a) * math.sin(math.radians(MATCH_DEGREES)):
        return False
    points = np.linspace(a, b, 1000)
    beside = (abs(points.imag) <= MATCH_ACROSS) & (points.real >= 0) & (points.real <= abs(span))
    return beside.mean() * abs(b - a) >= MATCH_ALONG


def distinct(segments: list[Segment]) -> list[Segment]:
    """The strongest of each group that match one another, so that one flaw is one false alarm."""
    kept = []
    for segment in sorted(segments, key=lambda segment: -segment.score):
        if not any(matches(segment, other) for other in kept):
            kept.append(segment)
    return kept
