"""The sky behind a streak, as other frames of the field show it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from streaks.clutter.settings import ClutterSettings
from streaks.common.order_statistics import median, medians, scatter
from streaks.frames.frame import Frame, FrameError
from streaks.measure.light.canvas import power
from streaks.measure.light.strip import Strip, grey

if TYPE_CHECKING:
    from streaks.clutter.stars.sources import Sources

_STAR_SIGMA = 8.0  # of what both frames show, from which their ratio of brightness is taken
_FEWEST_CELLS = 20  # of those


class Neighbours:
    """The frames are read one at a time, and only once something has to be replaced."""

    def __init__(
        self, planes: np.ndarray, others: Iterable[np.ndarray], strips: list[Strip]
    ) -> None:
        """`others` are laid out as `planes`, and NaN or masked where they are not to be used."""
        self._planes, self._others, self._strips = planes, others, strips
        self.unmatched = self.matched = 0

    def sky(self, strip: Strip, is_sound: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Their median on a strip, scaled to its brightness, and the cells that it covers."""
        ours = strip.values()[0]
        layers = [_scaled_to(ours, theirs, is_sound, strip) for theirs in self._samples[strip]]
        if not layers:
            return None
        template = medians(np.stack(layers, axis=-1))
        return np.nan_to_num(template), np.isfinite(template).all(axis=0)

    @cached_property
    def _samples(self) -> dict[Strip, list[np.ndarray]]:
        samples: dict[Strip, list[np.ndarray]] = {strip: [] for strip in self._strips}
        for other, matrix in self._registered():
            for strip, layers in samples.items():
                layers.append(_sampled(other, matrix, strip))
        return samples

    def _registered(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        ours = None
        for other in self._others:
            from streaks.clutter.series.registration import register  # Numba takes long to import.

            ours = ours or _field(self._planes)
            theirs = _field(other) if ours and len(other) == len(self._planes) else None
            if ours and theirs and (match := register(ours.sources, theirs.sources, ours.fwhm)):
                self.matched += 1
                yield _without_defects(other, *theirs.defects), match.matrix
            else:
                self.unmatched += 1


def _with_nan(planes: np.ndarray) -> np.ndarray:
    return np.ma.filled(planes.astype(np.float32, copy=False), np.nan)


def _without_defects(planes: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """One or two neighbours cannot outvote each other's hot pixels and cosmic rays."""
    values = _with_nan(planes).copy()
    steps = np.array([[-2, 2, 0, 0], [0, 0, -2, 2]])  # to pixels of the same Bayer colour
    rows, columns = (
        (place[:, None] + step).clip(0, size - 1)
        for place, step, size in zip((y, x), steps, values.shape[1:], strict=True)
    )
    values[:, y, x] = medians(values[:, rows, columns])
    return values


class _Field(NamedTuple):
    sources: Sources
    fwhm: float
    defects: tuple[np.ndarray, ...]  # their rows and columns


def _field(planes: np.ndarray) -> _Field | None:
    from streaks.clutter.flags import DEFECT
    from streaks.clutter.removal import remove_clutter

    try:
        residual = remove_clutter(Frame(_with_nan(planes).sum(axis=0)), ClutterSettings())
    except FrameError:  # a blank frame
        return None
    return _Field(residual.sources, residual.fwhm, np.nonzero(residual.flags & DEFECT))


def _sampled(other: np.ndarray, matrix: np.ndarray, strip: Strip) -> np.ndarray:
    """A mosaic's pixel is taken from the other frame's pixels of the same colour."""
    x, y = np.tensordot(matrix, [strip.x, strip.y, np.ones(strip.x.shape)], 1)
    period = len(strip.canvas.pattern)
    samples = np.empty((len(other), *x.shape), np.float32)
    for plane, top, left in np.ndindex(len(other), period, period):
        own = (strip.y % period == top) & (strip.x % period == left)
        places = (y[own] - top) / period, (x[own] - left) / period
        samples[plane, own] = ndimage.map_coordinates(
            other[plane, top::period, left::period], places, np.float32, order=1, cval=np.nan
        )
    return power(samples, strip.canvas.gamma)


def _scaled_to(
    ours: np.ndarray, theirs: np.ndarray, is_sound: np.ndarray, strip: Strip
) -> np.ndarray:
    """Their light above the sky in our units: cloud or another exposure time changes it."""
    theirs, ours = theirs.copy(), ours.copy()
    for k, (plane, own) in enumerate(strip.channels):
        used = own & is_sound[plane] & np.isfinite(theirs[plane])
        ours[plane, own] -= np.nan_to_num(median(ours[plane, used]))
        theirs[plane, own] = (theirs[plane, own] - median(theirs[plane, used])) / strip.noise[k]
    is_shared = (is_sound & np.isfinite(theirs)).all(axis=0)
    # Smoothing evens out the two frames' seeing.
    here, there = (
        strip.smoothed(np.where(is_shared, grey(each), 0), strip.fwhm, strip.fwhm)
        for each in (ours, theirs)
    )
    is_bright = is_shared & (here > _STAR_SIGMA * scatter(here[is_shared])) & (there > 0)
    if is_bright.sum() < _FEWEST_CELLS:
        return theirs
    return theirs * np.float32(median(here[is_bright] / there[is_bright]))
