"""What is believed beforehand about theta and about the change point."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import check_model, finite, having, number, probability
from streaks.changepoint.logspace import Floats, Ints, log_of
from streaks.changepoint.model import Model


@dataclass(frozen=True, eq=False)
class Grid:
    """A prior on theta: `values`, with `weights` of any normalisation (equal by default).

    All affected streams share one theta, unless `per_stream` lets each draw its own; then
    `weights` may have a column for each stream.
    """

    values: ArrayLike
    weights: ArrayLike | None = None
    _: KW_ONLY
    per_stream: bool = False


@dataclass(frozen=True)
class Interval:
    """Every theta from `low` to `high`, for the rules that maximise over it."""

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
    """A prior on the change point, from a frozen scipy.stats distribution on 0, 1, 2, ...

    With probability `already`, the change came before the first sample instead.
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
        return (1 - self.already) * float(self._distribution.mean())

    def log_probability(self, k: Ints) -> Floats:
        """Return log P(change point = k)."""
        return np.log1p(-self.already) + self._distribution.logpmf(k)

    def log_tail(self, n: Ints) -> Floats:
        """Return log P(change point >= n)."""
        return np.log1p(-self.already) + self._distribution.logsf(n - 1)

    def draw(self, runs: int, rng: np.random.Generator) -> Ints:
        """Draw change points; one before the first sample acts as 0."""
        points = self._distribution.rvs(size=runs, random_state=rng)
        return np.where(rng.random(runs) < self.already, 0, points)


class Geometric(ChangePrior):
    """P(change point = k) = (1 - already) * rate * (1 - rate)**k, for k = 0, 1, 2, ..."""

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
