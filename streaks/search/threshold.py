"""From false alarms a frame to a threshold in sigma."""

import math

from streaks.common.constants import FWHM_PER_SIGMA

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
    return peak_threshold(_PEAKS * cells * octaves, _POWER, false_alarms)


def share_above(snr: float, threshold: float) -> float:
    """Of the noise peaks that pass a threshold, the share that also reach `snr`."""
    snr = max(snr, threshold)
    return (snr / threshold) ** _POWER * math.exp((threshold**2 - snr**2) / 2)


def peak_threshold(peaks: float, power: float, false_alarms: float, lowest: float = 3.0) -> float:
    """The h at which `peaks` * h^`power` * exp(-h^2 / 2) has fallen to `false_alarms`."""
    threshold = 6.0
    for _ in range(8):
        trials = peaks * threshold**power
        threshold = math.sqrt(max(2 * math.log(trials / false_alarms), lowest**2))
    return threshold
