"""Every statistic equals its definition, summed term by term."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support.changepoint import (
    log_mixture,
    log_sr,
    pair_terms,
    ratio_table,
    statistic,
    subsets_of,
)

from streaks import changepoint as cp

LENGTH = 12
ODDS = [0.1, 0.5, 2.0, 0.25]
THETAS, WEIGHTS = [0.3, 1.0], [3, 1]
MODELS = {
    "white": cp.GaussianSignal(4, sigma=[1, 2, 0.5, 1], signal=cp.Power(0.4)),
    "ar": cp.GaussianSignal(4, ar=[0.5, -0.3]),
    "ramp": cp.GaussianSignal(4, ar=[0.5], signal=cp.Power(1), clock="change"),
    "pulse": cp.GaussianSignal(4, ar=[0.5], signal=[1, 3, 2], clock="change"),
}
SUBSETS = {
    "any": (cp.AtMost(odds=ODDS), subsets_of([1, 2, 3, 4], ODDS)),
    "at most 3": (cp.AtMost(3, odds=ODDS), subsets_of([1, 2, 3], ODDS)),
    "one": (cp.AtMost(1), subsets_of([1], [1] * 4)),
    "exactly 2": (cp.Exactly(2, odds=ODDS), subsets_of([2], ODDS)),
    "all": (cp.Exactly(4), {(0, 1, 2, 3): 1}),
    "listed": (cp.OneOf([[0], [1, 3]], weights=[1, 4], odds=ODDS), {(0,): 1 / 6, (1, 3): 5 / 6}),
}
GRIDS = {
    "common": cp.Grid(THETAS, WEIGHTS),
    "own": cp.Grid(THETAS, [[3, 1, 1, 2], [1, 1, 5, 1]], per_stream=True),
}


def assert_equal(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def case_of(model):
    x = model.simulate(LENGTH, theta=0.8, affected=[1, 3], change_point=6, seed=3)
    x[4, 1] = x[8] = np.nan
    return model, x, ratio_table(model, x, THETAS)


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    return case_of(MODELS[request.param])


def candidates(n, window=None):
    return slice(0 if window is None else max(n - window - 1, 0), n)


def at_each_time(function):
    return [function(n) for n in range(1, LENGTH + 1)]


@pytest.mark.parametrize("subsets", SUBSETS)
@pytest.mark.parametrize("grid", GRIDS)
def test_mixtures(case, subsets, grid):
    (model, x, table), (prior, listed), grid = case, SUBSETS[subsets], GRIDS[grid]
    terms = np.array([t for _, t in pair_terms(table, listed, grid.weights, grid.per_stream)])
    mixed, best = logsumexp(terms, axis=0), terms.max(axis=0)
    for window in (None, 4, 50):
        rule = cp.ShiryaevRoberts(model, grid, prior, head_start=2, window=window)
        assert rule.recursive == (window is None and model.transient is not None)
        assert_equal(statistic(rule, x), log_sr(mixed, 2, window))
        for kind, values in ((cp.MixtureCusum, mixed), (cp.GeneralizedCusum, best)):
            expected = [values[candidates(n, window), n].max() for n in range(1, LENGTH + 1)]
            assert_equal(statistic(kind(model, grid, prior, window=window), x), expected)


@pytest.mark.parametrize("subsets", SUBSETS)
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("window", [None, 50])
def test_an_alarm_holds_the_posterior(case, subsets, grid, window):
    (model, x, table), (prior, listed), grid = case, SUBSETS[subsets], GRIDS[grid]
    rule = cp.ShiryaevRoberts(model, grid, prior, window=window)
    detector = cp.Detector(rule)
    detector.run(x[:-1])
    detector.threshold = 1e-300
    alarm = detector.update(x[-1])
    pairs = list(pair_terms(table[:LENGTH, LENGTH], listed, grid.weights, grid.per_stream))
    posterior = np.exp(np.array([term for _, term in pairs]) - alarm.log_statistic)
    holds = np.array([[i in subset for i in range(4)] for subset, _ in pairs])
    assert_equal(alarm.affected, posterior.sum(axis=1) @ holds)
    if rule.recursive:
        assert alarm.change_point in posterior.argmax(axis=1)
    else:
        assert alarm.change_point == posterior.sum(axis=0).argmax()


@pytest.mark.parametrize("level", [-2000.0, -40.0, 2000.0])
@pytest.mark.parametrize("subsets", SUBSETS)
def test_tiny_and_huge_ratios_keep_their_precision(level, subsets):
    model, (prior, listed) = cp.GaussianSignal(4), SUBSETS[subsets]
    x = level + model.simulate(LENGTH, seed=1)
    expected = log_sr(log_mixture(ratio_table(model, x, THETAS), listed, WEIGHTS))
    for window in (None, 50):
        rule = cp.ShiryaevRoberts(model, GRIDS["common"], prior, window=window)
        assert_equal(statistic(rule, x), expected)


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize("law", [stats.geom(0.2, loc=-1), stats.nbinom(3, 0.3)])
def test_shiryaev(case, window, law):
    (model, x, table), (prior, listed) = case, SUBSETS["at most 3"]
    mixed = np.exp(log_mixture(table, listed, WEIGHTS))
    change_prior = cp.ChangePrior(law, already=0.1)
    if law.dist.name == "geom":
        change_prior = cp.Geometric(0.2, already=0.1)

    def odds(n):
        changed = 0.1 * mixed[0, n] + 0.9 * law.pmf(np.arange(n)) @ mixed[:n, n]
        return np.log(changed / (0.9 * law.sf(n - 1)))

    rule = cp.Shiryaev(model, GRIDS["common"], prior, change_prior=change_prior, window=window)
    assert_equal(statistic(rule, x), at_each_time(odds))


@pytest.mark.parametrize("grid", GRIDS)
def test_staggered_change_points(case, grid):
    (model, x, table), (prior, listed), grid = case, SUBSETS["exactly 2"], GRIDS[grid]
    terms = []
    for lags in product(range(3), repeat=4):
        points = np.minimum(np.arange(LENGTH + 1)[:, None] + lags, LENGTH)
        shifted = np.stack([table[points[:, i], :, :, i] for i in range(4)], axis=-1)
        terms += [term for _, term in pair_terms(shifted, listed, grid.weights, grid.per_stream)]
    rule = cp.ShiryaevRoberts(model, grid, prior, stagger=2)
    assert_equal(statistic(rule, x), log_sr(logsumexp(terms, axis=0) - np.log(3**4)))


@pytest.mark.parametrize("per_stream", [False, True])
def test_adaptive(case, per_stream):
    (model, x, table), (prior, listed) = case, SUBSETS["any"]
    adapted = np.zeros((LENGTH + 1, LENGTH + 1, 1, 4))
    choice, used = np.zeros(4, dtype=int), set()
    for n in range(1, LENGTH + 1):
        steps = (table[:n, n] - table[:n, n - 1])[:, choice, range(4)]
        adapted[:n, n, 0] = adapted[:n, n - 1, 0] + steps
        evidence = logsumexp(table[:n, n], axis=0) + np.log([[1.1], [1]])
        choice[:] = (evidence if per_stream else logsumexp(evidence, axis=1)).argmax(axis=0)
        used.update(choice)
    assert used == {0, 1}
    grid = cp.Grid(THETAS, [1.1, 1], per_stream=per_stream)
    rule = cp.AdaptiveShiryaevRoberts(model, grid, prior, head_start=1)
    assert_equal(statistic(rule, x), log_sr(log_mixture(adapted, listed, [1]), 1))


@pytest.mark.parametrize("window", [None, 4])
def test_charts_on_a_grid(case, window):
    model, x, table = case
    best = np.array(at_each_time(lambda n: table[candidates(n, window), n].max(axis=(0, 1))))
    cusums = np.maximum(best, 0)
    assert_equal(statistic(cp.MultichartCusum(model, THETAS, window=window), x), cusums.max(1))
    assert_equal(statistic(cp.SumCusum(model, THETAS, window=window), x), cusums.sum(1))
    assert_equal(statistic(cp.SumGlr(model, THETAS, window=window), x), best.sum(1))
    moving = at_each_time(lambda n: table[max(n - 4, 0), n].max(axis=0).sum())
    assert_equal(statistic(cp.Fma(model, THETAS, window=4), x), moving)


def test_the_rules_of_xie_siegmund_and_chan():
    model = cp.GaussianSignal(4)
    x = model.simulate(LENGTH, theta=1, affected=[0], seed=5)

    def scan(score):
        def best(n):
            z = np.array([x[k:n].sum(axis=0) / np.sqrt(n - k) for k in range(max(n - 5, 0), n)])
            return np.log(score(np.maximum(z, 0))).sum(axis=1).max()

        return at_each_time(best)

    up = cp.Interval(0)
    found = statistic(cp.XieSiegmund(model, up, fraction=0.3, window=4), x)
    assert_equal(found, scan(lambda z: 0.7 + 0.3 * np.exp(z**2 / 2)))
    found = statistic(cp.XieSiegmund(model, up, fraction=1, window=4), x)
    assert_equal(found, scan(lambda z: np.exp(z**2 / 2)))
    found = statistic(cp.Chan(model, up, window=4), x)
    assert_equal(found, scan(lambda z: 1 + 0.5 * ((np.sqrt(8) - 2) * np.exp(z**2 / 4) - 1)))


@pytest.mark.parametrize("model", [MODELS["ramp"], cp.Poisson(4, rate=[0.2, 1, 3, 9])])
def test_an_interval_is_the_limit_of_fine_grids(model):
    _, x, _ = case_of(model)
    exact = statistic(cp.SumGlr(model, cp.Interval(0.2, 2)), x)
    gridded = statistic(cp.SumGlr(model, np.linspace(0.2, 2, 2000)), x)
    assert np.all(exact >= gridded - 1e-9)
    np.testing.assert_allclose(exact, gridded, atol=1e-4)


def test_invariant_fma_slides_the_profile_over_the_data():
    profile = np.array([1.0, 3.0, 2.0])
    model = cp.GaussianSignal(4, sigma=2, signal=profile, clock="change")
    x = model.simulate(LENGTH, seed=2)
    z = np.array([profile @ x[n - 3 : n] for n in range(3, LENGTH + 1)]) / (2 * np.sqrt(14))
    assert_equal(statistic(cp.InvariantFma(model, window=3), x)[2:], z.max(axis=1))
    assert_equal(statistic(cp.InvariantFma(model, window=3, combine="sum"), x)[2:], z.sum(1) / 2)
    assert_equal(statistic(cp.InvariantFma(model, window=3, two_sided=True), x)[2:], abs(z).max(1))


@pytest.mark.parametrize("clock", ["absolute", "change"])
@pytest.mark.parametrize("per_stream", [False, True])
def test_correlated_streams_against_their_joint_density(clock, per_stream):
    covariance = np.array([[1, 0.6, -0.2], [0.6, 2, 0.3], [-0.2, 0.3, 0.5]])
    model = cp.CorrelatedGaussian(covariance, mean=1, signal=cp.Power(0.5), clock=clock)
    x = model.simulate(6, theta=1, affected=[0], change_point=2, seed=1)
    x[3, 1] = np.nan
    terms = []
    for subset, probability in subsets_of([1, 2], ODDS[:3]).items():
        for choice in product(THETAS, repeat=len(subset) if per_stream else 1):
            theta, table = np.zeros(3), np.zeros((7, 7))
            theta[list(subset)] = choice
            for n in range(1, 7):
                seen = ~np.isnan(x[n - 1])
                density = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf
                times = n - np.arange(n) * (clock == "change")
                noise = x[n - 1, seen] - 1
                step = density(noise - np.sqrt(times)[:, None] * theta[seen]) - density(noise)
                table[:n, n] = table[:n, n - 1] + step
            terms.append(table + np.log(probability / 2 ** len(choice)))
    grid = cp.Grid(THETAS, per_stream=per_stream)
    rule = cp.ShiryaevRoberts(model, grid, cp.AtMost(2, odds=ODDS[:3]))
    assert_equal(statistic(rule, x), log_sr(logsumexp(terms, axis=0)))


def test_a_model_written_by_subset_matches_the_same_model_by_stream():
    model, x, _ = case_of(MODELS["ramp"])

    class BySubset(cp.Model):
        streams, memory = 4, 1

        def subset_log_ratio(self, x, affected, theta, n, k):
            return model.subset_log_ratio(x, affected, theta, n, k)

    found, expected = (statistic(cp.ShiryaevRoberts(m, THETAS), x) for m in (BySubset(), model))
    assert_equal(found, expected)
