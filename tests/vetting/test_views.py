"""What the judge is shown of a candidate, and the cut-out that it is fitted on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import streaks
from streaks.clutter.removal import remove_clutter
from streaks.frames.frame import Frame
from streaks.search.cutouts import with_stars_on
from streaks.search.exact import bins_along
from streaks.search.passes import begin_search
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip
from streaks.simulation import Scene
from streaks.vetting import views
from streaks.vetting.verdicts import fitted

LINE = Segment.between((20, 50, 170, 140), 1.3)


def state_of(image):
    config = streaks.Config()
    residual = remove_clutter(Frame(image), config.clutter)
    return begin_search(residual, config.search)


def stars_on_a_line():
    scene = Scene((200, 200), seed=1, moffat_beta=3)
    scene.add_stars(25)
    for u, peak in ((-70, 8), (-30, 400), (-24, 30), (40, 12)):
        scene.add_star(*LINE.point(u), peak=peak)
    return scene


def test_a_cut_out_sums_as_the_frame_does_once_it_has_the_stars_back():
    state = state_of(stars_on_a_line().render())
    before = state.residual.values.copy()
    cutout = with_stars_on(state.residual, LINE, np.inf)

    def sums(residual):
        return (*bins_along(residual, LINE, -80, 80, 4)[1:3], *cut_strip(residual, LINE, 5, 1)[1:])

    own, subtracted = sums(cutout), sums(state.residual)
    assert len(cutout.restored.stars) >= 3
    np.testing.assert_array_equal(state.residual.values, before)
    assert own[0].sum() > subtracted[0].sum() + 500
    state.give_back(cutout.restored.stars)
    for found, expected in zip(own, sums(state.residual), strict=True):
        assert found == pytest.approx(expected, rel=0.01, abs=0.05)


def test_cells_hold_the_means_of_their_pixels():
    rng = np.random.default_rng(0)
    sky, values = rng.standard_normal((2, 12, 16), np.float32)
    sky = sky.astype(np.float16)
    variance, flags = 1 + rng.random((12, 16), np.float32), rng.choice([0, 0, 1, 2, 8], (12, 16))
    along, across = np.arange(-8.0, 13, 4), np.arange(-6.0, 7, 3)  # the last cells lie outside
    segment = Segment(7.5, 5.5, 0.0, 5.0, 1.0).packed()
    planes = sky.view(np.uint16), views._HALVES, values, variance, flags.astype(np.uint8)
    cells = views._measure_cells(*planes, segment, along, across, 9, 9)
    is_seen, weight = flags & 3 == 0, (flags == 0) / variance
    with_data, seen, light, weight, signal = (
        pixels.reshape(4, 3, 4, 4).sum(axis=(1, 3)).T
        for pixels in (flags != 1, is_seen, sky.astype(float) * is_seen, weight, weight * values)
    )
    expected = light / seen, seen**-0.5, signal / np.sqrt(weight), (weight + with_data) / 12 - 1
    assert cells[:, :4] == pytest.approx(np.array(expected), abs=1e-4)
    assert np.isnan(cells[0, 4]).all()
    assert (cells[3, 4] == -1).all()


def test_the_views_do_not_depend_on_which_end_is_first():
    scene = stars_on_a_line()
    scene.add_streak(*LINE.ends(), peak=3, light_curve=lambda u: 1 + u / 100)
    state = state_of(scene.render())
    forward = fitted(LINE, state.residual, state)
    fit = forward.fit._replace(segment=forward.segment.backward())
    backward = replace(forward, fit=fit, matched=fit)
    pictures = (views.views_of(each, np.empty(0))[:2] for each in (forward, backward))
    for one, other in zip(*pictures, strict=True):
        assert np.abs(one).max() > 1
        assert np.abs(one - other).mean() < 1e-3


def test_a_ridge_of_a_train_is_fitted_alone_though_a_nebula_fills_its_gaps():
    narrow = 0
    for seed in range(8):
        scene = Scene((400, 400), seed=seed, moffat_beta=3)
        scene.add_stars(80)
        for lane in range(6):
            scene.add_streak(0, 120 + 8 * lane, 400, 240 + 8 * lane, peak=5)
        mottle = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(400, 400)), 5)
        glow = np.exp(-np.sum((np.indices((400, 400)) - 200) ** 2, axis=0) / 2 / 55**2)
        scene.add_light(20 * glow * np.exp(0.5 * mottle / mottle.std()))
        state = state_of(scene.render())
        ridge = Segment.between((0, 136, 120, 172), 2.8)  # It seems broad among the others.
        narrow += fitted(ridge, state.residual, state).segment.fwhm < 5
    assert narrow >= 7
