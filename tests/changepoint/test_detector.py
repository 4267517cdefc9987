import io
import subprocess
import sys

import numpy as np
import pytest
from support.changepoint import every_rule, statistic, strong_change

from streaks import changepoint as cp

RULES = every_rule()


def series(model, seed=7):
    x = model.simulate(70, theta=strong_change(model), affected=[1], change_point=40, seed=seed)
    x[5, 0] = x[20] = np.nan
    return x


def assert_same_alarms(found, expected):
    assert [(a.time, a.change_point) for a in found] == [(a.time, a.change_point) for a in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one.affected, other.affected, atol=1e-10)
        np.testing.assert_array_equal(one.stream_change_points, other.stream_change_points)


def quiet_threshold(rule, x):
    """Return a threshold somewhat above anything before the change."""
    return rule.threshold_at(statistic(rule, x[:40]).max() + 2)


@pytest.mark.parametrize("restart", [True, False])
@pytest.mark.parametrize("name", RULES)
def test_online_and_whole_array_agree_across_a_saved_state(name, restart):
    rule = RULES[name]
    x = series(rule.model)
    threshold = quiet_threshold(rule, x)
    trace = cp.Detector(rule, threshold, restart=restart).run(x)
    detector, values, alarms = cp.Detector(rule, threshold, restart=restart), [], []
    for n, row in enumerate(x):
        if n % 23 == 0:
            file = io.BytesIO()
            np.savez(file, **detector.state())
            detector = cp.Detector(rule, threshold, restart=restart)
            detector.restore(np.load(io.BytesIO(file.getvalue())))
        alarms.append(detector.update(row))
        values.append(detector.log_statistic)
    np.testing.assert_allclose(values, trace.log_statistic, rtol=1e-12, atol=1e-12)
    assert trace.alarms
    assert_same_alarms([alarm for alarm in alarms if alarm], trace.alarms)


@pytest.mark.parametrize("name", RULES)
def test_an_alarm_names_the_stream_and_the_change_point(name):
    rule = RULES[name]
    alarms = []
    for seed in range(9):
        x = series(rule.model, seed)
        alarms += cp.Detector(rule, quiet_threshold(rule, x)).run(x).alarms[:1]
    affected = np.median([alarm.affected for alarm in alarms], axis=0)
    assert affected[1] > 0.9 > 0.6 > max(affected[0], affected[2])
    assert np.median([abs(alarm.change_point - 40) for alarm in alarms]) <= 4
    assert np.median([abs(alarm.stream_change_points[1] - 40) for alarm in alarms]) <= 4


@pytest.mark.parametrize("name", ["sr", "sr window", "shiryaev", "adaptive", "sum cusum", "chan"])
def test_a_restart_forgets_the_samples_before_it(name):
    rule = RULES[name]
    x = series(rule.model)
    trace = cp.Detector(rule, quiet_threshold(rule, x)).run(x)
    first, second = trace.alarms[0].time, trace.alarms[1].time
    np.testing.assert_allclose(trace.log_statistic[first:second], statistic(rule, x[first:second]))
    assert list(np.flatnonzero(trace.above) + 1) == [alarm.time for alarm in trace.alarms]


def test_without_restart_each_crossing_from_below_is_one_alarm():
    rule = cp.MultichartCusum(cp.GaussianSignal(), 1)
    trace = cp.Detector(rule, 3, restart=False).run([3.5, 1.5, -9, 0.5, 4.5, 0.5])
    np.testing.assert_allclose(trace.log_statistic, [3, 4, 0, 0, 4, 4])
    assert [(alarm.time, alarm.change_point) for alarm in trace.alarms] == [(1, 0), (5, 4)]
    assert trace.above.tolist() == [True, True, False, False, True, True]


@pytest.mark.parametrize(
    "make",
    [
        lambda model: cp.ShiryaevRoberts(model, 3, cp.Exactly(2), stagger=10),
        lambda model: cp.SumCusum(model, 3),
    ],
)
def test_streams_that_change_at_different_times_get_their_own_change_points(make):
    x = np.zeros((30, 3))
    x[10:, 0] = x[16:, 2] = 3
    alarm = cp.Detector(rule := make(cp.GaussianSignal(3)), rule.threshold_at(60)).run(x).alarms[0]
    assert alarm.stream_change_points[[0, 2]].tolist() == [10, 16]
    assert (alarm.affected > 0.9).tolist() == [True, False, True]


@pytest.mark.parametrize("name", ["sr", "sr ar", "sr correlated", "sr poisson", "sr spectrum"])
def test_missing_samples_carry_no_evidence(name):
    rule = RULES[name]
    expected = np.log(rule.head_start + np.arange(1, 6))
    np.testing.assert_allclose(statistic(rule, np.full((5, 3), np.nan)), expected, atol=1e-12)
    np.testing.assert_allclose(statistic(rule, np.ma.masked_all((5, 3))), expected, atol=1e-12)


@pytest.mark.parametrize("window", [None, 3])
def test_the_statistic_is_finite_a_million_steps_after_a_change(window):
    model = cp.GaussianSignal(2, signal=cp.Power(1.1))
    x = model.simulate(10**6, theta=1, seed=0)
    values = statistic(cp.ShiryaevRoberts(model, 1, window=window), x)
    assert np.isfinite(values).all()
    samples = np.arange(1, 10**6 + 1)[-4 if window else 0 :]
    assert values[-1] == pytest.approx(np.sum(samples**2.2), rel=1e-5)


def test_a_window_keeps_the_state_flat_in_time_and_linear_in_streams():
    def size(streams, length):
        rule = cp.ShiryaevRoberts(cp.GaussianSignal(streams), 1, cp.AtMost(3), window=5)
        detector = cp.Detector(rule)
        detector.run(np.zeros((length, streams)))
        return sum(array.size for array in detector.state().values())

    assert size(10, 10) == size(10, 1000)
    assert size(10_000, 10) - size(10, 10) == 6 * 9990


def test_a_rejected_sample_leaves_the_detector_as_it_was():
    detector = cp.Detector(cp.SumGlr(cp.GaussianSignal(), cp.Interval()))
    detector.update(2)
    with pytest.raises(ValueError, match=r"at sample 2, \[1.e\+200\]"):
        detector.update(1e200)
    detector.update(2)
    assert (detector.time, detector.log_statistic) == (2, 4)


def test_the_library_imports_nothing_heavy():
    code = "import sys, streaks.changepoint; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"numba", "scipy", "matplotlib", "astropy"} & set(loaded)
