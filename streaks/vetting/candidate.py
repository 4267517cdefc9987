"""A fitted candidate on its own cut-out, and what is measured of it when first asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streaks.clutter.residual import Residual
from streaks.search.depth import Depth
from streaks.search.exact import Fit
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip
from streaks.search.tails import Tails
from streaks.vetting.light_curve import LightCurve, light_curve_of

_PROBES = np.linspace(-0.9, 0.9, 25)  # of its half length, where the neighbouring frames are asked
_MOSTLY_SHARE = 0.6  # of its length: stars on a streak cover less, and a galaxy covers more
_NARROW_FIT_LOSS = 2.0  # SNR under the threshold, past which a narrow fit has lost the candidate
_PAST_END_WIDTHS = 1.5  # beyond an end, where a streak that stops in the frame has data
_SPOT_WIDTHS = 1.5  # from a bright spot, within which there is no second one
_MOST_SPOTS = 3  # stars that are claimed of a row: without them the rest is no longer significant

# How far its light reaches.
_BINS_PER_SIGMA = 1.5  # of its profile across the line
_WIDEST_WINGS = 10  # widths to each side
_FAINTEST_WING = 20  # A claim may leave out light that is this many times fainter than the noise.
_NEIGHBOUR_SIGMAS = 4.5  # by which the light must rise again to be another streak's


@dataclass(frozen=True)
class Candidate:
    cutout: Residual
    depth: Depth
    fit: Fit  # describes it
    matched: Fit  # decides whether it is significant; never narrower than the search's filter
    clutter: Sequence[Segment] = ()  # the frame's stronger candidates that were turned down
    is_row_of_glints: bool = False  # it was proposed for its evenly spaced dots

    @property
    def segment(self) -> Segment:
        return self.fit.segment

    @cached_property
    def excess(self) -> float:
        return self.depth.excess(self.matched.segment)

    @property
    def snr(self) -> float:
        return self.matched.snr / self.excess

    @property
    def is_significant(self) -> bool:
        threshold = self.depth.threshold
        return self.snr >= threshold and self.fit.snr > threshold - _NARROW_FIT_LOSS

    @property
    def width(self) -> float:
        """The FWHM of the candidate, or of the search's filter if that is wider."""
        return max(self.segment.fwhm, self.cutout.filtered.fwhm)

    @property
    def point_snr(self) -> float:
        """What a typical stretch of it reaches in the filtered image, to compare with stars."""
        return self.segment.filtered_level(self.fit.amplitude)

    @property
    def is_new(self) -> bool:
        """Whether the neighbouring frames show bare sky along most of it."""
        return self._is_mostly(self.cutout.fixed_sky.lacks)

    @property
    def is_in_neighbours(self) -> bool:
        """Whether they show as much light along most of it."""
        return self._is_mostly(self.cutout.fixed_sky.holds)

    def _is_mostly(self, test: Callable[[np.ndarray, np.ndarray, float], np.ndarray]) -> bool:
        if not self.cutout.fixed_sky.views:
            return False
        x, y = self.segment.point(self.segment.half * _PROBES)
        return bool(test(x, y, self.point_snr).mean() > _MOSTLY_SHARE)

    @property
    def open_ends(self) -> int:
        """How many ends lie at the edge of the data."""
        beyond = self.segment.half + _PAST_END_WIDTHS * self.width
        return sum(self.cutout.is_blank_at(*self.segment.point(u)) for u in (-beyond, beyond))

    @cached_property
    def light_curve(self) -> LightCurve:
        return light_curve_of(self.cutout, self.matched.segment)

    @cached_property
    def tails(self) -> Tails:
        """How common faint stars and warm pixels are that it might be made of."""
        self.depth.refresh_tails()
        return self.depth.new_tails if self.is_new else self.depth.tails

    @cached_property
    def steady_snr(self) -> float:
        """Its SNR as an even streak, with each bright spot worth only as much as such are rare."""
        return self.snr * min(self.tails.steady_share(*self.light_curve[1:]), 1.0)

    def spots(self) -> list[float]:
        """The places of the strongest star-like peaks along the segment."""
        u, seen, _ = self.light_curve
        seen, found = seen.copy(), list[float]()
        while len(found) < _MOST_SPOTS and seen.max() > self.depth.threshold / 2:
            found.append(float(u[seen.argmax()]))
            seen[np.abs(u - found[-1]) < _SPOT_WIDTHS * self.width] = 0
        return found

    @cached_property
    def reach(self) -> float:
        """How far from the line its light matters: wings included, but not a streak beside it."""
        sigma = self.segment.sigma
        size = max(sigma / _BINS_PER_SIGMA, 0.5)
        strip = cut_strip(self.cutout, self.segment, _WIDEST_WINGS * self.width, size)
        v, middle = strip.v, len(strip.v) // 2
        signal, weight = strip.matched(sigma)
        error = np.maximum(weight, 1e-9) ** -0.5
        core = sigma * math.sqrt(2 * math.log(_FAINTEST_WING * max(self.fit.amplitude, 1)))
        level, wings, valley = signal * error**2, max(core, 1.5), math.inf
        for side in (slice(middle, None), slice(middle, None, -1)):
            falling = level[side]
            # Wings fall faster than this; a plateau is a streak that crosses at a shallow angle.
            steadied = falling * np.sqrt(np.abs(v[side]))
            ended = (falling < 2 * error[side])[:-1] | (steadied[1:] > steadied[:-1])
            ended[: int(1.5 * _BINS_PER_SIGMA) + 1] = False
            stop = int(ended.argmax()) or middle
            wings = max(wings, float(v[middle + stop]) - sigma)
            beyond = falling[stop : stop + int(3 * _BINS_PER_SIGMA)].max() - falling[stop]
            if beyond > _NEIGHBOUR_SIGMAS * error[side][stop] and falling[stop] > 0:
                valley = min(valley, float(v[middle + stop]))
        return min(wings, valley)
