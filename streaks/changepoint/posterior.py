"""Where a change happened, given the likelihood ratio of each candidate point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import numbers
from streaks.changepoint.logspace import Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of each candidate change point; `mean` and `std` count candidates from 0."""

    probabilities: Floats
    mean: float
    std: float


def change_point_posterior(
    log_ratios: ArrayLike, log_weights: ArrayLike | None = None
) -> Posterior:
    """Normalise the terms of a Shiryaev-Roberts sum into the posterior of the change point.

    The last axis of `log_ratios` runs over candidate change points, all equally likely
    beforehand; -inf rules one out. Leading axes are a grid of post-change parameters, mixed
    with `log_weights` (their shape, any normalisation; equal by default).
    """
    terms = numbers("log_ratios", log_ratios)
    if terms.ndim == 0 or terms.size == 0:
        raise ValueError(f"log_ratios needs at least one candidate; its shape is {terms.shape}")
    if log_weights is not None:
        weights = numbers("log_weights", log_weights)
        if weights.shape != terms.shape[:-1]:
            raise ValueError(
                f"log_weights has shape {weights.shape}, but log_ratios of shape {terms.shape} "
                f"needs {terms.shape[:-1]}"
            )
        terms = terms + weights[..., None]
    peak = terms.max()
    if not np.isfinite(peak):
        raise ValueError(f"the largest log ratio must be finite, not {peak}")
    probabilities = np.exp(terms - peak).reshape(-1, terms.shape[-1]).sum(axis=0)
    probabilities /= probabilities.sum()
    index = np.arange(probabilities.size)
    mean = float(probabilities @ index)
    return Posterior(probabilities, mean, float(np.sqrt(probabilities @ (index - mean) ** 2)))
