"""Seeded statistics on simulated white noise."""

import numpy as np
import pytest
from scipy import ndimage
from support.detection import config, miss

import streaks
from streaks.search.threshold import threshold_for
from streaks.simulation import Scene


def random_streak(seed, length, **strength):
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, np.pi)
    centre, half = rng.uniform(120, 136, 2), length / 2 * np.array([np.cos(angle), np.sin(angle)])
    scene = Scene((256, 256), seed=seed)
    return scene, scene.add_streak(*(centre - half), *(centre + half), **strength)


@pytest.mark.parametrize(("length", "enough"), [(14, 10), (70, 8), (220, 8)])
def test_streaks_are_found_down_to_the_threshold_and_not_far_below(length, enough):
    def share_found(snr):
        results = (streaks.detect(random_streak(k, length, snr=snr)[0].render()) for k in range(30))
        return np.mean([len(result.streaks) == 1 for result in results])

    assert share_found(enough) >= 0.9
    assert share_found(3) <= 0.15


@pytest.mark.parametrize(("shape", "fwhm"), [((256, 256), 3.0), ((200, 700), 5.0)])
def test_false_alarms_come_at_the_rate_asked_for(shape, fwhm):
    rng = np.random.default_rng(0)
    asked = config(search={"false_alarms": 0.2}, clutter={"fwhm": fwhm})
    frames = (rng.standard_normal(shape) for _ in range(200))
    assert 12 <= sum(len(streaks.detect(frame, config=asked).streaks) for frame in frames) <= 60


def test_the_threshold_grows_with_the_number_of_trials():
    usual = threshold_for(0.01, 1e6, 1000, 3)
    assert 6.2 < usual < 6.8
    assert threshold_for(0.01, 1e6, 1000, 6) < usual < threshold_for(0.01, 6e7, 9000, 3)
    assert threshold_for(0.01, 1e6, 1000, 3, share=0.1) < usual < threshold_for(1e-4, 1e6, 1000, 3)


@pytest.mark.parametrize(("snr", "worst_end_rms"), [(12, 3.1), (40, 0.6)])
def test_the_stated_errors_are_the_real_ones(snr, worst_end_rms):
    along, across, flux = [], [], []
    for seed in range(80):
        scene, true = random_streak(seed, 70, snr=snr)
        streak = streaks.detect(scene.render()).streaks[0]
        unit = np.array([true.x1 - true.x0, true.y1 - true.y0]) / 70
        ends = np.array([(streak.x0, streak.y0), (streak.x1, streak.y1)]) - (true.x0, true.y0)
        order = np.argsort(ends @ unit)
        errors = np.array([streak.along0_err, streak.along1_err])[order]
        along += zip((ends @ unit)[order] - (0, 70), errors, strict=True)
        across.append((ends.mean(axis=0) @ (-unit[1], unit[0]), streak.cross_err))
        flux.append((streak.flux - true.flux, streak.flux_err))
    assert np.sqrt(np.mean(np.square(along)[:, 0])) < worst_end_rms
    for pairs in (along, across, flux):
        real, stated = np.sqrt(np.mean(np.square(pairs), axis=0))
        assert 0.7 < real / stated < 1.4


def test_an_end_under_a_star_has_an_error_to_match():
    scene = Scene((256, 256), moffat_beta=3.5)
    scene.add_streak(30, 100, 160, 140, peak=5)
    scene.add_star(160, 140, peak=5000)
    (streak,) = streaks.detect(scene.render()).streaks
    assert streak.along1_err > 3
    assert miss(streak, (30, 100, 160, 140)) < 2 * streak.along1_err


def test_faint_stars_cost_depth_and_resampling_does_not():
    white, stars = np.random.default_rng(1).standard_normal((2, 400, 400))
    resampled = white + np.roll(white, 1, 0) + np.roll(white, 1, 1) + np.roll(white, (1, 1), (0, 1))
    confused = white + 1.5 * ndimage.gaussian_filter(stars, 1.3)
    plain, rough, crowded = (streaks.detect(image) for image in (white, resampled, confused))
    assert 5 < plain.quality.limiting_snr < 6.5
    # Each pixel is the sum of four, which doubles its noise and makes a streak four times as high.
    assert rough.quality.limiting_snr * rough.quality.noise / 4 == pytest.approx(
        plain.quality.limiting_snr * plain.quality.noise, rel=0.15
    )
    assert crowded.quality.limiting_snr > 1.4 * plain.quality.limiting_snr
    assert not rough.streaks


def test_a_crowd_of_stars_is_not_taken_for_pixel_noise():
    scene = Scene((512, 512), sky=1000, noise=30)
    scene.add_stars(1500)
    assert streaks.detect(scene.render()).quality.noise == pytest.approx(30, rel=0.1)


@pytest.mark.parametrize("width", [287, 288])
def test_a_crowded_colour_frame_is_searched_at_any_size(width):
    scene = Scene((300, width), sky=1000, noise=30)
    scene.add_stars(700)
    scene.add_streak(30, 40, 250, 260, snr=80)
    image = scene.render()
    image[::2, ::2] += 300
    result = streaks.detect(image)
    assert "bayer" in result.quality.flags
    assert result.streaks[0].length == pytest.approx(311, abs=15)
