"""A search of a small simulated frame with work for every kernel, to compile and cache them."""

import numpy as np

from streaks.detection import detect
from streaks.simulation import Scene


def rehearse() -> None:
    scene = Scene((256, 256))
    scene.add_stars(30)
    scene.add_streak(40, 30, 200, 220, snr=40)
    scene.add_streak(110, 20, 240, 70, snr=8)  # faint enough to be weighed against the stars
    scene.add_light(np.random.default_rng(0).normal(0, 0.4, (256, 1)))  # banding
    detect(scene.render())
