"""Whitening takes structure away, keeps most of a streak, and leaves white noise alone."""

import numpy as np
import pytest
from support.detection import config
from support.kinds.drawing import SIDE, X, Y, smooth

import streaks
from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.frames.frame import Frame
from streaks.simulation import Scene


def structure_of(scene):
    return remove_clutter(Frame(scene.render()), ClutterSettings()).structure


@pytest.mark.parametrize("seed", range(4))
def test_white_noise_is_left_alone(seed):
    assert structure_of(Scene((512, 512), seed=seed)) is None


def test_only_the_part_of_the_frame_that_needs_it_is_whitened():
    scene = Scene((SIDE, 2 * SIDE))
    scene.add_light(np.hstack([np.sin(0.2 * X + 0.1 * Y) * (X < 250), 0 * X]))
    kept = structure_of(scene).line_light.values
    assert kept[:, :3].max() < 1
    assert kept[:, -4:].min() == 1


def test_a_pattern_costs_nothing_to_a_streak_across_it():
    def snr(amplitude):
        scene = Scene((SIDE, SIDE), seed=1)
        scene.add_light(amplitude * np.sin(0.3 * (X + Y)))
        scene.add_streak(60, 60, 340, 330, snr=20)
        (streak,) = streaks.detect(scene.render(), config=config(clutter={"fwhm": 3})).streaks
        return streak.snr

    assert snr(1.0) > 0.7 * snr(0.0)


def test_the_stated_depth_is_reached_on_fringes():
    def search(seed, snr):
        scene = Scene((SIDE, SIDE), seed=seed)
        scene.add_light(0.7 * np.sin(6 * smooth(np.random.default_rng(seed), 55)))
        scene.add_streak(150, 160, 230, 205, snr=snr)
        return streaks.detect(scene.render())

    depth = np.median([search(seed, 1).quality.limiting_snr for seed in range(3)])
    assert 6.5 < depth < 11
    assert sum(len(search(seed, 1.6 * depth).streaks) for seed in range(10)) >= 8
    assert sum(len(search(seed, 0.45 * depth).streaks) for seed in range(10)) <= 2
