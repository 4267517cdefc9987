"""How deep a frame can be searched."""

import math

import numpy as np

from streaks.clutter.residual import NO_DATA, Filtered, Residual
from streaks.order_statistics import median
from streaks.search.segment import Segment
from streaks.search.spread import Spread, measure_spread
from streaks.search.tails import Tails, measure_tails

_FOUND_HALF = 0.95  # the fit to noise lifts a streak a little above its true SNR
_HEADROOM = 0.4  # sigma over the tails' ceiling, or a short streak's windows are clipped away
_STATED_LENGTH = 30  # FWHM


class Depth:
    """The threshold, and what the frame's own clutter adds to it at each width and length."""

    def __init__(self, residual: Residual, threshold: float) -> None:
        self.threshold = threshold
        self._residual = residual
        flags, variance = residual.flags[::7, ::7], residual.variance[::7, ::7]
        weight = np.sum((flags == 0) / variance) / max(np.sum(flags & NO_DATA == 0), 1)
        self.lost_share = min(1 - float(weight), 0.99)  # of the weight, to stars and defects
        self._spreads: dict[float, Spread] = {}  # by the sigma of the filter
        self.tails: Tails = measure_tails(residual.filtered, residual.sources)
        self._tails_hold_a_streak = False
        self.spread = self.measure(residual.filtered)

    def measure(self, filtered: Filtered) -> Spread:
        structure = self._residual.structure
        is_whitened = structure is not None and filtered is self._residual.filtered
        least = float(structure.line_noise.values.mean()) if structure and is_whitened else 1.0
        self._spreads[filtered.sigma] = measure_spread(
            filtered, self.tails.ceiling + _HEADROOM, min(least, 1.0)
        )
        return self._spreads[filtered.sigma]

    def note_streak(self) -> None:
        self._tails_hold_a_streak = True

    def refresh_tails(self) -> bool:
        """Measure the tails again if a streak that fattened them has been taken out since."""
        was_stale, self._tails_hold_a_streak = self._tails_hold_a_streak, False
        if was_stale:
            self.tails = measure_tails(self._residual.filtered, self._residual.sources)
        return was_stale

    @property
    def is_busy(self) -> bool:
        """Whether so many windows passed that only the strongest were looked at."""
        return any(spread.raised_to for spread in self._spreads.values())

    def limiting_snr(self) -> float:
        """The SNR, over the noise of single pixels, at which half of the streaks 30 FWHM long
        are found in a typical part of the frame."""
        residual, spread = self._residual, self._spreads[self._residual.filtered.sigma]
        threshold = max([self.threshold, *spread.raised_to])
        roughness = median(residual.noise.values) / residual.pixel_noise
        kept = median(residual.structure.line_light.values) if residual.structure else 1.0
        # A star's fit takes about as much of a streak's light as its weights do.
        kept *= 1 - self.lost_share
        excess = spread.at(_STATED_LENGTH * residual.fwhm)
        return float(_FOUND_HALF * threshold * excess * roughness / kept)

    def excess(self, segment: Segment) -> float:
        """How many times more than on white noise a window like `segment` varies."""
        nearest = min(self._spreads, key=lambda sigma: abs(math.log(sigma / segment.sigma)))
        excess, structure = self._spreads[nearest].at(segment.length), self._residual.structure
        if excess >= 1 or structure is None:
            return max(excess, 1.0)
        places = segment.point(np.linspace(-segment.half, segment.half, 9))
        return max(excess, float(structure.line_noise.at(*places).mean()))
