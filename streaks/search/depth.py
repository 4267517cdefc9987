"""How deep a frame can be searched."""

import math
from dataclasses import dataclass, field

from streaks.clutter.residual import Field
from streaks.search.spread import Spread, measure_spread
from streaks.search.track import Track

_BROAD_MARGIN = 1.2  # wide windows meet what the background left, whose tails are heavy


@dataclass
class Depth:
    """The threshold, and what the frame's own windows add to it at each width and length."""

    threshold: float
    spreads: dict[float, Spread] = field(default_factory=dict)  # by the sigma of the filter

    def measure(self, filtered: Field) -> Spread:
        self.spreads[filtered.sigma] = measure_spread(filtered)
        return self.spreads[filtered.sigma]

    def excess(self, track: Track) -> float:
        """How many times more than on white noise a window like `track` varies."""
        if not self.spreads:
            return 1.0
        nearest = min(self.spreads, key=lambda sigma: abs(math.log(sigma / track.sigma)))
        is_broad = track.sigma > 1.7 * min(self.spreads)
        return self.spreads[nearest].at(track.length) * (_BROAD_MARGIN if is_broad else 1.0)
