"""Where a change happened, given the likelihood ratio of each candidate point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import numbers
from streaks.changepoint.logspace import Floats, normalised


@dataclass(frozen=True, eq=False)
class Posterior:
    """Where a change happened.

    Attributes:
        probabilities: Of each candidate change point.
        mean, std: Of the candidate's index, from 0.

    Example:
        >>> posterior = cp.change_point_posterior([-np.inf, 0, 0])
        >>> posterior.mean, posterior.std
        (1.5, 0.5)
    """

    probabilities: Floats
    mean: float
    std: float


def change_point_posterior(
    log_ratios: ArrayLike, log_weights: ArrayLike | None = None
) -> Posterior:
    """Normalise the terms of a Shiryaev-Roberts sum into the posterior of the change point.

    Args:
        log_ratios: Log likelihood ratios. The last axis runs over candidate change points, all
            equally likely beforehand; -inf rules one out. Leading axes are a grid of theta.
        log_weights: The prior on that grid, in its shape and of any normalisation; equal by
            default.

    Returns:
        The posterior, mixed over the grid.

    Example:
        >>> x, theta = np.array([0, 0, 0, 4, 4]), np.array([[2], [4]])
        >>> steps = theta * x - theta**2 / 2
        >>> round(cp.change_point_posterior(steps[:, ::-1].cumsum(axis=1)[:, ::-1]).mean)
        3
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
    probabilities = normalised(terms).reshape(-1, terms.shape[-1]).sum(axis=0)
    index = np.arange(probabilities.size)
    mean = float(probabilities @ index)
    return Posterior(probabilities, mean, float(np.sqrt(probabilities @ (index - mean) ** 2)))
