"""One seeded harness for all rules, and a negative control that it must reject."""

import numpy as np
import pytest
from support.changepoint import PRIOR, every_rule, strong_change

from streaks import changepoint as cp
from streaks.changepoint.ledger import Block
from streaks.changepoint.model import draw_block

RULES = every_rule()
SUMS = [name for name, rule in RULES.items() if isinstance(rule, cp.ShiryaevRoberts)]
BOUNDED = [name for name, rule in RULES.items() if hasattr(rule, "bound_threshold")]
ONE_STREAM = cp.GaussianSignal()
ROUNDING = 1e-12  # where a statistic is exact, its error is 0


def assert_agrees(estimate, expected, expected_error=0.0):
    assert abs(estimate.value - expected) <= 4 * np.hypot(estimate.error, expected_error) + ROUNDING
    assert estimate.error < 0.1 * expected, "too noisy to tell"


def check_mean_is_head_start_plus_n(rule, length=4, runs=10_000):
    model, rng = rule.model, np.random.default_rng(0)
    past = np.full((model.memory, runs, model.streams), np.nan)
    n, null = np.arange(1, length + 1), model.changed_theta(None, None)
    samples = draw_block(model, past, null, n, np.zeros(runs, dtype=int), rng)
    log_statistic, _ = rule.advance({}, Block.of(past, samples, 0, 0)[0])
    for time, values in zip(n, np.exp(log_statistic), strict=True):
        mean = cp.Estimate(values.mean(), values.std() / np.sqrt(runs))
        assert_agrees(mean, rule.head_start + time)


def check_the_pfa_bound(rule):
    pfa = cp.estimate_pfa(rule, rule.bound_threshold(0.1, PRIOR), PRIOR, runs=2000, seed=1)
    assert 0 < pfa.value < 0.1


def check_arl(rule, threshold, expected, runs):
    assert_agrees(cp.estimate_arl(rule, threshold, runs=runs, seed=2), expected)


@pytest.mark.parametrize("name", SUMS)
def test_the_mean_of_r_is_the_head_start_plus_n(name):
    check_mean_is_head_start_plus_n(RULES[name])


@pytest.mark.parametrize("name", BOUNDED)
def test_the_pfa_bound_holds(name):
    check_the_pfa_bound(RULES[name])


@pytest.mark.parametrize("name", RULES)
def test_a_calibrated_threshold_holds_on_new_runs_and_detects_a_change(name):
    rule = RULES[name]
    found = cp.threshold_for_pfa(rule, 0.1, PRIOR, runs=2000, seed=3)
    pfa = cp.estimate_pfa(rule, found.threshold, PRIOR, runs=2000, seed=4)
    assert_agrees(pfa, 0.1, found.achieved.error)
    change = {"affected": [1], "change_point": PRIOR, "runs": 200, "seed": 5}
    delay = cp.estimate_delay(rule, found.threshold, strong_change(rule.model), **change)
    assert 1 <= delay.value < 10


class Misjudged(cp.GaussianSignal):
    """The negative control: its ratio lacks the term -theta^2 / 2."""

    def log_ratio(self, x, theta, n, k):
        return theta * x[0]


@pytest.mark.parametrize(
    "check",
    [
        check_mean_is_head_start_plus_n,
        check_the_pfa_bound,
        lambda rule: check_arl(rule, 56.04, 100.79, 500),
    ],
)
def test_the_harness_rejects_a_wrong_likelihood_ratio(check):
    check(cp.ShiryaevRoberts(ONE_STREAM, 1))
    with pytest.raises(AssertionError):
        check(cp.ShiryaevRoberts(Misjudged(), 1))


@pytest.mark.parametrize(
    ("theta", "threshold", "arl", "delay"),
    [
        # Moustakides, Polunchenko and Tartakovsky (2009), as quoted in R's spc.
        (0.1, 94.34, 100.28, 72.32),
        (0.1, 943.41, 1000.28, 298.50),
        # From the integral equation.
        (1, 56.04, 100.79, 6.71),
        (1, 560.37, 1000.79, 11.14),
    ],
)
def test_shiryaev_roberts_meets_known_run_lengths(theta, threshold, arl, delay):
    rule = cp.ShiryaevRoberts(ONE_STREAM, theta)
    check_arl(rule, threshold, arl, runs=3000)
    assert_agrees(cp.estimate_delay(rule, threshold, theta, runs=3000, seed=6), delay)


def test_cusum_meets_known_run_lengths():
    # Brook and Evans (1972) and Waldmann (1986), as quoted in R's spc.
    rule = cp.MultichartCusum(ONE_STREAM, 1)
    check_arl(rule, 3, 117.59, runs=5000)
    assert_agrees(cp.estimate_delay(rule, 3, 1.5, runs=5000, seed=7), 3.75)
    assert_agrees(cp.estimate_delay(rule, 3, 0.5, runs=5000, seed=8), 17.35)


@pytest.mark.parametrize(
    ("theta", "runs", "threshold", "pfa", "delays"),
    [
        (0.1, 4000, 24, 0.101, [9.22, 7.55, 6.69]),
        (0.1, 4000, 157, None, [12.25, 9.98, 8.82]),
        (0.1, 4000, 1450, None, [14.54, 11.83, 10.47]),
        (np.linspace(0.1, 0.3, 21), 600, 24, 0.088, [9.95, 7.79, 6.71]),
        (np.linspace(0.1, 0.3, 21), 600, 157, None, [13.09, 10.37, 8.99]),
        (np.linspace(0.1, 0.3, 21), 600, 1450, None, [15.41, 12.32, 10.76]),
    ],
)
def test_the_papers_example_meets_an_independent_simulation(theta, runs, threshold, pfa, delays):
    model = cp.GaussianSignal(10, sigma=2, signal=cp.Power(1.1))
    rule = cp.ShiryaevRoberts(model, theta, cp.AtMost(odds=1 / 9), window=200)
    if pfa is not None:
        assert_agrees(cp.estimate_pfa(rule, threshold, PRIOR, runs=1500, seed=9), pfa)
    for streams, delay in enumerate(delays, 1):
        change = {"affected": range(streams), "change_point": PRIOR, "seed": streams}
        assert_agrees(cp.estimate_delay(rule, threshold, 0.1, runs=runs, **change), delay)


def test_the_threshold_for_an_arl_is_the_known_one_with_an_honest_error():
    rule = cp.ShiryaevRoberts(ONE_STREAM, 1)
    found = [cp.threshold_for_arl(rule, 100.79, runs=400, seed=seed) for seed in range(12)]
    pulls = np.array([(one.threshold - 56.04) / one.error for one in found])
    assert abs(pulls.mean()) < 1
    assert 0.5 < pulls.std() < 1.7


def test_the_local_pfa_of_single_samples_is_the_normal_tail():
    rule = cp.InvariantFma(ONE_STREAM, window=1)
    expected = 1 - (1 - 0.02275) ** 5
    assert_agrees(cp.estimate_local_pfa(rule, 2, 5, seed=0), expected)
    found = cp.threshold_for_local_pfa(rule, expected, 5, seed=1)
    assert_agrees(cp.Estimate(found.threshold, found.error), 2)


def test_the_local_pfa_is_that_of_the_worst_span():
    rule = cp.ShiryaevRoberts(ONE_STREAM, 0.5)
    first = cp.estimate_local_pfa(rule, 50, 5, latest_start=0, seed=0)
    assert cp.estimate_local_pfa(rule, 50, 5, latest_start=40, seed=0).value > 10 * first.value


def test_a_threshold_for_counts_falls_between_the_values_that_they_can_take():
    rule = cp.Fma(cp.Poisson(rate=1), 2, window=1)
    found = cp.threshold_for_local_pfa(rule, 0.05, 1, latest_start=0, seed=0)
    assert 3 < (found.threshold + 1) / np.log(2) < 4
    assert found.achieved.value == pytest.approx(0.019, abs=0.008)
