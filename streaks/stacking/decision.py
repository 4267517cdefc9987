"""Which motions are objects: each is a stream of a Shiryaev-Roberts detector."""

import math
from typing import NamedTuple

import numpy as np

from streaks import changepoint
from streaks.search.threshold import peak_threshold
from streaks.stacking.stack import FEWEST_FRAMES, Stack

_BRIGHTNESSES = np.geomspace(0.7, 40, 36)  # the SNR in a typical frame
_HEAD_START = 20.0  # the odds that an object was there before the first frame, over any one entry
# A piece is compared with what the third brightest predicts for it. So far above that, it is a
# cosmic ray, a glint or another object's streak, and is left out.
_OUTLIER_SIGMAS = 3.5
_MOST_EXCESS = 1.5  # sigmas above the prediction that any piece can count for
# An object may itself brighten by the first factor, or by the second if it has this SNR a frame.
_VARIATION, _BRIGHT_VARIATION, _BRIGHT_SNR = 1.15, 2.0, 7.0
_GONE_LOG_FALL = 4.0  # An object has left if the log of its statistic falls so far from its peak.
_HIGHEST_LOG = 700.0  # The exponential of a little more overflows.

# Noise gives _PEAKS * cells * h^_POWER * exp(-h^2 / 2) movers above an SNR of h: the law of a
# smooth Gaussian field, with the constant fitted by benchmarks/stack_false_alarms.py.
_PEAKS = 1e-3
_POWER = 4.0


class Detection(NamedTuple):
    stream: int
    frames: range  # in which the object was there
    log_statistic: np.ndarray  # after each frame


def snr_threshold(stack: Stack, speeds: np.ndarray, false_alarms: float) -> float:
    """The SNR over the whole stack that noise exceeds `false_alarms` times.

    `speeds` are the edges of the ranges that are searched.
    """
    height, width = stack.samples.shape[1:3]
    speed = np.sqrt(speeds[1:] * speeds[:-1])[:, None, None]
    # A fast object is in the field for part of the series only.
    together = np.abs(stack.times - stack.times[:, None]) * speed < math.sqrt(height * width) / 2
    weights = together * stack.depths**2
    mean = (weights @ stack.times / weights.sum(axis=2))[..., None]
    time_variances = (weights * (stack.times - mean) ** 2).sum(axis=2) / weights.sum(axis=2)
    # Along a trail, places are told apart less finely than across it.
    along = np.hypot(stack.sigma, speed.ravel() / 5)
    velocities = np.pi * np.diff(speeds**2) * (time_variances.mean(axis=1) + 1 / 12)
    cells = float(np.sum(height * width * velocities / (stack.sigma * along) ** 2))
    return peak_threshold(_PEAKS * cells, _POWER, false_alarms, lowest=5.0)


def log_threshold(snr: float) -> float:
    """The log of the statistic of an object of this SNR that was there from the first frame."""
    # Of the brightnesses, only those within the error of the measured one count.
    share = math.sqrt(2 * math.pi) / snr / math.log(_BRIGHTNESSES[-1] / _BRIGHTNESSES[0])
    return snr**2 / 2 + math.log((1 + _HEAD_START) * share)


def without_outliers(pieces: np.ndarray) -> np.ndarray:
    """[motion, frame] SNRs, NaN where there is no data or far more light than the rest bear out.

    No piece counts for much more than the third brightest, so two specks cannot carry a track.
    """
    snr, gain = pieces[..., 0], pieces[..., 1]
    brightness = np.where(gain > 0, snr / np.maximum(gain, 1e-9), -np.inf)
    third = np.sort(brightness, axis=1)[:, -FEWEST_FRAMES, None].clip(0)
    # In a bright object variation shows, where in a faint one the noise hides it.
    expected = third * gain * np.where(third > _BRIGHT_SNR, _BRIGHT_VARIATION, _VARIATION)
    is_kept = (gain > 0) & (snr < expected + _OUTLIER_SIGMAS)
    return np.where(is_kept, np.minimum(snr, expected + _MOST_EXCESS), np.nan)


def likeliest(snr: np.ndarray, gain: np.ndarray, threshold: float) -> Detection | None:
    """The motion that raises an alarm, if any does, from [motion, frame] arrays."""
    snr = np.minimum(snr, _BRIGHTNESSES[-1] * gain)
    level = log_threshold(threshold)
    # The rule takes the mean of its streams, where the threshold is for their sum.
    trace = _run(snr, gain, math.exp(level) / len(snr))
    if not trace.alarms:
        return None
    stream = int(trace.alarms[0].affected.argmax())
    own = slice(stream, stream + 1)
    statistic = _run(snr[own], gain[own]).log_statistic
    stop = int(statistic.argmax()) + 1
    stop = stop if statistic[-1] < statistic.max() - _GONE_LOG_FALL else len(statistic)
    # A threshold just under the peak gives the alarm that best estimates when the object came.
    peak = math.exp(min(statistic.max(), _HIGHEST_LOG) - 1e-6)
    again = _run(snr[own, :stop], gain[own, :stop], peak)
    return Detection(stream, range(again.alarms[0].change_point, stop), statistic)


def _run(snr: np.ndarray, gain: np.ndarray, threshold: float = np.inf) -> changepoint.Trace:
    model = changepoint.GaussianSignal(len(snr), signal=gain.T)
    rule = changepoint.ShiryaevRoberts(
        model, _BRIGHTNESSES, changepoint.Exactly(1), head_start=_HEAD_START, window=snr.shape[1]
    )
    return changepoint.Detector(rule, threshold, restart=False).run(snr.T)
