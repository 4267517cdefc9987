"""Even motions through a stack: their light in each frame, and the search for the best.

A motion is x, y at time 0, and then the velocity. `noise[frame, length]` holds the mean and the
standard deviation of a window's light where there is no object.
"""

from typing import Final

import numpy as np

from streaks.kernels.arrays import Bools2, Doubles1, Doubles2, Doubles3, Floats3, Floats4, Ints1
from streaks.kernels.jit import helper, kernel

_SAMPLE_SPACING = 1.7  # filter sigmas between a window's samples: closer ones add nothing
_MISS_ACROSS = 1.0  # filter sigmas by which a guess may miss a frame's piece, across it
_MISS_ALONG = 0.14  # and along it, as a share of its length
_BAD_LUCK = 2.0  # sigmas by which a true object may lag behind the score that it will end with
_MOST_SNR = 5.0  # that one frame counts for in a guess, or every path through a speck would pass
_LEAST_COVER = 0.15  # A piece with less data than this gives no evidence.
_BOX_MARGIN = 1.3  # on the angle between seeds, which noise may turn a little

# The steps of `refine` start at a size of 1, and are halved when a round gains under this SNR.
_LEAST_GAIN = 0.02
_COARSE_SIZE = 0.3  # Smaller steps are taken only for a motion that may reach the threshold.
_FINEST_SIZE = 0.3  # over the motion's SNR, and so well within the error of its place
_MOST_ROUNDS = 40

# What the kernels need of a stack, as a plain tuple: its samples, times, exposures,
# depths, noise and sigma. These are the places of the parts that are looked up singly.
StackArrays = tuple[Floats4, Doubles1, Doubles1, Doubles1, Doubles3, float]
TIMES: Final = 1
DEPTHS: Final = 3
NOISE: Final = 4
SIGMA: Final = 5


@helper
def _window(
    frame: np.ndarray, x: float, y: float, dx: float, dy: float, sigma: float, is_exact: bool
) -> tuple[float, float]:
    """The mean light and cover from (x, y) - (dx, dy) / 2 to (x, y) + (dx, dy) / 2.

    The light is interpolated if `is_exact`, and is otherwise that of the nearest samples.
    """
    height, width = frame.shape[:2]
    count = int(np.sqrt(dx * dx + dy * dy) / (_SAMPLE_SPACING * sigma)) + 2
    dx, dy = dx / count, dy / count
    x, y = x - dx * (count + 1) / 2, y - dy * (count + 1) / 2
    light = cover = 0.0
    for _ in range(count):
        x, y = x + dx, y + dy
        if not (0 <= x < width - 1 and 0 <= y < height - 1):
            continue
        row, column = np.uint64(y + 0.5), np.uint64(x + 0.5)
        cover += frame[row, column, 1]
        if is_exact:
            i, j, k, n = np.uint64(y), np.uint64(x), np.uint64(y + 1), np.uint64(x + 1)
            lower = frame[i, j, 0] + (x - j) * (frame[i, n, 0] - frame[i, j, 0])
            upper = frame[k, j, 0] + (x - j) * (frame[k, n, 0] - frame[k, j, 0])
            light += lower + (y - i) * (upper - lower)
        else:
            light += frame[row, column, 0]
    return light / count, cover / count


@kernel
def windows(frame: Floats3, lines: Doubles2, sigma: float) -> np.ndarray:
    """The mean light and cover along each x, y, dx, dy."""
    out = np.empty((len(lines), 2))
    for n in range(len(lines)):
        x, y, dx, dy = lines[n, 0], lines[n, 1], lines[n, 2], lines[n, 3]
        out[n, 0], out[n, 1] = _window(frame, x, y, dx, dy, sigma, True)
    return out


@helper
def _piece(
    arrays: StackArrays, k: int, x: float, y: float, vx: float, vy: float, is_exact: bool
) -> tuple[float, float]:
    """The SNR of the piece that is at (x, y) in frame k, and its gain."""
    samples, _, exposures, depths, noise, sigma = arrays
    dx, dy = vx * exposures[k], vy * exposures[k]
    light, cover = _window(samples[k], x, y, dx, dy, sigma, is_exact)
    if cover < _LEAST_COVER:
        return 0.0, 0.0
    length = min(np.sqrt(dx * dx + dy * dy), noise.shape[1] - 2)
    n, root = int(length), np.sqrt(cover)
    spread = noise[k, n, 1] + (length - n) * (noise[k, n + 1, 1] - noise[k, n, 1])
    return (light - cover * noise[k, n, 0]) / (spread * root), depths[k] * root


@kernel
def pieces(arrays: StackArrays, motions: Doubles2) -> np.ndarray:
    """[motion, frame]: the SNR of each piece, and its gain."""
    times = arrays[TIMES]
    out = np.empty((len(motions), len(times), 2))
    for n in range(len(motions)):
        x, y, vx, vy = motions[n, 0], motions[n, 1], motions[n, 2], motions[n, 3]
        for k in range(len(times)):
            at = times[k]
            out[n, k, 0], out[n, k, 1] = _piece(arrays, k, x + vx * at, y + vy * at, vx, vy, True)
    return out


@helper
def _is_hopeless(score: float, energy: float, total: float, goal: float) -> bool:
    """Whether a motion can hardly reach an SNR of `goal` any more.

    `score` sums gain times SNR over the frames so far, and `energy` sums the squared gains, which
    will come to `total`. The score of an object that ends at the goal is a Brownian bridge.
    """
    doubt = _BAD_LUCK * np.sqrt(energy * (total - energy) / total)
    return score <= goal * energy / np.sqrt(total) - doubt or total * _MOST_SNR < goal


@kernel
def follow(
    arrays: StackArrays,
    order: Ints1,
    seeds: Doubles2,
    speeds: tuple[float, float],
    half_turn: float,
    goal: float,
    budget: int,
) -> np.ndarray:
    """The best motion through each seed (x, y, angle) of frame `order[0]`, with its SNR.

    A seed fixes a box of velocities. The frames are visited in `order`; the box is halved
    whenever it is too coarse for the next, and a part is dropped once it can hardly reach an SNR
    of `goal`. No seed is begun after `budget` windows. Seeds that lead nowhere get an SNR of 0.
    """
    samples, times, _, depths, _, sigma = arrays
    height, width = samples.shape[1:3]
    speed, last = (speeds[0] + speeds[1]) / 2, len(order)
    to_come = np.zeros(last + 1)
    for turn in range(last - 1, -1, -1):
        to_come[turn] = to_come[turn + 1] + depths[order[turn]] ** 2
    out, todo = np.zeros((len(seeds), 5)), np.empty((128, 7))
    # A row of `todo` is a box that waits: its velocity along and across the seed, its half-sizes
    # in those directions, the number of frames that it has visited, and its score and energy.
    for n in range(len(seeds)):
        if budget < 0:
            break
        x, y, cos, sin = seeds[n, 0], seeds[n, 1], np.cos(seeds[n, 2]), np.sin(seeds[n, 2])
        snr, gain = _piece(arrays, order[0], x, y, speed * cos, speed * sin, False)
        for sense in range(2):
            todo[sense, 0], todo[sense, 1] = (2 * sense - 1) * speed, 0.0
            todo[sense, 2], todo[sense, 3] = speeds[1] - speed, _BOX_MARGIN * speed * half_turn
            todo[sense, 4], todo[sense, 5], todo[sense, 6] = 1, gain * min(snr, _MOST_SNR), gain**2
        waiting = 2
        while waiting:
            waiting -= 1
            box = todo[waiting]
            along, across, long, wide = box[0], box[1], box[2], box[3]
            turn, score, energy = int(box[4]), box[5], box[6]
            while turn < last:
                k = order[turn]
                lag = times[k] - times[order[0]]
                vx, vy = along * cos - across * sin, along * sin + across * cos
                px, py = x + vx * lag, y + vy * lag
                reach = (long + wide) * abs(lag) + speed / 2
                if -reach < px < width + reach and -reach < py < height + reach:
                    is_wide = wide * abs(lag) > _MISS_ACROSS * sigma
                    if is_wide or long * abs(lag) > max(_MISS_ALONG * speed, _MISS_ACROSS * sigma):
                        long, wide = (long, wide / 2) if is_wide else (long / 2, wide)
                        ahead, aside = (0.0, wide) if is_wide else (long, 0.0)
                        box = todo[waiting]
                        box[0], box[1], box[2], box[3] = along + ahead, across + aside, long, wide
                        box[4], box[5], box[6] = turn, score, energy
                        along, across, waiting = along - ahead, across - aside, waiting + 1
                        continue
                    snr, gain = _piece(arrays, k, px, py, vx, vy, False)
                    score, energy = score + gain * min(snr, _MOST_SNR), energy + gain**2
                    budget -= 1
                turn += 1
                total = energy + to_come[turn] + 1e-9
                if _is_hopeless(score, energy, total, goal):
                    break
                if turn == last and score / np.sqrt(total) > out[n, 4]:
                    at = times[order[0]]
                    out[n, 0], out[n, 1], out[n, 2], out[n, 3] = x - vx * at, y - vy * at, vx, vy
                    out[n, 4] = score / np.sqrt(total)
    return out


@kernel
def link(
    arrays: StackArrays,
    order: Ints1,
    first: Doubles2,
    second: Doubles2,
    speeds: tuple[float, float],
    goal: float,
) -> np.ndarray:
    """The best motion from each peak of frame `order[0]` to one of `order[1]`, with its SNR.

    Peaks are rows of x, y and SNR, in order of x. The other frames are visited in `order`, for as
    long as an SNR of `goal` is in reach. Peaks that lead nowhere get an SNR of 0.
    """
    times, depths = arrays[TIMES], arrays[DEPTHS]
    i, j = order[0], order[1]
    lag, whole = times[j] - times[i], 0.0
    for k in order:
        whole += depths[k] ** 2
    nearest, reach = speeds[0] * abs(lag), speeds[1] * abs(lag)
    out, start = np.zeros((len(first), 5)), 0
    for n in range(len(first)):
        while start < len(second) and second[start, 0] < first[n, 0] - reach:
            start += 1
        for m in range(start, len(second)):
            dx, dy = second[m, 0] - first[n, 0], second[m, 1] - first[n, 1]
            if dx > reach:
                break
            if not nearest**2 <= dx * dx + dy * dy < reach**2:
                continue
            vx, vy = dx / lag, dy / lag
            x, y = first[n, 0] - vx * times[i], first[n, 1] - vy * times[i]
            score = depths[i] * min(first[n, 2], _MOST_SNR)
            score += depths[j] * min(second[m, 2], _MOST_SNR)
            energy, total = depths[i] ** 2 + depths[j] ** 2, whole + 1e-6
            for turn in range(2, len(order)):
                k = order[turn]
                snr, gain = _piece(arrays, k, x + vx * times[k], y + vy * times[k], vx, vy, False)
                score, energy = score + gain * min(snr, _MOST_SNR), energy + gain**2
                total += gain**2 - depths[k] ** 2
                if _is_hopeless(score, energy, total, goal):
                    break
                if turn == len(order) - 1 and score / np.sqrt(total) > out[n, 4]:
                    out[n, 0], out[n, 1], out[n, 2], out[n, 3] = x, y, vx, vy
                    out[n, 4] = score / np.sqrt(total)
    return out


@helper
def _snr(
    arrays: StackArrays, is_used: np.ndarray, x: float, y: float, vx: float, vy: float
) -> tuple[float, float, float]:
    """A motion's SNR over the frames that are used, and the mean and spread of their times."""
    times = arrays[TIMES]
    score, energy, first, second = 0.0, 1e-9, 0.0, 0.0
    for k in range(len(times)):
        if is_used[k]:
            snr, gain = _piece(arrays, k, x + vx * times[k], y + vy * times[k], vx, vy, True)
            score, energy = score + gain * snr, energy + gain**2
            first, second = first + gain**2 * times[k], second + gain**2 * times[k] ** 2
    mean = first / energy
    return score / np.sqrt(energy), mean, np.sqrt(max(second / energy - mean**2, 0.25))


@kernel
def refine(arrays: StackArrays, motions: Doubles2, is_used: Bools2, floor: float) -> np.ndarray:
    """Move each motion to the nearest peak of the SNR of its frames `is_used`, and return that.

    One that is still under `floor` after the coarse steps is left there.
    """
    sigma, out = arrays[SIGMA], np.empty(len(motions))
    for n in range(len(motions)):
        x, y, vx, vy = motions[n, 0], motions[n, 1], motions[n, 2], motions[n, 3]
        best, middle, time_spread = _snr(arrays, is_used[n], x, y, vx, vy)
        size, rounds = 1.0, 0
        while size > _FINEST_SIZE / max(best, 1) and rounds < _MOST_ROUNDS:
            if not (size > _COARSE_SIZE or best > floor):
                break
            speed, before = np.sqrt(vx * vx + vy * vy) + 1e-9, best
            cos, sin, long = vx / speed, vy / speed, max(0.1 * speed, 0.8 * sigma)
            # The bits of a move choose its sign, along or across, and place or velocity.
            for move in range(8):
                step = size * (1 - 2 * (move & 1))
                ahead, aside = (step * long, 0.0) if move & 2 else (0.0, 0.6 * step * sigma)
                dx, dy = ahead * cos - aside * sin, ahead * sin + aside * cos
                dvx, dvy = (dx / time_spread, dy / time_spread) if move & 4 else (0.0, 0.0)
                if move & 4:  # The place at the middle time stays as it was.
                    dx, dy = -dvx * middle, -dvy * middle
                snr = _snr(arrays, is_used[n], x + dx, y + dy, vx + dvx, vy + dvy)[0]
                if snr > best:
                    best, x, y, vx, vy = snr, x + dx, y + dy, vx + dvx, vy + dvy
            size, rounds = size if best > before + _LEAST_GAIN else size / 2, rounds + 1
        motions[n, 0], motions[n, 1], motions[n, 2], motions[n, 3], out[n] = x, y, vx, vy, best
    return out
