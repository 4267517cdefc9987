"""What is known of a fitted candidate. Each view is computed when a test first asks for it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from streaks.clutter.residual import Residual
from streaks.constants import FWHM_PER_SIGMA
from streaks.order_statistics import median
from streaks.search.depth import Depth
from streaks.search.exact import Bins, Fit, bins_along
from streaks.search.segment import Segment
from streaks.search.strip import Strip, cut_strip

_BINS_PER_SIGMA = 1.5


@dataclass(frozen=True)
class Evidence:
    residual: Residual
    depth: Depth
    fit: Fit  # describes it
    matched: Fit  # decides whether it is significant; never narrower than the search's filter

    @property
    def segment(self) -> Segment:
        return self.fit.segment

    @property
    def threshold(self) -> float:
        return self.depth.threshold

    @property
    def is_significant(self) -> bool:
        is_described = self.fit.snr > self.threshold - 2  # or the narrower fit has lost it
        return is_described and self.matched.snr >= self.threshold and self.snr >= self.threshold

    @cached_property
    def snr(self) -> float:
        return self.matched.snr / self.depth.excess(self.matched.segment)

    @property
    def width(self) -> float:
        """The FWHM of the candidate, or of the search's filter if that is wider."""
        return max(self.segment.fwhm, FWHM_PER_SIGMA * self.residual.filtered.sigma)

    @cached_property
    def along(self) -> Bins:
        """The light along the segment, in bins of a third of its width."""
        segment, residual = self.segment, self.residual
        size = max(self.width / 3, 1.0)
        return bins_along(
            residual.values, residual.flags, segment, -segment.half, segment.half, size
        )

    @cached_property
    def point_snr(self) -> float:
        """What a typical stretch of it reaches in the filtered image, to compare with stars."""
        seen = self.along.weight > 0
        ridge = median(self.along.signal[seen] / self.along.weight[seen])
        return ridge * math.sqrt(2 * math.pi) * self.segment.sigma

    @cached_property
    def share_of_brightest(self) -> float:
        """Its ridge over the frame's brightest peaks: near 1 if it may be saturated."""
        residual, segment = self.residual, self.segment
        x, y = (
            np.append(residual.sources.x[:3], segment.x),
            np.append(residual.sources.y[:3], segment.y),
        )
        if len(x) == 1:
            return 0.0
        noise = residual.noise.at(x, y)
        peaks = residual.values[np.rint(y[:-1]).astype(int), np.rint(x[:-1]).astype(int)]
        return self.fit.amplitude * noise[-1] / max(median(peaks * noise[:-1]), noise[-1])

    @property
    def is_glaring(self) -> bool:
        """Far stronger than a nebula's filaments or an error of the background ever are."""
        return self.snr > 15 * self.threshold

    @cached_property
    def strip(self) -> Strip:
        """The segment and its surroundings, in up to four pieces."""
        residual, size = self.residual, max(self.segment.sigma / _BINS_PER_SIGMA, 0.5)
        pieces = int(np.clip(self.segment.length / (5 * self.width), 1, 4))
        return cut_strip(
            residual.values, residual.flags, self.segment, 8 * self.width, size, pieces
        )

    @cached_property
    def parallels(self) -> tuple[np.ndarray, np.ndarray]:
        """Signal and weight of the same profile, laid on each of the strip's bins."""
        return self.strip.matched(self.segment.sigma)

    @property
    def core(self) -> float:
        """How far from the line its Gaussian profile matters."""
        return max(
            self.segment.sigma * math.sqrt(2 * math.log(max(self.fit.amplitude / 0.05, 20))), 1.5
        )

    @cached_property
    def reach(self) -> float:
        """How far from the line its light matters, wings included."""
        v, middle = self.strip.v, len(self.strip.v) // 2
        signal, weight = self.parallels
        error = np.maximum(weight, 1e-9) ** -0.5
        level, reach = signal * error**2, self.core
        for side in (slice(middle, None), slice(middle, None, -1)):
            falling = level[side]
            ended = (falling < 2 * error[side])[:-1] | (falling[1:] > falling[:-1])
            ended[: int(1.5 * _BINS_PER_SIGMA) + 1] = False
            stop = int(ended.argmax()) or middle
            reach = max(reach, float(v[middle + stop]) - self.segment.sigma)
        return reach

    @cached_property
    def sky_bend(self) -> float:
        """How sharply the background turns across the segment: how wrong its map may be."""
        segment, background = self.segment, self.residual.background
        u = np.linspace(-segment.half, segment.half, 9)
        lines = np.array([segment.shifted(k * background.cell).point(u) for k in range(-2, 3)])
        sky = background.at(lines[:, 0], lines[:, 1]) / self.residual.noise.at(*lines[2])
        return median(np.abs(np.diff(sky, 2, axis=0)).max(axis=0) + 0.1 * np.abs(sky[3] - sky[1]))

    @cached_property
    def open_ends(self) -> int:
        """How many ends lie at the edge of the data."""
        return sum(self.is_open(end) for end in (-1, 1))

    def is_open(self, end: int) -> bool:
        """Whether the data stop just past the end at u = `end` * half."""
        return self.residual.is_blank_at(
            *self.segment.point(end * (self.segment.half + 1.5 * self.width))
        )

    def is_blank_beside(self, left: float) -> bool:
        """Whether a parallel line, this far to the left, runs outside the data."""
        line = self.segment.shifted(left)
        return all(self.residual.is_blank_at(*line.point(k * line.half)) for k in (0, -0.6, 0.6))

    @cached_property
    def as_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Along the segment: u, the filtered image, and what an even streak would put in it."""
        residual, sigma = self.residual, self.residual.filtered.sigma
        segment = self.matched.segment._replace(sigma=sigma)
        size = segment.length / max(round(segment.length / sigma), 1)
        half = segment.half + 3 * size
        bins = bins_along(residual.values, residual.flags, segment, -half, half, size)
        taps = np.exp(-0.5 * (np.arange(-3, 4) * size / sigma) ** 2) / (np.sqrt(np.pi) * sigma)
        seen, shape = (np.convolve(part, taps, "valid") for part in (bins.signal, bins.weight))
        u, fullest = bins.u[3:-3], shape.max()
        light = seen / np.maximum(shape, 0.5 * fullest)
        level = median(light[(np.abs(u) < segment.half) & (shape > 0.5 * fullest)])
        if not level * fullest > 7:
            even = np.where(np.abs(bins.u) < segment.half, bins.weight, 0)
            return u, seen, np.sqrt(shape * np.convolve(even, taps, "valid"))
        # A bright segment reaches into the blur beyond its ends, which lie at half its level.
        start, stop = _rise(u, light, level / 2), _rise(u[::-1], light[::-1], level / 2)
        blur = max(self.segment.sigma, 0.5)
        even = bins.weight * (ndtr((bins.u - start) / blur) - ndtr((bins.u - stop) / blur))
        return u, seen, np.convolve(even, taps, "valid")

    @cached_property
    def breadth(self) -> float:
        """Its width over the usual one, less what noise may have added."""
        usual = max(self.residual.filtered.sigma, 1.1 * self.residual.fwhm / FWHM_PER_SIGMA)
        return self.segment.sigma / usual * (1 - 1 / self.fit.snr)

    @property
    def is_broad(self) -> bool:
        return self.breadth > 1.7

    def spots(self, most: int) -> list[tuple[float, float]]:
        """The place and SNR of the strongest star-like peaks along the segment."""
        u, seen, _ = self.as_points
        seen = seen.copy()
        found: list[tuple[float, float]] = []
        while len(found) < most and seen.max() > 3.3:
            found.append((float(u[seen.argmax()]), float(seen.max())))
            seen[np.abs(u - found[-1][0]) < 1.6 * self.width] = 0
        return found


def _rise(u: np.ndarray, light: np.ndarray, level: float) -> float:
    """Where `light` first reaches `level`."""
    first = int(np.argmax(light > level))
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(level, light[around], u[around]))
