"""Each kind of clutter, on a simulated frame: the faint streak is found, and nothing else."""

import numpy as np
import pytest
from scipy import ndimage
from support.detection import assert_found_once, detect_all, reasons, star_field

import streaks

FAINT = (60, 70, 190, 160)
Y, X = np.indices((400, 400))
RNG_SEED = 11


def with_faint_streak(snr=20, **options):
    scene = star_field(seed=RNG_SEED, **options)
    scene.add_streak(*FAINT, snr=snr)
    return scene


def normal(*shape):
    return np.random.default_rng(RNG_SEED).standard_normal(shape)


def bayer(image):
    return image * np.array([[0.6, 1.0], [1.0, 0.35]])[Y % 2, X % 2]


def with_overscan(image):
    return np.where(X > 372, 200 + 3 * normal(400, 400), image)


CAMERAS = {
    "overscan": with_overscan,
    "amplifiers": lambda image: image + 150 * (X >= 200) - 60 * (Y >= 200),
    "small amplifier step": lambda image: image + 9 * (X >= 230),
    "row banding": lambda image: image + 15 * normal(400, 1),
    "column banding": lambda image: image + 4 * normal(1, 400),
    "dropped rows": lambda image: np.where(np.abs(Y - 260) < 4, 0, image),
    "zero-filled border": lambda image: np.where(X + Y > 650, 0, image),
    "hard vignetting": lambda image: image - 600 / (1 + np.exp((340 - X - 0.08 * Y) / 12)),
    "round vignetting": lambda image: image - 40 * np.clip(np.hypot(X - 200, Y - 200) - 220, 0, 15),
    "bayer": bayer,
    "resampled": lambda image: ndimage.gaussian_filter(image, 0.9),
    "coarse 8-bit": lambda image: np.clip(image / 18 - 40, 0, 255).astype(np.uint8),
    "nebula": lambda image: image + 600 * ndimage.gaussian_filter(normal(400, 400), 25),
}


@pytest.mark.parametrize("name", CAMERAS)
def test_marks_of_camera_and_sky(name):
    result = streaks.detect(CAMERAS[name](with_faint_streak().render()))
    assert_found_once(result, [FAINT], within=10)
    assert name != "bayer" or "bayer" in result.quality.flags


def test_dense_hot_pixels():
    scene = with_faint_streak()
    scene.add_hot_pixels(4000, peak=(3, 300))
    detect_all(scene, within=10)


def test_a_crowded_field():
    detect_all(with_faint_streak(snr=45, stars=2000), within=12)


def test_cosmic_rays():
    scene = with_faint_streak()
    scene.add_cosmic_rays(15, length=(12, 120))
    assert "cosmic_ray" in reasons(detect_all(scene, within=10))


def test_part_of_a_bad_column():
    scene = with_faint_streak()
    scene.add_bad_column(300, level=6, rows=(250, 380))
    scene.add_bad_column(330, level=-20)
    assert "bad_line" in reasons(detect_all(scene, within=10))


@pytest.mark.parametrize("peak", [2e4, 3e5])
def test_a_saturated_star_with_bleed_and_spikes(peak):
    scene = with_faint_streak(saturation=30_000, bleed=True)
    scene.add_star(290, 270, peak=peak, spikes=4, spike_angle_deg=25)
    detect_all(scene, within=10)


def test_the_spike_of_a_star_outside_the_frame():
    scene = with_faint_streak()
    distance, aside = (400 - X + 0.5 * (300 - Y)) / 1.118, (0.5 * (X - 400) - (Y - 300)) / 1.118
    scene.add_light(100 * np.exp(-np.abs(distance) / 25 - aside**2 / 3.5))
    assert "spike" in reasons(detect_all(scene, within=10))


def test_galaxies_seen_edge_on():
    scene = with_faint_streak()
    for k, (peak, radius) in enumerate([(3, 6), (30, 5), (10, 12), (100, 9)]):
        scene.add_galaxy(
            300, 55 + 95 * k, peak=peak, radius=radius, axis_ratio=0.2, angle_deg=20 * k + 10
        )
    assert reasons(detect_all(scene, within=10)) & {"galaxy", "compact"}


def test_the_ring_of_a_ghost():
    scene = with_faint_streak()
    scene.add_light(30 * np.exp(-((np.hypot(X - 280, Y - 280) - 70) ** 2) / 5))
    assert "arc" in reasons(detect_all(scene, within=10))


def test_a_slanted_edge():
    scene = with_faint_streak()
    scene.add_light(25.0 * (X + 0.6 * Y > 450))
    assert "edge" in reasons(detect_all(scene, within=10))


def test_a_few_stars_in_a_row():
    scene = with_faint_streak()
    for k, peak in enumerate([2.2, 1.9, 2.3]):
        scene.add_star(280 + 7 * k, 300 + 3 * k, peak=peak)
        scene.add_star(100 + 6 * k, 320 - 4 * k, peak=50 * peak)
    detect_all(scene, within=10)


def test_a_variance_plane_discounts_noisy_pixels():
    image, variance = with_faint_streak().render(), np.full((400, 400), 100.0)
    flawed = (np.abs(X - 0.5 * Y - 200) < 2) & (Y > 100)
    image[flawed] += 20
    assert len(streaks.detect(image).streaks) == 2
    variance[flawed] = 1e4
    assert_found_once(streaks.detect(image, variance=variance), [FAINT], within=10)
    assert_found_once(streaks.detect(image, mask=flawed), [FAINT], within=10)
