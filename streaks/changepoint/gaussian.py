"""A signal of unknown amplitude in Gaussian noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.autoregression import predict, stable_coefficients
from streaks.changepoint.checks import finite, one_per_stream, whole_number
from streaks.changepoint.logspace import Bools, Floats, Ints
from streaks.changepoint.model import IndependentModel, Model
from streaks.changepoint.signals import Clock, Shape, Signal


class GaussianSignal(IndependentModel):
    """Independent streams of AR(p) noise, to which the change adds a signal theta * S.

    The signal is whitened exactly. It was absent up to the change point k, so its first p whitened
    values depend on k, which the paper's formula leaves out.

    Args:
        streams: How many there are.
        mean: In the data's units, for all streams or for each.
        sigma: The standard deviation of the noise's innovations, likewise.
        ar: The noise's p coefficients, or a row of them for each stream. They must be stable. The
            noise is zero before the first sample.
        signal: The shape S. None is 1, a shift of the mean. Otherwise it is a `Power`, an array of
            shape (times,) or (times, streams) that starts at t = 1, or a function. That gets whole
            times whose last axis has length 1, and may widen that axis to the streams.
        clock: With "absolute", the paper's choice, t is the sample number n, and a sample past the
            end of an array is an error. With "change", t is n - k, and an array is zero past its
            end.

    Example:
        >>> flash = cp.GaussianSignal(4, signal=[1.0, 0.6, 0.3], clock="change")
        >>> tone = cp.GaussianSignal(4, ar=[0.6], signal=lambda n: np.sin(0.3 * n))
        >>> cp.GaussianSignal(4, sigma=2).information(theta=2, affected=[0])
        0.5
    """

    def __init__(
        self,
        streams: int = 1,
        *,
        mean: ArrayLike = 0.0,
        sigma: ArrayLike = 1.0,
        ar: ArrayLike = (),
        signal: Shape | None = None,
        clock: Clock = "absolute",
    ) -> None:
        self.streams = whole_number("streams", streams, 1)
        self.mean = one_per_stream("mean", mean, streams)
        self.sigma = one_per_stream("sigma", sigma, streams, positive=True)
        self.ar = stable_coefficients(ar, streams)
        self._signal = Signal(signal, clock, streams)
        self.memory = self.ar.shape[1]
        if self._signal.transient is not None:
            self.transient = self._signal.transient + self.memory

    def summaries(self, x: Floats, n: Ints, k: Ints) -> Sequence[Floats]:
        signal = self._signal.whitened(n, k, self.ar) / self.sigma
        score = signal * ((x[0] - predict(x[1:], self.ar, self.mean, n)) / self.sigma)
        return score, np.where(np.isnan(score), np.nan, signal**2)

    def log_ratio(self, x: Floats, theta: Floats, n: Ints, k: Ints) -> Floats:
        score, energy = self.summaries(x, n, k)
        return theta * (score - theta / 2 * energy)

    def best_log_ratio(self, sums: Sequence[Floats], low: float, high: float) -> Floats:
        score, energy = sums
        theta = np.minimum(np.maximum(score / np.where(energy > 0, energy, 1.0), low), high)
        return theta * (score - theta / 2 * energy)

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        signal = theta * self._signal.whitened(n, k, self.ar)
        noise = self.sigma * rng.standard_normal(theta.shape)
        return predict(past, self.ar, self.mean, n) + signal + noise

    @property
    def growth(self) -> float:
        return self._signal.growth

    def _information(self, theta: Floats) -> float:
        shifts = theta * self._signal.limit(self.ar) / self.sigma
        return float(np.mean(np.sum(shifts**2, axis=1)) / 2)


class CorrelatedGaussian(Model):
    """Streams whose noise is correlated between them, to which the change adds theta * S.

    The noise is independent in time. Where some streams are missing, the others are judged by their
    own joint density.

    Args:
        covariance: A symmetric, positive definite matrix, in the data's units squared.
        mean, signal, clock: As in `GaussianSignal`.

    Example:
        >>> cp.CorrelatedGaussian([[1, 0.5], [0.5, 1]]).streams
        2
    """

    def __init__(
        self,
        covariance: ArrayLike,
        *,
        mean: ArrayLike = 0.0,
        signal: Shape | None = None,
        clock: Clock = "absolute",
    ) -> None:
        self.covariance = matrix = finite("covariance", covariance)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise ValueError(f"covariance must be a square matrix; its shape is {matrix.shape}")
        if not np.allclose(matrix, matrix.T, rtol=1e-8, atol=1e-12 * np.abs(matrix).max()):
            raise ValueError(f"covariance must be symmetric, not {matrix}")
        try:
            self._root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError(
                "covariance must be positive definite; its least eigenvalue is "
                f"{np.linalg.eigvalsh(matrix)[0]:.6g}"
            ) from None
        self.streams = len(matrix)
        self.mean = one_per_stream("mean", mean, self.streams)
        self._precision = np.linalg.inv(matrix).astype(float)
        self._signal = Signal(signal, clock, self.streams)
        self.transient = self._signal.transient

    def subset_log_ratio(
        self, x: Floats, affected: Bools, theta: Floats, n: Ints, k: Ints
    ) -> Floats:
        present = ~np.isnan(x[0])
        shift = theta * self._signal.at(n, k)
        residual = np.where(present, x[0] - self.mean, 0.0)
        weighted = shift @ self._precision_of(present)
        return np.sum(weighted * (residual - shift / 2), axis=-1)

    def _precision_of(self, present: Bools) -> Floats:
        """Invert the covariance of the streams present; the others get rows of zeros."""
        if present.all():
            return self._precision
        both = present & present.swapaxes(-1, -2)
        inverse = np.linalg.inv(np.where(both, self.covariance, np.eye(self.streams)))
        return np.where(both, inverse, 0.0)

    def draw(
        self, past: Floats, theta: Floats, n: Ints, k: Ints, rng: np.random.Generator
    ) -> Floats:
        noise = rng.standard_normal(theta.shape) @ self._root.T
        return self.mean + theta * self._signal.at(n, k) + noise

    @property
    def growth(self) -> float:
        return self._signal.growth

    def _information(self, theta: Floats) -> float:
        shifts = theta * self._signal.limit(np.empty((self.streams, 0)))
        return float(np.mean(np.sum(shifts @ self._precision * shifts, axis=1)) / 2)
