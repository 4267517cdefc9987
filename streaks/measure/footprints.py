"""The pixels that a streak spoils: out to where its wings fall under a quarter of the noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from streaks.common.order_statistics import median
from streaks.measure.light.moffat import WIDE_BETA, line_radius, ridge_height
from streaks.measure.places import point_on
from streaks.measure.streak import Streak

if TYPE_CHECKING:
    from streaks.measure.light.trails import Trail

_FAINTEST_LIGHT = (
    0.15  # of the noise, down to which light is masked: a quarter, less a margin for errors
)
_MARGIN_PX = 1.0  # added to every radius, for rounding
_PIECE_PX = 16  # the length that is painted as straight
_OUTSIDE_RADII = (
    60  # past the frame's edge, from where a streak at a shallow angle still reaches in
)


def streak_mask(
    shape: tuple[int, ...],
    streaks: Iterable[Streak],
    noise: float,
    pixels: np.ndarray | None = None,
) -> np.ndarray:
    """True on and around each streak. `noise` is that of one pixel, in the frame's units.

    With the frame's `pixels` the streak's light is measured, with its lanes, flares and strobes.
    Without them, a steady streak and a PSF with wide wings are assumed.
    """
    if not noise > 0:
        raise ValueError(f"noise must be above 0, not {noise}")
    if pixels is not None and pixels.shape != tuple(shape):
        raise ValueError(f"the pixels have shape {pixels.shape}, not {shape}")
    mask, streaks = np.zeros(shape, bool), list(streaks)
    if pixels is None:
        for streak in streaks:
            _paint(mask, streak, noise)
    elif streaks:
        from streaks.measure.light.canvas import Canvas  # A search needs none of this.
        from streaks.measure.light.trails import subtract_trails

        for trail in subtract_trails(Canvas(pixels[None]), streaks):
            is_spoilt = _spoilt(trail, noise) & trail.strip.is_inside
            mask[trail.strip.y[is_spoilt], trail.strip.x[is_spoilt]] = True
    return mask


def _spoilt(trail: Trail, noise: float) -> np.ndarray:
    """The measured light, and each lane's core and wings, which may be too faint for that."""
    from scipy import ndimage  # A run's summary uses this module, and starts sooner without SciPy.

    strip = trail.strip
    light = (trail.light * strip.noise[strip.channel])[0] / noise
    is_lit = ndimage.binary_dilation(light > _FAINTEST_LIGHT)
    along = strip.cuts[:, None] + strip.skew
    for lane in trail.lanes:
        beyond = along - along.clip(lane.start, lane.stop)
        is_ridge = (beyond == 0) & (np.abs(strip.across - lane.centre) < lane.fwhm / 4)
        wings = line_radius(
            lane.fwhm, np.nan_to_num(median(light[is_ridge])) / _FAINTEST_LIGHT, lane.beta
        )
        is_lit |= np.hypot(beyond, strip.across - lane.centre) <= max(wings, lane.fwhm) + _MARGIN_PX
    return is_lit


def spoilt_radius(streak: Streak, noise: float) -> float:
    """How far from its line a steady streak spoils the frame, in pixels."""
    wings = line_radius(streak.fwhm, ridge_height(streak) / noise / _FAINTEST_LIGHT, WIDE_BETA)
    return max(wings, streak.fwhm) + _MARGIN_PX


def _paint(mask: np.ndarray, streak: Streak, noise: float) -> None:
    radius = spoilt_radius(streak, noise)
    # Past an end that leaves the frame the streak goes on, and its wings still reach in.
    beyond = [
        min(_OUTSIDE_RADII * radius, streak.length)
        if f"end{end}_outside" in streak.flags
        else 2 * error
        for end, error in enumerate((streak.along0_err, streak.along1_err))
    ]
    before, after = np.nan_to_num(beyond).clip(0, math.hypot(*mask.shape))
    count = math.ceil((before + streak.length + after) / max(_PIECE_PX, radius)) + 2
    places = np.column_stack(point_on(streak, np.linspace(-before, streak.length + after, count)))
    for start, stop in itertools.pairwise(places):
        _paint_capsule(mask, start, stop, radius)


def _paint_capsule(mask: np.ndarray, start: np.ndarray, stop: np.ndarray, radius: float) -> None:
    """Set the pixels within a radius of a straight piece."""
    size = mask.shape[::-1]
    left, low = np.clip(np.minimum(start, stop) - radius, 0, size).astype(int)
    right, high = np.clip(np.maximum(start, stop) + radius + 1, 0, size).astype(int)
    x, y = np.arange(left, right) - start[0], np.arange(low, high)[:, None] - start[1]
    dx, dy = stop - start
    share = ((x * dx + y * dy) / max(dx * dx + dy * dy, 1e-12)).clip(0, 1)
    mask[low:high, left:right] |= (x - share * dx) ** 2 + (y - share * dy) ** 2 <= radius**2
