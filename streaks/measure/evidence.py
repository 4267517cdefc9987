"""What is known of a fitted candidate. Each view is computed when a test first asks for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streaks.clutter.residual import NO_DATA, Residual
from streaks.measure.strip import Strip, cut_strip
from streaks.search.exact import Bins, Fit, bins_along
from streaks.search.track import Track

_BINS_PER_SIGMA = 1.5


@dataclass(frozen=True)
class Evidence:
    residual: Residual
    fit: Fit
    excess: float  # how much more than white noise a window of this size varies in this frame
    threshold: float

    @property
    def track(self) -> Track:
        return self.fit.track

    @property
    def snr(self) -> float:
        return self.fit.snr / self.excess

    @property
    def width(self) -> float:
        """The FWHM of the candidate, or of the PSF if that is wider."""
        return max(self.track.fwhm, self.residual.fwhm)

    @cached_property
    def along(self) -> Bins:
        """The light along the track, in bins of a third of its width."""
        track, residual = self.track, self.residual
        size = max(self.width / 3, 1.0)
        return bins_along(residual.values, residual.flags, track, -track.half, track.half, size)

    @cached_property
    def strip(self) -> Strip:
        """The track and its surroundings, in up to four pieces."""
        residual, size = self.residual, max(self.track.sigma / _BINS_PER_SIGMA, 0.5)
        pieces = int(np.clip(self.track.length / (5 * self.width), 1, 4))
        return cut_strip(residual.values, residual.flags, self.track, 8 * self.width, size, pieces)

    @cached_property
    def parallels(self) -> tuple[np.ndarray, np.ndarray]:
        """Signal and weight of the same profile, laid on each of the strip's bins."""
        strip = self.strip
        shape = np.exp(-0.5 * (np.subtract.outer(strip.v, strip.v) / self.track.sigma) ** 2)
        return strip.total @ shape, strip.count @ shape**2

    @cached_property
    def reach(self) -> float:
        """How far from the line its light matters."""
        strip, sigma = self.strip, self.track.sigma
        middle = len(strip.v) // 2
        signal, weight = (part.sum(axis=0) for part in self.parallels)
        level = signal / np.maximum(weight, 1e-9)
        core = sigma * np.sqrt(2 * np.log(max(self.fit.amplitude / 0.05, 20)))
        reach = 0.0
        for side in (slice(middle, None), slice(middle, None, -1)):
            falling, error = level[side], 1 / np.sqrt(np.maximum(weight[side], 1e-9))
            ended = (falling[:-1] < 2 * error[:-1]) | (np.diff(falling) > 0)
            ended[: int(1.5 * _BINS_PER_SIGMA) + 1] = False
            stop = int(ended.argmax()) if ended.any() else middle
            reach = max(reach, strip.v[middle + stop] - sigma)
        return max(core, reach, 1.5)

    @cached_property
    def open_ends(self) -> int:
        """How many ends lie at the edge of the data."""
        track, flags = self.track, self.residual.flags
        beyond = track.half + 1.5 * self.width
        places = ((round(x), round(y)) for x, y in (track.point(-beyond), track.point(beyond)))
        return sum(
            not (0 <= y < flags.shape[0] and 0 <= x < flags.shape[1]) or bool(flags[y, x] & NO_DATA)
            for x, y in places
        )

    @cached_property
    def spots(self) -> list[tuple[float, float]]:
        """The strongest point-like peaks along the track, as (u, SNR), strongest first."""
        along = self.along
        taps = np.exp(-0.5 * (np.arange(-4, 5) * along.size / (self.width / 2.355)) ** 2)
        signal, weight = np.convolve(along.signal, taps), np.convolve(along.weight, taps**2)
        snr = (signal / np.sqrt(np.maximum(weight, 1e-9)))[4:-4]
        found = []
        while len(found) < 12 and snr.max() > 3.0:
            best = int(snr.argmax())
            found.append((float(along.u[best]), float(snr[best])))
            snr[np.abs(along.u - along.u[best]) < 1.3 * self.width] = 0
        return found
