"""What is believed beforehand about theta and about the change point."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import check_model, finite, having, number, probability
from streaks.changepoint.logspace import Floats, Ints, log_of
from streaks.changepoint.model import Model


@dataclass(frozen=True, eq=False)
class Grid:
    """A prior on theta. A plain number or list stands for a grid of equal weights.

    Args:
        values: The values of theta.
        weights: Of any normalisation; equal by default. With `per_stream` they may have a column
            for each stream.
        per_stream: Whether each affected stream draws its own theta. Otherwise all share one.

    Example:
        >>> sizes = cp.Grid([1, 2, 4], [4, 2, 1], per_stream=True)
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(3), sizes)
    """

    values: ArrayLike
    weights: ArrayLike | None = None
    _: KW_ONLY
    per_stream: bool = False


@dataclass(frozen=True)
class Interval:
    """Every theta in a range, for the per-stream rules on `GaussianSignal` and `Poisson`.

    Args:
        low, high: The ends of the range. `Interval(0)` looks for a rise, and `Interval()` both
            ways.

    Example:
        >>> rule = cp.MultichartCusum(cp.GaussianSignal(), cp.Interval(0), window=10)
        >>> cp.Detector(rule).run([2, 4]).log_statistic.tolist()
        [2.0, 9.0]
    """

    low: float = -np.inf
    high: float = np.inf

    def __post_init__(self) -> None:
        if not number("low", self.low) < number("high", self.high):
            raise ValueError(f"an Interval needs low < high, not {self.low} and {self.high}")


@dataclass(frozen=True, eq=False)
class ModelGrid:
    """A grid that has been checked against a model."""

    values: Floats  # (points, *theta_shape)
    log_weights: Floats  # (points, streams), or (points, 1) where all streams have the same
    per_stream: bool


def grid_for(model: Model, theta: Grid | ArrayLike) -> ModelGrid:
    check_model(model)
    if isinstance(theta, Interval):
        raise ValueError(f"a mixture needs a Grid of theta, not {theta}")
    grid = theta if isinstance(theta, Grid) else Grid(theta)
    values = finite("theta", grid.values)
    shape = model.theta_shape
    numbers = values.ndim <= 1 and shape == (1,)
    if not values.size or not (numbers or shape in (values.shape, values.shape[1:])):
        raise ValueError(
            f"theta must be one parameter of shape {shape}, or a list of them; "
            f"its shape is {values.shape}"
        )
    values = values.reshape(-1, *shape)
    model.check_theta(values)
    points = len(values)
    weights = np.ones(points) if grid.weights is None else finite("weights", grid.weights)
    allowed = [(points,), (points, model.streams)][: 1 + grid.per_stream]
    if weights.shape not in allowed:
        raise ValueError(
            f"theta's weights must have shape {' or '.join(map(str, allowed))}, not {weights.shape}"
        )
    weights = weights.reshape(points, -1)
    if (weights < 0).any() or not weights.any(axis=0).all():
        raise ValueError(f"theta's weights must be non-negative and not all 0, not {grid.weights}")
    return ModelGrid(values, log_of(weights / weights.sum(axis=0)), grid.per_stream)


class ChangePrior:
    """A prior on the change point.

    Args:
        distribution: A frozen discrete distribution of `scipy.stats`, in samples, that starts at 0
            or later and has no upper end.
        already: The probability that the change came before the first sample instead.

    Example:
        >>> from scipy import stats
        >>> cp.ChangePrior(stats.poisson(40), already=0.5).mean
        20.0
    """

    def __init__(self, distribution: Any, *, already: float = 0.0) -> None:
        if not 0 <= number("already", already) < 1:
            raise ValueError(f"already must be at least 0 and below 1, not {already}")
        having("logpmf", "distribution", distribution, "a frozen discrete one of scipy.stats")
        first, last = distribution.support()
        if first < 0 or last != np.inf:
            raise ValueError(
                f"a change point's support must start at 0 or later and have no end, "
                f"not run from {first} to {last}"
            )
        self._distribution = distribution
        self.already = already

    @property
    def mean(self) -> float:
        """The mean change point, in samples."""
        return (1 - self.already) * float(self._distribution.mean())

    def log_probability(self, k: Ints) -> Floats:
        """Weigh single change points.

        Args:
            k: Change points, from 0.

        Returns:
            log P(change point = k).
        """
        return np.log1p(-self.already) + self._distribution.logpmf(k)

    def log_tail(self, n: Ints) -> Floats:
        """Weigh all late change points together.

        Args:
            n: Sample numbers.

        Returns:
            log P(change point >= n).
        """
        return np.log1p(-self.already) + self._distribution.logsf(n - 1)

    def draw(self, runs: int, rng: np.random.Generator) -> Ints:
        """Draw change points at random.

        Args:
            runs: How many.
            rng: The source of random numbers.

        Returns:
            The change points. One before the first sample is 0.
        """
        points = self._distribution.rvs(size=runs, random_state=rng)
        return np.where(rng.random(runs) < self.already, 0, points)


class Geometric(ChangePrior):
    """The prior P(change point = k) = (1 - already) * rate * (1 - rate)**k, from k = 0.

    Args:
        rate: The chance of the change at each sample.
        already: The probability that it came before the first sample.

    Example:
        >>> cp.Geometric(0.1).mean
        9.0
    """

    def __init__(self, rate: float, *, already: float = 0.0) -> None:
        super().__init__(_GeometricFromZero(probability("rate", rate)), already=already)


@dataclass(frozen=True)
class _GeometricFromZero:
    """scipy.stats.geom(rate, loc=-1), without that module's import time and cost per call."""

    rate: float

    def support(self) -> tuple[float, float]:
        return 0, np.inf

    def mean(self) -> float:
        return 1 / self.rate - 1

    def logpmf(self, k: Ints) -> Floats:
        return np.log(self.rate) + k * np.log1p(-self.rate)

    def logsf(self, k: Ints) -> Floats:
        return (k + 1) * np.log1p(-self.rate)

    def rvs(self, size: int, random_state: np.random.Generator) -> Ints:
        return random_state.geometric(self.rate, size) - 1
