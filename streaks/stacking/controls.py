"""Controls, each of which gives the highest SNR that a motion's pieces can be credited with.

Real frames are not normal noise. The same motion, laid where there is no object, shows by how much.
"""

import math

import numpy as np
from scipy import special

from streaks.stacking import motions
from streaks.stacking.motions import NOISE, StackArrays
from streaks.stacking.mover import heading
from streaks.stacking.stack import Stack

_LANES_FWHM = np.array([1.5, 2.3, 3.1, 3.9, 4.7])  # the offsets of parallel paths, to either side
_STEPS_ALONG = np.arange(-6, 7)  # of half a trail, or of a FWHM if that is more
_CLIP_SNR = 5.0  # for one piece of a parallel path, which may lie on some other object
_LEAST_ENERGY = 0.3  # A parallel path needs this share of the motion's own sum of squared gains.
_FEWEST_PATHS = 10  # from which their scatter is measured
_CHANCE_LEVEL = 1.7  # standard errors by which the surroundings may be bright by chance
_CHANCE_SPREAD = 1.12  # the factor by which they may be rough by chance

_CHANCE_DIP = 2.0  # sigmas by which noise may dim a third of a trail

_TAIL_SNR = 3.0  # Under this, no frame's noise is far from normal.
_MOST_WINDOWS = 100_000  # on the grid that is laid over each frame
_GRID_LOSS = 0.9  # A piece is fitted to its peak, of which a window on the grid keeps this share.
_ONE_SPECK = 4  # So many windows are not counted, since a second object would light them.
_CHANCE_TAIL = 3.0  # times as many bright windows as normal noise gives are allowed


def against_surroundings(stack: Stack, arrays: StackArrays, motion: np.ndarray) -> np.ndarray:
    """The SNR of each piece, relative to the mean and the scatter of parallel paths nearby.

    What is left of a border, a halo or a band of the detector lifts all motions there alike.
    """
    velocity = complex(*motion[2:])
    step = max(abs(velocity) / 2, stack.fwhm)
    lanes = stack.fwhm * np.r_[-_LANES_FWHM, 0, _LANES_FWHM]
    along, across = (grid.ravel() for grid in np.meshgrid(step * _STEPS_ALONG, lanes))
    offsets = (along + 1j * across) * heading(stack, motion)
    moved = motion + np.c_[offsets.real, offsets.imag, np.zeros((len(offsets), 2))]
    snr, gain = motions.pieces(arrays, moved).T
    own = int(np.argmin(np.abs(offsets)))
    is_seen = gain[:, own] > 0
    energy = np.sum(gain[is_seen] ** 2, axis=0)
    scores = np.sum((gain * snr.clip(-_CLIP_SNR, _CLIP_SNR))[is_seen], axis=0)
    totals = scores / np.sqrt(energy + 1e-9)
    is_usable = energy > _LEAST_ENERGY * energy[own]
    is_usable &= (across != 0) | (np.abs(along) > abs(velocity) + stack.fwhm)
    level = 0.0
    for side in (-1, 0, 1):
        if len(part := totals[is_usable & (np.sign(across) == side)]):
            # Windows overlap, so only about half of them are independent.
            level = max(level, part.mean() - _CHANCE_LEVEL * math.sqrt(2 / len(part)))
    spread = totals[is_usable].std() / _CHANCE_SPREAD if is_usable.sum() > _FEWEST_PATHS else 1.0
    return (snr[:, own] - level * gain[:, own] / math.sqrt(energy[own])) / max(spread, 1.0)


def against_specks(stack: Stack, arrays: StackArrays, motion: np.ndarray) -> np.ndarray:
    """The highest SNR of each piece that its dimmest third allows: a speck lights only one."""
    noise, speed = arrays[NOISE], math.hypot(*motion[2:])
    lengths = np.rint(np.outer([1, 1 / 3], speed * stack.exposures)).astype(int)
    whole, third = noise[np.arange(len(noise)), lengths.clip(max=noise.shape[1] - 1), 1]
    brightness = np.full(len(noise), np.inf)
    for side in -1, 0, 1:
        times = stack.times + side * stack.exposures / 3
        part = (stack.samples, times, stack.exposures / 3, stack.depths, noise, stack.sigma)
        snr, gain = motions.pieces(part, motion[None])[0].T
        brightness = np.minimum(brightness, (snr + _CHANCE_DIP) / (gain + 1e-9))
    return brightness * third / whole * motions.pieces(arrays, motion[None])[0, :, 1]


def against_tails(
    stack: Stack, arrays: StackArrays, motion: np.ndarray, snr: np.ndarray
) -> np.ndarray:
    """The SNR that is as rare in normal noise as each piece's SNR is in its own frame.

    Specks give the noise heavy tails, and among a few hundred in each frame some line up.
    """
    height, width = stack.samples.shape[1:3]
    speed = math.hypot(*motion[2:])
    spacing = max(math.sqrt(height * width / _MOST_WINDOWS), stack.sigma * (1 + speed / 8) ** 0.5)
    places = np.mgrid[0:width:spacing, 0:height:spacing].reshape(2, -1).T
    capped, noise = snr.copy(), arrays[NOISE]
    for k in np.flatnonzero(snr > _TAIL_SNR):
        trail = motion[2:] * stack.exposures[k]
        offsets = places - motion[:2] - motion[2:] * stack.times[k]
        others = places[np.hypot(*offsets.T) > math.hypot(*trail) + 2 * stack.fwhm]
        frame, own = stack.samples[k], (motion[:2] + motion[2:] * stack.times[k])[None]
        light, cover = _windows(frame, others, trail, stack.sigma)
        mean, spread = noise[k, min(round(math.hypot(*trail)), noise.shape[1] - 1)]
        level = _GRID_LOSS * snr[k]
        bright = others[light - cover * mean > level * spread * np.sqrt(cover + 1e-9)]
        # Only windows that are lit from end to end, as the piece is, count against it.
        ends = [_dimmer_end(frame, at, trail, stack.sigma) for at in (bright, own)]
        passed = np.sum(ends[0] > _GRID_LOSS * ends[1]) - _ONE_SPECK
        share = passed / max(np.count_nonzero(cover), 1)
        if share > _CHANCE_TAIL * special.ndtr(-level):
            capped[k] = min(snr[k], -special.ndtri(share / _CHANCE_TAIL))
    return capped


def _windows(frame: np.ndarray, places: np.ndarray, trail: np.ndarray, sigma: float) -> np.ndarray:
    return motions.windows(frame, np.c_[places, np.tile(trail, (len(places), 1))], sigma).T


def _dimmer_end(frame: np.ndarray, at: np.ndarray, trail: np.ndarray, sigma: float) -> np.ndarray:
    """The light in the fainter of each window's two outer thirds."""
    return np.minimum(
        *(_windows(frame, at + side * trail / 3, trail / 3, sigma)[0] for side in (-1, 1))
    )
