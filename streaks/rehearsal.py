"""A search of a small simulated frame with work for every kernel, to compile and cache them."""

import numpy as np

from streaks.detection import detect
from streaks.simulation import Scene


def rehearse() -> None:
    scene = Scene((256, 256))
    scene.add_stars(30)
    scene.add_streak(40, 30, 200, 220, snr=120)
    scene.add_streak(110, 20, 240, 70, snr=9)  # faint enough to be weighed against the stars
    scene.add_streak(30, 200, 50, 212, snr=40)  # short enough to be fitted as a blend
    scene.add_light(np.random.default_rng(0).normal(0, 0.4, (256, 1)))  # banding
    image = scene.render()
    image[:, -12:] = 0  # a stretch without data
    detect(image).stages.residual  # noqa: B018
