"""The fast pass: every window of a filtered image against a low threshold."""

from collections.abc import Iterator

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.kernels.arrays import Bools1, Doubles2
from streaks.kernels.jit import kernel, on_threads
from streaks.search import pyramid
from streaks.search.segment import Segment
from streaks.search.spread import Spread, top_level, white_table

_MOST_HITS = 100_000
_BUSY_STEP = 1.2  # by which the threshold is raised each time that more windows pass
_TWIN_SAMPLES = 1.6  # aside, within which both ends lie of a window on the same line: about a FWHM
_TWIN_REACH = 0.55  # of a window's length from its middle, within which a twin's middle lies
_SCAN_COST = 4  # pixels that take as long to filter as one sample takes to scan
_BATCH = 64  # hits, among which the open ones are listed at once


def window_candidates(
    filtered: Filtered,
    spread: Spread,
    threshold: float,
) -> Iterator[Segment]:
    """The windows above `threshold`, strongest first.

    Each is scored again when its turn comes, so those that owed their strength to a streak since
    cleared from the filtered drop out without another pass.
    """
    scans = on_threads(
        lambda across: _scan(filtered, spread, threshold, across),
        (False, True),
        _SCAN_COST * filtered.values.size,
    )
    hits = np.concatenate([np.c_[hit, np.full(len(hit), i)] for i, (hit, _) in enumerate(scans)])
    hits = hits[np.argsort(-hits[:, pyramid.SCORE], kind="stable")].astype(int)
    segments, is_open = _segments(hits, filtered), np.ones(len(hits), np.bool_)
    for i in _still_open(is_open):
        level, row, column, shift, _, across = hits[i].tolist()
        total = pyramid.window_sum(
            filtered.values, bool(across), spread.ceiling, level, row, column, shift
        )
        score = (total - spread.means[level]) / scans[across][1][level, 2**level + shift]
        if score >= threshold:
            _close_twins(segments, i, _TWIN_SAMPLES * filtered.step, is_open)
            yield Segment.between(segments[i], filtered.sigma)


def _segments(hits: np.ndarray, filtered: Filtered) -> np.ndarray:
    """Each window as x0, y0, x1, y1 in the frame's pixels."""
    level, row, column, shift, _, across = hits.T
    size = 2**level
    start = np.where(across, [row, column], [column, row]) * filtered.step
    rows = np.minimum(size, np.where(across, *filtered.values.shape[::-1]) - row) - 1
    drift = shift * rows / size
    stop = start + np.where(across, [rows, drift], [drift, rows]) * filtered.step
    return np.ascontiguousarray(np.concatenate([start, stop]).T)


def _still_open(is_open: np.ndarray) -> Iterator[int]:
    for start in range(0, len(is_open), _BATCH):
        for i in np.flatnonzero(is_open[start : start + _BATCH]).tolist():
            if is_open[start + i]:
                yield start + i


def _scan(
    filtered: Filtered,
    spread: Spread,
    threshold: float,
    across: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The hits among windows that run down the rows, or else across them, and their spreads."""
    counts = pyramid.as_counts(filtered.values, spread.ceiling, across)
    top = top_level(len(counts))
    spreads = (
        white_table(top, round(filtered.sigma / filtered.step, 2)) * spread.excess[: top + 1, None]
    )
    hits = np.empty((_MOST_HITS, 5))
    means = spread.means[: top + 1]
    while (count := pyramid.scan_windows(counts, means, spreads, threshold, hits)) > len(hits):
        threshold *= _BUSY_STEP  # a frame this busy is searched for its strongest windows only
        spread.raised_to.append(threshold)
    return hits[:count], spreads


@kernel
def _close_twins(segments: Doubles2, chosen: int, distance: float, is_open: Bools1) -> None:
    """Close the later windows that lie within this one: their fits would end up the same."""
    x, y = segments[chosen, 0], segments[chosen, 1]
    dx, dy = segments[chosen, 2] - x, segments[chosen, 3] - y
    length = np.sqrt(dx * dx + dy * dy)
    for i in range(chosen + 1, len(segments)):
        is_twin, middle = True, 0.0
        for end in (0, 2):
            px, py = segments[i, end] - x, segments[i, end + 1] - y
            is_twin &= abs(py * dx - px * dy) < distance * length
            middle += (px * dx + py * dy) / (2 * length**2)
        if is_twin and abs(middle - 0.5) < _TWIN_REACH:
            is_open[i] = False
