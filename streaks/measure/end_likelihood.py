"""How well a step in a streak's light, at each of many places, explains its light curve.

The step is blurred by the PSF, or more if the streak fades. The streak's level, how much it
flickers, the other light in each bin and one unnoticed star at the step are nuisance parameters.
"""

import numpy as np
from scipy.special import ndtr

from streaks.kernels.arrays import Doubles1
from streaks.kernels.jit import helper, kernel

# A streak is steady, scintillates or flashes. These are the RMS of its light over its level, and
# the log of the prior odds of each. Only on a steady streak can a star be told from its own light.
_FLICKER = np.array([0.03, 0.2, 1.0])
_FLICKER_LOG_ODDS = np.array([0.0, -2.0, -5.0])
_MODEL_ERROR = 0.03  # of the light in a bin, from the sampling and the shape of the PSF
_WINGS = 0.04  # of a step's or a star's height: the most that the PSF's wings add beside it
_WING_BLURS = 3.0  # from a step, at which its wings have halved
_OTHER_LIGHT_COST = 1.4  # chi-square for each bin that needs other light, which is a coincidence
_STAR_OFFSETS = np.linspace(
    -2, 4, 29
)  # blurs past a step, where a star may be mistaken for the end
_STAR_REACH = 7.0  # blurs from the step, which hold the light of all those stars
_NEGLIGIBLE = 5.0  # under the best log likelihood: no star is tried if none could bring it nearer
# The last bits of a vectorised sum can differ from run to run, and a table's values must not.
_PRECISION = 2.0**-16
_STEP_REACH, _STEP_SAMPLES = 4, 128  # of the table below, in sigmas and to one sigma
_STEP = ndtr(np.arange(-_STEP_REACH, _STEP_REACH, 1 / _STEP_SAMPLES) + 0.5 / _STEP_SAMPLES)


@kernel
def log_likelihoods(
    u: Doubles1,
    light: Doubles1,
    variance: Doubles1,
    other_light: Doubles1,
    places: Doubles1,
    softness: Doubles1,
    blur: float,
    amplitude: float,
    star_odds: float,
) -> np.ndarray:
    """As [flicker, step], for steps that fall to half at `places` with a sigma of `softness`.

    `amplitude` is the scale of the priors on the streak's level and on a star's height, and
    `star_odds` are the prior odds of a star at the step.
    """
    count, logs = len(u), np.empty((len(_FLICKER), len(places)))
    level_weight = 1 / (variance + other_light**2 + (_MODEL_ERROR * amplitude) ** 2)
    variance = variance + (_MODEL_ERROR * light) ** 2
    reach, best = _STAR_REACH * blur, -np.inf
    step, weight = np.empty(count), np.empty(count)
    misfit, other = np.empty(count), np.empty(count)
    for n, place in enumerate(places):
        signal, norm, scale = 0.0, amplitude**-2, _STEP_SAMPLES / softness[n]
        for k in range(count):
            entry = (place - u[k]) * scale + _STEP_REACH * _STEP_SAMPLES
            step[k] = _STEP[np.uint64(min(max(entry, 0), len(_STEP) - 1))]
            signal += level_weight[k] * step[k] * light[k]
            norm += level_weight[k] * step[k] ** 2
        level = max(signal, 0) / norm
        # Other light can only add, so a bin that is dimmer than the step always counts against it.
        for k in range(count):
            wings = (
                _WINGS * level * (1 - step[k]) / (1 + ((place - u[k]) / (_WING_BLURS * blur)) ** 2)
            )
            surplus = light[k] - level * step[k]
            surplus -= min(max(surplus, 0.0), wings)
            other[k] = min(max(surplus, 0.0), other_light[k])
            misfit[k] = surplus - other[k]
        for row, flicker in enumerate(_FLICKER):
            chi_square, determinant = 0.0, 1.0
            for k in range(count):
                weight[k] = 1 / (variance[k] + (flicker * level * step[k]) ** 2)
                chi_square += weight[k] * misfit[k] ** 2
                chi_square += min(weight[k] * other[k] ** 2, _OTHER_LIGHT_COST)
                determinant *= weight[k] * variance[k]
            logs[row, n] = _FLICKER_LOG_ODDS[row] + (np.log(determinant + 1e-300) - chi_square) / 2
            if row == 0 and star_odds > 0:
                near = slice(np.searchsorted(u, place - reach), np.searchsorted(u, place + reach))
                most = np.sum(weight[near] * np.maximum(misfit[near], 0) ** 2) / 2
                if logs[row, n] + most > best - _NEGLIGIBLE:
                    blurs = (u[near] - place) / blur
                    star = _star_evidence(blurs, misfit[near], other[near], weight[near], amplitude)
                    logs[row, n] += np.logaddexp(0, star + np.log(star_odds))
            logs[row, n] = np.rint(logs[row, n] / _PRECISION) * _PRECISION
            best = max(best, logs[row, n])
    return logs


@helper
def _star_evidence(
    blurs: np.ndarray, misfit: np.ndarray, other: np.ndarray, weight: np.ndarray, amplitude: float
) -> float:
    """The log of the Bayes factor for the best star among bins that lie `blurs` from a step."""
    best, best_norm, star = 0.0, 1.0, np.empty(len(blurs))
    for offset in _STAR_OFFSETS:
        signal, norm, gain = 0.0, amplitude**-2, 0.0
        for k in range(len(blurs)):
            star[k] = 1 / (1 + (blurs[k] - offset) ** 2 / 8) ** 4  # a Moffat profile
            signal += weight[k] * star[k] * (misfit[k] + other[k])
            norm += weight[k] * star[k] ** 2
        height = max(signal, 0.0) / norm
        for k in range(len(blurs) if height else 0):
            left = misfit[k] + other[k] - height * star[k]
            left -= min(max(left, 0.0), other[k] + height * min(_WINGS, 2 * star[k]))
            gain += weight[k] * (misfit[k] ** 2 - left**2)
        if gain > best:
            best, best_norm = gain, norm
    return (best - np.log(best_norm * amplitude**2)) / 2 if best else -np.inf
