"""A dot as each frame saw it. Where one frame is too faint to place it, a few do so together."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streaks.common.order_statistics import median
from streaks.measure.point import BLENDED, PREDICTED, Point
from streaks.stacking.dots.cutouts import Cutout, cutouts_of
from streaks.stacking.mover import REGISTRATION_PX, STACKED, Mover
from streaks.stacking.stack import Stack

_OWN_SNR = 6.0  # From this SNR in a usual frame, each frame places the dot by itself.
_PLACING_SNR = 3.5  # Under this, a fit is as likely to settle on noise.
_THREE_PLACES_SNR = 10.0  # over all frames; a fainter dot gets the two places that make a track
_MOST_SHIFT_FWHM = 1.2  # from where the motion puts the dot
_SLOPE_STEP_PX = 0.05  # for the derivatives of the model
_MOST_STEPS, _SETTLED_PX = 12, 0.003  # A fit ends after so many steps, or one that is so short.
_CENTRING_PX = 0.03  # the error of a bright dot, whose shape is not quite the model's
# A dot is flagged as blended if a star beneath it has this share of its light, and so many sigmas.
_BLENDED_SHARE, _BLENDED_SIGMAS = 0.5, 3.0


class Sighting(NamedTuple):
    point: Point
    group: int | None  # the frames that were added to place it share one; None if it is its own


class _Place(NamedTuple):
    shift: complex  # on the grid, from where the motion puts the dot
    error: float  # on the grid too, along either axis


def sightings(stack: Stack, mover: Mover) -> dict[int, Sighting]:
    """The dot's point in each frame, by the frame's index.

    A bright dot is also measured in frames that show it although the detector did not count them.
    """
    cutouts = cutouts_of(stack, mover)
    counted = [cutout for cutout in cutouts if cutout.frame in mover.frames]
    snr = np.array([cutout.snr() for cutout in counted])
    if median(snr) > _OWN_SNR:
        seen = [c.frame for c in cutouts if c.frame in mover.frames or c.snr() > _OWN_SNR]
        groups = [[cutout] for cutout in cutouts if seen[0] <= cutout.frame <= seen[-1]]
    else:
        count = 3 if mover.snr > _THREE_PLACES_SNR and len(counted) >= 6 else 2
        groups = [[counted[n] for n in part] for part in np.array_split(range(len(snr)), count)]
    places = [_fit(stack, group) for group in groups]
    # Measured places stray from the motion where that is not quite even, or was biased by the sky.
    excesses = [max(abs(p.shift) ** 2 / 2 - p.error**2, 0) for p in places if p]
    motion_err = math.sqrt(
        2 * (stack.sigma / mover.snr) ** 2 + sum(excesses) / max(len(excesses), 1)
    )
    speed_err = motion_err / stack.times[mover.frames].std()

    found = {}
    for number, (group, place) in enumerate(zip(groups, places, strict=True), 1):
        times = stack.times[[cutout.frame for cutout in group]]
        for cutout, lag in zip(group, times - times.mean(), strict=True):
            k = cutout.frame
            if place and len(group) == 1:
                found[k] = Sighting(_point(stack, mover, cutout, place, _CENTRING_PX), None)
            elif place:
                own = _Place(place.shift, math.hypot(place.error, speed_err * lag))
                found[k] = Sighting(_point(stack, mover, cutout, own, REGISTRATION_PX), number)
            else:
                own = _Place(0, motion_err * mover.leverage(stack, k))
                point = _point(stack, mover, cutout, own, REGISTRATION_PX)
                found[k] = Sighting(replace(point, flags=(*point.flags, PREDICTED)), None)
    return found


def _in_pixels(stack: Stack, frame: int, step: complex) -> complex:
    return complex(*stack.matrices[frame, :2, :2] @ (step.real, step.imag))


def _fit(stack: Stack, group: Sequence[Cutout]) -> _Place | None:
    """One shift and one brightness for all frames of the group, by Gauss-Newton steps."""
    roots = np.sqrt(np.concatenate([cutout.weight for cutout in group]))
    light = roots * np.concatenate([cutout.light for cutout in group])

    def model(shift: complex) -> np.ndarray:
        shapes = (c.height * c.shape(c.offsets - _in_pixels(stack, c.frame, shift)) for c in group)
        return roots * np.concatenate(list(shapes))

    shift = 0j
    for _ in range(_MOST_STEPS):
        shape = model(shift)
        brightness = shape @ light / (shape @ shape)
        if brightness <= 0:
            return None
        slopes = [(model(shift + way * _SLOPE_STEP_PX) - shape) / _SLOPE_STEP_PX for way in (1, 1j)]
        design, misfit = np.c_[brightness * np.transpose(slopes), shape], light - brightness * shape
        solver = np.linalg.pinv(design)[:2]
        step = complex(*solver @ misfit)
        shift += step / max(2 * abs(step) / stack.sigma, 1)
        if abs(step) < _SETTLED_PX:
            break
    is_near = abs(shift) < _MOST_SHIFT_FWHM * stack.fwhm
    if not is_near or brightness * np.linalg.norm(shape) < _PLACING_SNR:
        return None
    # A bright dot has noise of its own, which only the misfit shows.
    variance = max(np.sum(solver**2), np.sum((solver * misfit) ** 2)) / 2
    return _Place(shift, math.sqrt(variance))


def _point(stack: Stack, mover: Mover, cutout: Cutout, place: _Place, floor_px: float) -> Point:
    k, layer = cutout.frame, stack.layers[cutout.frame]
    shift = _in_pixels(stack, k, place.shift)
    centre = cutout.place + shift
    error = math.hypot(abs(_in_pixels(stack, k, place.error)), floor_px)
    height, height_err = cutout.fitted(shift)
    shape = cutout.shape(cutout.offsets - shift)
    pulls = cutout.weight * shape * (cutout.light - height * shape)
    flux_err = max(height_err, float(np.linalg.norm(pulls)) * height_err**2)
    unit = float(layer.noise.at(centre.real, centre.imag)) * _area(cutout)
    trail = _in_pixels(stack, k, complex(*mover.motion[2:] - stack.star_velocity))
    is_blended = cutout.sky > max(_BLENDED_SHARE * height, _BLENDED_SIGMAS * height_err)
    return Point(
        x=centre.real,
        y=centre.imag,
        x_err=error,
        y_err=error,
        snr=height / height_err,
        flux=unit * height,
        flux_err=unit * flux_err,
        fwhm=layer.psf.fwhm,
        trail_length=abs(trail) * float(stack.exposures[k]),
        trail_angle=math.degrees(cmath.phase(trail)) % 180,
        flags=(STACKED, BLENDED) if is_blended else (STACKED,),
    )


def _area(cutout: Cutout) -> float:
    """The flux of a dot whose height is 1."""
    reach = len(cutout.stamp) // 2 // cutout.nodes_per_pixel + 1
    steps = np.arange(-reach, reach + 1)
    return float(cutout.shape((steps + 1j * steps[:, None]).ravel()).sum())
