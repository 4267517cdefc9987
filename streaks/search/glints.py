"""A tumbling object may show as nothing but evenly spaced dots or dashes, each like a star."""

from typing import NamedTuple

import numpy as np

from streaks.clutter.flags import NO_DATA
from streaks.clutter.residual import Residual
from streaks.kernels.arrays import Doubles1
from streaks.kernels.jit import kernel
from streaks.search.exact import bins_along
from streaks.search.segment import Segment

# The sources that may be glints.
_MOST_SOURCES = 600  # the brightest; the pairs to try grow as the square of this
_LONGEST_DASH_SIGMAS = 60  # of the filter; anything longer is found as a streak of its own
_SLIMMEST_DASH = 9  # length over width, for the same reason
_PLACE_ERROR = 0.35  # pixels, by which seeing and the lens move even a bright glint off the path
_NOISE_SIGMAS = 4  # by which noise may move a faint one
_DASH_ERROR = 0.3  # of a dash's length, anywhere along which its peak may lie

# Finding a row of them.
_FEWEST_GLINTS = 4
_ALIKE = 2.5  # the ratio of brightness within which two sources may be glints of one object
_GRID_CELL = 16  # pixels, of the grid in which a source is looked up by its place
_LEAST_SPACING = 1.25  # times a source's length: closer glints cannot be told apart
_MOST_SPACING = 400.0  # pixels, which bounds the pairs to try
_MOST_DRIFT = 0.01  # of the spacing, by which a lens may change it from one glint to the next
_MOST_TURN = 0.012  # radians, by which a lens may turn the path from one glint to the next
_PREDICTION_ERROR = 0.7  # of a place that one pair predicts, over that of a source
_FALSE_ROWS = 1e-4  # in a frame, that stars make by chance

# Completing it.
_NEXT_GAP = 0.8  # spacings past an end, where a glint may lie if only every other one was found
_MOST_HIDDEN = 3.5  # spacings past an end: blends with stars may have hidden the glints before it
_BENT_SIGMAS = 0.5  # of the filter: a path that bows less is taken to be straight
_DARK_SHARE = 0.3  # of the glints' light: with more between them, it is an unbroken streak


class GlintRow(NamedTuple):
    segment: Segment
    members: np.ndarray  # indices of the residual's sources


class _Dots(NamedTuple):
    """The sources that may be glints, brightest first."""

    x: np.ndarray
    y: np.ndarray
    peak: np.ndarray
    length: np.ndarray
    along: np.ndarray  # how far each may lie from its due place along the path, in pixels
    across: np.ndarray  # and how far to its side


def find_glint_rows(residual: Residual) -> list[GlintRow]:
    """The rows of like sources that are too smooth and too evenly spaced to be stars."""
    sources, sigma = residual.sources, residual.filtered.sigma
    longest = np.minimum(_LONGEST_DASH_SIGMAS * sigma, _SLIMMEST_DASH * sources.minor)
    chosen = np.flatnonzero(sources.major < longest)[:_MOST_SOURCES]
    if len(chosen) < _FEWEST_GLINTS:
        return []
    peak, dash = sources.peak[chosen], (sources.major - sources.minor)[chosen]
    across = _PLACE_ERROR + _NOISE_SIGMAS * sigma / peak
    along = 2 * across + _DASH_ERROR * dash
    dots = _Dots(sources.x[chosen], sources.y[chosen], peak, sources.major[chosen], along, across)
    labels = _label_rows(*dots, *residual.values.shape)
    rows, is_free = [], np.ones(len(chosen), bool)
    for label in np.unique(labels[labels >= 0]):
        members = np.flatnonzero((labels == label) & is_free)
        if (
            len(members) < _FEWEST_GLINTS
            or min(map(np.ptp, (dots.x[members], dots.y[members]))) < 2
        ):
            continue  # Dots along one row or column of pixels are the detector's own pattern.
        while len(more := _with_missed_glints(members, dots, sigma)) > len(members):
            members = more
        is_free[members] = False
        path = _path_through(members, dots, sigma)
        if _is_dark_between(path, members, dots, residual):
            half = path.half + max(np.median(dash[members]) / 2, 0) + sigma
            rows.append(GlintRow(path._replace(half=half), chosen[members]))
    return rows


def _path_through(members: np.ndarray, dots: _Dots, sigma: float) -> Segment:
    """The parabola from the first glint to the last that best follows those between."""
    x, y = dots.x[members], dots.y[members]
    order = np.argsort(x if np.ptp(x) > np.ptp(y) else y)
    chord = Segment.between((x[order[0]], y[order[0]], x[order[-1]], y[order[-1]]), sigma)
    return chord.bent_through(x, y, least_bow=_BENT_SIGMAS * sigma)


def _with_missed_glints(members: np.ndarray, dots: _Dots, sigma: float) -> np.ndarray:
    """Add the like sources on the path that lie between its glints, or in step beyond them."""
    path = _path_through(members, dots, sigma)
    u, v = path.locate(dots.x, dots.y)
    spacing = np.median(np.diff(np.sort(u[members])))
    beyond = (np.abs(u) - path.half) / spacing
    is_in_step = (beyond < _MOST_HIDDEN) & (
        np.abs(beyond - beyond.round()) * spacing < 2 * dots.along
    )
    is_alike = np.abs(np.log(dots.peak / np.median(dots.peak[members]))) < np.log(_ALIKE)
    is_member = ((beyond < _NEXT_GAP) | is_in_step) & (np.abs(v) < 2 * dots.across) & is_alike
    return np.union1d(members, np.flatnonzero(is_member))


def _is_dark_between(path: Segment, members: np.ndarray, dots: _Dots, residual: Residual) -> bool:
    """Noise puts peaks along a steady streak too, but leaves it lit between them."""
    bins = bins_along(residual, path, -path.half, path.half, 2 * path.sigma, NO_DATA)
    u = np.sort(path.locate(dots.x[members], dots.y[members])[0])
    between = np.median(np.interp((u[:-1] + u[1:]) / 2, bins.u, bins.light))
    return bool(path.filtered_level(between) < _DARK_SHARE * np.median(dots.peak[members]))


@kernel
def _label_rows(
    x: Doubles1,
    y: Doubles1,
    peak: Doubles1,
    length: Doubles1,
    along: Doubles1,
    across: Doubles1,
    height: int,
    width: int,
) -> np.ndarray:
    """The row of each source, or -1. Every like pair predicts the glints before and after it."""
    count = len(x)
    grid = np.full((height // _GRID_CELL + 1, width // _GRID_CELL + 1, 3), -1, np.int16)
    for i in range(count - 1, -1, -1):  # Each cell keeps the three brightest sources near it.
        slack = min(along[i] + 2, _GRID_CELL / 2)
        top, left = max(int(y[i] - slack), 0) // _GRID_CELL, max(int(x[i] - slack), 0) // _GRID_CELL
        for row in range(top, min(int(y[i] + slack) // _GRID_CELL + 1, grid.shape[0])):
            for column in range(left, min(int(x[i] + slack) // _GRID_CELL + 1, grid.shape[1])):
                cell = grid[row, column]
                cell[2], cell[1], cell[0] = cell[1], cell[0], i
    labels, members = np.full(count, -1), np.empty(count, np.int64)
    brightest = 0  # of the sources that are like source i
    widest = min(max(height, width) / _FEWEST_GLINTS, _MOST_SPACING)
    for i in range(count):
        like = i + 1
        while like < count and peak[like] * _ALIKE > peak[i]:
            like += 1
        while peak[brightest] > _ALIKE * peak[i]:
            brightest += 1
        density = (like - brightest) / (height * width)
        pairs = count * density * min(np.pi * widest**2, height * width)
        for j in range(i + 1, like):
            dx, dy = x[j] - x[i], y[j] - y[i]
            if not (_LEAST_SPACING * length[i]) ** 2 < dx * dx + dy * dy < widest * widest:
                continue
            if labels[i] >= 0 or labels[j] >= 0:
                continue
            members[0], members[1], found, chance = i, j, 2, 1.0
            for first, last in ((i, j), (j, i)):
                # Only the last three glints predict the next, so that the path may bend.
                steps, last_steps, misses = 1, 1, 0
                before_last = first
                while misses < (2 if found >= _FEWEST_GLINTS else 1) and found < count:
                    misses += 1
                    sx, sy = (x[last] - x[first]) / steps, (y[last] - y[first]) / steps
                    px, py = x[last] + misses * sx, y[last] + misses * sy
                    if not (0 <= px < width and 0 <= py < height):
                        break
                    for slot in range(3):
                        k = grid[np.uint32(py / _GRID_CELL), np.uint32(px / _GRID_CELL), slot]
                        if k < 0:
                            break
                        spacing, ex, ey = np.sqrt(sx * sx + sy * sy), x[k] - px, y[k] - py
                        slack = 1 + _PREDICTION_ERROR / steps
                        u_limit = slack * along[k] + _MOST_DRIFT * spacing
                        v_limit = np.hypot(slack * across[k], _MOST_TURN * spacing * steps)
                        if (
                            abs(ex * sx + ey * sy) < u_limit * spacing
                            and abs(ey * sx - ex * sy) < v_limit * spacing
                            and 1 / _ALIKE < peak[k] / peak[last] < _ALIKE
                            and labels[k] < 0
                            and _LEAST_SPACING * length[k] < spacing
                        ):
                            chance *= min(4 * u_limit * v_limit * density * misses**2, 1.0)
                            first, before_last, last = before_last, last, int(k)
                            steps, last_steps = last_steps + misses, misses
                            members[found], found, misses = k, found + 1, 0
                            break
            if found >= _FEWEST_GLINTS and chance * pairs < _FALSE_ROWS:
                for k in range(found):
                    labels[members[k]] = i
    return labels
