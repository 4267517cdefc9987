import numpy as np
import pytest

from streaks.vetting.blends import fit_blend

ROWS, COLUMNS = np.indices((30, 40))
STAMP = np.exp(-np.sum((np.indices((41, 41)) - 20) ** 2, axis=0) / (2 * 2.6**2)).astype(np.float32)


def star(x, y):
    return np.exp(-((COLUMNS - x) ** 2 + (ROWS - y) ** 2) / (2 * 1.3**2)).astype(np.float32)


def gain(image, streak):
    everywhere = np.ones(image.shape, bool)
    return fit_blend(image, np.ones_like(image), everywhere, STAMP, 2, streak, 20.0)[0]


def test_the_gain_is_the_chi_square_less_the_cost_of_each_star():
    image = 8 * star(12.5, 15) + 5 * star(17, 16.5) + 0.5 * star(30, 8)
    expected = np.sum(image**2) - np.sum((0.5 * star(30, 8)) ** 2) - 2 * 20
    assert gain(image, 0 * image) == pytest.approx(expected, rel=0.02)


def test_a_streak_is_fitted_with_the_stars():
    streak = sum(star(x, 15) for x in np.arange(8, 32, 0.5)) / 6
    image = 4 * streak + 9 * star(20, 19)
    assert gain(image, streak) == pytest.approx(np.sum(image**2) - 20, rel=0.02)
