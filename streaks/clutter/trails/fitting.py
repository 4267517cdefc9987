"""Fit and subtract star trails one by one, and weight their pixels by what is left uncertain.

A trail is a stretch of even light with blurred ends. Its place and its profile come from medians
along it, so that a streak or a dot that lies on it keeps its own light.
"""

import math

import numpy as np

from streaks.clutter.stars.table import MODEL_ERROR
from streaks.clutter.trails.motion import STRETCH
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import SIGMA_PER_MAD
from streaks.kernels.arrays import Bytes2, Doubles2, Floats2
from streaks.kernels.jit import helper, kernel, lean_helper

# The columns of a table of trails. The first six are the fields of a `Segment`.
X, Y, ANGLE, HALF, SIGMA, BEND, HEIGHT, SNR = range(8)

_CORE_SIGMAS = 3.5  # to each side, within which the line and the ends are fitted
_CENTRING_STEPS = 2
_FURTHEST_SIGMAS = 2.0  # a fit that moves further aside has found other light
_SHORTEST_FWHM = 2.0  # shorter light may be a dot, or a streak that crosses the lane
_EDGE_PX = 3  # past an end, where there are no data if the frame cuts the trail
_LANE_PX = 0.5  # the step of the profile across a trail
# A trail's wings are subtracted out to this many FWHM, plus its height to this power.
_FAINT_WINGS_FWHM, _WING_POWER = 0.7, 0.25
_WING_BLUR = 0.5  # pixels by which an end is blurred for each pixel aside, as in a Moffat profile
_RISE_SIGMAS = 3.0  # by which noise may make a profile rise outward; more is another's light
_MISFIT_HEIGHT = 3.0  # pixel sigmas, under which noise hides how uneven a trail is
_MISFIT_MARGIN = 3.0  # times the misfit, which counts for more than noise as it is correlated
_END_ERROR = 0.25  # of the trail's height, at an end that is placed to half a pixel
_WIDTHS = np.geomspace(0.5, 3, 60)  # times the usual sigma: those that a trail may have


@kernel
def fit_and_subtract(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    removed: Floats2,
    trails: Doubles2,
    most_turn: float,
    faintest_snr: float,
) -> None:
    """Each row of `trails` is a guess, and gets its fit. The light goes from `values` to `removed`.

    A row gets an SNR of 0 where the light is too faint, or does not move as the stars do.
    """
    for trail in trails:
        angle, half = trail[ANGLE], trail[HALF]
        allowed = most_turn + trail[SIGMA] / half
        _centre(values, variance, flags, trail)
        is_likely = trail[SNR] > faintest_snr and abs(trail[ANGLE] - angle) < allowed
        if is_likely and _place_ends(values, variance, flags, trail):
            _subtract(values, variance, flags, removed, trail, 2 * (trail[HALF] - half))
        else:
            trail[SNR] = 0


@helper
def _pixels_near(flags: np.ndarray, trail: np.ndarray, along: float, across: float) -> list:
    """The row, the column, the u along and the v across of each usable pixel in a lane."""
    cos, sin, pixels = math.cos(trail[ANGLE]), math.sin(trail[ANGLE]), []
    aside = across + abs(trail[BEND]) * along**2
    high, wide = along * abs(sin) + aside * abs(cos), along * abs(cos) + aside * abs(sin)
    for row in range(max(int(trail[Y] - high), 0), min(int(trail[Y] + high) + 1, len(flags))):
        dy, left, right = row - trail[Y], -wide, wide
        if abs(sin) * wide > aside:  # The lane covers only a part of each row of its box.
            middle, reach = dy * cos / sin, aside / abs(sin)
            left, right = max(left, middle - reach), min(right, middle + reach)
        first, last = max(int(trail[X] + left), 0), min(int(trail[X] + right) + 1, flags.shape[1])
        for column in range(first, last):
            u = (column - trail[X]) * cos + dy * sin
            v = dy * cos - (column - trail[X]) * sin - trail[BEND] * u * u
            if abs(u) < along and abs(v) < across and not flags[row, column]:
                pixels.append((row, column, u, v))
    return pixels


@helper
def _median(numbers: np.ndarray) -> float:
    """Leaving NaN out. A Shell sort compiles far sooner than Numba's own median does."""
    ordered, count = np.empty(len(numbers) + 1), 0
    for number in numbers:
        ordered[count] = number
        count += number == number
    gap = count
    while gap > 1:
        gap = max(gap // 3, 1)
        for k in range(gap, count):
            number, at = ordered[k], k
            while at >= gap and ordered[at - gap] > number:
                ordered[at] = ordered[at - gap]
                at -= gap
            ordered[at] = number
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan


@lean_helper
def _move(trail: np.ndarray, u: float, v: float) -> None:
    """By u along itself, and by v to its left."""
    cos, sin, v = math.cos(trail[ANGLE]), math.sin(trail[ANGLE]), v + trail[BEND] * u * u
    trail[X], trail[Y] = trail[X] + u * cos - v * sin, trail[Y] + u * sin + v * cos
    trail[ANGLE] += 2 * trail[BEND] * u


@helper
def _centre(values: np.ndarray, variance: np.ndarray, flags: np.ndarray, trail: np.ndarray) -> None:
    """Fit the line and the height, from the medians of short stretches in each half."""
    half, sigma, offset, tilt = trail[HALF], trail[SIGMA], 0.0, 0.0
    pixels = _pixels_near(flags, trail, half, _CORE_SIGMAS * sigma)
    count = max(int(half / sigma / 2 + 0.5), 2)  # of stretches in a half
    for _ in range(_CENTRING_STEPS):
        weights, heights, moments = np.zeros((3, 2 * count))
        total = 0.0
        for row, column, u, v in pixels:
            aside, k = v - offset - tilt * u, min(int((u / half + 1) * count), 2 * count - 1)
            profile = math.exp(-0.5 * (aside / sigma) ** 2)
            weight = profile / variance[row, column]
            weights[k], total = weights[k] + weight * profile, total + weight * profile
            heights[k] += weight * values[row, column]
            moments[k] += weight * values[row, column] * aside
        for k in range(2 * count):
            weight = weights[k] if weights[k] > sigma / 10 else np.nan
            heights[k], moments[k] = heights[k] / weight, moments[k] / weight
        height = _median(heights)
        before, after = _median(moments[:count]), _median(moments[count:])
        if math.isnan(before + after):  # One half lies outside the data.
            before = after = _median(moments)
        # A Gaussian weight halves the offset of a Gaussian.
        offset, tilt = (
            offset + (before + after) / height,
            tilt + 2 * (after - before) / height / half,
        )
        if not (height > 0 and abs(offset) < _FURTHEST_SIGMAS * sigma):
            return
    _move(trail, 0.0, offset)
    trail[ANGLE], trail[HEIGHT], trail[SNR] = trail[ANGLE] + tilt, height, height * math.sqrt(total)


@helper
def _place_ends(
    values: np.ndarray, variance: np.ndarray, flags: np.ndarray, trail: np.ndarray
) -> bool:
    """At half of its height. False unless they are as far apart as a star's."""
    length, fwhm, half_height = 2 * trail[HALF], FWHM_PER_SIGMA * trail[SIGMA], trail[HEIGHT] / 2
    reach = int(1.5 * length) + 1  # Light that fills this much is too long for a star.
    weights, signals = np.zeros((2, 2 * reach + 1))
    for row, column, u, v in _pixels_near(flags, trail, float(reach), _CORE_SIGMAS * trail[SIGMA]):
        profile = math.exp(-0.5 * (v / trail[SIGMA]) ** 2)
        weights[int(u + reach)] += profile**2 / variance[row, column]
        signals[int(u + reach)] += profile * values[row, column] / variance[row, column]
    extents, is_cut = np.zeros(2), False
    for side in range(2):
        gain, best, blank = 0.0, 0.0, 0
        for n in range(reach):
            k = reach + n if side else reach - 1 - n
            # A streak that crosses the lane counts for no more than the trail and its noise.
            most = weights[k] * half_height + 2 * math.sqrt(weights[k])
            gain += min(max(signals[k] - weights[k] * half_height, -most), most)
            if gain > best:
                best, extents[side], blank = gain, n + 1, 0
            blank += n + 1 == extents[side] + _EDGE_PX and not weights[k]
        is_cut |= blank > 0
    _move(trail, (extents[1] - extents[0]) / 2, 0.0)
    trail[HALF] = (extents[0] + extents[1]) / 2
    shortest = max(_SHORTEST_FWHM * fwhm, 0.0 if is_cut else length / STRETCH - fwhm)
    return shortest < 2 * trail[HALF] < STRETCH * length + fwhm


@lean_helper
def _lit_share(trail: np.ndarray, u: float, v: float) -> float:
    """Of the profile: 1 along the trail, and a half at its ends."""
    blur = math.sqrt(2 * (trail[SIGMA] ** 2 + (_WING_BLUR * v) ** 2))
    return math.erfc((abs(u) - trail[HALF]) / blur) / 2


@helper
def _subtract(
    values: np.ndarray,
    variance: np.ndarray,
    flags: np.ndarray,
    removed: np.ndarray,
    trail: np.ndarray,
    surplus: float,
) -> None:
    """`surplus` is the length by which the trail exceeds a star's.

    So much at one of its ends may be the light of a streak, and gets next to no weight at both.
    """
    sigma, height = trail[SIGMA], trail[HEIGHT]
    across = FWHM_PER_SIGMA * sigma * (_FAINT_WINGS_FWHM + height**_WING_POWER)
    pixels = _pixels_near(flags, trail, trail[HALF] + across, across)
    lanes, heights = _profile(values, pixels, trail, across)
    profile, misfits = np.empty(len(pixels)), np.full(len(pixels), np.nan)
    for n, (row, column, u, v) in enumerate(pixels):
        profile[n] = _interpolated(lanes, heights, v)
        light = profile[n] * _lit_share(trail, u, v)
        values[row, column] -= light
        removed[row, column] += light
        if abs(u) < trail[HALF] - sigma and abs(v) < 1.5 * sigma:
            misfits[n] = abs(values[row, column])
    error, misfit = MODEL_ERROR, SIGMA_PER_MAD * _median(misfits)
    if height > _MISFIT_HEIGHT and misfit > 1:
        error = max(error, _MISFIT_MARGIN * math.sqrt(misfit**2 - 1) / height)
    for n, (row, column, u, v) in enumerate(pixels):
        lit = _lit_share(trail, u, v)
        at_end = _END_ERROR * 4 * lit * (1 - lit)
        if surplus > sigma:
            at_end = max(at_end, lit - _lit_share(trail, abs(u) + surplus, v))
        variance[row, column] += profile[n] ** 2 * ((error * lit) ** 2 + at_end**2)
    trail[SIGMA] = _best_sigma(lanes, heights, sigma)


@helper
def _profile(
    values: np.ndarray, pixels: list, trail: np.ndarray, across: float
) -> tuple[np.ndarray, np.ndarray]:
    """The v of each lane that holds pixels, and its median, which falls from the middle outward."""
    side = int(across / _LANE_PX) + 1
    light = np.empty((2 * side, int(4 * trail[HALF]) + 8))
    counts, lanes, heights = np.zeros(2 * side, np.int64), np.zeros(2 * side), np.zeros(2 * side)
    for row, column, u, v in pixels:
        k = int(v / _LANE_PX + side)
        if abs(u) < trail[HALF] - trail[SIGMA] and counts[k] < light.shape[1]:
            light[k, counts[k]] = values[row, column] / _lit_share(trail, u, v)
            counts[k], lanes[k] = counts[k] + 1, lanes[k] + v
    for sense in (-1, 1):
        highest = np.inf
        for n in range(side):
            k = side + n if sense > 0 else side - 1 - n
            if counts[k]:
                heights[k] = min(_median(light[k, : counts[k]]), highest)
                highest = min(highest, heights[k] + _RISE_SIGMAS / math.sqrt(counts[k]))
    kept = 0
    for k in range(2 * side):
        if counts[k]:
            lanes[kept], heights[kept], kept = lanes[k] / counts[k], heights[k], kept + 1
    return lanes[: max(kept, 2)], heights[: max(kept, 2)]


@lean_helper
def _interpolated(lanes: np.ndarray, heights: np.ndarray, v: float) -> float:
    k = 1
    while k < len(lanes) - 1 and lanes[k] < v:
        k += 1
    share = min(max((v - lanes[k - 1]) / (lanes[k] - lanes[k - 1] + 1e-9), 0.0), 1.0)
    return heights[k - 1] + share * (heights[k] - heights[k - 1])


@helper
def _best_sigma(lanes: np.ndarray, heights: np.ndarray, usual: float) -> float:
    """Of the Gaussian that fits a profile."""
    best, best_sigma = 0.0, usual
    for width in _WIDTHS:
        signal, norm = 0.0, 1e-9
        for k in range(len(lanes)):
            shape = math.exp(-0.5 * (lanes[k] / (usual * width)) ** 2)
            signal, norm = signal + shape * heights[k], norm + shape**2
        if signal / math.sqrt(norm) > best:
            best, best_sigma = signal / math.sqrt(norm), usual * width
    return best_sigma
