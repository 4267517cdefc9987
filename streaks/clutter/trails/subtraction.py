"""Subtract trailed stars: find their motion from the bright ones, and then seek all along it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from streaks.clutter.filtering import Filtered, significance
from streaks.clutter.stars.sources import find_sources, ridge_crests
from streaks.clutter.survey import Survey
from streaks.clutter.trails.fitting import SNR, fit_and_subtract
from streaks.clutter.trails.motion import Motion
from streaks.clutter.trails.ridges import SHORTEST_TRAIL_FWHM, motion_of_stars
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.arrays import Doubles1, Doubles2, Floats2
from streaks.kernels.jit import kernel, lean_helper

_ROUNDS = 2  # the second finds the trails that lay beside brighter ones
_SOUGHT_SNR = 5.0  # of a whole trail: no fainter one would be proposed as a streak
_FAINTEST_SNR = 4.0  # of its fit, which rests on medians and so is noisier
_INDEPENDENT_FWHM = 1.5  # the distance at which samples of the filtered image are independent
_MOST_TAPS = 64  # along a trail; they are one FWHM apart in all but the longest
_OWN_LANE = 0.75  # of a trail's length to each side of its middle, where no other is sought
_LINE_FWHM = 6.0  # the least length of a line that is no chance row of trails
_LINE_HEIGHT, _LINE_LIT = 0.8, 0.6  # it has this share of the height over this share of its way
_RAY_SPACING = 1.3  # FWHM, between the far ends of the rays along which such a line is sought


@dataclass(frozen=True)
class StarTrails:
    motion: Motion
    table: np.ndarray  # of those that were subtracted, with the columns of `fitting`
    light: np.ndarray  # an image of them, in units of the noise of single pixels


def subtract_trails(seen: Survey, variance: np.ndarray) -> tuple[Survey, StarTrails | None]:
    """If the stars are trailed, subtract them in place, and list the sources that are left."""
    if not (found := motion_of_stars(seen)):
        return seen, None
    motion, sigma = found[0], found[1] / FWHM_PER_SIGMA
    planes, light = (seen.scaled.values, variance, seen.flags), np.zeros_like(variance)
    filtered, spread, tables = seen.filtered, seen.spread, []
    for _ in range(_ROUNDS):
        x, y = _likely_places(filtered, motion)
        angle, length = motion.at(x, y)
        columns = x, y, angle, length / 2, sigma, motion.turn / length / 2, 0.0, 0.0
        trails = np.column_stack(np.broadcast_arrays(*columns))
        fit_and_subtract(*planes, light, trails, motion.most_turn, _FAINTEST_SNR * spread)
        tables.append(trails[trails[:, SNR] > 0])
        filtered, spread = significance(*planes, seen.fwhm)
    sources = find_sources(filtered)
    # No source that is left shows the PSF, so it takes its usual shape.
    seen = replace(seen, filtered=filtered, spread=spread, psf_stars=seen.psf_stars[:0])
    seen = replace(seen, sources=sources, crests=ridge_crests(sources, filtered))
    return seen, StarTrails(motion, np.vstack(tables), light)


def _likely_places(filtered: Filtered, motion: Motion) -> np.ndarray:
    """The x and the y of the middles of what may be trails, brightest first."""
    image, step = filtered.values, filtered.step
    in_samples = np.array([motion.dx / step, motion.dy / step, motion.turn]), filtered.fwhm / step
    snr = np.zeros(image.shape, np.float32)
    _sum_along(image, *in_samples, snr)
    rows, columns = np.nonzero(snr)
    places = np.c_[columns, rows][np.argsort(-snr[rows, columns], kind="stable")].astype(float)
    count = _keep_one_in_each_trail(image, *in_samples, snr, places)
    return step * places[:count].T


@lean_helper
def _nearest(image: np.ndarray, x: float, y: float) -> float:
    """The nearest sample, and 0 outside the image, as where there are no data."""
    if not (-0.5 < x < image.shape[1] - 0.5 and -0.5 < y < image.shape[0] - 0.5):
        return 0.0
    return image[int(y + 0.5), int(x + 0.5)]


@kernel
def _sum_along(image: Floats2, motion: Doubles1, fwhm: float, snr: Floats2) -> None:
    """The SNR of a trail that is centred on each sample, where most of its length is lit."""
    height, width = image.shape
    taps = np.empty(_MOST_TAPS, np.float32)
    for i in range(height):
        for j in range(width):
            if image[i, j] < 1:  # Most of the sky is too dark to be worth the sum.
                continue
            dx, dy = motion[0] - motion[2] * i, motion[1] + motion[2] * j
            widths = math.sqrt(dx * dx + dy * dy) / fwhm
            count, inside, total = min(int(widths) + 1, _MOST_TAPS), 0, 0.0
            for k in range(count if widths > SHORTEST_TRAIL_FWHM else 0):
                along = (k + 0.5) / count - 0.5
                taps[inside] = _nearest(image, j + along * dx, i + along * dy)
                total += taps[inside]
                inside += taps[inside] != 0
            noise = math.sqrt(_INDEPENDENT_FWHM * count)
            if total > _SOUGHT_SNR * noise:
                lit = 0
                for k in range(inside):
                    lit += taps[k] > total / inside / 2
                snr[i, j] = total / noise * (2 * lit > inside)


@kernel
def _keep_one_in_each_trail(
    image: Floats2, motion: Doubles1, fwhm: float, snr: Floats2, places: Doubles2
) -> int:
    """Move the places that start a new trail to the front, and count them. `snr` is used up."""
    height, width = snr.shape
    count, reach = 0, int(fwhm + 1)
    for k in range(len(places)):
        x, y = places[k, 0], places[k, 1]
        dx, dy = motion[0] - motion[2] * y, motion[1] + motion[2] * x
        if not snr[int(y), int(x)] or _is_on_another_line(image, x, y, dx, dy, fwhm):
            continue
        places[count, 0], places[count, 1], count = x, y, count + 1
        steps = int(math.hypot(dx, dy)) + 1
        for n in range(-steps, steps + 1):
            along = _OWN_LANE * n / steps
            row, column = int(y + 0.5 + along * dy), int(x + 0.5 + along * dx)
            for i in range(max(row - reach, 0), min(row + reach + 1, height)):
                for j in range(max(column - reach, 0), min(column + reach + 1, width)):
                    snr[i, j] = 0
    return count


@lean_helper
def _is_on_another_line(
    image: np.ndarray, x: float, y: float, dx: float, dy: float, fwhm: float
) -> bool:
    """Whether as bright a line leaves a trail's brightest point in another direction.

    The trail may then be no more than a cut through a streak.
    """
    length = math.hypot(dx, dy)
    count, highest, level, x0, y0 = int(length) + 1, -np.inf, 0.0, x, y
    for k in range(count):
        along = (k + 0.5) / count - 0.5
        here = _nearest(image, x + along * dx, y + along * dy)
        level += here / count
        if here > highest:
            highest, x0, y0 = here, x + along * dx, y + along * dy
    reach = int(max(length, _LINE_FWHM * fwhm))
    rays = int(2 * np.pi * reach / (_RAY_SPACING * fwhm))
    for ray in range(rays):
        turn = 2 * np.pi * ray / rays
        if abs(math.sin(turn)) * reach / 2 < fwhm:  # This ray runs along the trail itself.
            continue
        cos, sin = math.cos(math.atan2(dy, dx) + turn), math.sin(math.atan2(dy, dx) + turn)
        r = dark = 0
        while r < reach and dark < (1 - _LINE_LIT) * reach:
            r += 1
            dark += _nearest(image, x0 + r * cos, y0 + r * sin) < _LINE_HEIGHT * level
        if dark < (1 - _LINE_LIT) * reach:
            return True
    return False
