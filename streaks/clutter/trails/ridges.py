"""The motion of trailed stars, measured on the ridges that the bright ones leave in a survey."""

import numpy as np

from streaks.clutter.survey import Survey
from streaks.clutter.trails.motion import (
    CLEAR_PEAK,
    FEWEST_TRAILS,
    LINE,
    MOST_LINES,
    Motion,
    compact_sources,
    take_census,
)
from streaks.common.order_statistics import median
from streaks.kernels.arrays import Doubles2, Floats2
from streaks.kernels.jit import kernel, lean_helper

SHORTEST_TRAIL_FWHM = 2.5  # a shorter trail is subtracted as a star is

_SWERVE = 0.5  # samples by which a crest may move aside in one step
_DARK_STEPS = 2  # in a row, which end a ridge
_FIT_ROUNDS = 4  # of the motion, each of which gives outliers less weight
_FINEST_MISS_PX = 0.1  # a trail that misses the motion by less gets no more weight
_ALIKE_SHARE, _ALIKE_PX = 0.15, 1.0  # a trail misses the motion by under this share plus this much


def motion_of_stars(seen: Survey) -> tuple[Motion, float] | None:
    """With the FWHM across the trails. None unless most ridges are straight trails of stars."""
    ridges, is_straight = _ridges(seen)
    if np.sum(is_straight & ~ridges["is_cut"]) < FEWEST_TRAILS:
        return None
    dots = compact_sources(seen.sources, seen.filtered.fwhm)[1]
    census = take_census(ridges[is_straight], dots, seen.filtered.fwhm)
    if not (census and census.are_stars_trailed) or census.spectrum_axis is not None:
        return None
    trails = census.followers[~census.followers["is_cut"]]
    fwhm = median(trails["fwhm"])
    is_short = median(trails["length"]) < SHORTEST_TRAIL_FWHM * seen.filtered.fwhm
    if len(trails) < FEWEST_TRAILS or is_short:
        return None
    motion = _refined(census.motion, trails)
    # The rim of an all-sky picture follows a turn too, but only roughly.
    steps, expected = _steps(ridges, motion)
    is_alike = np.abs(steps - expected) < _ALIKE_SHARE * np.abs(expected) + _ALIKE_PX
    if np.mean((is_alike & is_straight)[~ridges["is_cut"]]) < 0.5:
        return None
    return motion, fwhm


def _steps(lines: np.ndarray, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
    """As dx + i dy: each line from end to end in the sense of the motion, and the motion there."""
    angle, length = motion.at(lines["x"], lines["y"])
    sense = np.sign(np.cos(lines["angle"] - angle))
    return sense * lines["length"] * np.exp(1j * lines["angle"]), length * np.exp(1j * angle)


def _refined(motion: Motion, trails: np.ndarray) -> Motion:
    """The motion with the least absolute deviations from the trails. A shift stays a shift."""
    steps, places = _steps(trails, motion)[0], trails["x"] + 1j * trails["y"]
    weights, turn = np.ones(len(trails)), 0.0
    for _ in range(_FIT_ROUNDS):
        if motion.turn:
            arms = 1j * (places - np.average(places, weights=weights))
            turn = float(weights @ (arms.conj() * steps).real / (weights @ np.abs(arms) ** 2))
        shift = np.average(steps - 1j * turn * places, weights=weights)
        weights = 1 / (np.abs(steps - shift - 1j * turn * places) + _FINEST_MISS_PX)
    return Motion(float(shift.real), float(shift.imag), turn, motion.scatter)


def _ridges(seen: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The brightest elongated sources as a table of lines, each once, and which are straight."""
    sources, filtered, step = seen.sources, seen.filtered, seen.filtered.step
    chosen = np.flatnonzero(~sources.is_round & (sources.peak > CLEAR_PEAK))
    starts = np.c_[sources.x / step, sources.y / step, sources.angle, sources.peak][chosen]
    traced = np.zeros((len(chosen), 6))
    _trace_ridges(filtered.values, starts, traced)
    x, y, dx, dy, bow, is_cut = step * traced.T
    lines = np.zeros(len(chosen), LINE)
    lines["x"], lines["y"], lines["peak"], lines["is_cut"] = x, y, sources.peak[chosen], is_cut > 0
    lines["angle"], lines["length"] = np.arctan2(dy, dx), np.hypot(dx, dy)
    lines["fwhm"] = np.sqrt(np.maximum(sources.minor[chosen] ** 2 - filtered.fwhm**2, 1))
    is_long = lines["length"] > 2 * lines["fwhm"]
    return lines[is_long], (bow < lines["fwhm"])[is_long]


@kernel
def _trace_ridges(image: Floats2, starts: Doubles2, traced: Doubles2) -> None:
    """Follow each crest from its x, y, angle and peak, both ways, down to half of that peak.

    A row of `traced` gets the x and y of the middle, the dx and dy from end to end, the bow, and
    whether the data end there. It is left alone if the crest has been followed already.
    """
    most, count = image.shape[0] + image.shape[1], 0
    path, ends = np.empty((2 * most + 1, 2)), np.empty(2, np.int64)
    is_followed = np.zeros((image.shape[0] + 1, image.shape[1] + 1), np.bool_)
    for k in range(len(starts)):
        x0, y0, angle, peak = starts[k, 0], starts[k, 1], starts[k, 2], starts[k, 3]
        if is_followed[int(y0 + 0.5), int(x0 + 0.5)] or count == MOST_LINES:
            continue
        path[most, 0], path[most, 1], is_cut, count = x0, y0, False, count + 1
        for side in range(2):
            sense, x, y, at, dark = 2 * side - 1, x0, y0, most, 0
            dx, dy, ends[side], last = sense * np.cos(angle), sense * np.sin(angle), most, peak
            while dark < _DARK_STEPS and abs(at - most) < most:
                x, y, at = x + dx, y + dy, at + sense
                here = _sample(image, x, y)
                is_cut |= here == 0
                dark = dark + 1 if here < peak / 2 else 0
                if not dark:
                    for corner in range(4):
                        is_followed[int(y) + corner // 2, int(x) + corner % 2] = True
                    slope = (_sample(image, x - dy, y + dx) - _sample(image, x + dy, y - dx)) / here
                    aside = min(max(slope / 2, -_SWERVE), _SWERVE)
                    x, y, ends[side], last = x - aside * dy, y + aside * dx, at, here
                    path[at, 0], path[at, 1] = x, y
                elif dark == 1:  # The end lies between this sample and the last.
                    back = (peak / 2 - here) / (last - here)
                    path[at, 0], path[at, 1], ends[side] = x - back * dx, y - back * dy, at
        first, middle, final = path[ends[0]], path[(ends[0] + ends[1]) // 2], path[ends[1]]
        dx, dy, row = final[0] - first[0], final[1] - first[1], traced[k]
        row[0], row[1], row[2], row[3] = first[0] + dx / 2, first[1] + dy / 2, dx, dy
        row[4] = abs((middle[0] - first[0]) * dy - (middle[1] - first[1]) * dx) / np.hypot(dx, dy)
        row[5] = is_cut


@lean_helper
def _sample(image: np.ndarray, x: float, y: float) -> float:
    """Bilinear, and 0 outside the image."""
    if not (0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1):
        return 0.0
    i, j = int(y), int(x)
    s, t = x - j, y - i
    lower = image[i, j] + s * (image[i, j + 1] - image[i, j])
    return lower + t * (image[i + 1, j] + s * (image[i + 1, j + 1] - image[i + 1, j]) - lower)
