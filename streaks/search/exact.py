"""The exact FMA statistic of a segment's Gaussian profile, and the segment that maximises it."""

from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.kernels.arrays import Bytes2, Doubles1, Doubles2, Floats2
from streaks.kernels.instructions import LANES, add_scaled, prefetch
from streaks.kernels.jit import helper, kernel
from streaks.search.segment import Segment

# What `sum_profile` adds up in each bin, with g the profile, t = v / sigma and X the pixel.
SIGNAL, WEIGHT, T_SIGNAL, T_WEIGHT, TT_SIGNAL, TT_WEIGHT = range(6)  # gX, gg, gtX, ggt, ...
_X, _Y, _ANGLE, _HALF, _SIGMA, _BEND = range(6)
_ALL_FLAGS = 255
_REACH = 3.0  # sigmas, beyond which the profile holds 0.002% of the weight

# The six terms are looked up in a table by t, and then need only be multiplied by the pixel.
_STEPS = 128  # of the table, in one sigma
_LAST_STEP = int(2 * _REACH * _STEPS) + 1
_T = (np.arange(_LAST_STEP + 1) - 0.5) / _STEPS - _REACH
_G = np.exp(-0.5 * _T**2) * (np.abs(_T) < _REACH)  # Its first and last entries are 0.
_TERMS = np.zeros((len(_T), LANES), np.float32)
_TERMS[:, :6] = np.array([_G**n * _T**power for power in range(3) for n in (1, 2)]).T
_FRACTION_BITS = 32  # of the fixed-point numbers that count bins and steps along a row
_COPIES = 4  # of each bin, so that the additions of adjacent pixels need not wait for one another
_PREFETCH_ROWS = 6  # ahead, which gives the memory time to deliver a row before it is needed

# The fit. A sigma is that of the segment's own profile, and a spot is one PSF's worth of it.
_MOST_ROUNDS = 14  # of choosing the ends and stepping across
_NARROWEST_SIGMA = 0.3  # pixels: a line that is one pixel wide is no sharper
_MOST_GROWTH = 4, 8  # A fit may widen to so many times its first sigma, plus so many pixels.
_WIDEST_SHARE = 0.1  # of the frame's diagonal, which no sigma may pass
_BIN_SIGMAS = 1.5  # and at least as many pixels, so that three bins are about one spot
_FIRST_MARGIN = 15  # sigmas past the ends, in which more of the streak is looked for
_FAR_MARGIN = 45  # the same once it is promising, since a faint streak has long dark stretches
_NEAR_MARGIN = 6  # the same once it is bright and has stopped growing
_BRIGHT_SNR = 15  # of a whole streak, from which its ends are known to a few sigmas
_BRIGHT_SPOT_SNR = 4.0  # from which a streak's brightness can be followed from spot to spot
_FIRST_STEP_GAIN = 0.8  # the SNR that the first step across may add
# While the ends are chosen, no bin counts for more than this share of the streak's typical light.
_DIM_SHARES = 0.4, 1.0  # for a long streak, and for a short one
_LONG_SIGMAS = 50  # from which a streak is long in that sense
_SETTLED_SIGMAS = 0.02  # A smaller step ends the fit, since no profile is known better.
_FIT_ERROR = 1.2  # The error of the line's place is so many sigmas over the SNR.
_LEVEL_STEP = 1.3  # the factor to which the typical light is estimated
_MASKED_BIN_WEIGHT = 0.1  # of a full bin's, or any speck beyond a mask would draw the end across

# A step across.
_STAR_RATIO = 1.5  # times `_BRIGHT_SPOT_SNR`: a brighter spot on a faint streak may be a star
_SINGULAR = 1e-4  # of the leading term, under which a tilt or a bend is undetermined
_BEND_SNR = 9  # under which noise would bend a straight streak
_BEND_SIGMAS = 14  # the least half length for a bend, as a shorter curve is a blend of stars
_BEND_COST = 20  # the chi-square that a bend must gain
_LEAST_BOW = 0.15  # sigmas, under which a bend changes nothing that matters
_MEAN_TT = 0.25, 0.75  # These bounds on the mean of t^2 hold a step in width to a factor of 1.7.
_MOST_GAIN = 1.2  # by which a step is lengthened where the streak is wider than the segment
_LONGEST_STEP = 1.5  # sigmas, within which the profile still pulls the right way
_WIDTH_MOVE = 3  # sigmas of offset that count as much as a doubled width


class Fit(NamedTuple):
    segment: Segment
    snr: float  # on white noise of variance 1
    amplitude: float  # of the ridge, in the same units
    width_pull: float  # the evidence, in sigma, that the streak is wider than the segment


class Bins(NamedTuple):
    """The profile's sums in even bins along a segment."""

    u: np.ndarray  # the bins' centres
    signal: np.ndarray
    weight: np.ndarray
    size: float

    @property
    def light(self) -> np.ndarray:
        """The height of the ridge in each bin; 0 where all is masked."""
        return self.signal / np.maximum(self.weight, 1e-9)


def bins_along(
    residual: Residual,
    segment: Segment,
    start: float,
    stop: float,
    size: float,
    heeded: int = _ALL_FLAGS,
) -> Bins:
    count = max(round((stop - start) / size), 1)
    size = (stop - start) / count
    sums = sums_along(residual, segment, start, size, count, heeded)
    return Bins(np.arange(0.5, count) * size + start, sums[:, SIGNAL], sums[:, WEIGHT], size)


def sums_along(
    residual: Residual,
    segment: Segment,
    start: float,
    size: float,
    count: int,
    heeded: int = _ALL_FLAGS,
) -> np.ndarray:
    """What `sum_profile` gives on a residual."""
    return sum_profile(*residual.planes, segment.packed(), float(start), float(size), count, heeded)


def fit_segment(
    residual: Residual,
    segment: Segment,
    *,
    shortest: float,
    give_up_below: float = 0.0,
    free_width: bool = False,
    free_ends: bool = True,
) -> Fit:
    """Climb from `segment` to the line, extent and (if free) width of greatest significance."""
    state = segment.packed()
    figures = _climb(
        *residual.planes, state, float(shortest), float(give_up_below), free_width, free_ends
    )
    return Fit(Segment(*state.tolist()), *figures)


@kernel
def sum_profile(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    restored: Doubles2,
    segment: Doubles1,
    start: float,
    size: float,
    count: int,
    heeded: int,
) -> np.ndarray:
    """The sums in `count` bins of `size` from u = `start`, without pixels with a `heeded` flag."""
    x0, y0, sigma, bend = segment[_X], segment[_Y], segment[_SIGMA], segment[_BEND]
    cos, sin = _nonzero(np.cos(segment[_ANGLE])), np.sin(segment[_ANGLE])
    pixels, spread, marks = values.reshape(-1), variance.reshape(-1), flags.reshape(-1)
    height, width = values.shape
    copies, unit = np.zeros((count + 1) * _COPIES * LANES, np.float32), float(1 << _FRACTION_BITS)
    per_bin, per_step = unit / size, unit * _STEPS / sigma
    # A curve is cut into pieces, each of which keeps within a pixel of its chord.
    pieces = int(count * size * np.sqrt(abs(bend)) / 2) + 1
    length = count * size / pieces
    reach = _REACH * sigma + abs(bend) * length**2 / 4
    for piece in range(pieces):
        near, far = start + piece * length, start + (piece + 1) * length
        # Within a piece, near <= u < far, and |v - slope * u - base| < reach.
        slope, base = bend * (near + far), -bend * near * far
        aside_x, aside_y = _nonzero(-sin - slope * cos), cos - slope * sin
        y_near, y_far = (near * (sin + bend * near * cos), far * (sin + bend * far * cos))
        top, bottom = y0 + min(y_near, y_far) - reach, y0 + max(y_near, y_far) + reach
        half, drift = reach / abs(aside_x), -aside_y / aside_x
        for y in range(max(int(top), 0), min(int(bottom) + 1, height)):
            dy = y - y0
            a, b = x0 + (near - dy * sin) / cos, x0 + (far - dy * sin) / cos
            middle = x0 + base / aside_x + drift * dy
            left = int(np.ceil(_clamped(max(min(a, b), middle - half), width)))
            right = int(np.ceil(_clamped(min(max(a, b), middle + half), width)))
            # Each new row is a miss of the cache, too irregular for the processor to foresee.
            soon = (y + _PREFETCH_ROWS) * width + int(
                _clamped(middle + _PREFETCH_ROWS * drift, width)
            )
            prefetch(values, soon)
            prefetch(variance, soon)
            prefetch(flags, soon)
            u, v = (left - x0) * cos + dy * sin, dy * cos - (left - x0) * sin
            place, place_rate = int((u - start) * per_bin), int(cos * per_bin)
            step = int((v - bend * u * u + _REACH * sigma) * per_step + unit)
            step_rate = int((-sin - bend * cos * (2 * u + cos)) * per_step)
            step_curve = int(-2 * bend * cos * cos * per_step)
            for pixel in range(y * width + left, y * width + right):
                if not marks[np.uint64(pixel)] & heeded:
                    weight = np.float32(1) / spread[np.uint64(pixel)]
                    # What strays by rounding, either way, meets a spare bin or an entry of 0.
                    k = np.int64(min(np.uint64(place >> _FRACTION_BITS), np.uint64(count)))
                    entry = np.int64(min(np.uint64(step >> _FRACTION_BITS), np.uint64(_LAST_STEP)))
                    cell, signal = (
                        k * _COPIES + (pixel & _COPIES - 1),
                        weight * pixels[np.uint64(pixel)],
                    )
                    add_scaled(copies, cell * LANES, _TERMS, entry * LANES, signal, weight)
                place, step = place + place_rate, step + step_rate
                step_rate += step_curve
    for n in range(len(restored)):
        dx, dy = restored[n, 0] - x0, restored[n, 1] - y0
        u = dx * cos + dy * sin
        t, place_in_bins = (dy * cos - dx * sin - bend * u * u) / sigma, (u - start) / size
        is_used = not flags[int(restored[n, 1]), int(restored[n, 0])] & heeded
        if is_used and abs(t) < _REACH and 0 <= place_in_bins < count:
            cell, entry = np.int64(place_in_bins) * _COPIES, np.int64((t + _REACH) * _STEPS + 1)
            signal, weight = np.float32(restored[n, 2]), np.float32(restored[n, 3])
            add_scaled(copies, cell * LANES, _TERMS, entry * LANES, signal, weight)
    sums = np.empty((count, 6))
    for n in range(count):
        for term in range(6):
            total = np.float32(0)
            for copy in range(_COPIES):
                total += copies[np.uint64((n * _COPIES + copy) * LANES + term)]
            sums[n, term] = total
    return sums


@helper
def _nonzero(slope: float) -> float:
    return slope if abs(slope) > 1e-9 else 1e-9


@helper
def _clamped(x: float, width: int) -> float:
    x = x if x > 0 else 0.0
    return x if x < width else float(width)


@kernel
def _climb(
    values: Floats2,
    variance: Floats2,
    flags: Bytes2,
    restored: Doubles2,
    segment: Doubles1,
    shortest: float,
    give_up_below: float,
    free_width: bool,
    free_ends: bool,
) -> tuple[float, float, float]:
    """Alternate the best extent with a Gauss-Newton step across. `segment` is changed in place.

    Returns the figures of a `Fit`.
    """
    diagonal = np.hypot(values.shape[0], values.shape[1])
    widest = min(_MOST_GROWTH[0] * segment[_SIGMA] + _MOST_GROWTH[1], _WIDEST_SHARE * diagonal)
    snr = amplitude = pull = 0.0
    moved, grew = np.inf, False
    heeded = int(_ALL_FLAGS)  # Numba would compile `sum_profile` anew for a literal.
    for turn in range(_MOST_ROUNDS):
        half, sigma = segment[_HALF], segment[_SIGMA]
        inside = max(int(2 * half / (_BIN_SIGMAS * max(sigma, 1.0)) + 0.5), 1)
        size = 2 * half / inside
        margin = max(half, _FIRST_MARGIN * sigma)
        if snr > _BRIGHT_SNR and turn > 1 and not grew:
            margin = _NEAR_MARGIN * sigma
        elif turn and snr > give_up_below + _FIRST_STEP_GAIN:
            margin = max(2 * half, _FAR_MARGIN * sigma)
        outside = int(min(margin, diagonal) / size) if free_ends else 0
        start = -half - outside * size
        sums = sum_profile(
            values, variance, flags, restored, segment, start, size, inside + 2 * outside, heeded
        )
        local = _local_snr(sums)
        first, last = outside, outside + inside
        if free_ends:
            typical, fewest = _typical(local, sums, first, last), int(shortest / size + 0.5)
            # A long streak may fade or flash; what is dim at the end of a short one is a neighbour.
            for share in _DIM_SHARES:
                ceiling = max(_BRIGHT_SPOT_SNR, share * typical)
                first, last = _best_extent(sums, local, ceiling, first, last, fewest)
                if typical < _BRIGHT_SPOT_SNR or (last - first) * size > _LONG_SIGMAS * sigma:
                    break
        signal = weight = 0.0
        for k in range(first, last):
            signal, weight = signal + sums[k, SIGNAL], weight + sums[k, WEIGHT]
        if signal <= 0 or weight <= 0:
            return 0.0, 0.0, 0.0
        snr, amplitude = signal / np.sqrt(weight), signal / weight
        middle, segment[_HALF] = start + size * (first + last) / 2, size * (last - first) / 2
        _slide(segment, middle, segment[_BEND] * middle**2, 2 * segment[_BEND] * middle)
        grew = first < outside - 1 or last > outside + inside + 1
        # A step below the error of the fit changes nothing that matters.
        settled = moved < max(_SETTLED_SIGMAS, _FIT_ERROR / snr)
        if (
            turn == _MOST_ROUNDS - 1
            or (settled and not grew)
            or snr < give_up_below - _FIRST_STEP_GAIN * (turn == 0)
        ):
            break
        moved, pull = _step_across(
            segment, sums[first:last], local[first:last], amplitude, snr, free_width, widest
        )
    return snr, amplitude, pull


@helper
def _slide(segment: np.ndarray, along: float, left: float, slope: float) -> None:
    cos, sin = np.cos(segment[_ANGLE]), np.sin(segment[_ANGLE])
    segment[_X] += along * cos - left * sin
    segment[_Y] += along * sin + left * cos
    segment[_ANGLE] += np.arctan(slope)


@helper
def _local_snr(sums: np.ndarray) -> np.ndarray:
    """Of each bin with its two neighbours: about one PSF's worth of the segment."""
    local = np.zeros(len(sums))
    for k in range(len(sums)):
        signal = weight = 0.0
        for n in range(max(k - 1, 0), min(k + 2, len(sums))):
            signal, weight = signal + sums[n, SIGNAL], weight + sums[n, WEIGHT]
        if weight > 0:
            local[k] = signal / np.sqrt(weight)
    return local


@helper
def _typical(local: np.ndarray, sums: np.ndarray, first: int, last: int) -> float:
    """The median of `local` over the bins that hold pixels, roughly; at least 1."""
    level = 1.0
    while level < 1e12:
        balance = 0
        for k in range(first, last):
            if sums[k, WEIGHT] > 0:
                balance += 1 if local[k] > _LEVEL_STEP * level else -1
        if balance <= 0:
            break
        level *= _LEVEL_STEP
    return level


@helper
def _best_extent(
    sums: np.ndarray, local: np.ndarray, ceiling: float, first: int, last: int, fewest: int
) -> tuple[int, int]:
    """The run of bins with the greatest SNR, found by moving one end at a time.

    Bright bins are cut down to `ceiling`, so that a flare does not outvote the rest of a streak.
    """
    count = len(sums)
    signal, weight = np.zeros(count + 1), np.zeros(count + 1)
    least_weight = 0.0
    for k in range(count):
        least_weight = max(least_weight, _MASKED_BIN_WEIGHT * sums[k, WEIGHT])
    for k in range(count):
        share = ceiling / abs(local[k]) if abs(local[k]) > ceiling else 1.0
        signal[k + 1] = signal[k] + share * sums[k, SIGNAL]
        weight[k + 1] = weight[k] + max(sums[k, WEIGHT], least_weight)
    fewest = max(min(fewest, count), 1)
    for turn in range(4):
        fixed, step = (last, -1) if turn & 1 else (min(first, count - fewest), 1)
        best, chosen = -np.inf, max(fixed + step * fewest, 0)
        for k in range(chosen, -1 if turn & 1 else count + 1, step):
            total, norm = step * (signal[k] - signal[fixed]), step * (weight[k] - weight[fixed])
            if norm > 0 and total * abs(total) > best * norm * (1 + 1e-9):
                best, chosen = total * abs(total) / norm, k
        first, last = min(fixed, chosen), max(fixed, chosen)
    return first, last


@helper
def _step_across(
    segment: np.ndarray,
    sums: np.ndarray,
    local: np.ndarray,
    amplitude: float,
    snr: float,
    free_width: bool,
    widest: float,
) -> tuple[float, float]:
    """Correct offset, tilt, bend and width. Return the largest move, in sigmas, and the pull."""
    count, half, sigma = len(sums), segment[_HALF], segment[_SIGMA]
    typical = _typical(local, sums, 0, count)
    normal, score = np.zeros(5), np.zeros(3)  # moments in s = u / half
    light = spread = 0.0
    for k in range(count):
        height = amplitude
        if max(typical, local[k]) > _BRIGHT_SPOT_SNR and sums[k, WEIGHT] > 0:
            height = max(sums[k, SIGNAL] / sums[k, WEIGHT], 0.0)
        # No bright spot, which may be a star, gets more say than a typical stretch.
        trust = height / (1 + (local[k] / max(_STAR_RATIO * _BRIGHT_SPOT_SNR, typical)) ** 4) ** 0.5
        s, power = (2 * k + 1) / count - 1, 1.0
        for n in range(5):
            normal[n] += power * trust * height * sums[k, TT_WEIGHT]
            if n < 3:
                score[n] += power * trust * (sums[k, T_SIGNAL] - height * sums[k, T_WEIGHT])
            power *= s
        light += trust * sums[k, SIGNAL]
        spread += trust * (sums[k, TT_SIGNAL] - height * (sums[k, TT_WEIGHT] - sums[k, WEIGHT] / 2))
    determinant = normal[0] * normal[2] - normal[1] ** 2
    if not (light > 0 and determinant > _SINGULAR * normal[0] ** 2):
        return 0.0, 0.0
    offset = (score[0] * normal[2] - score[1] * normal[1]) / determinant
    tilt = (score[1] * normal[0] - score[0] * normal[1]) / determinant
    curve = 0.0
    if snr > _BEND_SNR and half > _BEND_SIGMAS * sigma:
        # What is left of s^2 once the straight line has been fitted to it.
        a = (normal[2] * normal[2] - normal[3] * normal[1]) / determinant
        b = (normal[3] * normal[0] - normal[2] * normal[1]) / determinant
        information = normal[4] - a * normal[2] - b * normal[3]
        if information > _SINGULAR * normal[0]:
            present = segment[_BEND] * half**2 / sigma
            curve = (score[2] - a * score[0] - b * score[1]) / information
            bow = present + curve
            if bow**2 * information < _BEND_COST or abs(bow) < _LEAST_BOW:
                curve = -present
            offset, tilt = offset - a * curve, tilt - b * curve
    # Through a profile of width sigma, a streak of width s has mean t^2 = s^2 / (s^2 + sigma^2).
    mean_tt = min(max(spread / light, _MEAN_TT[0]), _MEAN_TT[1])
    gain = min(0.5 / (1 - mean_tt), _MOST_GAIN)  # A sharp line pulls harder, and would overshoot.
    offset, tilt = gain * offset, gain * tilt
    moved = abs(offset) + abs(tilt) + abs(curve)
    scale = sigma / max(moved / _LONGEST_STEP, 1.0)
    _slide(segment, 0.0, offset * scale, tilt * scale / half)
    segment[_BEND] += curve * scale / half**2
    if abs(segment[_BEND]) * half**2 < 1e-6:
        segment[_BEND] = 0.0
    if free_width and (moved < 1.0 or mean_tt < 0.5):
        ratio = np.sqrt(mean_tt / (1 - mean_tt))
        segment[_SIGMA] = min(max(sigma * ratio, _NARROWEST_SIGMA), widest)
        moved = max(moved, _WIDTH_MOVE * abs(segment[_SIGMA] / sigma - 1))
    return moved, (mean_tt - 0.5) * snr * np.sqrt(2)
