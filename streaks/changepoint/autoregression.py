"""A change in the coefficients of Gaussian autoregressions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import finite, one_per_stream, whole_number
from streaks.changepoint.logspace import Floats, Ints
from streaks.changepoint.model import IndependentModel


class ArChange(IndependentModel):
    """Independent AR(p) streams whose coefficients change from `ar` to the p-vector theta.

    Args:
        streams: How many there are.
        ar: The p coefficients before the change, or a row of them for each stream. They must be
            stable.
        mean: In the data's units, for all streams or for each. A stream is at its mean before the
            first sample.
        sigma: The standard deviation of the innovations, likewise.

    Example:
        >>> model = cp.ArChange(3, ar=[0.5, 0.1])
        >>> model.simulate(40, theta=[0.8, 0.1], affected=[2], change_point=20).shape
        (40, 3)
    """

    transient = 0

    def __init__(
        self, streams: int = 1, *, ar: ArrayLike, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0
    ) -> None:
        self.streams = whole_number("streams", streams, 1)
        self.ar = self.null_theta = stable_coefficients(ar, streams)
        self.mean = one_per_stream("mean", mean, streams)
        self.sigma = one_per_stream("sigma", sigma, streams, positive=True)
        self.memory = whole_number("the number of AR coefficients", self.ar.shape[1], 1)
        self.theta_shape = (self.memory,)

    def check_theta(self, theta: Floats) -> None:
        _check_stable("theta", theta)

    def log_ratio(self, x: Floats, theta: Floats, n: Ints, k: Ints) -> Floats:
        before = x[0] - predict(x[1:], self.ar, self.mean, n)
        after = x[0] - predict(x[1:], theta, self.mean, n)
        return (before - after) * (before + after) / (2 * self.sigma**2)

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        noise = self.sigma * rng.standard_normal(theta.shape[:-1])
        return predict(past, theta, self.mean, n) + noise

    def _information(self, theta: Floats) -> float:
        # The stationary covariance F of the lags solves F = A F A' + e1 e1'.
        order = self.memory
        first = np.eye(order**2)[0]
        total = 0.0
        for matrix, step in zip(_companions(theta), theta - self.ar, strict=True):
            covariance = np.linalg.solve(np.eye(order**2) - np.kron(matrix, matrix), first)
            total += step @ covariance.reshape(order, order) @ step / 2
        return float(total)


def predict(past: Floats, ar: Floats, mean: Floats, n: Ints) -> Floats:
    """Return the mean of sample n, given that past[j] is sample n - 1 - j."""
    expected = mean
    for j, earlier in enumerate(past):
        expected = expected + ar[..., j] * np.where(n > j + 1, earlier - mean, 0.0)
    return expected


def stable_coefficients(ar: ArrayLike, streams: int) -> Floats:
    """Return a row of coefficients for each stream."""
    rows = np.atleast_2d(finite("ar", ar))
    if rows.ndim > 2 or len(rows) not in (1, streams):
        raise ValueError(f"ar must have shape (p,) or ({streams}, p), not {rows.shape}")
    _check_stable("ar", rows)
    return np.broadcast_to(rows, (streams, rows.shape[1]))


def _check_stable(name: str, rows: Floats) -> None:
    if not rows.size:
        return
    radius = np.abs(np.linalg.eigvals(_companions(rows))).max(axis=1)
    # A unit root may be computed a rounding error inside the circle.
    if radius.max() > 1 - 1e-12:
        raise ValueError(
            f"{name} = {rows[radius.argmax()].tolist()} is unstable: it has a root of modulus "
            f"{radius.max():.6g}, and all must be below 1"
        )


def _companions(rows: Floats) -> Floats:
    matrices = np.tile(np.eye(rows.shape[1], k=-1), (len(rows), 1, 1))
    matrices[:, 0] = rows
    return matrices
