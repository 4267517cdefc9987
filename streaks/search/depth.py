"""How deep a frame can be searched."""

import math
from dataclasses import replace

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.flags import NO_DATA
from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.search.segment import Segment
from streaks.search.spread import Spread, measure_spread
from streaks.search.tails import PLAIN_CEILING, Tails, measure_tails

STATED_LENGTH_FWHM = 30  # of the streaks whose depth is stated
# Half of the streaks are found at this share of the threshold, as a fit gains from the noise.
_HALF_FOUND_SHARE = 0.95
# Faint stars lower the ceiling on a sample, and the SNR that is kept falls as this power of it.
# It was fitted to what `streaks completeness` measures.
_STAR_LOSS_POWER = 0.35
_MOST_LOST = 0.99  # of the weight, which keeps the stated depth finite
_HEADROOM = 0.4  # sigma over the ceiling, without which a short streak's windows are clipped away
_SETTLED_SHORTFALL = 1.6 / 3, 1.6  # sigma under the threshold; see `is_settled`
_PLACES = -0.7, 0, 0.7  # of a segment's half length, where the noise is looked up


class Depth:
    """The threshold, and what the frame's own clutter adds to it at each width and length."""

    def __init__(self, residual: Residual, threshold: float) -> None:
        self.threshold = threshold
        self._residual = residual
        flags, variance = residual.flags[::7, ::7], residual.variance[::7, ::7]
        weight = np.sum((flags == 0) / variance) / max(np.sum(flags & NO_DATA == 0), 1)
        self.lost_share = min(1 - float(weight), _MOST_LOST)  # of the weight, to stars and defects
        self._spreads: dict[float, Spread] = {}  # by the sigma of the filter
        sky = residual.filtered  # Its plain streaks are left out, since they are no clutter.
        if residual.is_ridge.any():
            sky = replace(sky, values=sky.values * ~residual.is_ridge)
        self._measure_tails(sky)
        self._tails_hold_a_streak = False
        self.spread = self.measure(sky)

    def _measure_tails(self, sky: Filtered) -> None:
        sources, fixed_sky = self._residual.sources, self._residual.fixed_sky
        self.tails: Tails = measure_tails(sky, sources.peak[~sources.is_ridge])
        self.new_tails = self.tails  # These are for light that the neighbouring frames lack.
        if fixed_sky.views:
            is_new = fixed_sky.lacks(sources.x, sources.y, sources.peak)
            self.new_tails = measure_tails(sky, sources.peak[~sources.is_ridge & is_new])

    def measure(self, filtered: Filtered) -> Spread:
        """Measure and remember how much the windows of a filtered image vary."""
        structure = self._residual.structure
        is_whitened = structure is not None and filtered.step == self._residual.filtered.step
        least = float(structure.line_noise.values.mean()) if structure and is_whitened else 1.0
        self._spreads[filtered.sigma] = measure_spread(
            filtered, self.tails.ceiling + _HEADROOM, min(least, 1.0)
        )
        return self._spreads[filtered.sigma]

    def is_settled(self, snr: float) -> bool:
        """Whether a line that was fitted and is not significant is worth no other try.

        One that only just fell short may pass from another window. One that fell far short was
        given up early, and says little about its line.
        """
        least, most = _SETTLED_SHORTFALL
        return snr > 2 * self.threshold or least < self.threshold - snr < most

    def note_streak(self) -> None:
        self._tails_hold_a_streak = True

    def refresh_tails(self) -> None:
        """Measure the tails again if a streak that fattened them has been taken out since."""
        if self._tails_hold_a_streak:
            self._tails_hold_a_streak = False
            self._measure_tails(self._residual.filtered)

    @property
    def is_busy(self) -> bool:
        """Whether so many windows passed that only the strongest were looked at."""
        return any(spread.raised_to for spread in self._spreads.values())

    def limiting_snr(self) -> float:
        """The SNR, over the noise of single pixels, at which half of the streaks 30 FWHM long are
        found in a typical part of the frame."""
        residual, spread = self._residual, self._spreads[self._residual.filtered.sigma]
        threshold = max([self.threshold, *spread.raised_to])
        roughness = median(residual.noise.values) / residual.pixel_noise
        kept = median(residual.structure.line_light.values) if residual.structure else 1.0
        # A star's fit takes about as much of a streak's light as its weights do.
        kept *= 1 - self.lost_share
        kept *= min(self.tails.ceiling / PLAIN_CEILING, 1) ** _STAR_LOSS_POWER
        excess = spread.at(STATED_LENGTH_FWHM * residual.fwhm)
        return float(_HALF_FOUND_SHARE * threshold * excess * max(roughness, 1) / kept)

    def excess(self, segment: Segment) -> float:
        """How many times more than on white noise a window like `segment` varies."""
        nearest = min(self._spreads, key=lambda sigma: abs(math.log(sigma / segment.sigma)))
        excess, structure = self._spreads[nearest].at(segment.length), self._residual.structure
        if excess >= 1 or structure is None:
            return max(excess, 1.0)
        places = (segment.point(k * segment.half) for k in _PLACES)
        return max(excess, sum(structure.line_noise.near(*p) for p in places) / len(_PLACES))
