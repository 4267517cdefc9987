"""Everything that changes while a frame is searched."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streaks.arrays import Bools1, Doubles1, Doubles2
from streaks.clutter.residual import BLENDED, CLAIMED, STREAK, Filtered, Residual
from streaks.clutter.star_table import ANGLE, PEAK, REACH, STRETCH, X, Y
from streaks.clutter.stars import plain_stars
from streaks.constants import FWHM_PER_SIGMA
from streaks.jit import kernel
from streaks.search.depth import Depth
from streaks.search.exact import Fit
from streaks.search.segment import Segment
from streaks.search.strip import erase, mark

_ON_THE_LINE = 0.7  # FWHM aside, within which a source may be a streak's own light
_PAST_THE_END = 3.0  # FWHM, within which its next lump may lie
_END_ERROR = 0.3  # FWHM
DRAWN_OUT = 1.8  # a source's length over its width: more than seeing or a close pair gives
_ALIGNED = 0.25  # radians: the error of such a source's direction
_RING_LANE = 3  # times the streak's own lane, within which a star's rings take its light
_FIT_RADIUS = 1.3  # FWHM, over which a star's fit does
_RING_RADIUS = 2.3  # and its rings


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
        if fit.amplitude <= 1:
            return
        near = self._stars_on(fit.segment._replace(sigma=_RING_LANE * fit.segment.sigma), np.inf)
        ringed = near[table[near, REACH] > 0]  # a ring that grazes a streak takes from it too
        for stars, radius in (
            (self._stars_on(fit.segment, np.inf), _FIT_RADIUS),
            (ringed, _RING_RADIUS),
        ):
            for x, y in table[stars][:, [X, Y]]:
                mark(self.residual.flags, Segment(x, y, 0.0, 0.0, 1.0), radius * fwhm, BLENDED)

    def give_back(self, segment: Segment, brightest: float) -> np.ndarray:
        """Undo the subtraction of the stars on a segment that peak under `brightest`."""
        chosen, fixed_sky = self._stars_on(segment, brightest), self.residual.fixed_sky
        if chosen.size and fixed_sky.views:
            chosen = chosen[~fixed_sky.holds(*self.residual.stars.table[chosen].T[[X, Y, PEAK]])]
        return self._draw(chosen, -1)

    def subtract_again(self, chosen: np.ndarray, outside: Segment | None = None) -> np.ndarray:
        """Of stars that were given back; with `outside`, only those that are not on it."""
        if outside is not None and chosen.size:
            table = self.residual.stars.table[chosen]
            on = _find_on(table, np.ones(len(table), bool), outside.packed(), 0.0, np.inf)
            self._draw(np.delete(chosen, on), 1)
            return chosen[on]
        return self._draw(chosen, 1)[:0]

    def subtract_new(self, stars: np.ndarray) -> np.ndarray:
        """Of rows of x, y and height: stars that were left in, as they touch a ridge."""
        known = self.residual.stars
        return self._draw(known.extend(plain_stars(known.psf, *stars.T)), 1)

    def undo(self, subtracted: np.ndarray) -> None:
        self._draw(subtracted, -1)

    def _draw(self, chosen: np.ndarray, sign: int) -> np.ndarray:
        if chosen.size:
            self.residual.stars.draw(self.residual.values, self.residual.variance, chosen, sign)
            self.residual.stars.is_subtracted[chosen] = sign > 0
        return chosen

    def _stars_on(self, segment: Segment, brightest: float) -> np.ndarray:
        stars = self.residual.stars
        return _find_on(
            stars.table, stars.is_subtracted, segment.packed(), _PAST_THE_END, float(brightest)
        )


@kernel
def _find_on(
    table: Doubles2, is_open: Bools1, segment: Doubles1, beyond: float, brightest: float
) -> np.ndarray:
    """The sources on a segment, or up to `beyond` widths past it, that may be its own light:
    those no brighter than `brightest`, and those that are drawn out along it."""
    x, y, angle, half, sigma, bend = segment
    cos, sin, fwhm = np.cos(angle), np.sin(angle), FWHM_PER_SIGMA * sigma
    found, count = np.empty(len(table), np.int64), 0
    for k in range(len(table)):
        dx, dy = table[k, X] - x, table[k, Y] - y
        u = dx * cos + dy * sin
        if (
            abs(dy * cos - dx * sin - bend * u * u) < _ON_THE_LINE * fwhm
            and abs(u) < half + (beyond + _END_ERROR) * fwhm
        ):
            is_drawn_out = (
                table[k, STRETCH] > DRAWN_OUT and abs(np.sin(table[k, ANGLE] - angle)) < _ALIGNED
            )
            if is_open[k] and (table[k, PEAK] < brightest or is_drawn_out):
                found[count], count = k, count + 1
    return found[:count]
