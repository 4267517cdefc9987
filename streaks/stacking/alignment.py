"""How the frames of a series lie over each other, and the grid that they are laid on.

A matrix is 3 x 3, and takes (x, y, 1) on the grid or in the reference frame to a frame's pixels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streaks.clutter.series.registration import FEWEST_STARS, Registration, register, stars_of
from streaks.clutter.stars.sources import Sources
from streaks.common.order_statistics import median
from streaks.kernels.arrays import Doubles2, Floats3
from streaks.kernels.jit import kernel
from streaks.stacking.layers import Layer

LEAST_TRAVEL_FWHM = 2.0  # against the stars: what moves less may be a star that varies
# A move of less than this from frame to frame is slow: that of a mount which drifts, or follows an
# asteroid. The geostationary satellites, of which many move alike, pass the stars faster.
SLOW_DRIFT_FWHM = 3.0
# A drift is even if the frames stray from it by under so many FWHM, or this share of its length.
_UNEVEN_FWHM, _UNEVEN_SHARE = 0.5, 0.03
_UNSEEN_TRAIL_FWHM = 0.7  # Stars that trail by less look round.
_TRAIL_BROADENING = 8 * np.log(2) / 12  # A trail adds this times its squared length to FWHM^2.
# The stars must show only this share of that, as the axes of a nearly round source are measured
# only to 45 degrees.
_SHOWN_SHARE = 0.25
_SHAPE_STARS = 30  # the brightest, whose shapes are used
_SAME_PIXEL_PX = 1.0  # A source that moves by less between two frames has stayed on the detector.


def has_long_trails(sources: Sources) -> bool:
    """Whether the stars are too long to be registered, so that they would pass for movers."""
    is_long = sources.is_ridge[:_SHAPE_STARS]
    return bool(2 * is_long.sum() >= len(is_long))


def registered(layers: Sequence[Layer]) -> dict[int, Registration]:
    """The registration of each layer that matches a reference layer, by its index.

    The reference is that of the three layers nearest the middle time which most others match.
    """
    same = Registration(np.eye(2, 3), 1.0)
    has_stars = [len(stars_of(layer.sources)[0]) >= FEWEST_STARS for layer in layers]
    if not any(has_stars):  # Nothing shows that the field moved.
        return dict.fromkeys(range(len(layers)), same)
    middle = median(np.array([layer.time_s for layer in layers]))
    best: dict[int, Registration] = {}
    starred = [n for n, has in enumerate(has_stars) if has]
    for own in sorted(starred, key=lambda n: abs(layers[n].time_s - middle))[:3]:
        ours, fwhm = layers[own].sources, layers[own].psf.fwhm
        found = (
            same if n == own else _register(ours, x.sources, fwhm) for n, x in enumerate(layers)
        )
        best = max(best, {n: match for n, match in enumerate(found) if match}, key=len)
        if 2 * len(best) > len(layers):
            break
    return best


def _register(ours: Sources, theirs: Sources, fwhm: float) -> Registration | None:
    """Register two frames, if possible without a minority of sources that keep their pixels.

    Those are defects of the detector, or satellites that stand still in a fixed camera.
    """
    (here, _), (there, _) = stars_of(ours), stars_of(theirs)
    kept = here[np.abs(here[:, None] - there).min(axis=1, initial=np.inf) < _SAME_PIXEL_PX]
    if FEWEST_STARS <= len(kept) < min(len(here), len(there)) / 2:
        places = ours.x + 1j * ours.y
        stars = replace(ours, is_ridge=ours.is_ridge | np.isin(places, kept))
        if match := register(stars, theirs, fwhm):
            return match
    return register(ours, theirs, fwhm)


def camera_drift(layers: list[Layer], matrices: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The velocity of a camera that moves evenly across the stars, as one at rest does; else zero.

    It is in pixels of the reference frame in one exposure. A camera that only steps from frame to
    frame, and follows the stars while it exposes, has none.
    """
    height, width = layers[0].shape
    centres = (np.linalg.inv(matrices) @ (width / 2, height / 2, 1))[:, :2]
    drift, start = np.polyfit(times, centres, 1)
    scatter = np.linalg.norm(centres - start - np.outer(times, drift)) / np.sqrt(len(times))
    middle, trail = len(layers) // 2, float(np.linalg.norm(drift))
    fwhm, travel = layers[middle].psf.fwhm, trail * np.ptp(times)
    is_even = scatter < max(_UNEVEN_FWHM * fwhm, _UNEVEN_SHARE * travel)
    if not is_even or travel < LEAST_TRAVEL_FWHM * fwhm:
        return np.zeros(2)
    shows = _do_stars_trail(layers[middle], matrices[middle, :2, :2] @ drift)
    return drift if shows or trail < _UNSEEN_TRAIL_FWHM * fwhm else np.zeros(2)


def _do_stars_trail(layer: Layer, trail: np.ndarray) -> bool:
    """Whether the stars are drawn out as this trail would make them."""
    stars = layer.sources
    along = np.cos(2 * (stars.angle - np.arctan2(trail[1], trail[0])))
    excess = ((stars.major**2 - stars.minor**2) * along)[:_SHAPE_STARS]
    return bool(median(excess) > _SHOWN_SHARE * _TRAIL_BROADENING * (trail @ trail))


def grid_over(
    layers: list[Layer], matrices: np.ndarray, step: float, fewest: int, margin: float
) -> tuple[np.ndarray, tuple[int, int]]:
    """The matrices and the shape of a grid over what at least `fewest` frames see.

    It reaches past the reference frame by no more than `margin` times that frame's sides.
    """
    corners = np.array(
        [
            np.linalg.solve(matrix, [[0, width, 0, width], [0, 0, height, height], [1] * 4])[:2]
            for matrix, (height, width) in zip(matrices, (x.shape for x in layers), strict=True)
        ]
    )
    sides = np.array(layers[0].shape[::-1])
    low = np.sort(corners.min(axis=2), axis=0)[fewest - 1].clip(-margin * sides)
    high = np.sort(corners.max(axis=2), axis=0)[-fewest].clip(0, (1 + margin) * sides)
    left, top = np.floor(low)
    width, height = np.maximum((high - (left, top)) / step, 2).astype(int).tolist()
    return matrices @ [[step, 0, left], [0, step, top], [0, 0, 1]], (height, width)


def on_grid(layers: list[Layer], matrices: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The layers' samples, resampled to the grid, as [frame, y, x]."""
    samples = np.empty((len(layers), *shape, 2), np.float32)
    for layer, matrix, out in zip(layers, matrices, samples, strict=True):
        resample(layer.samples, matrix / layer.step, out)
    return samples


@kernel
def resample(samples: Floats3, matrix: Doubles2, out: Floats3) -> None:
    """Fill `out` by bilinear interpolation where `matrix` maps its points, with zero outside."""
    height, width = samples.shape[:2]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            x = matrix[0, 0] * column + matrix[0, 1] * row + matrix[0, 2]
            y = matrix[1, 0] * column + matrix[1, 1] * row + matrix[1, 2]
            if not (0 <= x < width - 1 and 0 <= y < height - 1):
                out[row, column, 0] = out[row, column, 1] = 0
                continue
            i, j, k, n = np.uint64(y), np.uint64(x), np.uint64(y + 1), np.uint64(x + 1)
            s, t = np.float32(x - j), np.float32(y - i)
            for part in range(2):
                lower = samples[i, j, part] + s * (samples[i, n, part] - samples[i, j, part])
                upper = samples[k, j, part] + s * (samples[k, n, part] - samples[k, j, part])
                out[row, column, part] = lower + t * (upper - lower)
