"""The images of a point and of a moving point."""

import math
from dataclasses import dataclass

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.simulation.light_curves import LightCurve

Window = tuple[slice, slice]


def window_around(
    shape: tuple[int, int], x0: float, y0: float, x1: float, y1: float, margin: float
) -> tuple[Window, np.ndarray, np.ndarray]:
    """The part of the frame near two points, with its x as a row and its y as a column."""

    def span(a: float, b: float, size: int) -> slice:
        low, high = math.floor(min(a, b) - margin), math.ceil(max(a, b) + margin) + 1
        return slice(min(max(low, 0), size), min(max(high, 0), size))

    rows, columns = span(y0, y1, shape[0]), span(x0, x1, shape[1])
    x, y = np.arange(columns.start, columns.stop), np.arange(rows.start, rows.stop)
    return (rows, columns), x[None, :], y[:, None]


@dataclass(frozen=True)
class Psf:
    """A Gaussian or, with `beta`, a Moffat profile, sampled at pixel centres."""

    fwhm: float
    beta: float | None = None

    def __post_init__(self) -> None:
        if not 0.5 <= self.fwhm <= 200:
            raise ValueError(f"fwhm must be between 0.5 and 200 pixels, not {self.fwhm}")
        if self.beta is not None and not 1.5 <= self.beta <= 10:
            raise ValueError(f"moffat_beta must be between 1.5 and 10, not {self.beta}")

    def point(
        self, shape: tuple[int, int], x: float, y: float, depth: float
    ) -> tuple[Window, np.ndarray]:
        """A point with a peak of 1, drawn until it has fallen to `depth`."""
        window, xs, ys = window_around(shape, x, y, x, y, self._reach(depth))
        half_widths_squared = ((xs - x) ** 2 + (ys - y) ** 2) / (self.fwhm / 2) ** 2
        if self.beta is None:
            return window, 0.5**half_widths_squared
        return window, (1 + (2 ** (1 / self.beta) - 1) * half_widths_squared) ** -self.beta

    def line(
        self,
        shape: tuple[int, int],
        ends: tuple[float, float, float, float],
        *,
        light_curve: LightCurve | None = None,
        bow: float = 0.0,
    ) -> tuple[Window, np.ndarray]:
        """The point moved from one end to the other, with a ridge of 1 at its brightest."""
        x0, y0, x1, y1 = ends
        length = math.hypot(x1 - x0, y1 - y0)
        if not 0 < length < 1e5:
            raise ValueError(f"the ends must differ, by less than 100000 pixels, not {ends}")
        reach = self._reach(1e-6)
        window, xs, ys = window_around(shape, *ends, reach + abs(bow))
        cos, sin = (x1 - x0) / length, (y1 - y0) / length
        along = (xs - x0) * cos + (ys - y0) * sin
        across = (ys - y0) * cos - (xs - x0) * sin
        if bow:
            share = np.clip(along / length, 0, 1)
            across -= 4 * bow * share * (1 - share)
        near = (np.abs(across) < reach) & (along > -reach) & (along < length + reach)
        along, across = along[near], across[near]

        # Cells that tile the path exactly keep the ends good to a small part of a cell.
        n_cells = math.ceil(length / (self.fwhm / 30))
        step = length / n_cells
        pad = math.ceil(reach / step)
        grid = (np.arange(-pad, n_cells + pad) + 0.5) * step
        cells = grid[pad:-pad]
        emitted = np.ones(n_cells) if light_curve is None else light_curve(cells)
        if not (np.all(emitted >= 0) and np.any(emitted > 0)):
            raise ValueError("a light curve must be above 0 somewhere, and nowhere below it")
        spectrum = np.fft.rfft(np.pad(emitted, pad))
        frequency = np.fft.rfftfreq(grid.size, step)

        values, ridge = np.zeros(along.size), np.zeros(grid.size)
        for sigma, height in self._gaussians():
            blur = np.exp(-2 * (np.pi * sigma * frequency) ** 2)
            blurred = height * sigma * np.fft.irfft(spectrum * blur, grid.size)
            values += np.interp(along, grid, blurred) * np.exp(-0.5 * (across / sigma) ** 2)
            ridge += blurred
        image = np.zeros(near.shape)
        image[near] = np.maximum(values, 0) / ridge.max()
        return window, image

    def _reach(self, depth: float) -> float:
        """The radius at which the profile is `depth` of its peak."""
        if self.beta is None:
            return self.fwhm / 2 * math.sqrt(-math.log2(depth))
        return (
            self.fwhm / 2 * math.sqrt((depth ** (-1 / self.beta) - 1) / (2 ** (1 / self.beta) - 1))
        )

    def _gaussians(self) -> list[tuple[float, float]]:
        """The profile as a sum of Gaussians (sigma, height), each separable along and across.

        A Moffat profile is exactly a mixture of Gaussians whose precision is gamma distributed.
        """
        if self.beta is None:
            return [(self.fwhm / FWHM_PER_SIGMA, 1.0)]
        alpha = self.fwhm / 2 / math.sqrt(2 ** (1 / self.beta) - 1)
        precisions = np.geomspace(0.03 ** (5 / self.beta), 5, 12) * self.beta
        return [(alpha / math.sqrt(2 * t), t**self.beta * math.exp(-t)) for t in precisions]
