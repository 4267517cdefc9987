"""Everything that changes while a frame is searched."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streaks.clutter.residual import BLENDED, CLAIMED, STREAK, Filtered, Residual
from streaks.clutter.stars import PEAK, X, Y
from streaks.search.depth import Depth
from streaks.search.exact import Fit
from streaks.search.segment import Segment
from streaks.search.strip import erase, mark


@dataclass
class SearchState:
    """A residual, from which each candidate is taken once it is accounted for and to which stars
    are given back where they were a streak's light, and the depth that the search reaches."""

    residual: Residual
    depth: Depth
    n_streaks: int = 0  # accepted so far

    def claim(self, segment: Segment, reach: float, found_in: Filtered) -> None:
        """Take the pixels within `reach` of a segment out of the search."""
        usual = self.residual.filtered
        mark(self.residual.flags, segment, reach, CLAIMED)
        erase(usual.values, usual.step, segment, reach + usual.sigma)
        if found_in is not usual:
            erase(found_in.values, found_in.step, segment, reach + found_in.sigma)

    def release(self, segment: Segment, reach: float) -> None:
        mark(self.residual.flags, segment, reach, CLAIMED | STREAK, clear=True)

    def keep_claims(self, claims: Iterable[tuple[Segment, float]]) -> None:
        """Release all but these."""
        self.residual.flags[:] &= ~np.uint8(CLAIMED | STREAK)
        for segment, reach in claims:
            mark(self.residual.flags, segment, reach, CLAIMED)

    def pass_over(self, segment: Segment, found_in: Filtered) -> None:
        """Propose nothing more along this line, but leave its pixels to what crosses it."""
        erase(found_in.values, found_in.step, segment, segment.sigma)

    def accept(self, fit: Fit, reach: float, found_in: Filtered) -> None:
        """Claim a streak. A star's fit has taken its light too, which matters if it is bright."""
        self.n_streaks += 1
        self.depth.note_streak()
        self.claim(fit.segment, reach, found_in)
        mark(self.residual.flags, fit.segment, reach, STREAK)
        table, fwhm = self.residual.stars.table, self.residual.fwhm
        for star in self._stars_on(fit.segment, np.inf) if fit.amplitude > 1 else ():
            spot = Segment(table[star, X], table[star, Y], 0.0, 0.0, 1.0)
            mark(self.residual.flags, spot, 1.3 * fwhm, BLENDED)

    def give_back(self, segment: Segment, brightest: float) -> np.ndarray:
        """Undo the subtraction of the stars on a segment that peak under `brightest`."""
        return self._draw(self._stars_on(segment, brightest), -1)

    def subtract_again(self, chosen: np.ndarray, outside: Segment | None = None) -> np.ndarray:
        """Of stars that were given back; with `outside`, only those that are not on it."""
        if outside is not None and chosen.size:
            is_on = self._is_on(outside, self.residual.stars.table[chosen], 0.0)
            self._draw(chosen[~is_on], 1)
            return chosen[is_on]
        return self._draw(chosen, 1)[:0]

    def _draw(self, chosen: np.ndarray, sign: int) -> np.ndarray:
        if chosen.size:
            self.residual.stars.draw(self.residual.values, self.residual.variance, chosen, sign)
            self.residual.stars.is_subtracted[chosen] = sign > 0
        return chosen

    def _stars_on(self, segment: Segment, brightest: float) -> np.ndarray:
        stars = self.residual.stars
        chosen = np.flatnonzero(stars.is_subtracted & (stars.table[:, PEAK] < brightest))
        return chosen[self._is_on(segment, stars.table[chosen], 3.0)] if chosen.size else chosen

    @staticmethod
    def _is_on(segment: Segment, table: np.ndarray, beyond: float) -> np.ndarray:
        u, v = segment.locate(table[:, X], table[:, Y])
        reach = segment.half + (beyond + 0.3) * segment.fwhm
        return (np.abs(u) < reach) & (np.abs(v) < 0.7 * segment.fwhm)
