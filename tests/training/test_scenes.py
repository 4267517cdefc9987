"""The brush that draws the training scenes, and that every kind of them can be drawn."""

import numpy as np
import pytest

from streaks.simulation.brush import Brush
from streaks.simulation.optics import Psf
from streaks.training.scenes.canvas import Canvas
from streaks.training.scenes.exposure import CLUTTER
from streaks.training.scenes.movers import MOVERS
from streaks.training.scenes.skies import Sky, piece_of

SHAPE = 60, 80


def whole(window, part):
    image = np.zeros(SHAPE)
    image[window] = part
    return image


@pytest.mark.parametrize(("fwhm", "beta"), [(2.0, None), (3.3, 3.0), (12.0, None)])
def test_the_brush_draws_what_the_exact_optics_do(fwhm, beta):
    point, line = np.zeros((2, *SHAPE), np.float32)
    brush, exact = Brush.of(fwhm, beta), Psf(fwhm, beta)
    brush.dab(point, np.array([1.3, 57.6]), 1.0)
    brush.stroke(line, np.array([(-9, 10), (60, 47.5)]), 1.0)
    assert point == pytest.approx(whole(*exact.point(SHAPE, 1.3, 57.6, 1e-4)), abs=0.08)
    assert line == pytest.approx(whole(*exact.line(SHAPE, (-9, 10, 60, 47.5))), abs=0.08)


@pytest.mark.parametrize("kind", [*MOVERS, *CLUTTER], ids=lambda kind: kind.__name__)
def test_each_kind_leaves_light_on_frames_of_any_size(kind):
    lit = 0
    for seed, (shape, fwhm) in enumerate([((150, 200), 3), ((16, 16), 1.1), ((20, 300), 15)] * 2):
        canvas = Canvas(shape, np.random.default_rng(seed), Brush.of(fwhm, 3))
        kind(canvas)
        light = canvas.streak_light if kind in MOVERS else canvas.clutter_light
        assert np.isfinite(light).all()
        assert bool(canvas.paths) == (kind in MOVERS)
        lit += light.any()
    assert lit >= 2


@pytest.mark.parametrize("seed", range(12))
def test_a_piece_of_a_frame_knows_where_it_came_from(seed):
    y, x = np.indices((900, 1000), np.float32)
    sky = Sky(x + 3 * y, np.ones_like(x), 3.0, np.inf)
    piece = piece_of(sky, np.empty((0, 2)), np.random.default_rng(seed))
    column, row, _ = piece.to_frame @ (180, 140, 1)
    assert piece.pixels[140, 180] == pytest.approx(column + 3 * row, abs=0.01)
