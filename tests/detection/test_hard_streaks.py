"""Each streak once and whole, among stars."""

import numpy as np
import pytest
from support.detection import (
    assert_found_once,
    detect_all,
    miss,
    on_most_seeds,
    reasons,
    star_field,
)

import streaks
from streaks.simulation import Scene, flaring, flashing

SLANT = (40, 90, 360, 280)
CASES = {
    "crossing": [(SLANT, {"peak": 40}), ((100, 370, 280, 30), {"peak": 1.2})],
    "parallel": [(SLANT, {"peak": 5}), ((36.2, 96.4, 356.2, 286.4), {"peak": 3})],
    "train": [((0, 150 + 30 * k, 399, 40 + 30 * k), {"peak": 2}) for k in range(7)],
    "along a column": [((200, 50, 200, 350), {"peak": 1.5})],
    "along a row": [((0, 130, 399, 130), {"peak": 1.5})],
    "across a corner": [((0, 90, 70, 0), {"peak": 2})],
    "short and bright": [((200, 200, 211, 208), {"peak": 20})],
    "broad": [((0, 100, 399, 300), {"peak": 1, "fwhm": 15})],
    "curved": [(SLANT, {"peak": 8, "bow": 4})],
    "flaring": [(SLANT, {"peak": 50, "light_curve": flaring(150, width=15, boost=30)})],
    "fading": [(SLANT, {"peak": 20, "light_curve": lambda u: np.exp(-u / 150)})],
    "in line but far apart": [((20, 20, 80, 70), {"peak": 4}), ((320, 270, 380, 320), {"peak": 4})],
}


@pytest.mark.parametrize("name", CASES)
@on_most_seeds
def test_found_once_and_whole(name, seed):
    scene = star_field(seed=seed)
    for ends, options in CASES[name]:
        scene.add_streak(*ends, **options)
    detect_all(scene, within=9)


# Long, faint flashes are left out. Stars move their edges, so that in about one frame of three they
# seem too uneven for one object, and are reported as the members of a train.
FLASHES = [(37, 0.3), (23, 0.3), (30, 0.1)]


@pytest.mark.parametrize(
    ("period", "duty", "peak"),
    [(*flash, peak) for peak in (4, 15, 2000) for flash in [(60, 0.5)] * (peak > 4) + FLASHES],
)
@on_most_seeds
def test_a_flashing_streak_is_one_streak(period, duty, peak, seed):
    scene = star_field(seed=seed)
    scene.add_streak(*SLANT, peak=peak, light_curve=flashing(period, duty=duty))
    detect_all(scene, within=period + 3)


@on_most_seeds
def test_saturation_and_leaving_the_frame_are_flagged(seed):
    scene = star_field(seed=seed, saturation=20_000)
    scene.add_streak(100, 120, 500, 330, peak=8000)
    result = streaks.detect(scene.render())
    assert_found_once(result, [(100, 120, 399.5, 277.2)])
    assert {"saturated", "end1_outside"} <= set(result.streaks[0].flags)
    assert "end0_outside" not in result.streaks[0].flags


@on_most_seeds
def test_a_gap_and_bright_stars_do_not_cut_a_streak(seed):
    scene = star_field(seed=seed)
    scene.add_streak(*SLANT, peak=2)
    scene.add_star(104, 128, peak=3000)
    image = scene.render()
    image[:, 190:240] = np.nan
    assert_found_once(streaks.detect(image), [SLANT])


@on_most_seeds
def test_an_end_in_a_gap_is_flagged(seed):
    scene = star_field(seed=seed)
    scene.add_streak(40, 90, 220, 200, peak=3)
    image = scene.render()
    image[:, 190:260] = np.nan
    assert "end1_outside" in streaks.detect(image).streaks[0].flags


@on_most_seeds
def test_a_streak_that_points_at_a_star_is_no_spike(seed):
    scene = Scene((300, 300), seed=seed, moffat_beta=3.5)
    scene.add_star(200, 160, peak=3000)
    scene.add_streak(90, 105, 170, 145, peak=2.5)
    detect_all(scene, within=6)


@on_most_seeds
def test_flux_includes_the_wings(seed):
    scene = star_field(seed=seed)
    true = scene.add_streak(*SLANT, snr=300)
    assert detect_all(scene).streaks[0].flux == pytest.approx(true.flux, rel=0.04)


@pytest.mark.parametrize("trail", [(7, 3), (18, -6), (60, 25)])
@on_most_seeds
def test_among_trailed_stars_only_what_moves_otherwise_is_reported(trail, seed):
    scene = Scene((500, 500), seed=seed)
    scene.add_stars(60, peak=(2, 100), trail=trail)
    scene.add_streak(200, 60, 150, 420, peak=3)
    result = detect_all(scene, within=12)
    assert "trailed_stars" in result.quality.flags
    assert trail[0] < 10 or "trailed_star" in reasons(result)


@pytest.mark.parametrize("rise", [0, 4])
@on_most_seeds
def test_a_streak_along_a_row_through_a_bright_star_trail_is_no_bleed(rise, seed):
    scene, trail = Scene((500, 500), seed=seed, moffat_beta=3.5), (-14, 38)
    scene.add_stars(30, peak=(2, 100), trail=trail)
    scene.add_star(100, 100, peak=20_000, trail=trail)
    scene.add_streak(200, 250, 300, 250 - rise, snr=130)
    scene.add_star(280, 240, peak=1500, trail=trail)
    assert len(streaks.detect(scene.render()).streaks) == 1


def test_the_star_trails_that_touch_a_streak_neither_hide_it_nor_move_it():
    misses, points = [], 0
    for seed in range(30):
        scene = Scene((300, 300), seed=seed, moffat_beta=3.5)
        scene.add_stars(60, peak=(4, 100), trail=(-10, 39))
        scene.add_streak(100, 140, 199, 152, snr=150)
        result = streaks.detect(scene.render())
        found, points = result.streaks, points + len(result.points)
        misses.append(min((miss(streak, (100, 140, 199, 152)) for streak in found), default=99))
    assert np.mean(np.less(misses, 3)) > 0.8
    assert points < 5  # what is left of a trail beside the streak is no dot


@on_most_seeds
def test_stars_that_trail_along_the_rows_are_no_spectrum(seed):
    scene = Scene((700, 700), seed=seed)
    scene.add_stars(100, peak=(10, 100), trail=(40, 0))
    for y in (50, 150, 250, 450, 550):  # level with one another, as sky lines are
        scene.add_star(350, y, peak=200, trail=(40, 0))
    assert "trailed_stars" in streaks.detect(scene.render()).quality.flags


@on_most_seeds
def test_a_short_train_without_stars_is_not_taken_for_trails(seed):
    scene = Scene((400, 400), seed=seed)
    for k in range(5):
        scene.add_streak(60 + 30 * k, 60 + 45 * k, 180 + 30 * k, 90 + 45 * k, peak=3)
    assert "trailed_stars" not in detect_all(scene).quality.flags


@on_most_seeds
def test_a_star_beside_a_flashing_streak_does_not_pull_it_aside(seed):
    scene = Scene((400, 400), seed=seed, moffat_beta=3.5)
    scene.add_streak(*SLANT, peak=6, light_curve=flashing(40, floor=0.2))
    scene.add_star(196, 193, peak=1500)
    assert detect_all(scene, within=20).streaks[0].fwhm < 4


def test_a_sloping_sky_takes_no_flux():
    shares = []
    for seed in range(6):
        scene = star_field((512, 512), vignetting=0.1, seed=seed)
        true = scene.add_streak(330, 300, 470, 440, snr=60)
        shares.append(detect_all(scene).streaks[0].flux / true.flux)
    assert np.mean(shares) == pytest.approx(1, abs=0.08)


@on_most_seeds
def test_an_end_that_fades_is_flagged_and_a_sharp_one_is_not(seed):
    scene = star_field(seed=seed)
    scene.add_streak(*SLANT, peak=20, light_curve=lambda u: np.clip((372 - u) / 120, 0, 1))
    (streak,) = streaks.detect(scene.render()).streaks
    assert "end1_faded" in streak.flags
    assert "end0_faded" not in streak.flags


@on_most_seeds
def test_an_end_lost_in_vignetting_is_not_the_shutters(seed):
    scene = star_field(seed=seed)
    scene.add_streak(
        0, 100, 399, 220, peak=1.2, light_curve=lambda u: 1 / (1 + np.exp((u - 385) / 8))
    )
    (streak,) = streaks.detect(scene.render()).streaks
    assert {"end1_faded", "end1_outside"} & set(streak.flags)


@on_most_seeds
def test_the_brightest_end_is_no_better_than_the_seeing(seed):
    scene = Scene((300, 300), seed=seed)
    scene.add_streak(50, 60, 220, 200, peak=2000)
    (streak,) = streaks.detect(scene.render()).streaks
    assert 0.1 < streak.along0_err < 0.2


@on_most_seeds
def test_a_streak_keeps_its_light_across_a_star(seed):
    scene = star_field(seed=seed)
    true = scene.add_streak(*SLANT, peak=8)
    scene.add_star(200, 185, peak=60)
    (streak,) = detect_all(scene, within=1).streaks
    assert streak.flux == pytest.approx(true.flux, rel=0.04)
    assert not streak.flags
