"""The mean and the scatter of a window's light where there is no object."""

import math

import numpy as np

from streaks.common.order_statistics import median, scatter
from streaks.stacking import motions
from streaks.stacking.stack import Stack

_NOISE_WINDOWS = 3000  # for each frame and length
_LEAST_COVER = 0.3  # of a window that is used
_CLIP_SIGMAS = 4.0  # Windows that are further out lie on some object.
# A frame with fewer usable windows is given this noise, so that it counts for nothing.
_FEWEST_WINDOWS, _UNKNOWN_NOISE = 50, 1e3


def window_noise(stack: Stack, longest: float) -> np.ndarray:
    """[frame, length]: the mean and the standard deviation of randomly placed windows."""
    rng = np.random.default_rng(0)
    lengths = np.geomspace(stack.sigma, 1.3 * longest, 9)
    every = np.arange(int(lengths[-1]) + 2)
    table = np.empty((len(stack.samples), len(every), 2))
    for frame, out in zip(stack.samples, table, strict=True):
        places = rng.uniform(0, 1, (_NOISE_WINDOWS, 2)) * frame.shape[1::-1]
        directions = np.exp(1j * rng.uniform(0, np.pi, _NOISE_WINDOWS))
        figures = []
        for length in lengths:
            lines = np.c_[places, length * directions.real, length * directions.imag]
            light, cover = motions.windows(frame, lines, stack.sigma).T
            light, cover = light[cover > _LEAST_COVER], cover[cover > _LEAST_COVER]
            scaled = light / np.sqrt(cover)
            core = scaled[np.abs(scaled - median(scaled)) < _CLIP_SIGMAS * scatter(scaled)]
            is_known = len(core) > _FEWEST_WINDOWS
            mean, spread = (core.mean(), core.std()) if is_known else (0.0, _UNKNOWN_NOISE)
            figures.append((mean, math.log(spread / _white(length, stack.sigma))))
        means, excess = np.array(figures).T
        out[:, 0] = np.interp(every, lengths, means)
        out[:, 1] = np.exp(np.interp(every, lengths, excess)) * _white(every, stack.sigma)
    return table


def _white(length: np.ndarray | float, sigma: float) -> np.ndarray:
    """Roughly the spread of a window on white noise, so that what is interpolated is flat."""
    return (1 + (length / (2 * math.sqrt(math.pi) * sigma)) ** 2) ** -0.25
