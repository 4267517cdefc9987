"""The place and the light of a motion that has raised the alarm."""

import math

import numpy as np
from scipy import special

from streaks.common.order_statistics import median
from streaks.stacking import motions
from streaks.stacking.motions import NOISE, StackArrays
from streaks.stacking.stack import Stack

# The shifts along the track, in lengths of the trail, that are tried for the first and last piece.
_SHIFTS = np.linspace(-0.8, 0.8, 65)
_CHANCE_EXCESS = 2.5  # sigmas by which noise may lift a piece above the others


def centred_along_trail(
    stack: Stack, arrays: StackArrays, motion: np.ndarray, is_used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood-weighted mean of the motions along the same line, and its error by frame.

    Only the ends place a trail along itself, so noise gives the likelihood many peaks there.
    """
    first, last = stack.times[is_used][[0, -1]]
    early, late = (shifts.reshape(-1, 1) for shifts in np.meshgrid(_SHIFTS, _SHIFTS))
    faster, velocity = (late - early) / (last - first), motion[:, 2:]
    trials = motion + np.hstack([(early - faster * first) * velocity, faster * velocity])
    snr, gain = motions.pieces(arrays, trials)[:, is_used].T
    # A speck beside the track must not draw a piece to itself.
    own = motions.pieces(arrays, motion)[0, is_used, 0]
    snr = np.minimum(snr, np.maximum(own, median(own) + _CHANCE_EXCESS)[:, None])
    log_odds = np.sum(gain * snr, axis=0).clip(0) ** 2 / (2 * np.sum(gain**2, axis=0) + 1e-9)
    weights, shifts = special.softmax(log_odds), early + faster * (stack.times - first)
    spread = np.sqrt(weights @ (shifts - weights @ shifts) ** 2)
    return weights[None] @ trials, spread * np.linalg.norm(velocity)


def light_by_frame(stack: Stack, arrays: StackArrays, motion: np.ndarray) -> np.ndarray:
    """Two rows: the mean filtered light along the motion's piece in each frame, and its error."""
    rows, noise = [], arrays[NOISE]
    for k, frame in enumerate(stack.samples):
        line = np.r_[motion[:2] + motion[2:] * stack.times[k], motion[2:] * stack.exposures[k]]
        light, cover = motions.windows(frame, line[None], stack.sigma)[0] + (0, 1e-9)
        mean, spread = noise[k, min(round(math.hypot(*line[2:])), noise.shape[1] - 1)]
        rows.append((light / cover - mean, spread / math.sqrt(cover)))
    return np.array(rows).T
