"""A mover as each frame saw it, and all of its frames added up."""

import math

import numpy as np
from scipy import ndimage, special

from streaks.measure.streak import Streak
from streaks.search.segment import Segment
from streaks.stacking.layers import LIGHT, Layer
from streaks.stacking.mover import REGISTRATION_PX, STACKED, Mover, heading
from streaks.stacking.stack import Stack

# Only its ends place a long trail along itself, with an error of this share of length / SNR^2.
_ALONG_SHARE = 0.8


def piece(stack: Stack, mover: Mover, frame: int) -> Streak:
    """The mover's streak in one frame: its place comes from all frames, its light from this one."""
    layer, matrix = stack.layers[frame], stack.matrices[frame]
    on_grid = np.reshape(mover.segment(stack, frame).ends(), (2, 2))
    ends = np.c_[on_grid, np.ones(2)] @ matrix[:2].T
    ends = ends[np.argsort(ends[:, 1])]
    whole = Segment.between(ends.ravel(), layer.sigma)
    ends, is_cut = _within(ends, layer.shape)
    seen = Segment.between(ends.ravel(), layer.sigma)

    leverage = mover.leverage(stack, frame)
    across = math.sqrt(2) * layer.sigma / mover.snr
    along = math.hypot(
        across * (1 + whole.length / (8 * layer.sigma)) ** 0.5,
        _ALONG_SHARE * whole.length / mover.snr**2,
    )
    cross_err, along_err = (math.hypot(e * leverage, REGISTRATION_PX) for e in (across, along))
    # That is the width of one peak of the likelihood, and a faint trail's has several.
    along_err = max(along_err, mover.along_err[frame] * math.hypot(*matrix[:2, 0]))

    flux = flux_err = math.nan
    if mover.gain[frame] > 0:
        unit = float(layer.noise.at(seen.x, seen.y))
        scale = unit * stack.unit * seen.length / _response(layer, whole)
        flux, flux_err = scale * mover.light[frame], scale * mover.light_err[frame]
    flags = [f"end{end}_outside" for end in (0, 1) if is_cut[end]]
    light = layer.psf.fwhm, mover.piece_snr[frame], flux, flux_err
    numbers = *ends.ravel(), along_err, along_err, cross_err, *light
    return Streak(*map(float, numbers), flags=(*flags, STACKED))  # type: ignore[arg-type, misc]


def _within(ends: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The ends, moved toward their middle until they are in the frame, and whether each moved."""
    middle = ends.mean(axis=0)
    room = np.abs(ends.clip(0, np.array(shape[::-1]) - 1) - middle) + 1e-9
    share = (room / (np.abs(ends - middle) + 1e-9)).min(axis=1)
    return middle + share[:, None] * (ends - middle), share < 1 - 1e-6


def _response(layer: Layer, trail: Segment) -> float:
    """The mean filtered light along a trail that has a flux of 1 in each pixel of its length."""
    profile = layer.psf.across(trail.x, trail.y, trail.angle)
    caught = profile.light @ np.exp(-0.5 * (profile.v / layer.sigma) ** 2) / profile.light.sum()
    ratio = trail.length / (2 * layer.sigma)  # The filter spreads some light past the ends.
    inside = special.erf(ratio) - (1 - math.exp(-(ratio**2))) / (ratio * math.sqrt(math.pi))
    return float(math.sqrt(2) * caught * inside)


def added_up(stack: Stack, mover: Mover) -> tuple[np.ndarray, tuple[float, float]]:
    """The frames laid over each other on the mover, in sigma, with its motion to the right.

    With the image come its half-length and half-height, in pixels of the frames.
    """
    velocity = complex(*mover.motion[2:])
    height = 4 * stack.fwhm
    length = max(abs(velocity), 3 * height)
    v, u = np.mgrid[-int(height) : int(height) + 1, -int(length) : int(length) + 1]
    offsets = complex(*mover.motion[:2]) + (u + 1j * v) * heading(stack, mover.motion)
    total = np.zeros(u.shape, np.float32)
    for k in mover.frames:
        places = offsets + velocity * stack.times[k]
        light = stack.samples[k, ..., LIGHT]
        total += stack.depths[k] * ndimage.map_coordinates(
            light, [places.imag, places.real], order=1
        )
    step = math.sqrt(abs(np.linalg.det(stack.matrices[mover.frames[0]])))
    reach = step * (int(length) + 0.5), step * (int(height) + 0.5)
    return total / np.linalg.norm(stack.depths[mover.frames]), reach
