"""Threads change the order of work only where that cannot change the result."""

import numpy as np
import pytest

from streaks import detect
from streaks.clutter.turns import in_turns
from streaks.simulation import Scene


@pytest.mark.parametrize("threads", [2, 5])
def test_boxes_that_overlap_keep_their_order(monkeypatch, threads):
    monkeypatch.setenv("STREAKS_THREADS", str(threads))
    rng = np.random.default_rng(threads)
    (x, y), radius, calls = rng.uniform(0, 1200, (2, 1500)), rng.uniform(2, 12, 1500), []
    in_turns(calls.append, x, y, radius, (1200, 1200))
    assert len(calls) == threads + 1
    assert sorted(np.concatenate(calls)) == list(range(1500))
    assert len(calls[-1]) < 500
    call = np.empty(1500, int)
    for n, turns in enumerate(calls):
        call[turns] = n
    apart = np.maximum(*(np.abs(np.subtract.outer(axis, axis)) for axis in (x, y)))
    first, second = np.nonzero(np.triu(apart < np.add.outer(radius, radius), 1))
    assert np.all((call[first] == call[second]) | (call[second] == threads))


def test_a_crowded_frame_gives_the_same_pixels_on_any_number_of_threads(monkeypatch):
    scene = Scene((800, 800))
    scene.add_stars(4000)
    image, residuals = scene.render(), []
    for threads in "1", "3":
        monkeypatch.setenv("STREAKS_THREADS", threads)
        residuals.append(detect(image).stages.residual)
    np.testing.assert_array_equal(*residuals)
