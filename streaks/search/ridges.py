"""Bright streaks need no search: they are the peaks that were too long to be stars."""

import math
from collections.abc import Iterator

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.stars.sources import Sources
from streaks.kernels.arrays import Floats2
from streaks.kernels.jit import helper, kernel
from streaks.search.segment import Segment

_CLEAR_PEAK = 8.0  # sigma: a fainter peak gives only a rough direction, and is left to the windows
_SLIM_RATIO = 3.0  # length over width, from which even a faint peak shows its direction
_TRACED_RATIO = 4.0  # length over width, from which a ridge is traced along its crest
_WIDE_RATIO = 2.5  # times the filter's width; a star or a streak in focus is 1.4 times as wide
_CHORD_PER_SIGMA = 2.5  # A source's width is measured a little under its half maximum.

# Tracing a crest.
_FAINTEST = 4.0  # sigma, under which a step is dark
_DARK_STEPS = 3  # in a row, which end the ridge
_DIRECTION_STEPS = 30  # over which its direction is taken, so that a wobble does not turn it
_MOST_SWERVE = 0.3  # samples aside in one step
_FEWEST_STEPS = 10  # to each side of the peak, to fit a parabola to
_OFF_A_LINE, _OFF_A_CURVE = 0.7, 0.25  # FWHM: the rms by which a crest may stray from each


def ridge_candidates(peaks: Sources, filtered: Filtered) -> Iterator[Segment]:
    """A first segment for each ridge.

    Long, narrow ones come first, because the fit of a short or a wide one would grow to take in the
    streaks that cross it. A bent one waits for the straight ones, as it may be two that meet.
    """
    is_clear = (peaks.peak > _CLEAR_PEAK) | (peaks.major > _SLIM_RATIO * peaks.minor)
    is_long, is_wide = (
        peaks.major > _TRACED_RATIO * peaks.minor,
        peaks.minor > _WIDE_RATIO * filtered.fwhm,
    )
    for is_next in (is_long & ~is_wide, is_long & is_wide, ~is_long & ~is_wide, ~is_long & is_wide):
        bent = []
        for i in np.flatnonzero(peaks.is_ridge & is_clear & is_next).tolist():
            if (seed := _seed(peaks, i, filtered, is_long[i])) and seed.bend:
                bent.append(i)
            elif seed:
                yield seed
        yield from filter(None, (_seed(peaks, i, filtered, is_long[i]) for i in bent))


def _seed(peaks: Sources, i: int, filtered: Filtered, is_long: bool) -> Segment | None:
    """None where the peak has been claimed since it was found."""
    x, y, step = peaks.x[i], peaks.y[i], filtered.step
    if not filtered.values[round(y / step), round(x / step)]:
        return None
    own = np.sqrt(max((peaks.minor[i] / _CHORD_PER_SIGMA) ** 2 - filtered.sigma**2, 0))
    half = min(peaks.major[i], _SLIM_RATIO * peaks.minor[i]) / 2
    seed = Segment(x, y, peaks.angle[i], half, max(own, filtered.sigma))
    if not is_long:
        return seed
    return _along(step * _trace(filtered.values, x / step, y / step, seed.angle), seed)


def _along(path: np.ndarray, seed: Segment) -> Segment:
    """The parabola through as much of a path, around the seed, as one parabola can follow."""
    centre = int(np.hypot(path[:, 0] - seed.x, path[:, 1] - seed.y).argmin())
    reach = len(path)
    while reach > _FEWEST_STEPS:
        part = path[max(centre - reach, 0) : centre + reach + 1]
        chord = Segment.between((*part[0], *part[-1]), seed.sigma)
        if chord.half < seed.half:
            break
        u, v = chord.locate(part[:, 0], part[:, 1])
        powers = np.vander(u / chord.half, 3)
        normal, moments = powers.T @ powers + 1e-12 * np.eye(3), v @ powers
        terms = np.linalg.solve(normal, moments)
        is_bent = abs(terms[0]) > seed.fwhm
        # A wobble may stray from a line. What strays from a curve is two lines that meet.
        scatter = math.sqrt(max(v @ v - terms @ moments, 0) / len(v))
        if scatter < (_OFF_A_CURVE if is_bent else _OFF_A_LINE) * seed.fwhm:
            if not is_bent:
                terms[0], terms[1:] = 0, np.linalg.solve(normal[1:, 1:], moments[1:])
            bend, slope, offset = (terms / chord.half ** np.array([2, 1, 0])).tolist()
            return chord.shifted(offset)._replace(angle=chord.angle + np.arctan(slope), bend=bend)
        reach = 2 * reach // 3
    return seed


@kernel
def _trace(image: Floats2, x: float, y: float, angle: float) -> np.ndarray:
    """The crest of a ridge, in steps of one sample, both ways from a point on it."""
    most = image.shape[0] + image.shape[1]
    path, ends = np.empty((2 * most + 1, 2)), np.full(2, most)
    path[most, 0], path[most, 1] = x, y
    for side in range(2):
        sense, dark, at = 2 * side - 1, 0, most
        dx, dy = sense * np.cos(angle), sense * np.sin(angle)
        while dark < _DARK_STEPS and abs(at - most) < most:
            px, py = path[at, 0] + dx, path[at, 1] + dy
            left, here = _sample(image, px - dy, py + dx), _sample(image, px, py)
            right = _sample(image, px + dy, py - dx)
            dark = dark + 1 if here < _FAINTEST else 0
            shift = min(max((left - right) / max(here, _FAINTEST), -_MOST_SWERVE), _MOST_SWERVE)
            at += sense
            path[at, 0], path[at, 1] = px - shift * dy, py + shift * dx
            if not dark:
                ends[side] = at
            back = at - sense * _DIRECTION_STEPS
            back = max(back, ends[0]) if side else min(back, most)
            if abs(at - back) > 3:
                dx, dy = path[at, 0] - path[back, 0], path[at, 1] - path[back, 1]
                dx, dy = dx / np.hypot(dx, dy), dy / np.hypot(dx, dy)
    return path[ends[0] : ends[1] + 1]


@helper
def _sample(image: np.ndarray, x: float, y: float) -> float:
    """Bilinear, and 0 outside the image."""
    if not (0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1):
        return 0.0
    i, j = int(y), int(x)
    s, t = x - j, y - i
    return (1 - t) * ((1 - s) * image[i, j] + s * image[i, j + 1]) + t * (
        (1 - s) * image[i + 1, j] + s * image[i + 1, j + 1]
    )
