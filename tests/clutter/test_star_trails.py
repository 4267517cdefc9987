"""Trailed stars are subtracted in the clutter stage, and nothing else is."""

import numpy as np
import pytest

import streaks
from streaks.clutter.removal import remove_clutter
from streaks.detection import measure_line
from streaks.frames.frame import Frame
from streaks.simulation import Scene

SHAPE = (360, 360)


def trailed(seed, trail):
    scene = Scene(SHAPE, seed=seed, moffat_beta=3.5)
    scene.add_stars(60, peak=(0.5, 200), trail=trail)
    return scene


def residual_of(scene, **options):
    return remove_clutter(Frame(scene.render()), streaks.Config().clutter, **options)


def lit_share(residual):
    return np.mean(residual.filtered.values > 5)


@pytest.mark.parametrize("trail", [(11, 6), (0, 25), (-45, 40)])
def test_the_motion_is_measured_and_little_is_left_of_the_trails(trail):
    scene = trailed(0, trail)
    residual, kept = residual_of(scene), residual_of(scene, keeps_trails=True)
    step = complex(*residual.trails.motion[:2])
    assert min(abs(step - complex(*trail)), abs(step + complex(*trail))) < 1
    assert lit_share(residual) < lit_share(kept) / 10


def test_stars_that_turn_about_a_pole_are_subtracted():
    scene, rng = Scene(SHAPE, seed=0), np.random.default_rng(0)
    for dx, dy in rng.uniform(-170, 170, (60, 2)):
        scene.add_star(180 + dx, 180 + dy, peak=3 / rng.random(), trail=(-0.2 * dy, 0.2 * dx))
    residual = residual_of(scene)
    assert abs(residual.trails.motion.turn) == pytest.approx(0.2, rel=0.05)
    assert lit_share(residual) < lit_share(residual_of(scene, keeps_trails=True)) / 10


def test_the_trails_can_be_put_back():
    scene = trailed(1, (30, 12))
    stages = streaks.detect(scene.render()).stages
    restored = stages.residual * stages.noise + stages.background
    assert np.abs((restored - scene.render()) / stages.noise)[~stages.masked].max() < 1
    assert stages.residual.max() > 20


def test_a_train_among_round_stars_is_left_whole():
    scene = Scene(SHAPE, seed=2)
    scene.add_stars(100)
    for k in range(8):
        scene.add_streak(40 + 20 * k, 30 + 38 * k, 120 + 20 * k, 50 + 38 * k, peak=3 * 1.5**k)
    assert residual_of(scene).trails is None


@pytest.mark.parametrize("trail", [(12, 5), (37, 15)])
def test_most_faint_streaks_among_trailed_stars_are_found(trail):
    found = 0
    for seed in range(12):
        scene = trailed(seed, trail)
        scene.add_streak(150, 90, 200, 250, snr=13)
        found += any(abs(s.angle - 72.6) < 3 for s in streaks.detect(scene.render()).streaks)
    assert found >= 9


@pytest.mark.parametrize("degrees", [45, 110])
def test_a_bright_streak_keeps_its_light_among_short_trails(degrees):
    dx, dy = 90 * np.cos(np.radians(degrees)), 90 * np.sin(np.radians(degrees))
    shares = []
    for seed in range(5):
        scene = trailed(seed, (15, 5))
        true = scene.add_streak(180 - dx, 180 - dy, 180 + dx, 180 + dy, snr=200)
        shares.append(streaks.detect(scene.render()).streaks[0].flux / true.flux)
    assert np.median(shares) == pytest.approx(1, abs=0.07)


def test_most_long_streaks_along_the_motion_are_found():
    found = 0
    for seed in range(12):
        scene = trailed(seed, (30, 12))
        scene.add_streak(50, 120, 300, 220, peak=10)
        found += any(s.length > 250 for s in streaks.detect(scene.render()).streaks)
    assert found >= 7  # A brighter trail in the same lane takes the streak's light with it.


def test_a_trail_that_a_user_accepts_is_measured():
    image = trailed(3, (30, 12)).render()
    trails = [r for r in streaks.detect(image).rejected if r.reason == "trailed_star"]
    trail = trails[0]
    (streak,) = measure_line(image, (trail.x0, trail.y0, trail.x1, trail.y1)).streaks
    assert streak.length == pytest.approx(32.3, abs=3)
    assert streak.snr > trail.snr / 2
