"""From false alarms a frame to a threshold in sigma."""

import math

from streaks.constants import FWHM_PER_SIGMA

SHORTEST_FWHM = 4.0  # the shortest streak sought, in widths of the PSF

# The expected number of noise peaks above h is _PEAKS * cells * octaves * h^_POWER * exp(-h^2 / 2):
# a smooth Gaussian field's law, with the constant fitted by benchmarks/false_alarms.py.
_PEAKS = 3e-2
_POWER = 3.0


def threshold_for(
    false_alarms: float, pixels: float, longest: float, fwhm: float, share: float = 1.0
) -> float:
    """The SNR that noise exceeds `false_alarms` times in `pixels` and a `share` of directions.

    Each doubling of length halves the independent places and doubles the independent directions,
    so every octave up to `longest` adds the same number of trials.
    """
    cells = share * pixels / (fwhm / FWHM_PER_SIGMA) ** 2
    octaves = max(math.log2(max(longest / (SHORTEST_FWHM * fwhm), 1)) - 1, 0.5)
    threshold = 6.0
    for _ in range(8):
        trials = _PEAKS * cells * octaves * threshold**_POWER
        threshold = math.sqrt(max(2 * math.log(trials / false_alarms), 9.0))
    return threshold
