"""The best few stars for a small image, with or without a streak among them."""

import numpy as np

from streaks.arrays import Bools2, Floats2
from streaks.jit import helper, kernel

_MOST_STARS = 9
_TRIES = 14  # across a stamp, at which a new star is first placed: every 0.4 FWHM


@kernel
def fit_blend(
    values: Floats2,
    weights: Floats2,
    is_near: Bools2,
    stamp: Floats2,
    fine: int,
    streak: Floats2,
    cost: float,
) -> tuple[float, np.ndarray]:
    """The chi-square explained, less `cost` for each star, and the stars' x, y and height.

    Stars start where `is_near` is true. `stamp` is the PSF with `fine` nodes a pixel, and `streak`
    an image that is fitted with them.
    """
    left = values.copy()
    stars = np.zeros((_MOST_STARS, 2), np.int64)  # in nodes
    heights, norm = np.zeros(_MOST_STARS), max(_product(weights, streak, streak), 1e-9)
    best, whole = -np.inf, _product(weights, left, left)
    found, chosen = np.empty((_MOST_STARS, 3)), 0
    for count in range(_MOST_STARS + 1):
        for _ in range(4 if count else 1):
            height = np.float32(_product(weights, streak, left) / norm)
            for y in range(len(left)):
                for x in range(left.shape[1]):
                    left[y, x] -= height * streak[y, x]
            for k in range(count - 1, -1, -1):
                _overlap(left, weights, stamp, fine, stars[k, 0], stars[k, 1], heights[k])
                heights[k] = _climb(left, weights, stamp, fine, stars[k])
                _overlap(left, weights, stamp, fine, stars[k, 0], stars[k, 1], -heights[k])
        gain = whole - _product(weights, left, left) - count * cost
        if gain > best:
            best, chosen = gain, count
            for k in range(count):
                found[k, 0], found[k, 1] = stars[k, 1] / fine, stars[k, 0] / fine
                found[k, 2] = heights[k]
        if gain < best - cost / 2 or count == _MOST_STARS:
            break
        strongest, stride = -np.inf, max(len(stamp) // (_TRIES * fine), 1)
        for y in range(0, len(left), stride):
            for x in range(0, left.shape[1], stride):
                if is_near[y, x]:
                    signal, weight = _overlap(left, weights, stamp, fine, y * fine, x * fine, 0.0)
                    if signal / np.sqrt(weight) > strongest:
                        strongest = signal / np.sqrt(weight)
                        stars[count, 0], stars[count, 1] = y * fine, x * fine
        if strongest < 0.5 * np.sqrt(cost):
            break
    return best, found[:chosen]


@helper
def _product(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for y in range(len(a)):
        for x in range(a.shape[1]):
            total += weights[y, x] * a[y, x] * b[y, x]
    return total


@helper
def _climb(
    left: np.ndarray, weights: np.ndarray, stamp: np.ndarray, fine: int, place: np.ndarray
) -> float:
    """Move a star to the nearest node where it explains the most, and return its height."""
    signal, weight = _overlap(left, weights, stamp, fine, place[0], place[1], 0.0)
    for axis in range(2):
        for step in (1, -1):
            while True:
                place[axis] += step
                s, w = _overlap(left, weights, stamp, fine, place[0], place[1], 0.0)
                if s / np.sqrt(w) <= max(signal / np.sqrt(weight), 0.0):
                    place[axis] -= step
                    break
                signal, weight = s, w
    return max(signal / weight, 0.0)


@helper
def _overlap(
    left: np.ndarray, weights: np.ndarray, stamp: np.ndarray, fine: int, y: int, x: int, add: float
) -> tuple[float, float]:
    """The signal and weight of a star at node (y, x), after adding `add` of it to the image."""
    middle, reach = len(stamp) // 2, len(stamp) // 4 + 1
    signal, weight = 0.0, 1e-9
    for i in range(max((y - reach) // fine + 1, 0), min((y + reach) // fine + 1, len(left))):
        shape = stamp[np.uint64(middle + i * fine - y)]
        for j in range(
            max((x - reach) // fine + 1, 0), min((x + reach) // fine + 1, left.shape[1])
        ):
            p, k = shape[np.uint64(middle + j * fine - x)], np.uint64(j)
            if add:
                left[i, k] += add * p
            signal, weight = signal + weights[i, k] * p * left[i, k], weight + weights[i, k] * p * p
    return signal, weight
