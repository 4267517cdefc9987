"""The procedure of Tartakovsky and Spivak: a window of L x K pixels slides in each direction."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.jit import kernel
from streaks.search.segment import Segment
from streaks.search.settings import SearchSettings
from streaks.search.threshold import threshold_for

_STEEPEST = 20  # columns a row: a window at 87 degrees to the way that it slides


@dataclass(frozen=True, eq=False)
class FmaScan:
    """What `fma_scan` returns. V is the finite moving average, in sigma.

    Attributes:
        steps: Each n: the row of the window's middle, or its column where the directions sought lie
            nearer to the rows.
        maximum: The largest V(n) over all directions and places.
        threshold: The paper's h, in sigma.
        stop: The first step at which `maximum` reaches h, if any: the paper's T_h.
        trace: V(n) along the line of the strongest window.
        angle: Of that line, in degrees from +x toward +y.
        start, end: The pixel (x, y) where `trace` rises through h, and where it falls below again.
    """

    steps: np.ndarray
    maximum: np.ndarray
    threshold: float
    stop: int | None
    trace: np.ndarray
    angle: float
    start: tuple[float, float] | None
    end: tuple[float, float] | None


def fma_scan(
    image: ArrayLike,
    *,
    window: tuple[int, int],
    directions: tuple[float, float] = (80.0, 100.0),
    area: tuple[float, float, float, float] | None = None,
    fwhm: float = 3.0,
    threshold: float | None = None,
) -> FmaScan:
    """Slide one window over an image, as Tartakovsky and Spivak do.

    Args:
        image: White noise with mean 0 and variance 1, and perhaps a streak. NaN pixels have no
            weight.
        window: Its length and width, in pixels.
        directions: The lowest and highest angle, in degrees from +x toward +y, at most 90 apart.
        area: The x0, y0, x1, y1 to search, as shares of the image.
        fwhm: The width of the streak, in pixels.
        threshold: In sigma. By default, one that noise reaches in at most one image of a hundred.

    Returns:
        The statistic at each step, the stopping time, and the strongest line.

    Example:
        >>> image = np.random.default_rng(0).normal(size=(200, 200))
        >>> image[60:140, 99:102] += 1.5
        >>> round(streaks.fma_scan(image, window=(50, 7)).angle, -1)
        90.0
    """
    settings = SearchSettings(window=window, directions=directions, area=area)
    pixels = np.asarray(image, np.float32)
    if pixels.ndim != 2:
        raise ValueError(f"the image must be 2-D, not of shape {pixels.shape}")
    if directions[1] - directions[0] > 90 or not fwhm > 0:
        raise ValueError(
            f"directions must be at most 90 degrees apart and fwhm positive, "
            f"not {list(directions)} and {fwhm}"
        )
    sweep = _Sweep(pixels, settings, directions, fwhm / FWHM_PER_SIGMA)
    if threshold is None:
        threshold = threshold_for(settings.false_alarms, sweep.values.size, 0, fwhm, sweep.share)
    maximum = np.full(len(sweep.values), -np.inf)
    best, best_trace, best_line = -np.inf, maximum, (0.0, 0.0)
    for slope, offsets, traces in sweep.traces():
        maximum = np.maximum(maximum, traces.max(axis=0))
        if traces.max() > best:
            line = int(traces.max(axis=1).argmax())
            best, best_trace, best_line = traces.max(), traces[line], (slope, offsets[line])
    steps = sweep.first_step + np.arange(len(maximum))
    stop = start = end = None
    if best >= threshold:
        stop = int(steps[np.argmax(maximum >= threshold)])
        peak, below = int(best_trace.argmax()), np.flatnonzero(best_trace < threshold)
        start = sweep.point(*best_line, below[below < peak].max(initial=-1) + 1)
        end = sweep.point(*best_line, below[below > peak].min(initial=len(steps)) - 1)
    angle = math.degrees(math.atan(best_line[0]))
    angle = (angle if sweep.is_across else 90 - angle) % 180
    return FmaScan(steps, maximum, threshold, stop, best_trace, angle, start, end)


def fixed_window_candidates(
    values: np.ndarray, flags: np.ndarray, settings: SearchSettings, sigma: float, threshold: float
) -> Iterator[Segment]:
    """The strongest window of each line that passes `threshold`, strongest first."""
    pixels = np.where(flags, np.float32(np.nan), values)
    lowest, highest = settings.directions or (-45.0, 135.0)
    middle = (lowest + highest) / 2
    halves = (
        [(lowest, highest)] if highest - lowest <= 90 else [(lowest, middle), (middle, highest)]
    )
    found = []
    for directions in halves:
        sweep = _Sweep(pixels, settings, directions, sigma)
        for slope, offsets, traces in sweep.traces():
            peaks = np.pad(traces.max(axis=1), 1)
            is_peak = (peaks[1:-1] > threshold) & (peaks[1:-1] >= np.maximum(peaks[:-2], peaks[2:]))
            for line in np.flatnonzero(is_peak):
                step, half = traces[line].argmax(), sweep.length / 2 / math.hypot(1, slope)
                a, b = (sweep.point(slope, offsets[line], step + k * half) for k in (-1, 1))
                found.append((peaks[line + 1], Segment.between(a + b, sigma)))
    for _, segment in sorted(found, reverse=True):
        if not flags[_clamped(segment.y, len(flags)), _clamped(segment.x, flags.shape[1])]:
            yield segment


def _clamped(place: float, size: int) -> int:
    return min(max(round(place), 0), size - 1)


class _Sweep:
    """The search area, turned so that the directions sought run down its rows."""

    def __init__(
        self,
        pixels: np.ndarray,
        settings: SearchSettings,
        directions: tuple[float, float],
        sigma: float,
    ) -> None:
        assert settings.window is not None
        self.length, self.width = settings.window
        self.sigma = sigma
        rows, columns = settings.box(pixels.shape)
        self.is_across = abs(math.tan(math.radians(sum(directions) / 2))) < 1
        part = pixels[rows, columns]
        self.values = np.array(part.T if self.is_across else part, order="C")
        self.first_step, self.first_line = rows.start, columns.start
        if self.is_across:
            self.first_step, self.first_line = columns.start, rows.start
        # Neighbouring directions part by one sigma over the window's length.
        count = int(math.radians(directions[1] - directions[0]) * self.length / sigma) + 2
        angles = np.radians(np.linspace(*directions, count))
        self.slopes = np.clip(
            np.tan(angles if self.is_across else np.pi / 2 - angles), -_STEEPEST, _STEEPEST
        )
        self.share = max(directions[1] - directions[0], math.degrees(sigma / self.length)) / 180

    def point(self, slope: float, offset: float, step: float) -> tuple[float, float]:
        place = float(self.first_line + offset + slope * step), float(self.first_step + step)
        return place[::-1] if self.is_across else place

    def traces(self) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """For each direction: its slope, where its lines start, and V as [line, step]."""
        height, width = self.values.shape
        for slope in self.slopes.tolist():
            drift = slope * (height - 1)
            offsets = np.arange(math.floor(min(-drift, 0)), width + max(-drift, 0))
            stretch = math.hypot(1, slope)
            rows = max(round(self.length / stretch), 1)
            sigma, reach = self.sigma * stretch, self.width * stretch / 2
            yield (
                slope,
                offsets,
                _slide(self.values, slope, offsets[0], len(offsets), rows, sigma, reach),
            )


@kernel
def _slide(
    image: np.ndarray, slope: float, first: float, lines: int, rows: int, sigma: float, reach: float
) -> np.ndarray:
    """V for parallel lines one pixel apart, which share each row's profile."""
    height, width = image.shape
    signal, weight = np.zeros((height + 1, lines)), np.zeros((height + 1, lines))
    for y in range(height):
        centre = first + slope * y
        for line in range(lines):
            signal[y + 1, line], weight[y + 1, line] = signal[y, line], weight[y, line]
        for x in range(int(np.ceil(centre - reach)), int(np.floor(centre + reach)) + 1):
            profile = np.exp(-0.5 * ((x - centre) / sigma) ** 2)
            for line in range(max(-x, 0), min(width - x, lines)):
                value = image[y, x + line]
                if abs(value) < np.inf:
                    signal[y + 1, line] += profile * value
                    weight[y + 1, line] += profile * profile
    traces = np.zeros((height, lines))
    for y in range(height):
        low, high = max(y - rows // 2, 0), min(y - rows // 2 + rows, height)
        for line in range(lines):
            norm = weight[high, line] - weight[low, line]
            if norm > 1e-6:
                traces[y, line] = (signal[high, line] - signal[low, line]) / np.sqrt(norm)
    return traces.T
