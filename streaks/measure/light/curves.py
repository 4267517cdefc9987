"""The smoothest curve that noisy samples allow.

It starts out flat, and is loosened only where some window of the residuals is significant, as in
Davies and Kovac's multiresolution criterion. So a steady streak gets a steady curve, a flare is
followed, and a stretch of no weight, such as a nebula, is bridged from its two sides.
"""

import numpy as np
from scipy.linalg import solveh_banded

_MOST_RESIDUAL = 3.8  # in sigmas, for a window: chance gives as much once in a long streak
_LOOSENING = 4.0  # of the stiffness, in each step
_PLAIN_SIGMA = 10.0  # of a window's residual, which not even a misjudged nebula gives
_LAST_LOOSENING = 8.0  # of the stiffness, where a window was so plainly off
_MOST_STEPS = 120
_PULL_SAMPLES = 10.0  # within which a stiff curve returns to 0, where `is_held` is set


def smoothest(
    values: np.ndarray, weights: np.ndarray, is_held: np.ndarray | None = None
) -> np.ndarray:
    """`weights` are inverse variances. Where `is_held`, the curve is 0 unless the data differ."""
    count, total = len(values), float(weights.sum())
    if count < 2 or not total > 0:
        return np.zeros(count)
    values, weights = np.where(weights > 0, values, 0), weights.astype(float)
    pull = np.zeros(count) if is_held is None else is_held / _PULL_SAMPLES**2
    stiffness = np.full(count, 10 * total * count)
    lengths = np.unique(np.rint(2 ** np.arange(0.5, np.log2(count), 0.75)).astype(int))
    starts = [np.arange(0, count - n + 1, max(n // 4, 1)) for n in lengths]
    first = np.concatenate([[0], *starts])
    last = np.concatenate([[count], *(s + n for s, n in zip(starts, lengths, strict=True))])
    summed = np.append(0, np.cumsum(weights))
    errors = np.sqrt((summed[last] - summed[first]).clip(0) + 1e-9 * total)
    loosest = 1e-3 * total / count

    def solved() -> np.ndarray:
        links = np.minimum(stiffness[:-1], stiffness[1:])
        diagonal = weights + pull * stiffness + np.append(links, 0) + np.append(0, links)
        bands = np.array([np.append(0, -links), diagonal])
        return solveh_banded(bands, weights * values, check_finite=False)

    is_varying = np.zeros(count, bool)
    for _ in range(_MOST_STEPS):
        curve = solved()
        summed = np.append(0, np.cumsum(weights * (values - curve)))
        sigmas = np.abs(summed[last] - summed[first]) / errors
        # The worst come first, since a bright flare lifts a stiff curve far from itself.
        is_off = sigmas > max(_MOST_RESIDUAL, sigmas.max() / 2)
        if not is_off.any():
            break
        # A curve needs room to bend on both sides of a window.
        room = (last - first)[is_off] // 2
        edges = np.bincount((first[is_off] - room).clip(0), minlength=count + 1)
        edges -= np.bincount((last[is_off] + room).clip(max=count), minlength=count + 1)
        is_loosened = np.cumsum(edges)[:count] > 0
        stiffness[is_loosened] = (stiffness[is_loosened] / _LOOSENING).clip(loosest)
        is_varying |= is_loosened & (sigmas.max() > _PLAIN_SIGMA)
    if not is_varying.any():
        return curve
    # The stiffest curve that passes still cuts the top off a flare, by as much as the test allows.
    stiffness[is_varying] = (stiffness[is_varying] / _LAST_LOOSENING).clip(loosest)
    return solved()
