"""A tumbling object may show as nothing but evenly spaced dots or dashes, each like a star."""

from typing import NamedTuple

import numpy as np

from streaks.clutter.flags import NO_DATA
from streaks.clutter.residual import Residual
from streaks.kernels.arrays import Doubles1
from streaks.kernels.jit import kernel
from streaks.search.exact import bins_along
from streaks.search.segment import Segment

_MOST_SOURCES = 600
_FEWEST_GLINTS = 4
_ALIKE = 2.5  # the ratio of brightness within which two glints start a train
_CELL = 16  # pixels, of the grid that finds a source near a point
_APART = 1.25  # times a source's length: the least spacing at which glints are told apart
_LONGEST_GAP = 400.0  # pixels between glints, which bounds the pairs to try
_DRIFT = 0.01  # of the spacing, by which it may change from one glint to the next
_PREDICTION_ERROR = 0.7  # over a source's own, of a place that one pair predicts
_CHANCE = 1e-4  # that stars make such a train in a frame
_LONGEST_DASH = 60  # filter sigmas; anything longer is found as a streak of its own
_SLIMMEST_DASH = 9  # length over width, likewise
_PLACE_ERROR = 0.35  # pixels: seeing and the lens move even a bright glint so far off the line
_NOISE_SIGMAS = 4  # of a faint one's place
_DASH_ERROR = 0.3  # of a dash's length, anywhere along which its peak may lie
_NEXT_GAP = 0.8  # of the spacing past the ends, in which a glint between the found ones may lie
_MOST_HIDDEN = 3.5  # spacings past the ends
_DARK = 0.3  # of the glints' light, between them


class Train(NamedTuple):
    segment: Segment
    members: np.ndarray  # indices of sources


def find_trains(residual: Residual) -> list[Train]:
    """The rows of like sources that are too straight and too even to be stars."""
    sources, filtered = residual.sources, residual.filtered
    is_short = sources.major < _LONGEST_DASH * filtered.sigma
    is_short &= sources.major < _SLIMMEST_DASH * sources.minor
    chosen = np.flatnonzero(is_short)[:_MOST_SOURCES]
    if len(chosen) < _FEWEST_GLINTS:
        return []
    x, y, peak, major = (
        part[chosen] for part in (sources.x, sources.y, sources.peak, sources.major)
    )
    across = _PLACE_ERROR + _NOISE_SIGMAS * filtered.sigma / peak
    along = 2 * across + _DASH_ERROR * (major - sources.minor[chosen])
    height, width = (n * filtered.step for n in filtered.values.shape)
    labels = _label_trains(x, y, peak, major, along, across, height, width)
    trains, is_free = [], np.ones(len(chosen), bool)
    for label in np.unique(labels[labels >= 0]):
        members = np.flatnonzero((labels == label) & is_free)
        if len(members) < _FEWEST_GLINTS or min(np.ptp(x[members]), np.ptp(y[members])) < 2:
            continue  # along one row or column it is the detector's own pattern
        segment = _through(x[members], y[members], filtered.sigma)
        # The first pair may have been every second or third glint, so gather those between.
        u, v = segment.locate(x, y)
        reach = segment.half + _NEXT_GAP * segment.length / (len(members) - 1)
        is_alike = np.abs(np.log(peak / np.median(peak[members]))) < np.log(_ALIKE)
        spacing = np.median(np.diff(np.sort(u[members])))
        beyond = (np.abs(u) - segment.half) / spacing  # a blend with a star may have hidden one
        is_in_step = (beyond < _MOST_HIDDEN) & (
            np.abs(beyond - beyond.round()) * spacing < 2 * along
        )
        is_member = ((np.abs(u) < reach) | is_in_step) & (np.abs(v) < 2 * across) & is_alike
        members = np.flatnonzero(is_member | (labels == label))
        is_free[members] = False
        segment = _through(x[members], y[members], filtered.sigma)
        if _is_dark_between(segment, x[members], y[members], peak[members], residual):
            dash = np.median((major - sources.minor[chosen])[members])
            half = segment.half + max(dash / 2, 0) + filtered.sigma
            trains.append(Train(segment._replace(half=half), chosen[members]))
    return trains


def _through(x: np.ndarray, y: np.ndarray, sigma: float) -> Segment:
    order = np.argsort(x if np.ptp(x) > np.ptp(y) else y)
    return Segment.between((x[order[0]], y[order[0]], x[order[-1]], y[order[-1]]), sigma)


def _is_dark_between(
    segment: Segment, x: np.ndarray, y: np.ndarray, peak: np.ndarray, residual: Residual
) -> bool:
    """Noise puts peaks along a steady streak too, but leaves it lit between them."""
    size = 2 * segment.sigma
    bins = bins_along(residual, segment, -segment.half, segment.half, size, NO_DATA)
    light = bins.light
    u = np.sort(segment.locate(x, y)[0])
    between = np.interp((u[:-1] + u[1:]) / 2, bins.u, light)
    return bool(np.median(between) * np.sqrt(2 * np.pi) * segment.sigma < _DARK * np.median(peak))


@kernel
def _label_trains(
    x: Doubles1,
    y: Doubles1,
    peak: Doubles1,
    major: Doubles1,
    along: Doubles1,
    across: Doubles1,
    height: int,
    width: int,
) -> np.ndarray:
    """Each source's train, or -1. Every like pair predicts the glints before and after it."""
    count = len(x)
    grid = np.full((height // _CELL + 1, width // _CELL + 1, 3), -1, np.int16)
    for i in range(count - 1, -1, -1):
        slack = min(along[i] + 2, _CELL / 2)
        for row in range(max(int(y[i] - slack), 0) // _CELL, int(y[i] + slack) // _CELL + 1):
            for column in range(max(int(x[i] - slack), 0) // _CELL, int(x[i] + slack) // _CELL + 1):
                if row < grid.shape[0] and column < grid.shape[1]:
                    cell = grid[row, column]
                    cell[2], cell[1], cell[0] = cell[1], cell[0], i
    labels, train = np.full(count, -1), np.empty(count, np.int64)
    brightest = 0  # of the sources that are like source i
    widest = min(max(height, width) / _FEWEST_GLINTS, _LONGEST_GAP)
    for i in range(count):
        like = i + 1
        while like < count and peak[like] * _ALIKE > peak[i]:
            like += 1
        while peak[brightest] > _ALIKE * peak[i]:
            brightest += 1
        density = (like - brightest) / (height * width)
        for j in range(i + 1, like):
            dx, dy = x[j] - x[i], y[j] - y[i]
            if not (_APART * major[i]) ** 2 < dx * dx + dy * dy < widest * widest:
                continue
            if labels[i] >= 0 or labels[j] >= 0:
                continue
            train[0], train[1], found, odds = i, j, 2, 1.0
            for first, last in ((i, j), (j, i)):
                steps, misses = 1, 0
                while misses < (2 if found > 3 else 1) and found < count:
                    sx, sy = (x[last] - x[first]) / steps, (y[last] - y[first]) / steps
                    px, py = x[last] + (misses + 1) * sx, y[last] + (misses + 1) * sy
                    if not (0 <= px < width and 0 <= py < height):
                        break
                    misses += 1
                    for slot in range(3):
                        k = grid[np.uint32(py / _CELL), np.uint32(px / _CELL), slot]
                        if k < 0:
                            break
                        spacing, ex, ey = np.sqrt(sx * sx + sy * sy), x[k] - px, y[k] - py
                        slack = 1 + _PREDICTION_ERROR / steps
                        u_limit, v_limit = slack * along[k] + _DRIFT * spacing, slack * across[k]
                        if (
                            abs(ex * sx + ey * sy) < u_limit * spacing
                            and abs(ey * sx - ex * sy) < v_limit * spacing
                            and 1 / _ALIKE < peak[k] / peak[last] < _ALIKE
                            and labels[k] < 0
                            and _APART * major[k] < spacing
                        ):
                            odds *= min(4 * u_limit * v_limit * density * misses**2, 1.0)
                            train[found], last, steps = k, int(k), steps + misses
                            found, misses = found + 1, 0
                            break
            pairs = count * density * min(np.pi * widest**2, height * width)
            if found >= _FEWEST_GLINTS and odds * pairs < _CHANCE:
                for k in range(found):
                    labels[train[k]] = i
    return labels
