import numpy as np
import pytest
from support.detection import assert_found_once, reasons

import streaks
from streaks.simulation import Scene

ENDS = (40, 60, 260, 190)


def series(count=5, drift=6.0):
    scenes = [Scene((300, 300), seed=n) for n in range(count)]
    for n, scene in enumerate(scenes):
        scene.add_stars(70, seed=9, shift=(drift * n, -drift * n / 3))
    return scenes


def with_neighbours(images):
    return streaks.detect(images[0], neighbours=images[1:])


def test_a_fixed_pattern_that_hides_a_streak_is_removed():
    scenes = series()
    scenes[0].add_streak(*ENDS, snr=16)
    pattern = np.random.default_rng(1).exponential(80, (300, 300))
    images = [scene.render() + pattern for scene in scenes]
    assert not streaks.detect(images[0]).streaks
    result = with_neighbours(images)
    assert_found_once(result, [ENDS], within=30)  # two stated errors of an end so faint
    assert "neighbours" in result.quality.flags


@pytest.mark.parametrize(("drift", "moves"), [(6.0, 0), (6.0, 1), (0.0, 0)])
def test_a_line_fixed_to_the_detector_or_the_sky_is_static(drift, moves):
    scenes = series(drift=drift)
    for n, scene in enumerate(scenes):
        scene.add_streak(*np.add(ENDS, moves * n * drift * np.array([1, -1 / 3] * 2)), snr=30)
    images = [scene.render() for scene in scenes]
    assert len(streaks.detect(images[0]).streaks) == 1
    result = with_neighbours(images)
    assert not result.streaks
    assert "static" in reasons(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_ray_that_fades_is_static_wherever_its_end_is_fitted(seed):
    scenes, rng = series(), np.random.default_rng(seed)
    for scene in scenes:  # the haze changes, and with it how far the ray can be followed
        scene.add_streak(*ENDS, peak=rng.uniform(8, 14), light_curve=lambda u: np.exp(-u / 60))
    images = [scene.render() for scene in scenes]
    settings = streaks.Config.from_dict({"vetting": {"min_probability": 1e-6}})
    assert streaks.detect(images[0], config=settings).streaks
    result = streaks.detect(images[0], neighbours=images[1:], config=settings)
    assert not [streak for streak in result.streaks if streak.length > 30]


def test_a_satellite_that_has_slid_along_its_own_lane_is_not_static():
    scenes = series(3)
    for n, scene in enumerate(scenes):
        scene.add_streak(50 + 6 * n, 100 + 3 * n, 210 + 6 * n, 180 + 3 * n, peak=20)
    assert len(with_neighbours([scene.render() for scene in scenes]).streaks) == 1


def test_a_satellite_on_nearly_the_same_pixels_stays_whole():
    scenes = series(3, drift=40)
    truths = [
        scene.add_streak(50 + 2 * n, 150 + 1.2 * n, 250 + 2 * n, 151 + 1.2 * n, peak=20)
        for n, scene in enumerate(scenes)
    ]
    result = with_neighbours([scene.render() for scene in scenes])
    assert_found_once(result, [(50, 150, 250, 151)], within=1)
    assert result.streaks[0].flux == pytest.approx(truths[0].flux, rel=0.03)


def test_neighbours_with_nothing_to_share_cost_nothing():
    scenes = series(3)
    scenes[0].add_streak(*ENDS, snr=20)
    first, second, third = (scene.render() for scene in scenes)
    result = with_neighbours([first, second[:297], third, np.zeros((300, 300))])
    assert result.streaks[0].snr == pytest.approx(streaks.detect(first).streaks[0].snr, rel=0.04)


def test_a_line_among_the_stars_is_static_across_a_meridian_flip():
    scenes = series(3, drift=0)
    for scene in scenes:
        scene.add_streak(*ENDS, snr=30)
    first, *others = (scene.render() for scene in scenes)
    result = with_neighbours([first, *(np.rot90(image, 2).copy() for image in others)])
    assert not result.streaks
    assert "unregistered" not in result.quality.flags


def test_neighbours_of_other_stars_are_flagged():
    other = Scene((300, 300), seed=1)
    other.add_stars(70, seed=2)
    flags = with_neighbours([series(1)[0].render(), other.render()]).quality.flags
    assert "unregistered" in flags
    assert "neighbours" not in flags


def test_neighbours_do_not_weaken_a_real_streak(shared):
    first, *others = sorted((shared / "frames").glob("lowell42_*"))
    alone = streaks.detect(first).streaks[0]
    assert streaks.detect(first, neighbours=others).streaks[0].snr > 0.95 * alone.snr


def test_a_short_streak_that_the_neighbours_lack_is_not_taken_for_stars():
    found = {False: 0, True: 0}
    for seed in range(10):
        scenes = [Scene((200, 200), seed=10 * seed + n) for n in range(4)]
        for n, scene in enumerate(scenes):
            scene.add_stars(250, seed=seed, shift=(3.0 * n, 2.0 * n))
        scenes[0].add_streak(91, 95, 104, 105, snr=13)
        first, *others = (scene.render() for scene in scenes)
        for is_helped in found:
            found[is_helped] += len(streaks.detect(first, neighbours=others * is_helped).streaks)
    assert found[True] >= max(5, found[False] + 3), found


def test_what_is_left_of_a_galaxy_in_an_undithered_series_is_no_streak():
    for seed in range(4):
        scenes = [Scene((200, 200), seed=10 * seed + n) for n in range(4)]
        y, x = np.indices((200, 200)) - 100
        along, across = 0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x
        for scene in scenes:
            scene.add_stars(30, seed=seed)
            scene.add_light(30 * np.exp(-np.hypot(along / 11, across / 1.8)))
        assert not with_neighbours([scene.render() for scene in scenes]).streaks
