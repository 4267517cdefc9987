"""Everything that changes while a frame is searched."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.flags import BLENDED, CLAIMED, STREAK
from streaks.clutter.residual import Residual
from streaks.clutter.stars.table import REACH, X, Y
from streaks.search.cutouts import subtracted_on
from streaks.search.depth import Depth
from streaks.search.exact import Fit
from streaks.search.segment import Segment
from streaks.search.strip import erase, mark

# Subtracting a star on or beside a bright streak takes some of the streak's light too.
_FIT_RADIUS_FWHM = 1.3  # from a star on the streak, within which its fit has done so
_RING_RADIUS_FWHM = 2.3  # the same for a star whose halo was subtracted ring by ring
_RING_LANE_RATIO = 3  # Such a star does so from this many times as far aside.


@dataclass
class SearchState:
    """A residual, from which each candidate is taken once it has a verdict, and the depth that
    the search reaches. Nothing else changes the residual."""

    residual: Residual
    depth: Depth
    n_streaks: int = 0  # accepted so far
    clutter: list[Segment] = field(default_factory=list)  # the candidates turned down so far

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

    def accept(self, fit: Fit, cutout: Residual, reach: float, found_in: Filtered) -> None:
        """Claim a streak, and give it the light that its cut-out had restored."""
        self.n_streaks += 1
        self.depth.note_streak()
        self.give_back(cutout.restored.stars)
        self.claim(fit.segment, reach, found_in)
        mark(self.residual.flags, fit.segment, reach, STREAK)
        if fit.amplitude > 1:
            self._flag_blends(fit.segment)

    def give_back(self, stars: np.ndarray) -> None:
        """Return the light of these subtracted sources, which were no stars, to the frame."""
        residual = self.residual
        residual.stars.draw(residual.values, residual.variance, stars, -1)
        residual.stars.is_subtracted[stars] = False

    def _flag_blends(self, streak: Segment) -> None:
        """The fit of a star on a bright streak has taken some of the streak's light too."""
        residual, table = self.residual, self.residual.stars.table
        near = subtracted_on(residual, streak._replace(sigma=_RING_LANE_RATIO * streak.sigma))
        for stars, radius in (
            (subtracted_on(residual, streak), _FIT_RADIUS_FWHM),
            (near[table[near, REACH] > 0], _RING_RADIUS_FWHM),
        ):
            for x, y in table[stars][:, [X, Y]]:
                mark(residual.flags, Segment(x, y, 0.0, 0.0, 1.0), radius * residual.fwhm, BLENDED)
