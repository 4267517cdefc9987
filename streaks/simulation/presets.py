"""The frames that `streaks simulate` writes: a night of one field, and the three samples."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from streaks.simulation.light_curves import flashing
from streaks.simulation.observation import Observation
from streaks.simulation.scene import Scene

NamedScene = tuple[str, Scene, Observation]

CADENCE_S = 30
DRIFT_PX = (0.8, -0.5)  # of the stars, from one frame to the next


def night(
    *,
    frames: int,
    shape: tuple[int, int],
    streaks: int,
    snr: float,
    stars: int,
    fwhm: float,
    clutter: bool,
    seed: int,
) -> Iterator[NamedScene]:
    """Successive frames of one slowly drifting field, each with streaks of its own."""
    first = datetime.fromisoformat(Observation().start)
    for index in range(frames):
        rng = np.random.default_rng([seed, index])
        scene = Scene(
            shape,
            seed=int(rng.integers(2**62)),
            fwhm=fwhm,
            moffat_beta=3.5 if clutter else None,
            gain=10.0 if clutter else None,
            vignetting=0.3 if clutter else 0.0,
            saturation=65535.0,
            bleed=clutter,
        )
        shift = DRIFT_PX[0] * index, DRIFT_PX[1] * index
        scene.add_stars(stars, shift=shift, seed=seed)
        if clutter:
            _add_clutter(scene, shift, seed)
        for _ in range(streaks):
            scene.add_streak(*_random_ends(shape, fwhm, rng), snr=snr)
        start = first + timedelta(seconds=CADENCE_S * index)
        yield f"frame_{index:04d}.fits", scene, Observation(start=start.isoformat())


def _random_ends(
    shape: tuple[int, int], fwhm: float, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    """A streak inside the frame, in any direction, from 10 FWHM to half the frame long."""
    longest = min(shape) / 2
    length = rng.uniform(min(10 * fwhm, longest), longest)
    angle = rng.uniform(0, math.pi)
    half = length / 2 * np.array([math.cos(angle), math.sin(angle)])
    size = np.array(shape[::-1])
    margin = np.abs(half) + 0.05 * size
    middle = rng.uniform(margin, size - 1 - margin)
    return (*(middle - half).tolist(), *(middle + half).tolist())


def _add_clutter(scene: Scene, shift: tuple[float, float], seed: int) -> None:
    """What is on the sky moves with the stars; the sensor's flaws stay where they are."""
    rng = np.random.default_rng([seed, 0, 1])
    rows, columns = scene.shape
    star, *galaxies = rng.uniform(0.1, 0.9, (4, 2)) * (columns, rows) + shift
    scene.add_star(*star, peak=5e4, spikes=4)
    for galaxy in galaxies:
        scene.add_galaxy(
            *galaxy,
            peak=rng.uniform(3, 30),
            radius=rng.uniform(3, 10),
            axis_ratio=rng.uniform(0.2, 0.9),
            angle_deg=rng.uniform(0, 180),
        )
    scene.add_bad_column(int(rng.integers(columns)), level=3)
    scene.add_hot_pixels(rows * columns // 2000, seed=seed)
    scene.add_cosmic_rays(rows * columns // 50000)


def samples() -> Iterator[NamedScene]:
    """The files of fits_samples/."""
    # The case of Tartakovsky & Spivak: near-vertical, 70 pixels long, its ridge under the noise.
    faint = Scene((512, 512), seed=1)
    faint.add_streak(252.5, 221.1, 258.5, 290.85, peak=0.9)
    yield "faint.fits", faint, Observation(start="2025-03-01T23:00:00", centre_deg=(150, -4.5))

    field = Scene((640, 768), seed=2, gain=10.0, saturation=65535.0)
    field.add_stars(500)
    field.add_galaxy(610, 140, peak=12, radius=7, axis_ratio=0.45, angle_deg=35)
    field.add_hot_pixels(40)
    field.add_streak(70, 90, 460, 215, peak=8)
    field.add_streak(660, 290, 330, 570, peak=6, light_curve=flashing(45, duty=0.6, floor=0.15))
    field.add_streak(120, 380, 215, 545, snr=14)
    yield "star_field.fits", field, Observation(start="2025-03-01T23:05:00")

    empty = Scene((512, 512), seed=3, gain=10.0, saturation=65535.0)
    empty.add_stars(250)
    yield "empty.fits", empty, Observation(start="2025-03-01T23:10:00", centre_deg=(165, 35))
