"""No end is claimed that was not seen, and the stated errors hold."""

import os

import numpy as np
import pytest

import streaks
from streaks.clutter.removal import remove_clutter
from streaks.frames.adapters import as_frame
from streaks.measure.ends import locate_ends
from streaks.search.segment import Segment
from streaks.simulation import Scene, flashing
from streaks.vetting.finding import Finding

START, STEP, LENGTH = np.array([60.0, 70.0]), np.array([0.8, 0.6]), 120
ASIDE = np.array([-0.6, 0.8])
SEEDS = range(3)
FIRST_SEED = int(os.environ.get("STREAKS_FIRST_SEED", "0"))


def at(u, v=0.0):
    return START + u * STEP + v * ASIDE


def with_streak(seed, length=LENGTH, shape=(260, 280), **options):
    scene = Scene(shape, seed=seed, moffat_beta=3.5)
    scene.add_stars(25, peak=(3, 40))
    scene.add_streak(*at(0), *at(length), **{"peak": 10, **options})
    return scene


def far_end(scene, length=LENGTH):
    """How far past the true end it is put, its stated error, and whether it gets a time."""
    found = streaks.detect(scene.render()).streaks
    streak = next(s for s in found if np.hypot(s.x0 - START[0], s.y0 - START[1]) < 10)
    miss = ((streak.x1, streak.y1) - at(length)) @ STEP
    return miss, streak.along1_err, not {"end1_faded", "end1_outside"} & set(streak.flags)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("past", "peak"), [(-7, 60), (0, 30), (2, 25), (5, 25), (9, 12)])
def test_a_star_at_the_end_does_not_move_it_beyond_its_error(past, peak, seed):
    scene = with_streak(seed)
    scene.add_star(*at(LENGTH + past), peak=peak)
    miss, error, is_timed = far_end(scene)
    assert is_timed
    assert abs(miss) < 3.5 * error
    assert error < (4 if past < 5 else 1)


def beside_other_light(add_light, peak):
    """The far ends of 48 streaks, each with other light nearby: the miss, error and flags."""
    rng, ends = np.random.default_rng(FIRST_SEED), []
    for seed in range(FIRST_SEED, FIRST_SEED + 3):
        scene, paths = Scene((640, 640), seed=seed, moffat_beta=3.5), []
        scene.add_stars(30, peak=(3, 40))
        for row, column in np.ndindex(4, 4):
            # As complex numbers, in which a product with 1j turns a step to the left.
            step = np.exp(1j * rng.uniform(0.1, 3.0))
            tip = 80 + 160 * column + 1j * (80 + 160 * row) + 45 * step
            start = tip - 90 * step
            scene.add_streak(start.real, start.imag, tip.real, tip.imag, peak=peak)
            add_light(scene, rng, tip, step)
            paths.append((start, tip, step))
        found = streaks.detect(scene.render()).streaks
        for start, tip, step in paths:
            streak = min(found, key=lambda s, start=start: abs(complex(s.x0, s.y0) - start))
            miss = ((complex(streak.x1, streak.y1) - tip) / step).real
            is_flagged = any(flag.startswith("end1") for flag in streak.flags)
            ends.append((abs(miss), streak.along1_err, is_flagged))
    return np.transpose(ends)


def test_a_star_just_past_an_end_and_as_bright_as_the_streak_seldom_moves_it_unnoticed():
    def star(scene, rng, tip, step):
        place = tip + rng.uniform(2, 5) * step
        scene.add_star(place.real, place.imag, peak=40 * rng.uniform(0.8, 1.3))

    miss, error, is_flagged = beside_other_light(star, peak=40)
    assert np.mean((miss > 2) & (is_flagged == 0)) < 0.05
    assert np.mean(miss > 3.5 * error) < 0.12
    assert np.median(miss) < 1


def test_an_end_beside_a_bright_star_is_right_or_flagged():
    def star(scene, rng, tip, step):
        place = tip + complex(rng.uniform(-8, 6), rng.uniform(4, 7)) * step
        scene.add_star(place.real, place.imag, peak=15 * 30 ** rng.uniform())

    miss, error, is_flagged = beside_other_light(star, peak=15)
    assert np.mean((miss > 2) & (is_flagged == 0)) < 0.05
    assert np.mean(miss > 3.5 * error) < 0.05
    assert np.mean(is_flagged) < 0.6


def test_an_end_near_a_crossing_streak_is_within_its_error():
    def crossing(scene, rng, tip, step):
        middle, arm = (
            tip + rng.uniform(-4, 9) * step,
            25 * step * np.exp(1j * rng.uniform(0.8, 2.3)),
        )
        one, other = middle - arm, middle + arm
        scene.add_streak(one.real, one.imag, other.real, other.imag, peak=rng.uniform(8, 40))

    miss, error, _ = beside_other_light(crossing, peak=15)
    assert np.mean(miss > 3.5 * error) < 0.1
    assert np.median(error) < 4


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("own", "past", "peak"), [(10, 7, 6), (10, 17, 9), (3, 8, 5)])
def test_a_star_trail_across_the_line_does_not_draw_the_end_on(own, past, peak, seed):
    scene, trail = Scene((260, 280), seed=seed), 38 * ASIDE + 12 * STEP
    for place in [(30, 200), (220, 40), (250, 110), (80, 220), (150, 30), (20, 130)]:
        scene.add_star(*place, peak=place[0] / 5, trail=tuple(trail))
    scene.add_star(*at(LENGTH + past, 14), peak=peak, trail=tuple(trail))
    scene.add_streak(*at(0), *at(LENGTH), peak=own)
    miss, error, is_timed = far_end(scene)
    assert is_timed
    assert abs(miss) < 3.5 * error < 12


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("peak", "share"), [(6, 0.2), (40, 0.1)])
def test_a_step_down_to_a_faint_tail_is_no_end(peak, share, seed):
    scene = with_streak(seed, 170, peak=peak, light_curve=lambda u: np.where(u < 120, 1, share))
    miss, _, is_timed = far_end(scene, 170)
    assert abs(miss) < 8 or not is_timed


@pytest.mark.parametrize("seed", SEEDS)
def test_a_brief_fade_is_flagged_or_within_the_error(seed):
    scene = with_streak(seed, peak=40, light_curve=lambda u: np.clip((LENGTH - u) / 16, 0, 1))
    miss, error, is_timed = far_end(scene)
    assert abs(miss) < 3.5 * error or not is_timed


def test_the_last_flash_is_not_the_top_of_a_fade():
    curve = flashing(36, floor=0.3)
    scenes = (with_streak(seed, 178, peak=5, light_curve=curve) for seed in range(6))
    assert sum(far_end(scene, 178)[2] for scene in scenes) >= 5


def test_the_errors_of_steady_ends_match_their_scatter():
    ends = np.array([far_end(with_streak(seed, peak=5)) for seed in range(16)])
    assert 0.5 < np.sqrt(np.mean((ends[:, 0] / ends[:, 1]) ** 2)) < 1.6


@pytest.mark.parametrize("seed", SEEDS)
def test_an_end_is_not_claimed_where_the_line_lights_up_again(seed):
    def dark_spell(u):
        return np.where(u < LENGTH, 1, 0.6 * (u > LENGTH + 60))

    scene = with_streak(seed, 230, peak=2, light_curve=dark_spell)
    residual = remove_clutter(as_frame(scene.render()), streaks.Config().clutter)
    sigma = residual.filtered.sigma
    own, beyond = (
        Finding(Segment.between((*at(start), *at(stop)), sigma), 30, 2, 4)
        for start, stop in ((0, LENGTH), (LENGTH + 60, 230))
    )
    assert [end.is_faded for end in locate_ends(residual, own, [own])] == [False, True]
    assert not locate_ends(residual, own, [own, beyond])[1].is_faded  # it is another object's light
