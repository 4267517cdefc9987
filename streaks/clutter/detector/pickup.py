"""Herringbone: interference that the readout picks up, of fixed periods along each row or column.

Its phase changes from line to line, so it is a few sharp peaks only in the spectra of single lines.
"""

import numpy as np
from scipy import fft, ndimage

from streaks.kernels.arrays import Floats2
from streaks.kernels.jit import kernel

_LINES = 24  # sampled across the frame, to tell whether it has pickup
_SPECTRUM_LINES = 128  # sampled to find the frequencies
_PARTS = 3  # of a line. Each must show a peak in most lines, which a train of streaks does not
_SHORTEST_PART = 64  # pixels
_CLIP = 3.0  # pixel sigmas: what is brighter is a star or a streak
_CONTINUUM = 15  # frequencies whose median is the level under a peak
_PEAK = 2.2  # over that level; noise gives 1 +- 0.25
_WORTH_A_FIT = 2.0  # over that level: a fit takes as much noise as it does pickup
_MOST_FREQUENCIES = 48  # that are fitted
_DISTINCT = 0.01  # of a wave's power: what is less is held by its neighbours in frequency
_LONGEST_PERIOD = 40  # pixels: anything longer is left to the background
_LINES_AT_ONCE = 128  # cleaned together, so that they stay in the cache
_BETWEEN_FREQUENCIES = -0.25, 0.25  # cycles: two such waves span any period in a frequency's bin


def remove_pickup(values: np.ndarray) -> None:
    """Fit those waves to each line of a whitened image and subtract them, in place."""
    for lines in (values, values.T):
        if lines.shape[1] >= _PARTS * _SHORTEST_PART and _has_peaks(lines):
            waves = _waves(lines[:: max(len(lines) // _SPECTRUM_LINES, 1)])
            _subtract_waves(values, waves, along_rows=lines is values)


def _subtract_waves(values: np.ndarray, waves: np.ndarray, along_rows: bool) -> None:
    """Both directions work through bands of rows, since columns are slow to read."""
    bands = [slice(top, top + _LINES_AT_ONCE) for top in range(0, len(values), _LINES_AT_ONCE)]
    if along_rows:
        for band in bands:
            values[band] -= _sky(values[band]) @ waves @ waves.T
    else:
        strengths = sum(waves[band].T @ _sky(values[band]) for band in bands)
        for band in bands:
            values[band] -= waves[band] @ strengths


def _waves(lines: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the peaks. A Fourier filter would fail at a line's ends."""
    length = lines.shape[1]
    power = _power(_sky(lines) * np.hanning(length).astype(np.float32)).mean(axis=0)
    excess = _over_continuum(power, length)
    peaks = np.argsort(-excess)[: min(np.sum(excess > _WORTH_A_FIT), _MOST_FREQUENCIES)]
    cycles = np.add.outer(peaks, _BETWEEN_FREQUENCIES).ravel()
    phases = np.outer(np.arange(length), 2 * np.pi / length * cycles).astype(np.float32)
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    strengths, mixes = np.linalg.eigh(waves.T @ waves)
    is_distinct = strengths > _DISTINCT * length
    return waves @ (mixes[:, is_distinct] / np.sqrt(strengths[is_distinct]))


def _sky(lines: np.ndarray) -> np.ndarray:
    """A copy with 0 in place of stars, streaks and missing pixels."""
    return _without_sources(np.ascontiguousarray(lines))


@kernel
def _without_sources(lines: Floats2) -> np.ndarray:
    sky, clip = np.empty(lines.shape, np.float32), np.float32(_CLIP)
    for i in range(len(lines)):
        for j in range(lines.shape[1]):
            sky[i, j] = lines[i, j] if abs(lines[i, j]) < clip else np.float32(0)
    return sky


def _power(lines: np.ndarray) -> np.ndarray:
    spectra = fft.rfft(lines)
    return spectra.real**2 + spectra.imag**2


def _over_continuum(power: np.ndarray, length: int) -> np.ndarray:
    """The power at each frequency over the running median of the spectrum."""
    window = _CONTINUUM * max(length // (_PARTS * _SHORTEST_PART), 1) | 1
    excess = power / (ndimage.median_filter(power, window, mode="mirror") + 1e-9)
    excess[: length // _LONGEST_PERIOD + 1] = 1
    return excess


def _has_peaks(lines: np.ndarray) -> bool:
    length = 1 << (lines.shape[1] // _PARTS).bit_length() - 1
    sample = lines[:: max(len(lines) // _LINES, 1), : _PARTS * length]
    power = np.sort(_power(_sky(sample).reshape(len(sample), _PARTS, length)), axis=0)
    power = power[: 2 * len(sample) // 3].mean(axis=0).min(axis=0)
    return bool(_over_continuum(power, length).max() > _PEAK)
