"""Everything that changes while a frame is searched."""

from dataclasses import dataclass, replace

from streaks.clutter.residual import CLAIMED, Filtered, Residual
from streaks.search.depth import Depth
from streaks.search.segment import Segment
from streaks.search.strip import erase, mark


@dataclass
class SearchState:
    """A residual's own copy of the flags and of the filtered image, from which each candidate is
    taken once it is accounted for, and the depth that the search reaches."""

    residual: Residual
    depth: Depth
    n_streaks: int = 0  # accepted so far

    @classmethod
    def begin(cls, residual: Residual, threshold: float) -> "SearchState":
        filtered = replace(residual.filtered, values=residual.filtered.values.copy())
        residual = replace(residual, flags=residual.flags.copy(), filtered=filtered)
        return cls(residual, Depth(residual, threshold))

    def claim(self, segment: Segment, reach: float, found_in: Filtered) -> None:
        """Take the pixels within `reach` of a segment out of the search."""
        usual = self.residual.filtered
        mark(self.residual.flags, segment, reach, CLAIMED)
        erase(usual.values, usual.step, segment, reach + usual.sigma)
        if found_in is not usual:
            erase(found_in.values, found_in.step, segment, reach + found_in.sigma)
