"""Slow, literal versions of the paper's formulas, and the rules that the tests go through."""

from itertools import combinations, product

import numpy as np
from scipy.special import logsumexp

from streaks import changepoint as cp

PRIOR = cp.Geometric(0.1)


def ratio_table(model, x, thetas):
    """Return log LR[k, n, theta, stream] of an independent model, a sample at a time."""
    length = len(x)
    padded = np.vstack([np.full((model.memory, model.streams), np.nan), x])
    table = np.zeros((length + 1, length + 1, len(thetas), model.streams))
    for k, n in combinations(range(length + 1), 2):
        lags = padded[n - 1 : n + model.memory][::-1]
        for g, theta in enumerate(thetas):
            step = model.log_ratio(lags, np.array([theta]), np.array([n]), np.array([k]))
            table[k, n, g] = table[k, n - 1, g] + np.nan_to_num(step)
    return table


def subsets_of(sizes, odds):
    """Return the probability of each subset."""
    every = [one for size in sizes for one in combinations(range(len(odds)), size)]
    weights = np.array([np.prod(np.array(odds)[list(one)]) for one in every])
    return dict(zip(every, weights / weights.sum(), strict=True))


def pair_terms(ratios, subsets, weights, per_stream):
    """Yield (subset, log(p_B W(theta) LR)) for every pair, from ratios[..., theta, stream]."""
    points, streams = ratios.shape[-2:]
    weights = np.broadcast_to(np.reshape(weights, (points, -1)), (points, streams))
    log_weights = np.log(weights / weights.sum(axis=0))
    for subset, probability in subsets.items():
        for choice in product(range(points), repeat=len(subset) if per_stream else 1):
            prior = log_weights[choice, subset[: len(choice)]].sum()
            yield subset, np.log(probability) + prior + ratios[..., choice, subset].sum(axis=-1)


def log_mixture(ratios, subsets, weights, per_stream=False):
    terms = [term for _, term in pair_terms(ratios, subsets, weights, per_stream)]
    return logsumexp(terms, axis=0)


def log_sr(log_lambda, head_start=0.0, window=None):
    """Sum log_lambda[k, n] over change points, as in the paper's definition and its remark."""
    values = []
    for n in range(1, len(log_lambda)):
        if window is not None and n > window:
            values.append(logsumexp(log_lambda[n - window - 1 : n, n]))
        else:
            values.append(logsumexp(log_lambda[:n, n], b=[1 + head_start] + [1] * (n - 1)))
    return np.array(values)


def statistic(rule, x):
    return cp.Detector(rule).run(x).log_statistic


def every_rule():
    """Return each rule, and each way that it can be computed, on three streams."""
    white = cp.GaussianSignal(3)
    coloured = cp.GaussianSignal(3, ar=[0.4, -0.2], mean=[1, 2, 3])
    ramp = cp.GaussianSignal(3, ar=[0.3], signal=cp.Power(0.2), clock="change")
    joint = cp.CorrelatedGaussian([[1, 0.4, 0], [0.4, 1, 0.2], [0, 0.2, 1]])
    counts = cp.Poisson(3, rate=[2, 3, 4])
    spectrum = cp.ArChange(3, ar=[0.1])
    grid, own, up = [0.5, 1], cp.Grid([0.5, 1], per_stream=True), cp.Interval(0)
    return {
        "sr": cp.ShiryaevRoberts(white, grid, head_start=2),
        "sr window": cp.ShiryaevRoberts(white, grid, cp.AtMost(2), head_start=2, window=12),
        "sr ar": cp.ShiryaevRoberts(coloured, own, cp.Exactly(1)),
        "sr ramp": cp.ShiryaevRoberts(ramp, own),
        "sr stagger": cp.ShiryaevRoberts(white, grid, stagger=3, window=12),
        "sr correlated": cp.ShiryaevRoberts(joint, grid, cp.OneOf([[1], [0, 2]])),
        "sr poisson": cp.ShiryaevRoberts(counts, [1.3, 1.6]),
        "sr spectrum": cp.ShiryaevRoberts(spectrum, [0.4, 0.6]),
        "adaptive": cp.AdaptiveShiryaevRoberts(white, own, head_start=1),
        "adaptive ar": cp.AdaptiveShiryaevRoberts(coloured, grid, window=12),
        "shiryaev": cp.Shiryaev(white, grid, change_prior=PRIOR),
        "shiryaev window": cp.Shiryaev(coloured, grid, change_prior=PRIOR, window=12),
        "mixture cusum": cp.MixtureCusum(white, grid, window=12),
        "generalized cusum": cp.GeneralizedCusum(coloured, grid),
        "multichart": cp.MultichartCusum(coloured, grid),
        "sum cusum": cp.SumCusum(white, 1),
        "sum glr": cp.SumGlr(white, up),
        "sum glr poisson": cp.SumGlr(counts, cp.Interval(1), window=12),
        "xie-siegmund": cp.XieSiegmund(white, up, window=12),
        "chan": cp.Chan(white, up, window=12),
        "fma": cp.Fma(coloured, grid, window=8),
        "invariant fma": cp.InvariantFma(white, window=8),
    }


def strong_change(model):
    """Return a theta that every rule above should notice."""
    return {cp.Poisson: 4.0, cp.ArChange: 0.98}.get(type(model), 2.5)
