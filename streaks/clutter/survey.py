"""A first look at a frame: its scale, its sources, the width of its stars and its ridges."""

from dataclasses import dataclass, replace

import numpy as np

from streaks.clutter.detector.defects import flag_defects
from streaks.clutter.filtering import Filtered, sampling_for, significance
from streaks.clutter.mesh import Mesh
from streaks.clutter.sky.background import CELL, cell_for
from streaks.clutter.sky.scaling import Scaled, scale_by_noise
from streaks.clutter.smoothing import dilated
from streaks.clutter.stars.psf_width import DEFAULT_FWHM, measure_fwhm
from streaks.clutter.stars.sources import Sources, find_sources, ridge_crests
from streaks.common.order_statistics import median
from streaks.frames.frame import Frame

_WIDER = 1.25  # a PSF this much wider than was assumed is worth filtering again
_TRAIN_ROUNDS = 4  # at most; each shows the streaks that the one before took for noise
_TRAIN = 0.04  # the share of a frame on bright ridges, above which they spoil the background
_CLOSE_RIDGES = 0.01  # the share of a frame on ridges, from which they may fill a cell of the noise
_NOISY_RIDGES = 1.5  # times the median noise: where it is so high, it was measured on ridges
_RIDGE_STRIDE = 4  # samples: a train covers so much that every fourth shows it


@dataclass(frozen=True)
class Survey:
    """A ridge is a source too long for a star, such as a bright streak."""

    scaled: Scaled
    flags: np.ndarray
    filtered: Filtered
    spread: float  # the noise at the PSF's scale, over that of single pixels
    sources: Sources
    fwhm: float
    is_fwhm_measured: bool
    psf_stars: np.ndarray  # the sources that are fit to model the PSF
    crests: np.ndarray  # like `filtered`: the height of each long ridge
    is_ridge: np.ndarray  # the samples on and beside those crests


def survey(frame: Frame, stated_fwhm: float | None) -> Survey:
    """Most frames need one look. One whose stars are wider than was assumed gets a second."""
    fwhm = stated_fwhm or DEFAULT_FWHM
    scaled, flags = _scaled(frame, fwhm)
    for is_second_look in (False, True):
        filtered, spread = significance(scaled.values, None, flags, fwhm)
        sources = find_sources(filtered)
        measured, psf_stars = measure_fwhm(scaled.values, flags, scaled.noise, sources)
        measured = stated_fwhm or measured or (filtered.fwhm if is_second_look else None)
        is_wider, fwhm = (measured or fwhm) > _WIDER * fwhm, measured or fwhm
        if is_second_look or not is_wider:
            break
        if cell_for(fwhm) > CELL:
            scaled, flags = _scaled(frame, fwhm)
    if sampling_for(fwhm)[0] != filtered.step:
        filtered, spread = significance(scaled.values, None, flags, fwhm)
    crests = ridge_crests(sources, filtered)
    of_stars = sources, fwhm, measured is not None, psf_stars
    return Survey(scaled, flags, filtered, spread, *of_stars, crests, _around(crests))


def beneath_trains(frame: Frame, seen: Survey) -> Survey:
    """Measure the background and the noise between a train's streaks, which raise both."""
    for turn in range(_TRAIN_ROUNDS):
        step, noise, (height, width) = seen.filtered.step, seen.scaled.noise, seen.flags.shape
        raises_noise = _passes_for_noise(seen.is_ridge, step, noise)
        is_train = np.count_nonzero(seen.is_ridge) > _TRAIN * seen.is_ridge.size
        if not (raises_noise or turn or is_train):
            break
        ignored = dilated(seen.is_ridge.copy()) if raises_noise or turn else seen.is_ridge
        if raises_noise:
            local = noise.on_nodes_of(Mesh(seen.filtered.values, step, 0, 0))
            ignored |= local > _NOISY_RIDGES * median(noise.values)
        ignored = ignored.repeat(step, 0).repeat(step, 1)[:height, :width]
        scaled, flags = _scaled(frame, seen.fwhm, ignored)
        seen = replace(seen, scaled=scaled, flags=flags)
        if not raises_noise:
            break
        filtered, spread = significance(scaled.values, None, flags, seen.fwhm)
        crests = np.maximum(seen.crests, ridge_crests(find_sources(filtered), filtered))
        seen = replace(seen, filtered=filtered, spread=spread)
        seen = replace(seen, crests=crests, is_ridge=_around(crests))
    return seen


def _scaled(
    frame: Frame, fwhm: float, ignored: np.ndarray | None = None
) -> tuple[Scaled, np.ndarray]:
    scaled = scale_by_noise(frame, cell_for(fwhm), ignored)
    return scaled, flag_defects(scaled.values)


def _around(crests: np.ndarray) -> np.ndarray:
    return dilated(dilated(crests > 0))


def _passes_for_noise(is_ridge: np.ndarray, step: int, noise: Mesh) -> bool:
    """Whether ridges lie so close together that the noise was measured on them."""
    sample = is_ridge[::_RIDGE_STRIDE, ::_RIDGE_STRIDE]
    y, x = np.multiply(np.nonzero(sample), float(_RIDGE_STRIDE * step))
    is_common = len(x) > _CLOSE_RIDGES * sample.size
    return is_common and median(noise.at(x, y)) > _NOISY_RIDGES * median(noise.values)
