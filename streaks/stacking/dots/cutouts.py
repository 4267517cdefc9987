"""The pixels around a dot in each frame, less the sky that the other frames show there.

Places are complex numbers x + iy, in the pixels of a frame.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from streaks.common.order_statistics import median
from streaks.stacking.layers import Layer
from streaks.stacking.mover import Mover
from streaks.stacking.stack import Stack

_RADIUS_FWHM = 2.2  # This holds a dot that is a FWHM from where its motion puts it.
_RESOLVED_FWHM = 1.5  # A source that is nearer may be the dot itself.
_ROUND_TRAIL_FWHM = 0.5  # Stars that trail by more do not show the shape of a dot.
# A dot's short trail is modelled as three points, at these shares of its length from the middle.
_TRAIL_STEPS = np.array([-1, 0, 1]) / 8**0.5  # They have the same variance as an even trail.
_SKY_ERROR = 0.15  # of a star's light, which seeing changes from frame to frame
_MODEL_ERROR = 0.3  # of the dot's own light, where it is taken out of another frame
_STRAY_SIGMA = 5.0  # Light so far above the other frames is a cosmic ray or another mover.
_LEAST_SEEN = 0.3  # of the dot's light, on pixels that can be used

Widths = tuple[float, float]  # along x and y, over the PSF's


@dataclass(frozen=True)
class Cutout:
    frame: int
    place: complex  # where the motion puts the dot
    offsets: np.ndarray  # of the pixels from there
    light: np.ndarray  # in the frame's sigmas
    weight: np.ndarray  # one over the variance
    stamp: np.ndarray  # the PSF, as the coefficients of a spline
    nodes_per_pixel: int
    across: complex  # the direction across the stars' trails; 0 if they are round
    trail: complex  # the dot's own
    height: float = 0.0  # of the model, as all frames together expect it
    sky: float = 0.0  # the light of the stars under the dot, on the scale of `height`
    seen: float = 1.0  # the share of the dot's light that is on usable pixels

    def shape(self, offsets: np.ndarray) -> np.ndarray:
        """The dot's light at these offsets from it, for a height of 1."""
        points = offsets - self.trail * _TRAIL_STEPS[:, None]
        if self.across:
            points = np.abs(np.r_[points, points]) * self.across
            points[len(_TRAIL_STEPS) :] *= -1
        nodes = len(self.stamp) // 2 + self.nodes_per_pixel * np.array([points.imag, points.real])
        return ndimage.map_coordinates(self.stamp, nodes, prefilter=False).mean(axis=0)

    def fitted(self, shift: complex = 0, widths: Widths = (1, 1)) -> tuple[float, float]:
        """The height of a dot of these widths, and its error."""
        offsets = self.offsets - shift
        shape = self.shape(offsets.real / widths[0] + 1j * offsets.imag / widths[1])
        energy = float(self.weight @ shape**2) + 1e-12
        return float(self.weight @ (shape * self.light)) / energy, energy**-0.5

    def snr(self, widths: Widths = (1, 1)) -> float:
        height, error = self.fitted(widths=widths)
        return height / error


def cutouts_of(stack: Stack, mover: Mover) -> list[Cutout]:
    """A cut-out for each frame that has usable pixels at the dot's place."""
    raw = [_with_sky(stack, mover, k) for k in range(len(stack.times))]
    units = [stack.depths[k] / _full_energy(each) ** 0.5 for k, each in enumerate(raw)]
    heights = [raw[k].fitted()[0] / units[k] for k in mover.frames if raw[k].seen > _LEAST_SEEN]
    brightness = max(median(np.array(heights)), 0.1) if heights else 0.1
    raw = [replace(each, height=brightness * unit) for each, unit in zip(raw, units, strict=True)]
    return [_without_sky(stack, each, raw) for each in raw if each.seen > _LEAST_SEEN]


def _full_energy(cutout: Cutout) -> float:
    return float(np.sum(cutout.shape(cutout.offsets) ** 2))


def _with_sky(stack: Stack, mover: Mover, frame: int) -> Cutout:
    layer, turn = stack.layers[frame], stack.matrices[frame, :2, :2] * stack.exposures[frame]
    place, radius = complex(*stack.pixels(mover.motion)[frame]), _RADIUS_FWHM * layer.psf.fwhm
    steps = np.arange(-math.ceil(radius), math.ceil(radius) + 1)
    pixels = (round(place.real) + steps + 1j * (round(place.imag) + steps[:, None])).ravel()
    pixels = pixels[np.abs(pixels - place) < radius]
    light = _pixels_at(layer.pixels, pixels, order=0)
    is_own = np.isfinite(light)
    for companion in _companions(layer, place, radius):
        is_own &= np.abs(pixels - place) < np.abs(pixels - companion)
    star_trail = complex(*turn @ stack.star_velocity)
    is_round = abs(star_trail) < _ROUND_TRAIL_FWHM * layer.psf.fwhm
    cutout = Cutout(
        frame,
        place,
        pixels - place,
        np.nan_to_num(light),
        is_own.astype(float),
        ndimage.spline_filter(layer.psf.stamp_at(place.real, place.imag)),
        layer.psf.nodes_per_pixel,
        across=0 if is_round else 1j * star_trail / abs(star_trail),
        trail=complex(*turn @ mover.motion[2:]),
    )
    return replace(cutout, seen=cutout.fitted()[1] ** -2 / _full_energy(cutout))


def _companions(layer: Layer, place: complex, radius: float) -> np.ndarray:
    """The other sources that reach into a cut-out. One that moves along is no part of the sky."""
    sources = layer.sources.x + 1j * layer.sources.y
    apart = np.abs(sources - place)
    return sources[(apart > _RESOLVED_FWHM * layer.psf.fwhm) & (apart < 2 * radius)]


def _pixels_at(image: np.ndarray, places: np.ndarray, order: int) -> np.ndarray:
    """The image at these places, or NaN outside. Only the part needed is converted from float16."""
    left, bottom = (max(math.floor(axis.min()), 0) for axis in (places.real, places.imag))
    right, top = (max(math.ceil(axis.max()) + 2, 0) for axis in (places.real, places.imag))
    part = image[bottom:top, left:right].astype(float)
    if not part.size:
        return np.full(len(places), np.nan)
    nodes = [places.imag - bottom, places.real - left]
    return ndimage.map_coordinates(part, nodes, order=order, cval=np.nan)


def _without_sky(stack: Stack, own: Cutout, raw: list[Cutout]) -> Cutout:
    """The cut-out less the mean of the other frames at the same place on the sky.

    A slow dot is still near that place in the other frames, so its model is taken out of them.
    """
    pixels, k = own.place + own.offsets, own.frame
    on_grid = np.linalg.solve(stack.matrices[k], [pixels.real, pixels.imag, np.ones(len(pixels))])
    lights, weights = [], []
    for other in (each for each in raw if each is not own):
        j = other.frame
        moved = on_grid + np.r_[stack.star_velocity * (stack.times[j] - stack.times[k]), 0][:, None]
        x, y, _ = stack.matrices[j] @ moved
        dot = other.height * other.shape(x + 1j * y - other.place)
        scale = stack.depths[k] / stack.depths[j]
        lights.append(scale * (_pixels_at(stack.layers[j].pixels, x + 1j * y, order=1) - dot))
        weights.append(scale**-2 / (1 + (_MODEL_ERROR * dot) ** 2))
    light, weight = np.array(lights), np.array(weights)
    middle = (np.isfinite(light).sum(axis=0, keepdims=True) - 1) // 2  # of two, the lower
    usual = np.take_along_axis(np.sort(light, axis=0), middle, axis=0)
    weight *= light - usual < _STRAY_SIGMA + np.abs(usual)  # This is false for NaN too.
    total = weight.sum(axis=0)
    total[total == 0] = np.inf  # No other frame shows this sky, so it is taken to be empty.
    sky = np.sum(weight * np.nan_to_num(light), axis=0) / total
    variance = 1 + 1 / total + (_SKY_ERROR * sky) ** 2
    beneath = replace(own, light=sky).fitted()[0]
    return replace(own, light=own.light - sky, weight=own.weight / variance, sky=beneath)
