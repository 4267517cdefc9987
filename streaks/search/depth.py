"""How deep a frame can be searched."""

import math

from streaks.clutter.residual import Field, Residual
from streaks.search.spread import Spread, measure_spread
from streaks.search.tails import Tails, measure_tails
from streaks.search.track import Track


class Depth:
    """The threshold, and what the frame's own clutter adds to it at each width and length."""

    def __init__(self, residual: Residual, threshold: float) -> None:
        self.threshold = threshold
        self._residual = residual
        self._spreads: dict[float, Spread] = {}  # by the sigma of the filter
        self.tails: Tails = measure_tails(residual.field, residual.sources)
        self.measure(residual.field)

    def measure(self, field: Field) -> Spread:
        self._spreads[field.sigma] = measure_spread(field)
        return self._spreads[field.sigma]

    def measure_tails_again(self) -> None:
        """Streaks fatten the tail until they are taken out."""
        self.tails = measure_tails(self._residual.field, self._residual.sources)

    def excess(self, track: Track) -> float:
        """How many times more than on white noise a window like `track` varies."""
        nearest = min(self._spreads, key=lambda sigma: abs(math.log(sigma / track.sigma)))
        return self._spreads[nearest].at(track.length)
