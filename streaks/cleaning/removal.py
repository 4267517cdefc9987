"""Take a frame's streaks out, and leave the sky under them."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streaks.cleaning import check
from streaks.cleaning.filling import fill
from streaks.cleaning.neighbours import Neighbours
from streaks.frames.frame import FrameError
from streaks.measure.light.canvas import Canvas, power
from streaks.measure.light.trails import Trail, subtract_trails
from streaks.measure.streak import Streak

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_FULL = 0.98  # of the saturation level, from which a pixel no longer adds light linearly
_OWN_SATURATION = 0.3  # of the range above the sky: with less light, a star filled the pixel
_FEWEST_CLIPPED = 20  # pixels of one highest value, that show a saturation level
_COLOUR_COUNTS = (1, 3)


@dataclass(frozen=True)
class Cleaned:
    """A frame without its streaks.

    Attributes:
        pixels: In the shape and type of the original.
        changed: True on each pixel whose value differs, in any colour.
        replaced: True on those of them that are not just the original less the streak. They hold
            sky from beside the streak or from the neighbours, and noise: do not measure them.
        problems: A sentence for each way in which the result failed its check.
    """

    pixels: np.ndarray
    changed: np.ndarray
    replaced: np.ndarray
    problems: tuple[str, ...]


def clean(
    pixels: ArrayLike,
    streaks: Iterable[Streak],
    *,
    neighbours: Iterable[ArrayLike] = (),
    saturation: float | None = None,
    bayer: bool = False,
    gamma: float = 1.0,
) -> Cleaned:
    """Subtract the light of streaks from a frame, and leave the stars and nebulae under them.

    Args:
        pixels: A 2-D array, or one with three colours along its first or last axis. NaN and masked
            pixels stay as they are.
        streaks: Those of `detect` for the same frame.
        neighbours: Other frames of the field, laid out alike, at any shift or turn. They supply
            what a saturated or very bright streak hides. Mask their own streaks, or give three.
        saturation: The level at which pixels clip. By default it is found from them.
        bayer: True for a Bayer mosaic whose colours have one sky level. Others are recognised.
        gamma: The power that makes the values proportional to light: about 2.2 for a photograph.

    Returns:
        The cleaned pixels, which of them changed, and what a check of them found wrong.

    Raises:
        FrameError: If an array is no frame.

    Example:
        >>> result = streaks.detect("fits_samples/star_field.fits")
        >>> cleaned = streaks.clean(result.frame.pixels, result.streaks)
        >>> cleaned.problems, streaks.detect(cleaned.pixels).streaks
        ((), [])
    """
    if not 0 < gamma < 10:
        raise ValueError(f"gamma must be over 0 and under 10, not {gamma}")
    changes = changes_to(
        _as_planes(pixels), streaks, map(_as_planes, neighbours), saturation, bayer, gamma
    )
    result = np.asanyarray(pixels).copy()
    planes = np.ma.getdata(_as_planes(result))
    changed, replaced = np.zeros((2, *planes.shape[1:]), bool)
    y, x = changes.y, changes.x
    planes[:, y, x], changed[y, x], replaced[y, x] = changes.values, True, changes.is_replaced
    return Cleaned(result, changed, replaced, changes.problems)


class Changes(NamedTuple):
    """The pixels that cleaning changes, and their new values in each plane."""

    y: np.ndarray
    x: np.ndarray
    values: np.ndarray
    is_replaced: np.ndarray
    problems: tuple[str, ...]


def changes_to(
    planes: np.ndarray,
    streaks: Iterable[Streak],
    neighbours: Iterable[np.ndarray],
    saturation: float | None,
    is_bayer: bool,
    gamma: float,
) -> Changes:
    """As `clean`, without a copy of the frame. All frames have their colours first."""
    canvas = Canvas(planes, is_bayer=is_bayer, gamma=gamma)
    trails = subtract_trails(canvas, streaks)
    variances = Canvas(np.broadcast_to(np.float32(1), (1, *planes.shape[1:])))
    for trail in trails:
        _note_doubt(trail, variances, saturation)
    others = Neighbours(planes, neighbours, [trail.strip for trail in trails])
    replaced = np.zeros(planes.shape[1:], bool)
    for trail in trails:
        replaced[fill(trail, variances, others.sky)] = True
    problems = [problem for trail in trails for problem in _problems(trail)]
    if others.unmatched and not others.matched:
        problems.append("no neighbour's stars match, so what a bright streak hid is interpolated")

    y, x, new = canvas.changes()
    old, is_known = np.ma.getdata(planes)[:, y, x], np.isfinite(new)
    new = np.where(is_known, _as_type(np.nan_to_num(new), old), old)
    differs = ((new != old) & is_known).any(axis=0)
    return Changes(
        y[differs], x[differs], new[:, differs], replaced[y, x][differs], tuple(problems)
    )


def _as_planes(pixels: ArrayLike) -> np.ndarray:
    """A view with the colours first."""
    array = np.asanyarray(pixels)
    if array.dtype.kind not in "uif":
        raise FrameError(f"pixels must be real numbers, not {array.dtype}")
    if array.ndim == 2:
        return array[None]
    if array.ndim == 3 and array.shape[0] in _COLOUR_COUNTS:
        return array
    if array.ndim == 3 and array.shape[2] in _COLOUR_COUNTS:
        return np.moveaxis(array, 2, 0)
    raise FrameError(f"a frame is grey or has three colours, and not the shape {array.shape}")


def _as_type(values: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Integers are rounded up or down at random, or wings of under half a count would stay."""
    if old.dtype.kind == "f":
        return values.astype(old.dtype)
    rng = np.random.default_rng(zlib.crc32(old.tobytes()))
    limits = np.iinfo(old.dtype)
    return (
        np.floor(values + rng.random(values.shape)).clip(limits.min, limits.max).astype(old.dtype)
    )


def _note_doubt(trail: Trail, variances: Canvas, saturation: float | None) -> None:
    """Add a trail's variance to the frame's. A saturated star is given back what was subtracted."""
    strip, is_lit, canvas = trail.strip, trail.is_lit, trail.strip.canvas
    y, x = strip.y[is_lit], strip.x[is_lit]
    values = canvas.original(y, x)
    variance = variances.get(y, x) + trail.variance[:, is_lit].max(axis=0) - 1
    if saturation is not None:
        saturation = float(power(np.array(saturation), canvas.gamma))
    elif values.size:
        top = np.fmax.reduce(values, axis=None)
        saturation = top if np.count_nonzero(values == top) >= _FEWEST_CLIPPED else None
    if saturation is not None:
        level, noise = (strip.per_cell(each, is_lit) for each in (strip.level, strip.noise))
        is_full = values >= level + _FULL * (saturation - level)
        is_own = trail.light[:, is_lit] * noise > _OWN_SATURATION * (saturation - level)
        variance[:, (is_full & is_own).any(axis=0)] = np.inf
        canvas.put(y, x, np.where(is_full & ~is_own, values, canvas.get(y, x)))
    variances.put(y, x, variance)


def _problems(trail: Trail) -> list[str]:
    streak = trail.streaks[0]
    where = (
        f"the streak at x {(streak.x0 + streak.x1) / 2:.0f}, y {(streak.y0 + streak.y1) / 2:.0f}"
    )
    problems = []
    if left := check.band(trail):
        kind = "light" if left > 0 else "dark"
        problems.append(f"a {kind} band of {abs(left):.1f} times the noise is left along {where}")
    if (excess := check.excess_area(trail)) > 1:
        problems.append(f"{excess:.1f} times the area that {where} can need was changed")
    return problems
