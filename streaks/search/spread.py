"""How much a window's sum varies where there is no streak: in theory, and on the frame itself."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.kernels.arrays import Doubles1, Floats2
from streaks.kernels.jit import kernel
from streaks.search.pyramid import FIRST_LEVEL

_LINES = 192  # that are sampled down the rows, and as many across them
_SAMPLES_KEPT = 1500  # windows of each length, which give their rms to 2%
_FRACTION_BITS = 32  # of the fixed-point number that holds a line's place in a row
_ONE_SIGMA = 0.159  # of a normal distribution lies over one sigma below its mean
_CORE_RANGES = 1.75  # times the range of +-1 sigma: windows beyond those 3.5 sigma hold streaks
_FEWEST_WINDOWS = 60  # independent ones, which give the rms to a tenth
_ROWS_PER_LENGTH = 0.9  # that a window spans, as a mean over all directions
_OVERHANG = 1.25  # The longest window may have so many times the image's rows.
_CORRELATED_SIGMAS = 5  # of the filter, beyond which two samples share no noise


@dataclass(frozen=True)
class Spread:
    """How the sums of windows are distributed. A window of level n spans 2^n rows of samples."""

    means: np.ndarray  # by level
    excess: np.ndarray  # their rms over that on white noise, by level
    step: int  # pixels between samples
    ceiling: float  # the most that one sample counts for
    raised_to: list[float] = field(default_factory=list)  # thresholds that a busy frame forced

    def at(self, length: float) -> float:
        """The excess for a streak `length` pixels long."""
        level = min(
            math.log2(max(_ROWS_PER_LENGTH * length / self.step, 1)), len(self.excess) - 1.001
        )
        below, above = self.excess[int(level) : int(level) + 2].tolist()
        return below + level % 1 * (above - below)


def top_level(rows: int) -> int:
    return max(int(np.log2(_OVERHANG * rows)), FIRST_LEVEL)


def white_rms(level: np.ndarray | float, slope: np.ndarray, sigma: float) -> np.ndarray:
    """The rms of a window's sum on white noise, with the filter's `sigma` in samples."""
    rows = 2.0**level
    variance = rows + np.zeros_like(slope)
    for lag in range(1, int(_CORRELATED_SIGMAS * sigma) + 2):
        whole, part = np.divmod(lag * np.abs(slope), 1)
        near, far = (np.exp(-(lag**2 + drift**2) / (4 * sigma**2)) for drift in (whole, whole + 1))
        variance += 2 * np.maximum(rows - lag, 0) * (near + part * (far - near))
    return np.sqrt(variance)


@lru_cache(maxsize=64)
def white_table(top: int, sigma: float) -> np.ndarray:
    """`white_rms` as [level, L + shift]."""
    table = np.ones((top + 1, 2 * 2**top + 1))
    for level in range(top + 1):
        slopes = np.linspace(-1, 1, 2 * 2**level + 1)
        table[level, : len(slopes)] = white_rms(level, slopes, sigma)
    return table


@lru_cache(maxsize=64)
def _sample_lines(top: int, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Slopes spread evenly but out of step with the starts, and their rms on white noise."""
    slopes = 2 * (np.arange(_LINES) * (np.sqrt(5) - 1) / 2 % 1) - 1
    return slopes, white_rms(np.arange(top + 1)[:, None], slopes, sigma).astype(np.float32)


def measure_spread(filtered: Filtered, ceiling: float, least: float = 1.0) -> Spread:
    """From a sample of lines. No excess comes out under `least`."""
    top = top_level(max(filtered.values.shape))
    slopes, white = _sample_lines(top, round(filtered.sigma / filtered.step, 2))
    running = [_running_sums(filtered.values, ceiling, slopes, across) for across in (False, True)]
    means, excess = np.zeros(top + 1), np.ones(top + 1)
    mean_sample = sum(float(sums[-1].sum()) for sums in running) / sum(
        sums.size for sums in running
    )
    for level in range(FIRST_LEVEL, top + 1):
        size = 2**level
        stride = size * max(_LINES * max(filtered.values.shape) // (size * _SAMPLES_KEPT), 1)
        windows = np.concatenate(
            [
                ((sums[size::stride] - sums[:-size:stride]) / white[level]).ravel()
                for sums in running
            ]
        )
        windows = np.sort(windows[windows != 0])
        # Small fields hold few independent windows, however many are drawn.
        count = min(len(windows), filtered.values.size / 3)
        means[level], excess[level] = size * mean_sample, excess[level - 1]
        if count < _FEWEST_WINDOWS:
            continue
        excess[level] = max(_core_rms(windows) * (1 - 1 / math.sqrt(count)), least)
    excess[:FIRST_LEVEL] = excess[FIRST_LEVEL]
    return Spread(means, excess, filtered.step, ceiling)


def _core_rms(ordered: np.ndarray) -> float:
    low, middle, high = (
        ordered.item(int(len(ordered) * share)) for share in (_ONE_SIGMA, 0.5, 1 - _ONE_SIGMA)
    )
    reach = _CORE_RANGES * (high - low)
    core = ordered[ordered.searchsorted(middle - reach) : ordered.searchsorted(middle + reach)]
    core = core - core.sum() / max(len(core), 1)
    return math.sqrt(core @ core / len(core)) if len(core) > 1 else 1.0


@kernel
def _running_sums(image: Floats2, ceiling: float, slopes: Doubles1, across: bool) -> np.ndarray:
    """Cumulative sums, [step, line], along lines that cross the image and wrap around its sides."""
    height, width = image.shape[::-1] if across else image.shape
    samples, down, aside = image.reshape(-1), 1 if across else width, height if across else 1
    sums = np.zeros((height + 1, len(slopes)), np.float32)
    most, whole, lines = np.float32(ceiling), width << _FRACTION_BITS, len(slopes)
    places, rates = np.empty(lines, np.int64), np.empty(lines, np.int64)
    for line in range(lines):
        places[line] = int((line + 0.5) * whole / lines)
        rates[line] = int(slopes[line] * (1 << _FRACTION_BITS))
    seen = np.empty(lines, np.float32)
    for y in range(height):
        for line in range(lines):
            seen[line] = samples[np.uint64(y * down + (places[line] >> _FRACTION_BITS) * aside)]
        before, after = sums[y], sums[y + 1]
        for line in range(lines):
            value = most if seen[line] > most else seen[line]
            after[line] = before[line] + (-most if value < -most else value)
        for line in range(lines):
            x = places[line] + rates[line]
            places[line] = x + whole if x < 0 else x - whole if x >= whole else x
    return sums
