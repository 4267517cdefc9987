"""A streak laid flat, from end 0 on the left to end 1 on the right."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.measure.places import point_on
from streaks.measure.streak import Streak
from streaks.report.drawing.images import finite, smoothed, spread, summed
from streaks.result import Stages
from streaks.vetting.finding import Rejected

_MAX_COLUMNS = 560
# A faint streak is averaged along its line until its ridge stands this far over the noise.
_VISIBLE_SIGMA = 4.0


@dataclass(frozen=True)
class Cutout:
    """Tones with `along` on the columns and `across` on the rows; the ranges are outer edges."""

    recorded: np.ndarray  # stars and all
    enhanced: np.ndarray | None  # without stars, averaged along the line, if the streak needs it
    control: np.ndarray | None  # the same of an empty line beside it, on the same grey scale
    smoothing: float  # the length of that average, in pixels
    along: tuple[float, float]  # pixels from end 0
    across: tuple[float, float]  # pixels from the line, along (-sin angle, cos angle)


def as_streak(candidate: Rejected) -> Streak:
    """A rejected candidate as something to draw. It has no errors and no flux."""
    ends = candidate.x0, candidate.y0, candidate.x1, candidate.y1
    return Streak(*ends, 0, 0, 0, candidate.fwhm, candidate.snr, 0, 0)


def cutout(stages: Stages, streak: Streak, others: Sequence[Streak] = ()) -> Cutout:
    """`others` are the frame's streaks, which the empty line should avoid."""
    length, fwhm = streak.length, streak.fwhm
    # SNR grows as the root of length, so this much of the streak reaches the visible level.
    smoothing = length * min((_VISIBLE_SIGMA / max(streak.snr, 1.0)) ** 2, 0.4)
    height = 8 * fwhm + 24
    # A short streak gets more sky, or it would be stretched out of all shape.
    margin = max(6 * fwhm, 0.08 * length, 1.2 * smoothing, (3.5 * height - length) / 2)
    row_bin = max(1, int(fwhm / 3))
    column_bin = max(row_bin, math.ceil((length + 2 * margin) / _MAX_COLUMNS))
    coarse_bin = column_bin * max(1, int(smoothing / 8 / column_bin))
    along = _centred(length + 2 * margin, coarse_bin) + np.float32(length / 2)
    across = _centred(height, row_bin)

    x, y = point_on(streak, along, across[:, None])
    recorded = summed(_sample(stages.residual, x, y), row_bin, column_bin)
    ridge = _ridge(recorded, length / column_bin, 0.9)

    def averaged(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        values, usable = _sample(stages.searched, x, y), _is_usable(stages.masked, x, y)
        sums, weights = (summed(image, row_bin, coarse_bin) for image in (values * usable, usable))
        return _significance(sums, weights, smoothing / coarse_bin, fwhm / FWHM_PER_SIGMA / row_bin)

    enhanced = control = None
    if smoothing > fwhm:
        seen = averaged(x, y)
        white = max(1.1 * _ridge(seen, length / coarse_bin, 0.8), 3.5 * spread(seen)) or 1.0
        beside = across[:, None] + _empty_offset(streak, others, height, stages.residual.shape)
        empty = averaged(*point_on(streak, along, beside))
        enhanced, control = (np.clip((s / white + 0.3) / 1.3, 0, 1) ** 1.6 for s in (seen, empty))
        control = control if empty.any() else None  # a narrow frame has no sky beside the line
    return Cutout(
        _stretched(recorded, spread(recorded) or 1.0, ridge),
        enhanced,
        control,
        smoothing,
        (float(along[0]) - 0.5, float(along[-1]) + 0.5),
        (float(across[0]) - 0.5, float(across[-1]) + 0.5),
    )


def _empty_offset(
    streak: Streak, others: Sequence[Streak], step: float, shape: tuple[int, ...]
) -> float:
    """How far aside lies the parallel line that is most within the frame and clear of streaks."""
    offsets = step * np.array([1, -1, 2, -2, 3, -3], np.float32)
    x, y = point_on(streak, np.linspace(0, streak.length, 32), offsets[:, None])
    is_clear = (x >= 0) & (x < shape[1]) & (y >= 0) & (y < shape[0])
    for other in others:
        turn = np.exp(-1j * math.radians(other.angle))
        place = (x - other.x0 + 1j * (y - other.y0)) * turn
        is_clear &= abs(place - place.real.clip(0, other.length)) > step / 2
    return offsets[is_clear.sum(axis=1).argmax()]


def _centred(extent: float, binning: int) -> np.ndarray:
    """Steps of one pixel about zero, which fill an odd number of bins."""
    count = (math.ceil(extent / binning) | 1) * binning
    return np.arange(count, dtype=np.float32) - np.float32((count - 1) / 2)


def _is_inside(shape: tuple[int, ...], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (x >= -0.5) & (x <= shape[1] - 0.5) & (y >= -0.5) & (y <= shape[0] - 0.5)


def _is_usable(mask: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether each point is in the frame, on a pixel that is not masked."""
    nearest = np.rint(y).astype(np.intp) * mask.shape[1] + np.rint(x).astype(np.intp)
    return _is_inside(mask.shape, x, y) & ~mask.take(nearest, mode="clip")


def _sample(image: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The image, interpolated, with zeros beyond its edges."""
    rows, columns = image.shape
    left, low = np.floor(x).clip(0, columns - 2), np.floor(y).clip(0, rows - 2)
    dx, dy = x - left, y - low
    index = low.astype(np.intp) * columns + left.astype(np.intp)
    flat = image.ravel()
    a, b, c, d = (flat[offset:].take(index) for offset in (0, 1, columns, columns + 1))
    with np.errstate(invalid="ignore", over="ignore"):
        below = a + (b - a) * dx
        values = (below + (c + (d - c) * dx - below) * dy) * _is_inside(image.shape, x, y)
    return finite(values)


def _ridge(image: np.ndarray, length: float, quantile: float) -> float:
    """A quantile of the middle row between the ends."""
    row, middle = image[len(image) // 2], image.shape[1] // 2
    half = int(length / 2)
    between = np.sort(row[middle - half : middle + half + 1])
    return float(between[int(quantile * (between.size - 1))])


def _stretched(image: np.ndarray, noise: float, ridge: float) -> np.ndarray:
    """Linear near the noise and logarithmic above, with the ridge just short of white."""
    top = max(1.5 * ridge / noise, 4.5)
    black, white = math.asinh(-1.5 / 3), math.asinh(top / 3)
    return np.clip((np.arcsinh(image / np.float32(3 * noise)) - black) / (white - black), 0, 1)


def _significance(
    values: np.ndarray, weights: np.ndarray, smoothing: float, sigma: float
) -> np.ndarray:
    """Significance after averaging. The sky on both sides is treated just as the streak is."""
    both = np.stack([values, weights], axis=1)
    # Two running sums of this width make a triangle with the noise of one `smoothing` long.
    half = max(1, round(smoothing / 3))
    both = _running_sum(_running_sum(both, half), half)
    for _ in range(max(1, round(2 * sigma**2))):
        both = smoothed(both)
    return both[:, 0] / np.sqrt(np.maximum(both[:, 1], 1))


def _running_sum(image: np.ndarray, half: int) -> np.ndarray:
    """Sums over 2 * half + 1 neighbours on the last axis, with zeros beyond the edges."""
    padded = np.zeros((*image.shape[:-1], image.shape[-1] + 2 * half + 1), np.float32)
    padded[..., half + 1 : -half] = image
    total = np.cumsum(padded, axis=-1)
    return total[..., 2 * half + 1 :] - total[..., : image.shape[-1]]
