"""A change in the rate of Poisson counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import one_per_stream, whole_number
from streaks.changepoint.logspace import Floats, Ints
from streaks.changepoint.model import IndependentModel


class Poisson(IndependentModel):
    """Independent counts whose mean changes from `rate` to theta * `rate`, with theta above 0.

    Args:
        streams: How many there are.
        rate: The mean count in one sample, for all streams or for each.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.Poisson(rate=2), theta=[2, 4])
        >>> cp.Detector(rule, 1000).run([2, 1, 3, 2, 9, 8]).alarms[0].change_point
        4
    """

    transient = 0
    null_theta = 1.0

    def __init__(self, streams: int = 1, *, rate: ArrayLike) -> None:
        self.streams = whole_number("streams", streams, 1)
        self.rate = one_per_stream("rate", rate, streams, positive=True)

    def check_theta(self, theta: Floats) -> None:
        if (theta <= 0).any():
            raise ValueError(f"theta multiplies the rate and must be positive, not {theta.min()}")

    def summaries(self, x: Floats, n: Ints, k: Ints) -> Sequence[Floats]:
        if (x < 0).any():
            raise ValueError(f"a count cannot be negative, but one is {np.nanmin(x)}")
        return x[0], self.rate

    def log_ratio(self, x: Floats, theta: Floats, n: Ints, k: Ints) -> Floats:
        count, expected = self.summaries(x, n, k)
        return count * np.log(theta) - (theta - 1) * expected

    def best_log_ratio(self, sums: Sequence[Floats], low: float, high: float) -> Floats:
        count, expected = sums
        if high <= 0:
            raise ValueError(f"theta multiplies the rate, so it cannot end at {high}")
        theta = np.clip(count / np.where(expected > 0, expected, 1.0), low, high)
        return count * np.log(np.where(count > 0, theta, 1.0)) - (theta - 1) * expected

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        return np.asarray(rng.poisson(theta * self.rate), dtype=float)

    def _information(self, theta: Floats) -> float:
        return float(self.rate @ (theta * np.log(theta) - theta + 1))
