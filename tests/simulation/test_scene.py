import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from streaks.simulation import Observation, Scene, flaring, flashing, read_truth


def signal(scene):
    return scene.render(noisy=False).astype(float)


def moved_point(shape, ends, fwhm, beta, bow=0.0):
    """The definition of a streak, by brute force: a PSF added at many places along the path."""
    x0, y0, x1, y1 = ends
    length = np.hypot(x1 - x0, y1 - y0)
    y, x = np.indices(shape)
    image = np.zeros(shape)
    for share in (np.arange(400) + 0.5) / 400:
        off = 4 * bow * share * (1 - share) / length
        px = x0 + share * (x1 - x0) - off * (y1 - y0)
        py = y0 + share * (y1 - y0) + off * (x1 - x0)
        r2 = (x - px) ** 2 + (y - py) ** 2
        if beta is None:
            image += np.exp(-r2 / (2 * (fwhm / 2.35482) ** 2))
        else:
            image += (1 + r2 * 4 * (2 ** (1 / beta) - 1) / fwhm**2) ** -beta
    return image / image.sum()


@pytest.mark.parametrize(
    ("beta", "bow", "tolerance"),
    [(None, 0, 0.002), (2.0, 0, 0.01), (3.5, 0, 0.01), (10, 0, 0.01), (None, 1.5, 0.05)],
)
def test_a_streak_is_the_psf_moved_along_its_path(beta, bow, tolerance):
    ends = (12.3, 20.7, 70.1, 45.2)
    scene = Scene((64, 90), sky=0, moffat_beta=beta)
    truth = scene.add_streak(*ends, snr=50, bow=bow)
    expected = truth.flux * moved_point(scene.shape, ends, 3.0, beta, bow)
    assert np.abs(signal(scene) - expected).max() < tolerance * expected.max()


@pytest.mark.parametrize("vignetting", [0, 0.6])
def test_snr_is_what_a_matched_filter_gets(vignetting):
    empty = signal(Scene((40, 60), vignetting=vignetting))
    scores = []
    for seed in range(400):
        scene = Scene((40, 60), seed=seed, vignetting=vignetting)
        truth = scene.add_streak(-10, 2, 25, 8, snr=7)
        weight = (signal(scene) - empty) / empty
        scores.append(np.sum(weight * (scene.render() - empty)))
    assert truth.snr == pytest.approx(7)
    assert np.mean(scores) / np.std(scores) == pytest.approx(7, rel=0.1)
    assert truth.flux == pytest.approx(np.sum(signal(scene) - empty), rel=1e-3)


def test_peak_and_width_are_those_of_the_ridge():
    scene = Scene((60, 41), sky=0, noise=4)
    scene.add_streak(20, 5, 20, 55, peak=0.9, fwhm=6)
    assert signal(scene)[30, [17, 20, 23]] == pytest.approx([1.8, 3.6, 1.8], rel=1e-3)
    assert signal(scene)[[5, 55], 20] == pytest.approx(1.8, rel=1e-3)


def test_light_curves_shape_the_ridge():
    scene = Scene((40, 120), sky=0, noise=1, fwhm=2)
    scene.add_streak(10, 10, 110, 10, peak=8, light_curve=flashing(40, duty=0.25, floor=0.25))
    scene.add_streak(10, 30, 110, 30, peak=8, light_curve=flaring(30, width=16, boost=4))
    assert signal(scene)[10, [15, 35, 55, 75]] == pytest.approx([8, 2, 8, 2], rel=0.01)
    assert signal(scene)[30, [40, 48, 90]] == pytest.approx([8, 5, 2], rel=0.02)


def test_the_seed_fixes_the_pixels():
    def frame(seed):
        scene = Scene((50, 50), seed=seed)
        scene.add_stars(10)
        scene.add_cosmic_rays(2)
        assert np.array_equal(scene.render(), scene.render())
        return scene.render()

    assert np.array_equal(frame(1), frame(1))
    assert not np.array_equal(frame(1), frame(2))


def test_a_series_shares_its_stars_and_hot_pixels_but_not_its_noise():
    first, second = Scene((80, 80), seed=1), Scene((80, 80), seed=2)
    first.add_stars(30, seed=1)
    second.add_stars(30, seed=1, shift=(3, -2))
    assert signal(second)[18:58, 23:63] == pytest.approx(signal(first)[20:60, 20:60])
    noises = [(scene.render() - signal(scene)).ravel() for scene in (first, second)]
    assert abs(np.corrcoef(noises)[0, 1]) < 0.05

    first, second = Scene((80, 80), seed=1, sky=0), Scene((80, 80), seed=2, sky=0)
    first.add_hot_pixels(9, seed=4)
    second.add_hot_pixels(9, seed=4)
    assert np.count_nonzero(signal(first)) == 9
    assert np.array_equal(signal(first), signal(second))


@pytest.mark.parametrize("beta", [None, 2.5])
def test_a_star_has_the_stated_width(beta):
    scene = Scene((31, 31), sky=0, noise=1, fwhm=4, moffat_beta=beta)
    scene.add_star(15, 15, peak=100)
    assert signal(scene)[15, [13, 15, 17]] == pytest.approx([50, 100, 50])


def test_a_trailed_star_is_centred_on_its_position():
    scene = Scene((31, 61), sky=0, noise=1)
    scene.add_star(30, 15, peak=100, trail=(20, 0))
    assert signal(scene)[15, [20, 30, 40]] == pytest.approx([50, 100, 50], rel=0.01)


def test_spikes_point_away_from_the_star_and_fade():
    scene = Scene((201, 201), sky=0, noise=1)
    scene.add_star(100, 100, peak=1e4, spikes=4, spike_angle_deg=0)
    image = signal(scene)
    assert image[100, 140] == pytest.approx(image[60, 100]) == pytest.approx(1.7, rel=0.2)
    assert image[100, 140] / image[100, 180] == pytest.approx(4, rel=0.1)
    assert image[130, 130] == 0


def test_a_bleed_keeps_the_charge_and_runs_both_ways_along_columns():
    scenes = Scene((200, 40), saturation=6e4, bleed=True), Scene((200, 40))
    for scene in scenes:
        scene.add_star(20, 100, peak=1e5)
    bled, whole = map(signal, scenes)
    assert bled.sum(axis=0) == pytest.approx(whole.sum(axis=0))
    full = np.flatnonzero(bled[:, 20] > 59999)
    assert bled.max() == 6e4
    assert full.size > 45
    assert full.mean() == 100


def test_gain_adds_photon_noise_to_sources():
    scene = Scene((200, 200), noise=10, gain=2)
    scene.add_light(np.full((200, 200), 60.0))
    assert scene.render().std() == pytest.approx(20, rel=0.02)


def test_a_galaxy_lies_along_its_angle():
    scene = Scene((101, 101), sky=0, noise=1)
    scene.add_galaxy(50, 50, peak=20, radius=10, axis_ratio=0.2, angle_deg=45)
    image = signal(scene)
    assert image[50, 50] == pytest.approx(20)
    assert image[60, 60] > 20 * image[40, 60]


def test_flaws_are_sharp():
    scene = Scene((100, 100), sky=0, noise=1)
    scene.add_cosmic_rays(1, length=(10, 10))
    assert 1 <= np.count_nonzero(signal(scene)) <= 16
    scene = Scene((100, 100), sky=0, noise=1)
    scene.add_bad_column(7, level=-3, rows=(10, 30))
    assert signal(scene).sum() == signal(scene)[10:30, 7].sum() == -60


def test_the_file_holds_pixels_truth_time_and_wcs(tmp_path):
    scene = Scene((41, 61))
    scene.add_streak(5, 5, 50, 30, snr=9, bow=1)
    observation = Observation(start="2025-06-01T02:00:00+02:00", rotation_deg=30, scale_arcsec=3)
    scene.write(tmp_path / "a.fits", observation)
    pixels, header = fits.getdata(tmp_path / "a.fits", header=True, memmap=False)
    assert np.array_equal(pixels, scene.render())
    assert read_truth(tmp_path / "a.fits") == scene.truth
    assert header["DATE-OBS"].startswith("2025-06-01T00:00:00")
    centre, above = WCS(header, fix=False).pixel_to_world([30, 30], [20, 30])
    assert (centre.ra.deg, centre.dec.deg) == pytest.approx((150, 20))
    assert centre.position_angle(above).deg == pytest.approx(30)
    assert centre.separation(above).arcsec == pytest.approx(30)


def test_a_file_without_truth_is_named(tmp_path):
    fits.writeto(tmp_path / "real.fits", np.zeros((4, 4)))
    with pytest.raises(ValueError, match=r"real\.fits has no TRUTH"):
        read_truth(tmp_path / "real.fits")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Scene((0, 5)), "pixels"),
        (lambda: Scene((10**5, 10**5)), "pixels"),
        (lambda: Scene(noise=0), "noise"),
        (lambda: Scene(fwhm=float("nan")), "fwhm"),
        (lambda: Scene(bleed=True), "saturation"),
        (lambda: Scene().add_streak(1, 1, 9, 9), "either snr or peak"),
        (lambda: Scene().add_streak(1, 1, 9, 9, snr=5, peak=1), "either snr or peak"),
        (lambda: Scene().add_streak(1, 1, 1, 1, snr=5), "ends must differ"),
        (lambda: Scene().add_streak(-90, 1, -50, 9, snr=5), "misses the frame"),
        (lambda: Scene().add_streak(1, 1, 9, 9, snr=5, light_curve=np.zeros_like), "light curve"),
    ],
)
def test_impossible_requests_give_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
