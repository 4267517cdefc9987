"""Clutter removal for the peers, which have none of their own. It uses nothing of `streaks`."""

import math

import numpy as np
import sep
from peers_frames import FWHM, SATURATION, SPIKE_ANGLE
from scipy import ndimage

SIGMA = FWHM / 2.355
RING = np.exp(2j * np.pi * np.arange(48) / 48)
RADII = np.arange(4, 48)


def clean(pixels: np.ndarray, sky: str) -> np.ndarray:
    """The frame in units of its noise, with NaN on clutter."""
    if sky == "noise":  # a background map or a mask could only eat into the streak
        level = np.median(pixels)
        return (pixels - level) / np.float32(1.4826 * np.median(np.abs(pixels - level)))
    background = sep.Background(pixels)  # SExtractor's method, with its usual 64 px mesh
    image = (pixels - background.back()) / np.float32(background.globalrms)
    image[_defects(image)] = np.nan
    image[_sources(smooth(image)) | _spikes(pixels)] = np.nan
    # What the masks missed must not outweigh a streak, whose ridge is this high only when obvious.
    return np.clip(image, -4, 4)


def smooth(image: np.ndarray, sigma: float = SIGMA) -> np.ndarray:
    """Filtered with a Gaussian, by default the PSF, and again in units of the noise."""
    return ndimage.gaussian_filter(np.nan_to_num(image), sigma) * (2 * math.sqrt(math.pi) * sigma)


def _defects(image: np.ndarray) -> np.ndarray:
    """Hot pixels and cosmic rays, which are sharper than the PSF, and bad columns."""
    local = ndimage.median_filter(image, 3)
    excess = image - local
    columns = np.median(image, axis=0)
    bad_columns = columns - ndimage.median_filter(columns, 3, mode="mirror") > 1
    return (excess > 4 + np.abs(local)) | bad_columns


def _sources(smoothed: np.ndarray) -> np.ndarray:
    """Discs on stars and galaxies. A source extractor's masks would cover bright streaks too."""
    mask = np.zeros(smoothed.shape, bool)
    is_peak = (smoothed > 4.5) & (smoothed == ndimage.maximum_filter(smoothed, 5))
    for y, x in np.argwhere(is_peak):
        places = complex(x, y) + RADII[:, None] * RING
        rings = ndimage.map_coordinates(smoothed, [places.imag, places.real], order=1)
        profile = np.median(rings, axis=1)
        rays = (rings - profile[:, None])[RADII <= 4 * FWHM].min(axis=0)
        if rays.max() > 0.25 * smoothed[y, x]:  # a ridge leads away from it: a knot of a streak
            continue
        radius = RADII[np.argmax(np.append(profile[:-1] < 1.5, True))]
        box = tuple(slice(max(c - radius, 0), c + radius + 1) for c in (y, x))
        ys, xs = np.indices(mask[box].shape)
        mask[box] |= np.hypot(ys + box[0].start - y, xs + box[1].start - x) <= radius
    return mask


def _spikes(pixels: np.ndarray) -> np.ndarray:
    """The diffraction spikes of saturated stars, whose angle an observer knows."""
    mask = np.zeros(pixels.shape, bool)
    labels, count = ndimage.label(pixels >= SATURATION)
    for y, x in ndimage.center_of_mass(labels > 0, labels, range(1, count + 1)):
        ys, xs = np.indices(pixels.shape)
        offsets = (xs - x + 1j * (ys - y)) * np.exp(-1j * math.radians(SPIKE_ANGLE))
        across = np.minimum(np.abs(offsets.real), np.abs(offsets.imag))
        mask |= (across < 1.5 * FWHM) & (np.abs(offsets) < 100)  # by then under 0.25 sigma
    return mask
