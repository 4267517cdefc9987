"""Each model's likelihood ratio, simulation and information number against outside formulas."""

import numpy as np
import pytest
from scipy import linalg, signal, stats
from support.changepoint import ratio_table, statistic

from streaks import changepoint as cp


@pytest.mark.parametrize("clock", ["absolute", "change"])
def test_a_signal_in_ar_noise_has_the_exact_ratio_just_after_the_change(clock):
    length, ar = 8, [0.6, -0.3]
    model = cp.GaussianSignal(mean=5, sigma=2, ar=ar, signal=np.sqrt, clock=clock)
    x = model.simulate(length, seed=0)
    impulse = signal.lfilter([2], [1, -0.6, 0.3], np.eye(length)[0])
    root = linalg.toeplitz(impulse, np.zeros(length))
    density = stats.multivariate_normal(np.full(length, 5), root @ root.T).logpdf
    n = np.arange(1, length + 1)
    for k, found in enumerate(ratio_table(model, x, [0.7])[:length, length, 0, 0]):
        shape = np.sqrt(np.maximum(n - k * (clock == "change"), 0)) * (n > k)
        assert found == pytest.approx(density(x[:, 0] - 0.7 * shape) - density(x[:, 0]), abs=1e-10)


def test_a_change_of_ar_coefficients_has_the_ratio_of_its_innovations():
    model = cp.ArChange(ar=[0.2, 0.1], mean=3, sigma=2)
    x = model.simulate(10, seed=0)
    before, after = (
        stats.norm(scale=2).logpdf(signal.lfilter([1, -a, -b], 1, x[:, 0] - 3))
        for a, b in ([0.2, 0.1], [0.7, -0.4])
    )
    found = statistic(cp.Fma(model, [0.7, -0.4], window=10), x)
    np.testing.assert_allclose(found, np.cumsum(after - before))


def test_poisson_has_the_ratio_of_its_probabilities():
    x = np.array([0, 3, 7, 1])
    found = statistic(cp.Fma(cp.Poisson(rate=2), 1.5, window=1), x)
    np.testing.assert_allclose(found, stats.poisson(3).logpmf(x) - stats.poisson(2).logpmf(x))


@pytest.mark.parametrize(
    ("model", "theta"),
    [
        (cp.GaussianSignal(2, sigma=2, ar=[0.5]), 3),
        (cp.GaussianSignal(2, ar=[[0.5], [-0.3]], signal=np.sin), 1.5),
        (cp.GaussianSignal(2, ar=[0.5], signal=cp.Power(0.5, scale=[1, 2]), clock="change"), 0.1),
        (cp.ArChange(2, ar=[0.1, 0.2], sigma=3), [-0.6, -0.5]),
        (cp.CorrelatedGaussian([[1, 0.8], [0.8, 2]]), 1),
        (cp.Poisson(2, rate=[1, 4]), 2),
    ],
)
def test_the_ratio_of_simulated_data_grows_at_the_information_number(model, theta):
    length = 4000
    x = model.simulate(length, theta=theta, affected=[1], seed=1)
    padded = np.vstack([np.full((model.memory, 2), np.nan), x])
    lags = np.stack([padded[model.memory - j :][:length, None] for j in range(model.memory + 1)])
    n = np.arange(1, length + 1)[:, None, None]
    changed = model.changed_theta(theta, [1])[None]
    steps = model.subset_log_ratio(lags, np.array([[False, True]]), changed, n, 0 * n)
    rate = steps.sum() / length**model.growth
    assert rate == pytest.approx(model.information(theta, [1]), rel=0.12)


def test_information_and_delay_match_the_closed_forms_of_the_paper():
    model = cp.GaussianSignal(10, sigma=2, signal=cp.Power(1.1))
    information = 3 * 0.1**2 / (6.4 * 4)
    assert model.information(0.1, range(3)) == pytest.approx(information)
    expected = (np.log(900) / information) ** (1 / 3.2)
    assert model.first_order_delay(900, 0.1, range(3)) == pytest.approx(expected)
    assert cp.ArChange(ar=[0.2]).information(0.6) == pytest.approx(0.4**2 / (2 * (1 - 0.6**2)))


def test_simulation_changes_the_chosen_streams_after_the_change_point():
    model = cp.GaussianSignal(3, ar=[0.5], signal=cp.Power(1), clock="change")
    quiet = model.simulate(6, seed=4)
    changed = model.simulate(6, theta=[9, 2, 3], affected=[1, 2], change_point=3, seed=4)
    np.testing.assert_allclose(changed - quiet, np.outer([0, 0, 0, 1, 2, 3], [0, 2, 3]), atol=1e-12)


def test_the_posterior_of_a_change_point_mixes_theta_with_its_weights():
    log_ratios = 5000 + np.log([[1, 2, 1], [4, 1e-300, 4]])
    posterior = cp.change_point_posterior(log_ratios, np.log([4, 1]))
    np.testing.assert_allclose(posterior.probabilities, [1 / 3] * 3)
    assert (posterior.mean, posterior.std) == pytest.approx((1, np.sqrt(2 / 3)))
    assert cp.change_point_posterior([-np.inf, 3, -np.inf]).std == 0
