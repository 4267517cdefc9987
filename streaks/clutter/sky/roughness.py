"""The noise as a streak meets it: at the PSF's scale, with faint stars and correlation in it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from streaks.clutter.filtering import Filtered
from streaks.clutter.mesh import Mesh, cell_moments, centred_cells, standardise
from streaks.clutter.smoothing import fill_gaps, local_mean, settle
from streaks.common.order_statistics import median, scatter
from streaks.kernels.arrays import Bools2, Bytes2, Floats2
from streaks.kernels.jit import in_bands, kernel

STARLIT = 1.2  # the variance above which a pixel is too near a star to show the sky
_CELL = 15  # samples of the filtered image
_CLIP = 3.5  # sigmas
_CLIPPED_RMS = 0.9969  # of a unit normal, clipped there
_FINEST = 0.3  # sigma: a filtered image that varies less holds coarse values, or nothing
_CALMEST = 0.2  # of the typical rms: a cell under it is saturated or filled in
_CALMEST_MAP = 0.8  # of white noise: what seems calmer than the whole frame is so by chance
_KNOWN = 0.25  # the share of a cell that must be left to measure on
_CORRELATION = 1.5  # the measured ratio of a cell's error to that of independent samples
_EMPTY = 0.005  # the share of samples that chance peaks hide in a frame without stars
_BIAS = 0.01  # of the log of the rms, which clipping and sampling leave
_MAP_ERROR = 0.6  # of a cell's error, left in the smooth map
_UNEVEN = 1.2  # times the variance that noise gives the cells' means: the sky adds the rest
_UNEVEN_CLIP = 2.5  # sigmas
_UNEVEN_CELLS = 0.55  # the sigma by which the unevenness is smoothed, to leave out streaks
_SAMPLES = 80  # along each side, for a first level and rms


def even_out(
    values: np.ndarray,
    variance: np.ndarray,
    flags: np.ndarray,
    filtered: Filtered,
    is_ridge: np.ndarray,
) -> tuple[Mesh, Mesh]:
    """Bring the filtered image to mean 0 and variance 1 everywhere, and the pixels with it."""
    step = filtered.step
    sky = np.empty_like(filtered.values)
    planes = filtered.values, variance, flags, is_ridge
    in_bands(_plain_sky, len(sky), values.size, *planes, step, sky)
    mean, rms = _measure(replace(filtered, values=sky))
    is_blank = filtered.values == 0
    standardise(filtered.values, mean, rms, filtered.values)
    filtered.values[is_blank] = 0
    gain = 2 * np.sqrt(np.pi) * filtered.sigma  # of the filter, for a flat level
    level = Mesh(mean.values / gain, mean.cell * step, mean.y0 * step, mean.x0 * step)
    standardise(values, level, level.holding(rms.values), values)
    return level, level.holding(rms.values)


@kernel
def _plain_sky(
    first: int,
    last: int,
    filtered: Floats2,
    variance: Floats2,
    flags: Bytes2,
    is_ridge: Bools2,
    step: int,
    sky: Floats2,
) -> None:
    """The filtered image, with NaN on flags, stars and ridges."""
    starlit, nan = np.float32(STARLIT), np.float32(np.nan)
    for i in range(first, last):
        marks, spread, ridge = flags[i * step], variance[i * step], is_ridge[i]
        source, target = filtered[i], sky[i]
        if step == 2:  # The compiler can vectorise a stride only if it knows it.
            for j in range(len(target)):
                value = source[j]
                is_hidden = (marks[2 * j] != 0) | (spread[2 * j] >= starlit) | ridge[j]
                target[j] = nan if is_hidden else value
        else:
            for j in range(len(target)):
                x = np.uint64(j * step)
                is_hidden = (marks[x] != 0) | (spread[x] >= starlit) | ridge[j]
                target[j] = nan if is_hidden else source[j]


def _measure(filtered: Filtered) -> tuple[Mesh, Mesh]:
    """The local mean and rms of the samples that are not NaN, on meshes in units of samples."""
    image = filtered.values
    sample = image[:: max(len(image) // _SAMPLES, 1), :: max(image.shape[1] // _SAMPLES, 1)]
    level, typical = median(sample), scatter(sample)
    if not typical > _FINEST:
        level, typical = 0.0, 1.0
    mesh = centred_cells(image.shape, _CELL)
    independent = (mesh.cell * filtered.step / filtered.sigma) ** 2 / (4 * np.pi)
    mean, rms = np.full_like(mesh.values, level), np.full_like(mesh.values, typical)
    for _ in range(2):
        limit = _CLIP * np.maximum(rms, typical)
        share, first, second = cell_moments(image, mesh.holding(mean), limit)
        known = share > _KNOWN
        rms = fill_gaps(np.where(known, limit * np.sqrt(second), np.nan), typical)
        rms = np.sqrt(local_mean(np.maximum(rms, _CALMEST * typical) ** 2))
        cell_means = np.where(known, mean + limit * first, np.nan)
    mean = settle(fill_gaps(cell_means, level), _CORRELATION * rms / np.sqrt(independent))
    mean += _unevenness(cell_means - mean, median(rms) ** 2 / independent)
    # The variance is taken about the smooth mean, so what that does not follow counts as noise.
    variance = second * limit**2 + (2 * first * limit + level - mean) * (level - mean)
    variance = np.maximum(variance, (_CALMEST * typical) ** 2)
    log_rms = 0.5 * np.log(fill_gaps(np.where(known, variance, np.nan), typical**2))
    error = 0.5 / np.sqrt(independent)
    rms = np.exp(settle(log_rms, _CORRELATION * error) + error**2) / _CLIPPED_RMS
    # On white noise the answer is known exactly, and measuring it would only add scatter.
    overall = median(rms)
    is_empty = np.count_nonzero(np.isnan(image)) < _EMPTY * image.size
    if is_empty and abs(np.log(overall)) < _BIAS + 3 * error / np.sqrt(rms.size):
        rms, overall = rms / overall, 1.0
    # A local departure counts only once it is clearly more than the scatter of the cells.
    map_error = _MAP_ERROR * error
    excess = np.log(rms / overall)
    rms = overall * np.exp(excess * np.clip(np.abs(excess) / map_error - 1, 0, 1))
    return mesh.holding(mean), mesh.holding(np.maximum(rms, min(_CALMEST_MAP, overall)))


def _unevenness(deviations: np.ndarray, noise_variance: float) -> np.ndarray:
    """The Wiener estimate of the unevenness that a crowded sky has from cell to cell."""
    variance = scatter(deviations) ** 2
    if not variance > _UNEVEN * noise_variance:
        return np.zeros_like(deviations)
    limit = _UNEVEN_CLIP * np.sqrt(variance)
    known = np.clip(np.nan_to_num(deviations), -limit, limit)
    return (1 - _UNEVEN * noise_variance / variance) * ndimage.gaussian_filter(known, _UNEVEN_CELLS)
