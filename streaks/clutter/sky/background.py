"""The sky's level and the noise of single pixels, across the frame."""

from itertools import product

import numpy as np

from streaks.clutter.medians import column_medians
from streaks.clutter.mesh import Mesh, cell_moments, centred_cells, corner
from streaks.clutter.smoothing import fill_gaps, settle
from streaks.common.order_statistics import median
from streaks.kernels.arrays import Floats2
from streaks.kernels.jit import in_bands, kernel

CELL = 15  # pixels: five times the usual PSF, and odd, so that a cell has a middle pixel
_CELL_FWHM = 4.5  # the side of a background cell for a wider PSF
_WIDEST_FOR_A_CELL = 4.4  # FWHM in pixels, for which the usual cell still serves
_NOISE_CELL = 32  # pixels
_LAG = 4  # pixels between those compared: even for Bayer cells, and past resampling's correlation
_ROW_STRIDE = 3  # between the rows on which the noise is measured
_NOISE_CLIP = 3.0  # sigmas
_CLIPPED_RMS = 0.9848  # of a unit normal that is clipped there
_LEVEL_CLIP = 3.0  # sigmas about a cell's rough level
_CLIPPING_COST = 1.1  # by which clipping raises the error of an rms
_TURNS = 7  # of clipping, which shed a bright star from a cell
_ROUGH_TURNS = 4  # the first of those turns, which take the mean size in place of the rms
_RMS_PER_MEAN = 1.25  # of the size of a normal deviate
_LEAST_LEFT = 0.25  # of a cell's samples, to measure its noise on
_LEAST_SKY = 0.05  # of a cell's pixels, within the clip, for their mean to beat the rough level
_LEVEL_ERROR = 1.2  # of a cell's clipped mean, over that of a plain one
_LEVEL_SAMPLES = 3  # along each side of a cell, for the rough level about which it is clipped
_VARIANCE_SAMPLES = 5  # along each side of a cell, for the variance that a file states
_STATED_ERROR = 0.01  # of the log of a file's own noise map, which has next to no noise


def cell_for(fwhm: float) -> int:
    """Background cells must be large beside the PSF, or they take up a streak."""
    return CELL if fwhm < _WIDEST_FOR_A_CELL else int(_CELL_FWHM * fwhm) | 1


def measure_noise(pixels: np.ndarray, floor: float) -> Mesh:
    """The noise of single pixels, and at least `floor`.

    It is measured on two opposite corners of a square less the other two, in which slopes and
    banding cancel.
    """
    mesh = centred_cells((len(pixels) - _LAG, pixels.shape[1] - _LAG), _NOISE_CELL)
    rms = np.empty(mesh.values.shape, np.float32)
    cell = int(mesh.cell)
    in_bands(_noise_of_cells, len(rms), pixels.size, pixels, *corner(mesh), cell, floor, rms)
    error = _CLIPPING_COST / np.sqrt(2 * cell * cell / _ROW_STRIDE)
    noise = np.exp(settle(np.log(fill_gaps(rms, floor)), error))
    return Mesh(noise, cell, mesh.y0 + _LAG / 2, mesh.x0 + _LAG / 2)


@kernel
def _noise_of_cells(
    first: int,
    last: int,
    pixels: Floats2,
    top: int,
    left: int,
    cell: int,
    floor: float,
    rms: Floats2,
) -> None:
    rows = (cell + _ROW_STRIDE - 1) // _ROW_STRIDE
    sizes = np.empty(rows * cell, np.float32)
    unit, zero, one = np.float32(0.5 / floor), np.float32(0), np.float32(1)
    for i in range(first, last):
        for j in range(rms.shape[1]):
            for k in range(rows):
                y, x = top + i * cell + k * _ROW_STRIDE, left + j * cell
                a, b = pixels[y, x:], pixels[y, x + _LAG :]
                c, d = pixels[y + _LAG, x:], pixels[y + _LAG, x + _LAG :]
                part = sizes[k * cell :]
                for n in range(cell):
                    part[n] = abs((a[n] - b[n]) - (c[n] - d[n])) * unit
            limit, level, count = np.float32(1e15), 1.0, zero
            for turn in range(_TURNS):
                count = total = squares = zero
                for n in range(len(sizes)):
                    inside = sizes[n] < limit
                    size = sizes[n] if inside else zero
                    count += one if inside else zero
                    total += size
                    squares += size * size
                # The mean size sheds outliers faster; the rms is the better estimate at the end.
                level = float(
                    _RMS_PER_MEAN * total / count
                    if turn < _ROUGH_TURNS
                    else np.sqrt(squares / count)
                )
                limit = np.float32(_NOISE_CLIP * max(1.0, level))
            known = count > _LEAST_LEFT * len(sizes)
            rms[i, j] = max(level / _CLIPPED_RMS, 1.0) * floor if known else np.nan


def noise_from_variance(variance: np.ndarray, measured: Mesh) -> Mesh:
    """The file's variance gives the noise its pattern; the pixels still give its scale."""
    mesh = centred_cells(variance.shape, CELL)
    samples = _cell_samples(variance, mesh, _VARIANCE_SAMPLES)
    stated = np.sqrt(column_medians(samples / median(samples)))  # The ratios fit in float32.
    if np.isnan(stated).all():
        return measured
    pattern = np.exp(settle(np.log(fill_gaps(stated / median(stated), 1)), _STATED_ERROR))
    scale = median(measured.on_nodes_of(mesh) / pattern)
    return mesh.holding((pattern * scale).astype(np.float32))


def _cell_samples(image: np.ndarray, mesh: Mesh, side: int) -> np.ndarray:
    """Side x side pixels, spread evenly over each cell, as [sample, row, column]."""
    (rows, columns), cell = mesh.values.shape, int(mesh.cell)
    offsets = [(k - side // 2) * (cell // side) for k in range(side)]
    samples = [
        image[int(mesh.y0 + dy) :: cell, int(mesh.x0 + dx) :: cell][:rows, :columns]
        for dy, dx in product(offsets, repeat=2)
    ]
    return np.array(samples)


def measure_background(pixels: np.ndarray, noise: Mesh, cell: int) -> Mesh:
    """The clipped mean of each cell, smoothed."""
    mesh = centred_cells(pixels.shape, cell)
    sigma = noise.on_nodes_of(mesh)
    rough = column_medians(_cell_samples(pixels, mesh, _LEVEL_SAMPLES))
    share, mean, _ = cell_moments(pixels, mesh.holding(rough), _LEVEL_CLIP * sigma)
    level = np.where(share > _LEAST_SKY, rough + _LEVEL_CLIP * sigma * mean, rough)
    return mesh.holding(
        settle(
            fill_gaps(level, np.nan if np.isfinite(level).any() else median(pixels)),
            _LEVEL_ERROR * sigma / mesh.cell,
        )
    )
