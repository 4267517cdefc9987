"""Even motions through a stack: their light in each frame, and the search for the best.

A motion is x, y at time 0, and then the velocity. `noise[frame, length]` holds the mean and the
standard deviation of a window's light where there is no object.
"""

import numpy as np

from streaks.kernels.arrays import Bools2, Doubles1, Doubles2, Doubles3, Floats3, Floats4, Ints1
from streaks.kernels.jit import helper, kernel

_SPACING = 1.7  # filter sigmas between a window's samples: closer ones add nothing
_ACROSS = 1.0  # filter sigmas by which a guess may miss a frame's piece, across it
_ALONG = 0.14  # and along it, as a share of its length
_LUCK = 2.0  # sigmas by which a true object may lag behind the score that it will end with
_MOST_SNR = 5.0  # that one frame counts for while guessing, or any speck would draw a crowd
_LEAST_COVER = 0.15

Scene = tuple[Floats4, Doubles1, Doubles1, Doubles1, Doubles3, float]


@helper
def _window(
    frame: np.ndarray, x: float, y: float, dx: float, dy: float, sigma: float, is_exact: bool
) -> tuple[float, float]:
    """The mean light and weight from (x, y) - (dx, dy) / 2 to (x, y) + (dx, dy) / 2."""
    height, width = frame.shape[:2]
    count = int(np.sqrt(dx * dx + dy * dy) / (_SPACING * sigma)) + 2
    dx, dy = dx / count, dy / count
    x, y = x - dx * (count + 1) / 2, y - dy * (count + 1) / 2
    light = cover = 0.0
    for _ in range(count):
        x, y = x + dx, y + dy
        if not (0 <= x < width - 1 and 0 <= y < height - 1):
            continue
        near, close = np.uint64(y + 0.5), np.uint64(x + 0.5)
        cover += frame[near, close, 1]
        if is_exact:
            i, j, k, n = np.uint64(y), np.uint64(x), np.uint64(y + 1), np.uint64(x + 1)
            lower = frame[i, j, 0] + (x - j) * (frame[i, n, 0] - frame[i, j, 0])
            upper = frame[k, j, 0] + (x - j) * (frame[k, n, 0] - frame[k, j, 0])
            light += lower + (y - i) * (upper - lower)
        else:
            light += frame[near, close, 0]
    return light / count, cover / count


@kernel
def windows(frame: Floats3, lines: Doubles2, sigma: float) -> np.ndarray:
    """The mean light and weight along each x, y, dx, dy."""
    out = np.empty((len(lines), 2))
    for n in range(len(lines)):
        x, y, dx, dy = lines[n, 0], lines[n, 1], lines[n, 2], lines[n, 3]
        out[n, 0], out[n, 1] = _window(frame, x, y, dx, dy, sigma, True)
    return out


@helper
def _piece(
    scene: Scene, k: int, x: float, y: float, vx: float, vy: float, is_exact: bool
) -> tuple[float, float]:
    """The SNR of the piece that is at (x, y) in frame k, and what one unit of brightness gives."""
    samples, _, exposures, depths, noise, sigma = scene
    dx, dy = vx * exposures[k], vy * exposures[k]
    light, cover = _window(samples[k], x, y, dx, dy, sigma, is_exact)
    if cover < _LEAST_COVER:
        return 0.0, 0.0
    length = min(np.sqrt(dx * dx + dy * dy), noise.shape[1] - 2)
    n, root = int(length), np.sqrt(cover)
    spread = noise[k, n, 1] + (length - n) * (noise[k, n + 1, 1] - noise[k, n, 1])
    return (light - cover * noise[k, n, 0]) / (spread * root), depths[k] * root


@kernel
def pieces(scene: Scene, motions: Doubles2) -> np.ndarray:
    """[motion, frame]: the SNR of each piece, and what one unit of brightness would give."""
    times = scene[1]
    out = np.empty((len(motions), len(times), 2))
    for n in range(len(motions)):
        x, y, vx, vy = motions[n, 0], motions[n, 1], motions[n, 2], motions[n, 3]
        for k in range(len(times)):
            at = times[k]
            out[n, k, 0], out[n, k, 1] = _piece(scene, k, x + vx * at, y + vy * at, vx, vy, True)
    return out


@helper
def _is_hopeless(score: float, energy: float, total: float, goal: float) -> bool:
    """The score of an object that ends at the goal is a Brownian bridge to there."""
    doubt = _LUCK * np.sqrt(energy * (total - energy) / total)
    return score <= goal * energy / np.sqrt(total) - doubt or total * _MOST_SNR < goal


@kernel
def follow(
    scene: Scene,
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
    samples, times, _, depths, _, sigma = scene
    height, width = samples.shape[1:3]
    speed, last = (speeds[0] + speeds[1]) / 2, len(order)
    to_come = np.zeros(last + 1)
    for turn in range(last - 1, -1, -1):
        to_come[turn] = to_come[turn + 1] + depths[order[turn]] ** 2
    out, todo = np.zeros((len(seeds), 5)), np.empty((128, 7))
    for n in range(len(seeds)):
        if budget < 0:
            break
        x, y, cos, sin = seeds[n, 0], seeds[n, 1], np.cos(seeds[n, 2]), np.sin(seeds[n, 2])
        snr, gain = _piece(scene, order[0], x, y, speed * cos, speed * sin, False)
        for sense in range(2):
            todo[sense, 0], todo[sense, 1] = (2 * sense - 1) * speed, 0.0
            todo[sense, 2], todo[sense, 3] = speeds[1] - speed, 1.3 * speed * half_turn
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
                    is_wide = wide * abs(lag) > _ACROSS * sigma
                    if is_wide or long * abs(lag) > max(_ALONG * speed, _ACROSS * sigma):
                        long, wide = (long, wide / 2) if is_wide else (long / 2, wide)
                        ahead, aside = (0.0, wide) if is_wide else (long, 0.0)
                        box = todo[waiting]
                        box[0], box[1], box[2], box[3] = along + ahead, across + aside, long, wide
                        box[4], box[5], box[6] = turn, score, energy
                        along, across, waiting = along - ahead, across - aside, waiting + 1
                        continue
                    snr, gain = _piece(scene, k, px, py, vx, vy, False)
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
    scene: Scene,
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
    times, depths = scene[1], scene[3]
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
                snr, gain = _piece(scene, k, x + vx * times[k], y + vy * times[k], vx, vy, False)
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
    scene: Scene, is_used: np.ndarray, x: float, y: float, vx: float, vy: float
) -> tuple[float, float, float]:
    """Of the frames that are used. With it come the mean and the spread of their times."""
    times = scene[1]
    score, energy, first, second = 0.0, 1e-9, 0.0, 0.0
    for k in range(len(times)):
        if is_used[k]:
            snr, gain = _piece(scene, k, x + vx * times[k], y + vy * times[k], vx, vy, True)
            score, energy = score + gain * snr, energy + gain**2
            first, second = first + gain**2 * times[k], second + gain**2 * times[k] ** 2
    mean = first / energy
    return score / np.sqrt(energy), mean, np.sqrt(max(second / energy - mean**2, 0.25))


@kernel
def polish(scene: Scene, motions: Doubles2, is_used: Bools2, floor: float) -> np.ndarray:
    """Move each motion to the nearest peak of the SNR of its frames `is_used`, and return that.

    One that is still under `floor` after the coarse steps is left there.
    """
    sigma, out = scene[5], np.empty(len(motions))
    for n in range(len(motions)):
        x, y, vx, vy = motions[n, 0], motions[n, 1], motions[n, 2], motions[n, 3]
        best, middle, lever = _snr(scene, is_used[n], x, y, vx, vy)
        size, turns = 1.0, 0
        while size > 0.3 / max(best, 1) and turns < 40 and (size > 0.3 or best > floor):
            speed, before = np.sqrt(vx * vx + vy * vy) + 1e-9, best
            cos, sin, long = vx / speed, vy / speed, max(0.1 * speed, 0.8 * sigma)
            for move in range(8):
                step = size * (1 - 2 * (move & 1))
                ahead, aside = (step * long, 0.0) if move & 2 else (0.0, 0.6 * step * sigma)
                dx, dy = ahead * cos - aside * sin, ahead * sin + aside * cos
                dvx, dvy = (dx / lever, dy / lever) if move & 4 else (0.0, 0.0)
                if move & 4:  # turn about the middle, which leaves the place as it was
                    dx, dy = -dvx * middle, -dvy * middle
                snr = _snr(scene, is_used[n], x + dx, y + dy, vx + dvx, vy + dvy)[0]
                if snr > best:
                    best, x, y, vx, vy = snr, x + dx, y + dy, vx + dvx, vy + dvy
            size, turns = size if best > before + 0.02 else size / 2, turns + 1
        motions[n, 0], motions[n, 1], motions[n, 2], motions[n, 3], out[n] = x, y, vx, vy, best
    return out
