"""How deep a frame can be searched."""

import math

import numpy as np

from streaks.clutter.residual import DEFECT, STAR, Filtered, Residual
from streaks.order_statistics import median
from streaks.search.segment import Segment
from streaks.search.spread import Spread, measure_spread
from streaks.search.tails import Tails, measure_tails

_FOUND_HALF = 0.95  # the fit to noise lifts a streak a little above its true SNR


class Depth:
    """The threshold, and what the frame's own clutter adds to it at each width and length."""

    def __init__(self, residual: Residual, threshold: float) -> None:
        self.threshold = threshold
        self._residual = residual
        self.masked_share = float(np.mean(residual.flags[::7, ::7] & STAR != 0))
        self._spreads: dict[float, Spread] = {}  # by the sigma of the filter
        self.tails: Tails = measure_tails(residual.filtered, residual.sources)
        self._tails_hold_a_streak = False
        self.spread = self.measure(residual.filtered)

    def measure(self, filtered: Filtered) -> Spread:
        self._spreads[filtered.sigma] = measure_spread(filtered, self.tails.ceiling)
        return self._spreads[filtered.sigma]

    def note_streak(self) -> None:
        self._tails_hold_a_streak = True

    def refresh_tails(self) -> bool:
        """Measure the tails again if a streak that fattened them has been taken out since."""
        was_stale, self._tails_hold_a_streak = self._tails_hold_a_streak, False
        if was_stale:
            self.tails = measure_tails(self._residual.filtered, self._residual.sources)
        return was_stale

    def limiting_snr(self) -> float:
        """The SNR, over the noise of single pixels, at which half of the streaks 30 FWHM long
        are found in a typical part of the frame."""
        residual = self._residual
        filtered, length = residual.filtered, 30 * residual.fwhm
        unmasked = max(np.mean(residual.flags[::7, ::7] & (DEFECT | STAR) == 0), 0.01)
        roughness = median(residual.noise.values) / residual.pixel_noise
        excess = self._spreads[filtered.sigma].at(length)
        return float(_FOUND_HALF * self.threshold * excess * roughness / np.sqrt(unmasked))

    def excess(self, segment: Segment) -> float:
        """How many times more than on white noise a window like `segment` varies."""
        nearest = min(self._spreads, key=lambda sigma: abs(math.log(sigma / segment.sigma)))
        return self._spreads[nearest].at(segment.length)
