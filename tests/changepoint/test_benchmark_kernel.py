"""The compiled loop of the benchmark computes the library's statistic."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from streaks import changepoint as cp


@pytest.fixture(scope="module")
def example(repository):
    return SimpleNamespace(**runpy.run_path(repository / "benchmarks/changepoint_example.py"))


@pytest.mark.parametrize("thetas", ["known", "mixed"])
@pytest.mark.parametrize("affected", [0, 1, 3])
def test_it_stops_when_the_library_does(example, thetas, affected):
    thetas, thresholds = example.THETAS[thetas], np.array([24.0, 157.0, 1450.0])
    rule = example.library_rule(thetas)
    for seed, point in enumerate([1, 2, 5, 9, 14, 20, 35, 60]):
        rng = np.random.default_rng(seed)
        times, peaks = example.simulate(rng, thetas, np.array([point]), affected, thresholds)
        change = {"theta": example.TRUE_THETA, "affected": range(affected)} if affected else {}
        length = times[0, -1] or point
        x = example.MODEL.simulate(length, change_point=point, seed=seed, **change)
        values = cp.Detector(rule).run(x).log_statistic
        above = values[:, None] >= np.log(thresholds)
        np.testing.assert_array_equal(times[0], (above.argmax(axis=0) + 1) * above.any(axis=0))
        assert np.log(peaks[0]) == pytest.approx(values.max(), abs=1e-9)
