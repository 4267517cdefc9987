"""What a window holds where there is no object."""

import math

import numpy as np

from streaks.common.order_statistics import median, scatter
from streaks.stacking import motions
from streaks.stacking.stack import Stack

_NOISE_WINDOWS = 3000


def window_noise(stack: Stack, longest: float) -> np.ndarray:
    """[frame, length]: the mean and the spread of windows that are thrown down at random."""
    rng = np.random.default_rng(0)
    lengths = np.geomspace(stack.sigma, 1.3 * longest, 9)
    every = np.arange(int(lengths[-1]) + 2)
    table = np.empty((len(stack.samples), len(every), 2))
    for frame, out in zip(stack.samples, table, strict=True):
        places = rng.uniform(0, 1, (_NOISE_WINDOWS, 2)) * frame.shape[1::-1]
        ways = np.exp(1j * rng.uniform(0, np.pi, _NOISE_WINDOWS))
        figures = []
        for length in lengths:
            lines = np.c_[places, length * ways.real, length * ways.imag]
            light, cover = motions.windows(frame, lines, stack.sigma).T
            light, cover = light[cover > 0.3], cover[cover > 0.3]
            scaled = light / np.sqrt(cover)
            core = scaled[np.abs(scaled - median(scaled)) < 4 * scatter(scaled)]
            # With too little data, the frame counts for nothing.
            mean, spread = (core.mean(), core.std()) if len(core) > 50 else (0.0, 1e3)
            figures.append((mean, math.log(spread / _white(length, stack.sigma))))
        means, excess = np.array(figures).T
        out[:, 0] = np.interp(every, lengths, means)
        out[:, 1] = np.exp(np.interp(every, lengths, excess)) * _white(every, stack.sigma)
    return table


def _white(length: np.ndarray | float, sigma: float) -> np.ndarray:
    """Roughly the spread of a window on white noise, so that what is interpolated is flat."""
    return (1 + (length / (2 * math.sqrt(math.pi) * sigma)) ** 2) ** -0.25
