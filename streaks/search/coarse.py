"""The fast pass: every window of a filtered image against a low threshold."""

from collections.abc import Iterator

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.kernels.arrays import Bools1, Doubles2
from streaks.kernels.jit import kernel, on_threads
from streaks.search import pyramid
from streaks.search.segment import Segment
from streaks.search.spread import Spread, top_level, white_table

_MOST_HITS = 100_000  # windows of one scan that are kept, which bounds its memory and its fits
_BUSY_STEP = 1.2  # the factor by which the threshold rises while more windows than that pass it
# A window is on a stronger one's line if its ends are this near that line, about one FWHM,
_SAME_LINE_SAMPLES = 1.6
# and its middle is within this share of the stronger one's length from the stronger one's middle.
_SAME_LINE_REACH = 0.55
_SCAN_COST = 4  # pixels that take as long to filter as one sample takes to scan
_BATCH = 64  # hits that are checked at once for whether they are still pending


def window_candidates(
    filtered: Filtered,
    spread: Spread,
    threshold: float,
) -> Iterator[Segment]:
    """The windows above `threshold`, strongest first.

    Each is scored again when its turn comes, so a window drops out without another scan if its
    light was that of a candidate which has since been erased from the filtered image.
    """
    scans = on_threads(
        lambda across: _scan(filtered, spread, threshold, across),
        (False, True),
        _SCAN_COST * filtered.values.size,
    )
    hits = np.concatenate([np.c_[hit, np.full(len(hit), i)] for i, (hit, _) in enumerate(scans)])
    hits = hits[np.argsort(-hits[:, pyramid.SCORE], kind="stable")].astype(int)
    segments, is_pending = _segments(hits, filtered), np.ones(len(hits), np.bool_)
    for i in _pending(is_pending):
        level, row, column, shift, _, across = hits[i].tolist()
        total = pyramid.window_sum(
            filtered.values, bool(across), spread.ceiling, level, row, column, shift
        )
        score = (total - spread.means[level]) / scans[across][1][level, 2**level + shift]
        if score >= threshold:
            _drop_windows_on_line(segments, i, _SAME_LINE_SAMPLES * filtered.step, is_pending)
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


def _pending(is_pending: np.ndarray) -> Iterator[int]:
    """The indices that are still set when their turn comes."""
    for start in range(0, len(is_pending), _BATCH):
        for i in np.flatnonzero(is_pending[start : start + _BATCH]).tolist():
            if is_pending[start + i]:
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
        threshold *= _BUSY_STEP  # So busy a frame is searched for its strongest windows only.
        spread.raised_to.append(threshold)
    return hits[:count], spreads


@kernel
def _drop_windows_on_line(
    segments: Doubles2, chosen: int, distance: float, is_pending: Bools1
) -> None:
    """Drop the weaker windows that lie along the chosen one, as their fits would be the same."""
    x, y = segments[chosen, 0], segments[chosen, 1]
    dx, dy = segments[chosen, 2] - x, segments[chosen, 3] - y
    length = np.sqrt(dx * dx + dy * dy)
    for i in range(chosen + 1, len(segments)):
        is_on_line, middle = True, 0.0
        for end in (0, 2):
            px, py = segments[i, end] - x, segments[i, end + 1] - y
            is_on_line &= abs(py * dx - px * dy) < distance * length
            middle += (px * dx + py * dy) / (2 * length**2)
        if is_on_line and abs(middle - 0.5) < _SAME_LINE_REACH:
            is_pending[i] = False
