"""The same motion laid where there is no object shows what its SNR is really worth."""

import math

import numpy as np
from scipy import special

from streaks.stacking import motions
from streaks.stacking.mover import heading
from streaks.stacking.stack import Stack

_LANES_FWHM = np.array([1.5, 2.3, 3.1, 3.9, 4.7])  # to either side
_STEPS_ALONG = np.arange(-6, 7)  # of half a trail, or of a FWHM if that is more
_CHANCE_LEVEL = 1.7  # standard errors by which the surroundings may be bright by chance
_CHANCE_SPREAD = 1.12  # and the factor by which they may be rough
_CHANCE_DIP = 2.0  # sigmas by which noise may dim a third of a trail
_MOST_WINDOWS = 100_000  # in each frame
_TAIL_SNR = 3.0  # under this, no frame is far from normal
_ONE_SPECK = 4  # windows that one other thing lights, which may as well be a second object
_CHANCE_TAIL = 3.0  # times as many windows as normal noise gives may pass by chance


def against_surroundings(stack: Stack, scene: tuple, motion: np.ndarray) -> np.ndarray:
    """The SNR of each piece over the level and the roughness of the sky beside the track.

    What is left of a border, a halo or a band of the detector lifts all motions there alike.
    """
    velocity = complex(*motion[2:])
    step = max(abs(velocity) / 2, stack.fwhm)
    lanes = stack.fwhm * np.r_[-_LANES_FWHM, 0, _LANES_FWHM]
    along, across = (grid.ravel() for grid in np.meshgrid(step * _STEPS_ALONG, lanes))
    offsets = (along + 1j * across) * heading(stack, motion)
    moved = motion + np.c_[offsets.real, offsets.imag, np.zeros((len(offsets), 2))]
    snr, gain = motions.pieces(scene, moved).T
    own = int(np.argmin(np.abs(offsets)))
    is_seen = gain[:, own] > 0
    energy = np.sum(gain[is_seen] ** 2, axis=0)
    totals = np.sum((gain * snr.clip(-5, 5))[is_seen], axis=0) / np.sqrt(energy + 1e-9)
    is_usable = energy > 0.3 * energy[own]
    is_usable &= (across != 0) | (np.abs(along) > abs(velocity) + stack.fwhm)
    level = 0.0
    for side in (-1, 0, 1):
        if len(part := totals[is_usable & (np.sign(across) == side)]):
            # Windows overlap, so only about half of them are independent.
            level = max(level, part.mean() - _CHANCE_LEVEL * math.sqrt(2 / len(part)))
    spread = totals[is_usable].std() / _CHANCE_SPREAD if is_usable.sum() > 10 else 1.0
    return (snr[:, own] - level * gain[:, own] / math.sqrt(energy[own])) / max(spread, 1.0)


def against_specks(stack: Stack, scene: tuple, motion: np.ndarray) -> np.ndarray:
    """The highest SNR of each piece that its dimmest third bears out: a speck lights only one."""
    noise, speed = scene[4], math.hypot(*motion[2:])
    lengths = np.rint(np.outer([1, 1 / 3], speed * stack.exposures)).astype(int)
    whole, third = noise[np.arange(len(noise)), lengths.clip(max=noise.shape[1] - 1), 1]
    brightness = np.full(len(noise), np.inf)
    for way in -1, 0, 1:
        times = stack.times + way * stack.exposures / 3
        part = (stack.samples, times, stack.exposures / 3, scene[3], noise, scene[5])
        snr, gain = motions.pieces(part, motion[None])[0].T
        brightness = np.minimum(brightness, (snr + _CHANCE_DIP) / (gain + 1e-9))
    return brightness * third / whole * motions.pieces(scene, motion[None])[0, :, 1]


def against_tails(stack: Stack, scene: tuple, motion: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """The SNR of each piece, cut to that which is as rare in normal noise as it is in its frame.

    Among a few hundred specks in each frame, some line up.
    """
    height, width = stack.samples.shape[1:3]
    speed = math.hypot(*motion[2:])
    spacing = max(math.sqrt(height * width / _MOST_WINDOWS), stack.sigma * (1 + speed / 8) ** 0.5)
    places = np.mgrid[0:width:spacing, 0:height:spacing].reshape(2, -1).T
    tempered, noise = snr.copy(), scene[4]
    for k in np.flatnonzero(snr > _TAIL_SNR):
        trail = motion[2:] * stack.exposures[k]
        offsets = places - motion[:2] - motion[2:] * stack.times[k]
        others = places[np.hypot(*offsets.T) > math.hypot(*trail) + 2 * stack.fwhm]
        frame, own = stack.samples[k], (motion[:2] + motion[2:] * stack.times[k])[None]
        light, cover = _windows(frame, others, trail, stack.sigma)
        mean, spread = noise[k, min(round(math.hypot(*trail)), noise.shape[1] - 1)]
        # The piece has been fitted to its peak, which a window on the grid misses a little.
        bright = others[light - cover * mean > 0.9 * snr[k] * spread * np.sqrt(cover + 1e-9)]
        # A speck is no rival to a trail that is lit from end to end.
        ends = [_dimmer_end(frame, at, trail, stack.sigma) for at in (bright, own)]
        passed = np.sum(ends[0] > 0.9 * ends[1]) - _ONE_SPECK
        share = passed / max(np.count_nonzero(cover), 1)
        if share > _CHANCE_TAIL * special.ndtr(-0.9 * snr[k]):
            tempered[k] = min(snr[k], -special.ndtri(share / _CHANCE_TAIL))
    return tempered


def _windows(frame: np.ndarray, places: np.ndarray, trail: np.ndarray, sigma: float) -> np.ndarray:
    return motions.windows(frame, np.c_[places, np.tile(trail, (len(places), 1))], sigma).T


def _dimmer_end(frame: np.ndarray, at: np.ndarray, trail: np.ndarray, sigma: float) -> np.ndarray:
    """The light in the fainter of each window's two outer thirds."""
    return np.minimum(
        *(_windows(frame, at + way * trail / 3, trail / 3, sigma)[0] for way in (-1, 1))
    )
