"""The clutter stage's kernels against plain NumPy and SciPy, and its maps against the truth."""

import numpy as np
import pytest
from scipy import ndimage
from support.detection import star_field

from streaks.clutter.detector.defects import flag_defects
from streaks.clutter.detector.mosaics import mosaic_period
from streaks.clutter.detector.usable_pixels import usable_pixels
from streaks.clutter.filtering import broadened, filter_with_psf, refilter
from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.clutter.medians import column_medians
from streaks.clutter.mesh import (
    Mesh,
    cell_moments,
    centred_cells,
    corner,
    standardise,
    subtract_map,
)
from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.clutter.sky.background import measure_noise, noise_from_variance
from streaks.clutter.sky.structure import Structure
from streaks.clutter.smoothing import local_mean, settle
from streaks.clutter.stars.nearest import nearest_within
from streaks.clutter.stars.sources import find_sources, star_shapes
from streaks.frames.frame import Frame
from streaks.simulation import Scene


def noise(shape=(101, 130), seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def cleaned(scene):
    return remove_clutter(Frame(scene.render()), ClutterSettings())


@pytest.mark.parametrize("fwhm", [3.0, 4.6, 9.0])
def test_the_filter_is_a_sampled_convolution(fwhm):
    values, flags = noise(), (noise(seed=1) > 1).astype(np.uint8)
    variance = 1 + noise(seed=2) ** 2
    filtered = filter_with_psf(values, variance, flags, fwhm)
    reach = round(2.6 * filtered.sigma)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / filtered.sigma) ** 2)
    psf = np.outer(taps, taps)
    expected = ndimage.convolve(
        values * (flags == 0) / np.sqrt(variance), psf / np.linalg.norm(psf), mode="constant"
    )
    assert filtered.values == pytest.approx(expected[:: filtered.step, :: filtered.step], abs=1e-4)


@pytest.mark.parametrize("fwhm", [3.0, 4.6, 9.0])
def test_filtering_the_changed_boxes_again_equals_filtering_everything(fwhm):
    values = noise((401, 530))
    planes = values, np.ones_like(values), np.zeros(values.shape, np.uint8)
    filtered = filter_with_psf(*planes, fwhm)
    boxes = np.array([[0, 9, 0, 12], [390, 401, 521, 530], [100, 131, 77, 90], [110, 120, 80, 99]])
    for top, bottom, left, right in boxes:
        for plane, change in zip(planes[:2], (50, 3), strict=True):
            plane[top:bottom, left:right] += change
    filtered.values[50, 5] = untouched = 99
    refilter(filtered, planes, boxes)
    expected = filter_with_psf(*planes, fwhm).values
    expected[50, 5] = untouched
    assert filtered.values == pytest.approx(expected, abs=1e-3)


def test_the_residual_s_filtered_image_is_that_of_its_pixels():
    scene = Scene((600, 600), seed=3)
    scene.add_stars(150)
    scene.add_light(np.pad(ndimage.gaussian_filter(200 * noise((200, 200)), 4), 200))
    residual = cleaned(scene)
    expected = filter_with_psf(*residual.planes[:3], residual.fwhm).values
    assert residual.structure is not None
    # The two are levelled separately, which differs a little where pixels have less weight.
    assert np.mean(np.abs(residual.filtered.values - expected) > 0.5) < 1e-3


@pytest.mark.parametrize("step", [2, 3])
def test_structure_is_subtracted_in_bands_as_it_would_be_everywhere(step):
    nodes = noise((100, 90))
    nodes[20:45] = nodes[60:70] = 0
    light = Mesh(nodes, step, *[(step - 1) / 2 - 16 * step] * 2)
    values, expected = np.zeros((2, 68 * step - 1, 58 * step), np.float32)
    boxes = Structure(light, light, light).subtract_from(values)
    subtract_map(expected, light)
    assert values == pytest.approx(expected, abs=1e-5)
    for top, bottom, left, right in boxes:
        values[top:bottom, left:right] = 0
    assert len(boxes) == 3
    assert not values.any()


@pytest.mark.filterwarnings("ignore:All-NaN slice")
def test_column_medians_are_numpy_s():
    for rows in range(1, 70):
        values = noise((rows, 50), rows)
        values[noise((rows, 50)) > np.linspace(-3, 4, 50)] = np.nan
        expected = np.nanmedian(values, axis=0)
        assert column_medians(values) == pytest.approx(expected, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (40, 23)])
def test_the_local_mean_is_scipy_s(shape):
    assert local_mean(noise(shape)) == pytest.approx(
        ndimage.uniform_filter(noise(shape), 3), abs=1e-6
    )


def test_the_nearest_eligible_point_is_found_within_each_radius():
    x, y, radii = np.random.default_rng(0).uniform(0, [[100], [100], [12]], (3, 300))
    chosen, is_eligible = np.arange(0, 300, 2), np.arange(300) % 3 == 0
    apart = np.hypot(x[:, None] - x, y[:, None] - y)
    apart[np.eye(300, dtype=bool) | ~is_eligible] = np.inf
    expected = np.where(apart.min(axis=1) < radii, apart.argmin(axis=1), -1)[chosen]
    assert 30 < np.sum(expected < 0) < 120
    assert nearest_within(x, y, chosen, radii[chosen], is_eligible).tolist() == expected.tolist()


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
def test_a_stated_variance_shapes_the_noise_in_any_unit(unit):
    variance = np.tile(np.linspace(1, 4, 300) ** 2, (200, 1))
    mesh = noise_from_variance(unit * variance, Mesh(np.ones((1, 1), np.float32), 1, 0, 0))
    assert mesh.near(247, 100) / mesh.near(52, 100) == pytest.approx(3.48 / 1.52, rel=0.03)


def test_filtered_images_have_unit_variance_on_white_noise():
    filtered = filter_with_psf(
        noise((900, 900)), np.ones((900, 900), np.float32), np.zeros((900, 900), np.uint8), 3.0
    )
    assert filtered.values.std() == pytest.approx(1, abs=0.01)
    assert broadened(filtered, 3).values.std() == pytest.approx(1, abs=0.03)


def test_cell_moments_are_those_of_the_clipped_pixels():
    image, mesh = noise(), centred_cells((101, 130), 15)
    image[40:50, 40:50] = np.nan
    (top, left), (rows, columns) = corner(mesh), mesh.values.shape
    cells = image[top : top + 15 * rows, left : left + 15 * columns].reshape(rows, 15, columns, 15)
    scaled = np.ma.masked_outside(np.ma.masked_invalid((cells - 0.2) / 2), -1, 1)
    share, mean, square = cell_moments(image, mesh.holding(mesh.values + 0.2), mesh.values + 2)
    assert share == pytest.approx(scaled.count(axis=(1, 3)) / 225)
    assert mean == pytest.approx(scaled.mean(axis=(1, 3)).data, abs=1e-5)
    assert square == pytest.approx((scaled**2).mean(axis=(1, 3)).data, abs=1e-5)


def test_standardising_to_half_precision_rounds_as_numpy_does_but_never_overflows():
    image = noise() * 10 ** (3 * noise(seed=1))
    one, out = Mesh(np.ones((1, 1)), 1, 0, 0), np.empty(image.shape, np.float16)
    standardise(image, one.holding(0 * one.values), one, out)
    expected = image.clip(-65504, 65504).astype(np.float16)
    assert np.mean(out != expected) < 0.001  # Ties are rounded up, and not to even.
    assert out.astype(float) == pytest.approx(expected.astype(float), rel=1e-3, abs=1e-7)


def test_standardising_interpolates_both_maps():
    image, mesh = noise(), centred_cells((101, 130), 15)
    offset = mesh.holding(noise(mesh.values.shape, 2))
    scale = mesh.holding(np.exp(noise(mesh.values.shape, 3) / 5))
    out = np.empty_like(image)
    standardise(image, offset, scale, out)
    y, x = np.indices(image.shape)
    expected = (image - offset.at(x, y)) * mesh.holding(1 / scale.values).at(x, y)
    assert out[15:-15, 15:-15] == pytest.approx(expected[15:-15, 15:-15], abs=1e-4)


def test_a_map_follows_a_hard_edge_and_ignores_a_ridge():
    y, x = np.indices((40, 40))
    true = (0.3 * y + 100 * (x > 27)).astype(np.float32)
    cells = true + noise((40, 40)) + 50 * (np.abs(y - 0.6 * x - 5) < 0.8) * (x < 22)
    assert np.abs(settle(cells.astype(np.float32), 1.0) - true).max() < 3


def test_noise_is_measured_through_slopes_banding_and_stars():
    image = star_field((512, 512), stars=200, noise=7).render()
    image += np.arange(512, dtype=np.float32) + 30 * noise((512, 1))
    assert np.median(measure_noise(image, 0.01).values) == pytest.approx(7, rel=0.05)


def test_defects_are_flagged_and_a_sharp_streak_is_not():
    scene = Scene((100, 100), sky=0, noise=1, fwhm=1.5)
    scene.add_streak(10, 10, 90, 45, peak=80)
    image = scene.render()
    image[80, 20], image[70, 60], image[90, 90], image[0, 0] = 30, -9, np.nan, 50
    flags = flag_defects(image)
    assert [flags[80, 20], flags[70, 60], flags[0, 0], flags[90, 90]] == [DEFECT] * 3 + [NO_DATA]
    assert not flags[scene.render(noisy=False) > 10].any()
    assert np.count_nonzero(flags) < 12
    assert not image[flags > 0].any()


@pytest.mark.parametrize("fwhm", [1.6, 2.5, 4.0, 9.0])
def test_the_psf_is_measured_among_cosmic_rays_and_galaxies(fwhm):
    scene = Scene((500, 500), seed=1, fwhm=fwhm)
    scene.add_stars(60, peak=(10, 500))
    scene.add_cosmic_rays(80, length=(2, 6))
    for k in range(8):
        scene.add_galaxy(50 + 55 * k, 60 + 50 * k, peak=30, radius=3 + k)
    assert cleaned(scene).fwhm == pytest.approx(fwhm, rel=0.06)


def test_without_stars_the_psf_is_assumed():
    scene = Scene((300, 300))
    scene.add_streak(20, 30, 280, 200, peak=20, fwhm=7)
    residual = cleaned(scene)
    assert (residual.fwhm, residual.notes) == (3.0, ("assumed_fwhm",))


def test_a_map_at_points_is_its_linear_interpolation():
    mesh = centred_cells((101, 130), 15)
    node_x, node_y = mesh.nodes()
    across, down = noise(len(node_x)), noise(len(node_y), 1)
    x, y = np.random.default_rng(1).uniform(-10, 140, (2, 50))
    expected = np.interp(x, node_x, across) * np.interp(y, node_y, down)
    assert mesh.holding(np.outer(down, across)).at(x, y) == pytest.approx(expected, abs=1e-5)


def test_runs_of_one_value_are_blanked_with_their_rim():
    image = noise()
    image[:, 100:], image[20, 10:30], image[50:54, 50] = 7.5, 7.5, 7.5
    image[0, 0] = 99
    runs = ndimage.binary_opening(image == 7.5, np.ones((1, 8)))
    blank = np.isnan(usable_pixels(Frame(image)).pixels)
    assert blank[ndimage.binary_dilation(runs)].all()
    assert not blank[~ndimage.binary_dilation(runs, np.ones((3, 3)))].any()


@pytest.mark.parametrize("period", [1, 2, 3, 4, 6])
def test_a_colour_mosaic_of_any_period_is_recognised(period):
    cell = (
        100
        + 5 * np.random.default_rng(period).permutation(period**2).reshape(period, period) ** 2 % 23
    )
    image = noise((240, 240)) + np.tile(cell, (240 // period,) * 2) + 0.01 * np.arange(240)
    assert mosaic_period(image.astype(np.float32)) == period


def test_a_star_may_lie_past_the_last_sample_of_a_coarser_filter():
    values = np.zeros((60, 60), np.float32)
    values[58, 58], flags = 100, np.zeros((60, 60), np.uint8)
    sources = find_sources(filter_with_psf(values, None, flags, 3.0))
    coarse = filter_with_psf(values, None, flags, 7.5)
    shapes = star_shapes(sources, ~sources.is_ridge, np.zeros_like(coarse.values), coarse, 7.5)
    assert shapes[0, :2] == pytest.approx((58, 58), abs=0.5)
