"""Stars are fitted with the frame's own PSF and subtracted."""

import numpy as np
import pytest
from scipy import ndimage

from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.clutter.stars.table import HEIGHT, X, Y
from streaks.frames.frame import Frame
from streaks.simulation import Scene

ROWS, COLUMNS = np.indices((480, 480))


def cleaned(image):
    return remove_clutter(Frame(image.astype(np.float32)), ClutterSettings())


def through(profile, seed=0):
    """Stars on a jittered grid, drawn with `profile(dx, dy, x)`, on noise of 1."""
    rng = np.random.default_rng(seed)
    image = rng.standard_normal(ROWS.shape)
    places = 40 * np.indices((11, 11)).reshape(2, -1).T + rng.uniform(32, 48, (121, 2))
    for x, y in places:
        box = np.s_[int(y) - 15 : int(y) + 16, int(x) - 15 : int(x) + 16]
        image[box] += rng.uniform(5, 60) * profile(COLUMNS[box] - x, ROWS[box] - y, x)
    return image, places


def blob(dx, dy, sigma=1.3):
    return np.exp(-(dx**2 + dy**2) / (2 * sigma**2))


OPTICS = {
    "double image": lambda dx, dy, x: blob(dx, dy) + 0.5 * blob(dx - 3, dy - 1),
    "ring": lambda dx, dy, x: np.exp(-((np.hypot(dx, dy) - 3) ** 2) / 4),
    "undersampled": lambda dx, dy, x: blob(dx, dy, 0.65),
    "tilted": lambda dx, dy, x: blob(dx, dy, 1.1 + x / 1200),
}


@pytest.mark.parametrize("name", OPTICS)
def test_little_is_left_of_stars_of_any_shape_and_little_weight_is_lost(name):
    residual = cleaned(through(OPTICS[name])[0])
    assert np.mean(np.abs(residual.filtered.values) > 4.5) < 3e-4
    assert np.mean(1 / residual.variance) > 0.93


def test_a_lines_profile_follows_the_psf_with_direction_and_place():
    double = cleaned(through(OPTICS["double image"])[0]).psf
    along, across = (double.across(240, 240, np.arctan(1 / 3) + turn) for turn in (0, np.pi / 2))
    assert along.sigma == pytest.approx(1.3, rel=0.1)
    assert across.sigma > 1.4 * along.sigma
    tilted = cleaned(through(OPTICS["tilted"])[0]).psf
    widths = [tilted.across(x, 240, 1.0).sigma for x in (60, 420)]
    assert widths == pytest.approx([1.15, 1.45], rel=0.08)


def test_the_fit_finds_each_star_and_drawing_is_the_stamp_interpolated():
    image, places = through(lambda dx, dy, x: blob(dx, dy))
    residual = cleaned(image)
    stars = residual.stars
    apart = np.hypot(*(places[:, None] - stars.table[:, [X, Y]]).T).min(axis=0)
    assert np.median(apart) < 0.06

    faint = int(np.flatnonzero(stars.table[:, HEIGHT] < 12)[0])
    x, y, height = stars.table[faint, [X, Y, HEIGHT]]
    drawn = np.zeros(image.shape, np.float32)
    stars.draw(drawn, np.ones_like(drawn), np.array([faint]), -1)
    stamp, fine = residual.psf.stamp_at(x, y), residual.psf.nodes_per_pixel
    nodes = np.array([ROWS - y, COLUMNS - x]) * fine + len(stamp) // 2
    assert drawn == pytest.approx(height * ndimage.map_coordinates(stamp, nodes, order=1), abs=0.4)


def test_a_bright_streak_is_left_whole_and_a_saturated_star_has_no_weight():
    scene = Scene((300, 300), moffat_beta=2.5, saturation=6000)
    scene.add_stars(30, peak=(5, 40))
    scene.add_star(60, 220, peak=3e4)
    scene.add_streak(20, 30, 280, 200, peak=300)
    residual = cleaned(scene.render())
    assert residual.variance[scene.render(noisy=False) == 6000].min() > 100
    on_streak = np.linspace((30, 20), (200, 280)).round().astype(int).T
    assert np.percentile(residual.variance[*on_streak], 90) < 1.5
