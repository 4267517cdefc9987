"""The pixels that a streak spoils: out to where its wings fall under a quarter of the noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from streaks.measure.places import point_on
from streaks.measure.streak import Streak
from streaks.order_statistics import median, medians

_LEVEL = 0.15  # of the noise: a quarter, less a margin for what is mismeasured
_MARGIN = 1.0  # pixels
_ASSUMED_BETA = 2.5  # of a Moffat PSF: wider wings than most seeing has
_WIDEST_BETA = 1.25  # what looks wider than this is background
_CONTRAST = 20  # that a profile needs over its errors to show the shape of its wings
_WING_POWERS = (2, 3)  # past what can be measured, wings fall as such a power of the distance
_MOST_CUTS = 500  # across a streak, for its profile
_PIECE = 16  # pixels of length that get one width


def streak_mask(
    shape: tuple[int, ...],
    streaks: Iterable[Streak],
    noise: float,
    pixels: np.ndarray | None = None,
) -> np.ndarray:
    """True on and around each streak. `noise` is that of one pixel, in the frame's units.

    With the frame's `pixels` the wings are measured, and the mask widens where a streak flares.
    Without them, a steady streak and a PSF with wide wings are assumed.
    """
    if not noise > 0:
        raise ValueError(f"noise must be above 0, not {noise}")
    if pixels is not None and pixels.shape != tuple(shape):
        raise ValueError(f"the pixels have shape {pixels.shape}, not {shape}")
    mask = np.zeros(shape, bool)
    for streak in streaks:
        along = np.linspace(0, streak.length, math.ceil(streak.length) + 2)
        peak = np.nan_to_num(streak.flux) / noise / max(streak.length, 1) / (1.0645 * streak.fwhm)
        if pixels is None:
            radii = _moffat_radius(streak.fwhm, np.full(along.shape, peak), _ASSUMED_BETA)
        else:
            radii = _measured_radii(streak, along, peak, pixels, noise)
        _paint(mask, streak, along, np.maximum(radii, streak.fwhm) + _MARGIN)
    return mask


def _moffat_radius(fwhm: float, peak: np.ndarray | float, beta: float) -> np.ndarray:
    """Where the cross profile of a line falls to the level; `peak` is in units of the noise."""
    root = 1 / (beta - 0.5)
    return fwhm / 2 * np.sqrt((np.maximum(peak / _LEVEL, 1) ** root - 1) / (2**root - 1))


def _measured_radii(
    streak: Streak, along: np.ndarray, peak: float, pixels: np.ndarray, noise: float
) -> np.ndarray:
    """The mask's half-width at each place along a streak."""
    # Sky is taken from both sides, so that a gradient cancels.
    away = 3 * streak.fwhm + float(_moffat_radius(streak.fwhm, peak, _ASSUMED_BETA))
    sky = medians(_cuts(pixels, streak, along, np.array([-1.2, -1, 1, 1.2]) * away))
    ridge = _cuts(pixels, streak, along, np.zeros(1))[:, 0] - _running_median(sky, 31)
    ridge = _running_median(np.nan_to_num(ridge / noise), 3)
    # The profile comes from the brighter parts, since a flashing streak is mostly dark.
    high = np.percentile(ridge, 90)
    bright = np.flatnonzero(ridge > high / 2 if high > 8 else np.ones(len(ridge), bool))
    chosen = bright[:: math.ceil(len(bright) / _MOST_CUTS)]
    usual = median(ridge[chosen])

    reach = math.ceil(min(3 * away, max(min(pixels.shape) / 2, 9)))
    profile, error = _profile(pixels, streak, along[chosen], reach, noise)
    faintest = max(_LEVEL, 2 * error)  # that can be measured
    # Further out than this, the wings cannot be told from what was taken for sky.
    seen = int(np.argmax(np.append(profile[: reach // 3], -np.inf) < faintest))
    level = max(profile[seen], faintest)
    # Flares are told from noise by 3 sigma. Stars on the line pass for flares, at little cost.
    local = np.maximum(ridge - 3, max(usual, peak))
    widest = _moffat_radius(streak.fwhm, local, _WIDEST_BETA)
    if not profile[0] > _CONTRAST * faintest:
        assumed = _moffat_radius(streak.fwhm, local, _ASSUMED_BETA)
        return np.clip(seen * (level / _LEVEL) ** (1 / _WING_POWERS[1]), assumed, widest)

    power = np.clip(math.log2(max(profile[seen // 2] / level, 1)), *_WING_POWERS)
    boost = np.maximum(local / max(usual, profile[0]), 1)
    gaussian = streak.fwhm / 2 * np.sqrt(np.log2(np.maximum(local / _LEVEL, 1)))
    return np.clip(seen * (boost * level / _LEVEL) ** (1 / power), gaussian, widest)


def _profile(
    pixels: np.ndarray, streak: Streak, along: np.ndarray, reach: int, noise: float
) -> tuple[np.ndarray, float]:
    """The brighter side's light at 0, 1, 2... pixels from the line, and its error, over noise."""
    across = np.arange(-reach, reach + 1.0)
    cuts = _cuts(pixels, streak, along, across) / noise
    cuts -= medians(cuts[:, np.abs(across) > 0.7 * reach])[:, None]
    profile = medians(cuts.T)  # blind to stars
    low, high = median(profile[: reach // 3 + 1]), median(profile[-reach // 3 :])
    slope = np.nan_to_num((high - low) / (2 * reach - reach / 3))
    profile -= slope * across + np.nan_to_num(median(np.array([low, high])))
    known = np.isfinite(profile)
    smooth = ndimage.uniform_filter1d(np.where(known, profile, 0), 3)
    outer = np.abs(smooth[known & (np.abs(across) > reach / 2)])
    error = np.fmax(1.4826 * median(outer), 1.25 / math.sqrt(3 * len(along)))
    return np.maximum(smooth[reach:], smooth[reach::-1]), float(error)


def _cuts(pixels: np.ndarray, streak: Streak, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The nearest pixels' values, a row for each place along the streak; NaN off the frame."""
    x, y = np.rint(point_on(streak, along[:, None], across)).astype(int)
    rows, columns = pixels.shape
    values = pixels[y.clip(0, rows - 1), x.clip(0, columns - 1)].astype(float)
    return np.where((x >= 0) & (x < columns) & (y >= 0) & (y < rows), values, np.nan)


def _running_median(values: np.ndarray, size: int) -> np.ndarray:
    padded = np.pad(values, size // 2, constant_values=np.nan)
    return medians(np.lib.stride_tricks.sliding_window_view(padded, size))


def _paint(mask: np.ndarray, streak: Streak, along: np.ndarray, radii: np.ndarray) -> None:
    # Past an end that leaves the frame the streak goes on, and its wings still reach in.
    beyond = [
        min(60 * radius, streak.length) if f"end{end}_outside" in streak.flags else 2 * error
        for end, error, radius in (
            (0, streak.along0_err, radii[0]),
            (1, streak.along1_err, radii[-1]),
        )
    ]
    before, after = np.nan_to_num(beyond).clip(0, math.hypot(*mask.shape))
    piece = max(_PIECE, median(radii))
    count = math.ceil((before + streak.length + after) / piece) + 2
    for start, stop in itertools.pairwise(np.linspace(-before, streak.length + after, count)):
        first, last = np.searchsorted(along, [start, stop]).clip(max=len(along) - 1)
        ends = np.column_stack(point_on(streak, np.array([start, stop])))
        _paint_capsule(mask, ends[0], ends[1], radii[first : last + 1].max())


def _paint_capsule(mask: np.ndarray, start: np.ndarray, stop: np.ndarray, radius: float) -> None:
    """Set the pixels within a radius of a straight piece."""
    size = mask.shape[::-1]
    left, low = np.clip(np.minimum(start, stop) - radius, 0, size).astype(int)
    right, high = np.clip(np.maximum(start, stop) + radius + 1, 0, size).astype(int)
    x, y = np.arange(left, right) - start[0], np.arange(low, high)[:, None] - start[1]
    dx, dy = stop - start
    share = ((x * dx + y * dy) / max(dx * dx + dy * dy, 1e-12)).clip(0, 1)
    mask[low:high, left:right] |= (x - share * dx) ** 2 + (y - share * dy) ** 2 <= radius**2
