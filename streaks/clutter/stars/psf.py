"""The PSF as the frame's stars show it: of any shape, and varying across the field."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streaks.clutter.medians import column_medians
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.arrays import Doubles1, Floats2, Floats3
from streaks.kernels.jit import helper, kernel

_NODES_PER_FWHM = 5  # at least: linear interpolation is then good to 2% of the peak
_RADIUS_FWHM = 2.7  # of a stamp; a bright star's wings beyond it are measured on that star
_ZONES = 7  # along each side of the frame, each with a stamp of its own
_STARS_PER_TERM = 7  # needed for each term of the polynomial in x and y
_FEWEST_STARS = 3  # with fewer, the PSF is taken to be a Gaussian
_SHAPE_ERROR = 0.15  # of the local light: how far a good star may stray from the model
_WING_POWER = 5  # of the distance, by which the wings of seeing fall
_BEST_PEAK = 100.0  # sigma: a brighter star gets no more weight, as its error is in its shape
_TURN = np.pi / 12  # radians within which a line's profile is taken to be the same
_TRIAL_WIDTHS = np.geomspace(0.6, 2.6, 24)[:, None]  # over the PSF's own
_NARROWEST_FWHM = 1.5  # pixels: their own size makes any star about so wide
_NOISE_SIGMAS = 3  # that a good star may stray by besides
_STRAYS = 0.1  # the share of a star's nodes that stray, at which its weight is halved
_CENTRING_REACH = 2.5  # sigmas of the weight
_NARROWEST_WEIGHT = 0.8  # pixels: a smaller sigma would pull a star to its pixel's middle
_CENTRING_STEPS = 5
_CENTRING_GAIN = 1.7  # the weight halves a star's offset; the whole factor of 2 would overshoot
_CENTRING_LIMIT = 0.4  # pixels in one step


class LineProfile(NamedTuple):
    """What the PSF makes of a line."""

    v: np.ndarray  # pixels to the left of it
    light: np.ndarray
    sigma: float  # of the Gaussian that matches it best
    match: float  # the share of the SNR which that Gaussian keeps


@dataclass(frozen=True)
class Psf:
    stamps: np.ndarray  # [zone row, zone column, y, x], with a peak near 1 and 0 at the rim
    nodes_per_pixel: int
    shape: tuple[int, ...]  # of the frame
    fwhm: float  # across the short axis
    is_measured: bool
    _profiles: dict[tuple[int, int, int], LineProfile] = field(default_factory=dict, repr=False)

    def zones(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of the stamp for each point."""
        row, column = (
            np.clip(place * count // size, 0, count - 1).astype(np.int64)
            for place, count, size in zip((y, x), self.stamps.shape, self.shape, strict=False)
        )
        return row, column

    def stamp_at(self, x: float, y: float) -> np.ndarray:
        return self.stamps[self._zone(x, y)]

    def _zone(self, x: float, y: float) -> tuple[int, int]:
        (rows, columns), (height, width) = self.stamps.shape[:2], self.shape
        row, column = int(y * rows // height), int(x * columns // width)
        return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)

    def across(self, x: float, y: float, angle: float) -> LineProfile:
        """The profile across a line that passes (x, y) at `angle`."""
        key = *self._zone(x, y), round(angle / _TURN)
        if key not in self._profiles:
            self._profiles[key] = self._line_profile(self.stamps[key[:2]], key[2] * _TURN)
        return self._profiles[key]

    def _line_profile(self, stamp: np.ndarray, angle: float) -> LineProfile:
        light, (v, sigmas, shapes) = _project(stamp, angle), self._trials
        match = shapes @ light
        best = match.argmax()
        return LineProfile(
            v, light, float(sigmas[best]), float(match[best] / np.sqrt(light @ light))
        )

    @cached_property
    def _trials(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        side = self.stamps.shape[-1]
        v = (np.arange(side) - side // 2) / self.nodes_per_pixel
        sigmas = _TRIAL_WIDTHS * self.fwhm / FWHM_PER_SIGMA
        shapes = np.exp(-0.5 * (v / sigmas) ** 2)
        return v, sigmas[:, 0], shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def measure_psf(
    values: np.ndarray, x: np.ndarray, y: np.ndarray, fwhm: float, is_measured: bool
) -> Psf:
    """From the unsaturated stars at x, y. With too few of them it is a Gaussian."""
    fine = int(np.ceil(_NODES_PER_FWHM / max(fwhm, _NARROWEST_FWHM)))
    half = fine * (int(_RADIUS_FWHM * max(fwhm, _NARROWEST_FWHM)) + 1)
    radius = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]).astype(np.float32)
    sigma = fwhm / FWHM_PER_SIGMA
    cutouts, peaks = np.zeros((len(x), *radius.shape), np.float32), np.empty(len(x))
    _cut_out(values, x, y, sigma, fine, cutouts, peaks)
    good = peaks > 0
    if good.sum() < _FEWEST_STARS:
        stamps = np.exp(-0.5 * (radius / (fine * sigma)) ** 2)[None, None]
    else:
        places = 2 * np.c_[x, y][good] / values.shape[::-1] - 1
        stamps = _stamps(cutouts[good].reshape(good.sum(), -1), peaks[good], places, radius)
    stamps = stamps * (np.clip(half - fine - radius, 0, fine) / fine)
    return Psf(stamps.astype(np.float32), fine, values.shape, fwhm, is_measured)


def _terms(places: np.ndarray, count: int) -> np.ndarray:
    x, y = places.T
    return np.array([np.ones(len(x)), x, y, x * x, x * y, y * y][:count]).T


def _stamps(
    cutouts: np.ndarray, peaks: np.ndarray, places: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """A polynomial in x and y for each node, kept where it stands out from its own noise."""
    count = next(n for n in (6, 3, 1) if n == 1 or len(peaks) >= n * _STARS_PER_TERM)
    typical, rings = column_medians(cutouts), np.rint(radius).astype(int).ravel()
    noise = (1 / np.minimum(peaks, _BEST_PEAK)).astype(np.float32)[:, None]
    allowed = _NOISE_SIGMAS * noise + _SHAPE_ERROR * np.abs(typical)
    # Neighbours, galaxies and cosmic rays stray further, and count for little.
    deviations = cutouts - typical
    strays = (np.abs(deviations) > allowed).mean(axis=1, keepdims=True, dtype=np.float32)
    weight = 1 / (noise * (1 + (strays / _STRAYS) ** 2))
    basis, triangle = np.linalg.qr(weight * _terms(places, count))
    project = (basis * weight).T.astype(np.float32)
    rebuild = (basis / weight).astype(np.float32)
    pulls = np.minimum(np.maximum(deviations, -allowed, out=deviations), allowed, out=deviations)
    terms = np.outer(project.sum(axis=1), typical) + project @ pulls
    # A second round clips each star about the model at its own place.
    pulls = np.subtract(cutouts, rebuild @ terms, out=pulls)
    terms += project @ np.minimum(np.maximum(pulls, -allowed, out=pulls), allowed, out=pulls)
    round_part = np.bincount(rings, terms[0]) / np.maximum(np.bincount(rings), 1)
    smooth = np.interp(radius.ravel(), np.arange(len(round_part)), round_part)
    terms[0] -= smooth
    maps = terms.reshape(-1, *radius.shape)
    power = ndimage.uniform_filter(maps**2, (1, _NODES_PER_FWHM, _NODES_PER_FWHM))
    terms = (maps * (1 - 2 / np.maximum(power, 2))).reshape(count, -1)
    # What the rim holds beyond the wings of seeing is the sky's.
    rim, inner = round_part[len(radius) // 2], round_part[len(radius) // 4]
    terms[0] += smooth - (rim - inner / 2**_WING_POWER)
    zones = _ZONES if count > 1 else 1
    centres = (2 * np.indices((zones, zones))[::-1].reshape(2, -1).T + 1) / zones - 1
    centres = np.clip(centres, places.min(axis=0), places.max(axis=0))
    stamps = (_terms(centres, count) @ np.linalg.inv(triangle)).astype(np.float32) @ terms
    return stamps.reshape(zones, zones, *radius.shape)


@kernel
def _cut_out(
    values: Floats2,
    xs: Doubles1,
    ys: Doubles1,
    sigma: float,
    fine: int,
    cutouts: Floats3,
    peaks: Doubles1,
) -> None:
    """Centre each star, resample it by cubic convolution and scale it to a peak near 1.

    A star that is too near the border gets a peak of 0.
    """
    side = cutouts.shape[1]
    reach, window = side // 2 // fine + 3, int(_CENTRING_REACH * sigma + 1.5)
    across, falloff = np.empty(2 * window + 1), -0.5 / max(sigma, _NARROWEST_WEIGHT) ** 2
    for star in range(len(xs)):
        cx, cy, peaks[star] = xs[star], ys[star], 0.0
        for _ in range(_CENTRING_STEPS):
            column, row = int(cx + 0.5), int(cy + 0.5)
            if min(column, row, values.shape[1] - 1 - column, len(values) - 1 - row) <= reach:
                peaks[star] = 0.0
                break
            total = norm = sx = sy = 0.0
            for k in range(2 * window + 1):
                across[k] = np.exp(falloff * (column - window + k - cx) ** 2)
            for y in range(row - window, row + window + 1):
                down = np.exp(falloff * (y - cy) ** 2)
                for k in range(2 * window + 1):
                    x, g = column - window + k, down * across[k]
                    light, norm = g * values[y, np.uint64(x)], norm + g * g
                    total, sx, sy = total + light, sx + light * (x - cx), sy + light * (y - cy)
            peaks[star] = total / norm
            gain = _CENTRING_GAIN / max(total, 1e-9)
            cx += min(max(gain * sx, -_CENTRING_LIMIT), _CENTRING_LIMIT)
            cy += min(max(gain * sy, -_CENTRING_LIMIT), _CENTRING_LIMIT)
        if not peaks[star] > 0:
            continue
        rows = np.zeros((side, 2 * reach + 1), np.float32)
        for i in range(side):
            at = cy + (i - side // 2) / fine
            for y in range(int(at) - 1, int(at) + 3):
                tap, source = np.float32(_cubic(at - y)), values[y, column - reach :]
                for x in range(2 * reach + 1):
                    rows[i, x] += tap * source[x]
        for j in range(side):
            at = cx - column + reach + (j - side // 2) / fine
            for x in range(int(at) - 1, min(int(at) + 3, 2 * reach + 1)):
                tap = np.float32(_cubic(at - x) / peaks[star])
                for i in range(side):
                    cutouts[star, i, j] += tap * rows[i, np.uint64(x)]


@helper
def _cubic(distance: float) -> float:
    """Keys' kernel, in the sharper form that keeps more of a narrow star's peak."""
    d = abs(distance)
    return (1.25 * d - 2.25) * d * d + 1 if d < 1 else -0.75 * (d - 1) * (d - 2) ** 2


@kernel
def _project(stamp: Floats2, angle: float) -> np.ndarray:
    """The stamp summed along `angle`."""
    side, cos, sin = len(stamp), np.cos(angle), np.sin(angle)
    light = np.zeros(side)
    for i in range(side):
        for j in range(side):
            v = (i - side // 2) * cos - (j - side // 2) * sin + side // 2
            if 0 <= v < side - 1:
                light[int(v)] += (int(v) + 1 - v) * stamp[i, j]
                light[int(v) + 1] += (v - int(v)) * stamp[i, j]
    return light
