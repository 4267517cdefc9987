"""The pixels along a streak, as a rectangle of cuts across it.

Two shears by whole pixels straighten the streak. Nothing is resampled, so each cell is one pixel
of the frame, whose exact place is known and to which a value can be written back.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from streaks.common.order_statistics import SIGMA_PER_MAD, median, medians
from streaks.measure.light.canvas import Canvas
from streaks.measure.streak import Streak

_NOISE_LAG_PX = 4  # at least: past the correlation that resampling or demosaicing leaves
_NOISE_SAMPLES = 60_000
_CLIP_SIGMA, _CLIPPED_SHARE = 3.0, 0.987  # Clipping there leaves that share of a normal RMS.
_FLANK_FWHM, _LEAST_FLANK_PX = 3.0, 8.0  # the width of the bands from which the sky is taken
_SKY_FWHM = 3.0  # the sigma with which those bands are smoothed along the streak
_BLOCK_FWHM, _LEAST_BLOCK_PX = 6.0, 24.0  # a length of which one star fills under half
_WANTED_BLOCKS = 16  # A broad streak may be several lanes, which long blocks would not show.


def place_on(streak: Streak, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances along a streak from end 0, and across it from its bowed line."""
    cos, sin = math.cos(math.radians(streak.angle)), math.sin(math.radians(streak.angle))
    along = (x - streak.x0) * cos + (y - streak.y0) * sin
    return along, (y - streak.y0) * cos - (x - streak.x0) * sin - _bow(streak, along)


def _bow(streak: Streak, along: np.ndarray) -> np.ndarray:
    """Past its ends a streak goes on straight, since an error of the bow would grow fast."""
    share = along / max(streak.length, 1e-6)
    within = share.clip(0, 1)
    return 4 * streak.bow * (within * (1 - within) - np.abs(share - within))


class Strip:
    """Arrays are indexed by plane, cut and row. Values are in units of each channel's noise.

    A channel is a colour plane, or one colour of a mosaic.
    """

    def __init__(
        self,
        canvas: Canvas,
        streak: Streak,
        span: tuple[float, float],
        sides: tuple[float, float],
    ) -> None:
        """`span` is the range along the streak, and `sides` that across it, in pixels."""
        self.canvas, self.fwhm = canvas, streak.fwhm
        x, y = self._lay_out(streak, span, sides)
        height, width = canvas.planes.shape[1:]
        self.is_inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        along, across = place_on(streak, x, y)
        self.across = across.astype(np.float32)
        self.skew = (along - self.cuts[:, None]).astype(np.float32)  # of a cell from its cut
        self.x, self.y = x.clip(0, width - 1), y.clip(0, height - 1)
        period, count = len(canvas.pattern), len(canvas.planes)
        if period > 1:
            self.channel = canvas.pattern[self.y % period, self.x % period][None]
            self.channels = [(0, self.channel[0] == k) for k in range(canvas.pattern.max() + 1)]
        else:
            self.channel = np.arange(count)[:, None, None]
            self.channels = [(plane, np.ones(x.shape, bool)) for plane in range(count)]
        self._measure_noise(period * math.ceil(_NOISE_LAG_PX / period))

    def _lay_out(
        self, streak: Streak, span: tuple[float, float], sides: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        turn = np.exp(1j * math.radians(streak.angle))
        along = np.arange(span[0], span[1] + 1)
        line = complex(streak.x0, streak.y0) + (along + 1j * _bow(streak, along)) * turn
        is_steep = abs(turn.imag) > abs(turn.real)
        major, minor = (line.imag, line.real) if is_steep else (line.real, line.imag)
        forward, sideways = (turn.imag, turn.real) if is_steep else (turn.real, turn.imag)
        sizes = self.canvas.planes.shape[1:][:: 1 if is_steep else -1]
        margin = max(map(abs, sides))
        is_near = (np.abs(major - sizes[0] / 2) < sizes[0] / 2 + margin) & (
            np.abs(minor - sizes[1] / 2) < sizes[1] / 2 + 2 * margin
        )
        near = major[is_near] if is_near.sum() > 2 else major[:3]
        sign, order = int(math.copysign(1, forward)), np.argsort(major)
        columns = np.arange(math.floor(near.min()), math.ceil(near.max()) + 1)[::sign]
        self.cut_step, self.row_step = 1 / abs(forward), abs(forward)
        rows = np.arange(math.floor(sides[0] / self.row_step), sides[1] / self.row_step + 1)
        self.cuts, self.rows = np.interp(columns, major[order], along[order]), rows * self.row_step
        steps = rows.astype(int) * (-sign if is_steep else sign)
        first = columns[:, None] - np.rint(steps * forward * sideways).astype(int)
        reached = np.arange(first.min(), first.max() + 1)
        beyond = reached - reached.clip(major.min(), major.max())
        middle = np.interp(reached, major[order], minor[order]) + beyond * sideways / forward
        second = np.rint(middle).astype(int)[first - reached[0]] + steps
        return (second, first) if is_steep else (first, second)

    def _measure_noise(self, lag: int) -> None:
        every = self.x.size // _NOISE_SAMPLES + 1
        self.level, self.noise = np.zeros(len(self.channels)), np.ones(len(self.channels))
        # Pixels are compared along the streak, so that its own slopes do not count as noise.
        is_steep = np.ptp(self.y[:, 0]) > np.ptp(self.x[:, 0])
        for k, (plane, own) in enumerate(self.channels):
            chosen = (own & self.is_inside)[::every]
            y, x = self.y[::every][chosen], self.x[::every][chosen]
            values = self.canvas.original(y, x)[plane].astype(float)
            before = (y - lag * is_steep).clip(0), (x - lag * (not is_steep)).clip(0)
            steps = values - self.canvas.original(*before)[plane]
            self.level[k] = np.nan_to_num(median(values))
            rounding = np.finfo(np.float32).eps * np.nanmax(np.abs(values), initial=0)
            self.noise[k] = max(_clipped_rms(steps) / math.sqrt(2), 100 * rounding) or 1.0

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The frame's values as they are now, and which are known. The others are 0."""
        values = self.canvas.get(self.y, self.x)
        is_known = np.isfinite(values) & self.is_inside
        values -= self.level.astype(values.dtype)[self.channel]
        values /= self.noise.astype(values.dtype)[self.channel]
        return np.where(is_known, values, 0).astype(np.float32, copy=False), is_known

    def per_cell(self, of_channels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The level or the noise for each plane of the chosen cells."""
        shape = len(self.canvas.planes), *chosen.shape
        return of_channels[np.broadcast_to(self.channel, shape)[:, chosen]]

    def smoothed(self, values: np.ndarray, along_px: float, across_px: float) -> np.ndarray:
        sigmas = along_px / self.cut_step, across_px / self.row_step
        return ndimage.gaussian_filter(values, sigmas, mode="constant", truncate=3)

    @property
    def flank_px(self) -> float:
        return max(_FLANK_FWHM * self.fwhm, _LEAST_FLANK_PX)

    def between(self, low: float, high: float) -> slice:
        """The rows from one distance across to another."""
        return slice(*np.searchsorted(self.rows, [low, high]))

    def sky(self, values: np.ndarray, is_sky: np.ndarray, low: float, high: float) -> np.ndarray:
        """For each channel and cut, the straight line between the bands beyond `low` and `high`."""
        bands = self.between(low - self.flank_px, low), self.between(high, high + self.flank_px)
        share = ((self.rows - low + self.flank_px / 2) / (high - low + self.flank_px)).astype("f4")
        sigma = _SKY_FWHM * self.fwhm / self.cut_step
        sky = np.zeros_like(values)
        for plane, own in self.channels:
            used = [is_sky[plane][:, band] & own[:, band] for band in bands]
            sums = [
                (values[plane][:, band] * u).sum(axis=1)
                for band, u in zip(bands, used, strict=True)
            ]
            total, count = (
                ndimage.gaussian_filter1d(np.array(each, "f4"), sigma, mode="constant")
                for each in (sums, [u.sum(axis=1) for u in used])
            )
            # Where a band leaves the frame or lies on a star, the other stands in for it.
            both = total.sum(axis=0) / (count.sum(axis=0) + 1e-6)
            first, last = (total + 0.05 * both) / (count + 0.05)
            np.copyto(sky[plane], first[:, None] + (last - first)[:, None] * share, where=own)
        return sky

    def blocks(self, image: np.ndarray, start: float, stop: float) -> np.ndarray:
        """The median of each row in successive lengths of the strip, which is blind to stars."""
        part = image[slice(*np.searchsorted(self.cuts, [start, stop]))]
        longest = max(len(part) * self.cut_step / _WANTED_BLOCKS, _LEAST_BLOCK_PX)
        size = round(np.clip(_BLOCK_FWHM * self.fwhm, _LEAST_BLOCK_PX, longest) / self.cut_step)
        size = max(min(size, len(part)), 1)
        part = part[: len(part) // size * size].reshape(-1, size, len(self.rows))
        return medians(part.transpose(0, 2, 1)) if len(part) else np.zeros((1, len(self.rows)))


def _clipped_rms(values: np.ndarray) -> float:
    """Unlike a median deviation, it is right for values that are only a few counts apart."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.any():
        return 0.0
    rms = SIGMA_PER_MAD * median(sizes) or float(np.sqrt(np.mean(sizes**2)))
    least = sizes[sizes > 0].min()
    for _ in range(3):
        rms = float(np.sqrt(np.mean(sizes[sizes <= max(_CLIP_SIGMA * rms, least)] ** 2)))
        rms /= _CLIPPED_SHARE
    return rms


def grey(values: np.ndarray) -> np.ndarray:
    """The colour planes as one, whose noise is still 1 if theirs are independent."""
    return values.sum(axis=0) / np.float32(math.sqrt(len(values)))
