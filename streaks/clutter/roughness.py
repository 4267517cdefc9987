"""The noise as a streak meets it: at the PSF's scale, with faint stars and correlation in it."""

import numpy as np
from scipy import ndimage

from streaks.clutter.mesh import Mesh, cell_moments, centred_cells, fill_gaps, settle
from streaks.clutter.residual import Filtered
from streaks.order_statistics import median, scatter

_CELL = 15  # samples of the filtered image
_CLIP = 3.5
_CLIPPED_RMS = 0.9969


def measure_roughness(filtered: Filtered, usable: np.ndarray) -> tuple[Mesh, Mesh]:
    """The local mean and rms of the `usable` samples, on meshes in units of samples."""
    image = np.where(usable, filtered.values, np.float32(np.nan))
    sample = image[:: max(len(image) // 80, 1), :: max(image.shape[1] // 80, 1)]
    level, typical = median(sample), scatter(sample)
    if not typical > 0.3:  # coarse values, or nothing left to measure on
        level, typical = 0.0, 1.0
    mesh = centred_cells(image.shape, _CELL)
    independent = (mesh.cell * filtered.step / filtered.sigma) ** 2 / (4 * np.pi)
    mean, rms = np.full_like(mesh.values, level), np.full_like(mesh.values, typical)
    for _ in range(2):
        limit = _CLIP * np.maximum(rms, typical)
        share, first, second = cell_moments(image, mesh.holding(mean), limit)
        known = share > 0.25
        rms = fill_gaps(np.where(known, limit * np.sqrt(second), np.nan), typical)
        rms = np.sqrt(ndimage.uniform_filter(np.maximum(rms, 0.2 * typical) ** 2, 3))
        cell_means = np.where(known, mean + limit * first, np.nan)
    mean = settle(fill_gaps(cell_means, level), 1.5 * rms / np.sqrt(independent))
    mean += _lumps(cell_means - mean, median(rms) ** 2 / independent)
    # About the smooth mean, so that structure which the mean does not follow counts as noise.
    variance = second * limit**2 + (2 * first * limit + level - mean) * (level - mean)
    variance = np.maximum(variance, (0.2 * typical) ** 2)
    log_rms = 0.5 * np.log(fill_gaps(np.where(known, variance, np.nan), typical**2))
    error = 0.5 / np.sqrt(independent)
    rms = np.exp(settle(log_rms, 1.5 * error) + error**2) / _CLIPPED_RMS
    # On white noise the answer is known exactly, and measuring it would only add scatter.
    overall = median(rms)
    if usable.mean() > 0.995 and abs(np.log(overall)) < 0.01 + 3 * error / np.sqrt(rms.size):
        rms, overall = rms / overall, 1.0
    # A local departure counts only once it is clearly more than the scatter of the cells.
    doubt = 0.6 * error
    excess = np.log(rms / overall)
    rms = overall * np.exp(excess * np.clip(np.abs(excess) / doubt - 1, 0, 1))
    return mesh.holding(mean), mesh.holding(np.maximum(rms, min(0.8, overall)))


def _lumps(deviations: np.ndarray, noise_variance: float) -> np.ndarray:
    """The Wiener estimate of the unevenness that a crowded sky has from cell to cell."""
    variance = scatter(deviations) ** 2
    if not variance > 1.2 * noise_variance:
        return np.zeros_like(deviations)
    limit = 2.5 * np.sqrt(variance)
    known = np.clip(np.nan_to_num(deviations), -limit, limit)
    return (1 - 1.2 * noise_variance / variance) * ndimage.gaussian_filter(known, 0.55)
