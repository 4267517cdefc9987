"""The passes of a search, from the brightest ridges down to the limit."""

import math
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from streaks.clutter.filtering import Filtered, broadened
from streaks.clutter.residual import Residual
from streaks.search.coarse import window_candidates
from streaks.search.depth import Depth
from streaks.search.fixed_window import fixed_window_candidates
from streaks.search.lumps import lump_candidates
from streaks.search.ridges import ridge_candidates
from streaks.search.segment import Segment
from streaks.search.settings import SearchSettings
from streaks.search.state import SearchState
from streaks.search.threshold import threshold_for

# The windows are tested against a lower threshold than the fits, by what they may have lost.
_COARSE_LOSS = 1.9  # sigma, which a streak at the limit may lose in the nearest window
_STAR_LOSS = 4  # sigma more, times the share of the frame's weight that stars have taken
_MOST_STAR_LOSS = 0.7  # sigma: allowing for more would cost too many fits
_LOWEST = 3.0  # sigma, under which windows of noise pass everywhere

# The searches for broad streaks.
_BROADER = 3  # Each is for streaks this many times as wide as the last.
_BROAD_MARGIN = 1.1  # times the threshold: the judge keeps no broad streak that is fainter
_FEWEST_SAMPLES = 40  # along a side, under which the next could not measure its noise

_DIRECTION_SLACK = 10  # degrees beyond those sought, within which short streaks are kept too
_AREA_POINTS = 33  # along a segment, which are tested for whether it touches the area sought


def candidate_passes(
    state: SearchState, settings: SearchSettings
) -> Iterator[tuple[Filtered, Iterable[tuple[Segment, Residual]]]]:
    """Each pass's image, and its candidates with the cut-out that each starts from.

    A pass sees what the earlier ones have left unclaimed.
    """
    residual, depth = state.residual, state.depth
    filtered = residual.filtered
    low = max(
        depth.threshold - _COARSE_LOSS - min(_STAR_LOSS * depth.lost_share, _MOST_STAR_LOSS),
        _LOWEST,
    )
    yield filtered, zip(ridge_candidates(residual.peaks, filtered), repeat(residual))
    if settings.window is not None:
        values, flags = residual.values, residual.flags
        windows = fixed_window_candidates(values, flags, settings, filtered.sigma, low)
        yield filtered, zip(windows, repeat(residual))
        return
    spread = depth.measure(filtered) if state.n_streaks else depth.spread
    while True:
        yield filtered, zip(window_candidates(filtered, spread, low), repeat(residual))
        if residual.video and filtered is residual.filtered:
            yield filtered, lump_candidates(residual, depth.threshold)
        # The background takes up what is much wider than its cells.
        if (
            _BROADER * filtered.sigma > residual.background.cell
            or min(filtered.values.shape) < _FEWEST_SAMPLES
        ):
            return
        filtered = broadened(filtered, _BROADER)
        spread, low = depth.measure(filtered), _BROAD_MARGIN * depth.threshold


def begin_search(residual: Residual, settings: SearchSettings) -> SearchState:
    """The whole frame is searched, at the threshold that suits the part of it that is sought."""
    height, width = (part.stop - part.start for part in settings.box(residual.values.shape))
    share = 1.0
    if settings.directions is not None:
        share = min((settings.directions[1] - settings.directions[0] + _DIRECTION_SLACK) / 180, 1.0)
    pixels, fwhm = height * width, residual.filtered.fwhm
    threshold = threshold_for(settings.false_alarms, pixels, max(height, width), fwhm, share)
    return SearchState(residual, Depth(residual, threshold))


def _is_in_area(segment: Segment, settings: SearchSettings, shape: tuple[int, ...]) -> bool:
    if settings.area is None:
        return True
    rows, columns = settings.box(shape)
    x, y = segment.point(np.linspace(-segment.half, segment.half, _AREA_POINTS))
    return bool(
        np.any((x >= columns.start) & (x < columns.stop) & (y >= rows.start) & (y < rows.stop))
    )


def is_sought(segment: Segment, settings: SearchSettings, shape: tuple[int, ...]) -> bool:
    if settings.directions is not None:
        slack = math.degrees(segment.sigma / segment.half)
        if not _within(np.degrees(segment.angle), settings.directions, slack):
            return False
    return _is_in_area(segment, settings, shape)


def _within(degrees: np.ndarray, directions: tuple[float, float], slack: float) -> np.ndarray:
    """Whether lines, which have no sense, lie in a range of directions."""
    lowest, highest = directions
    return (degrees - lowest + slack) % 180 <= highest - lowest + 2 * slack
