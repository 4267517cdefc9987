"""Guesses at movers that trail: seeds from each frame, followed through the others."""

import math
from itertools import pairwise

import numpy as np

from streaks.stacking import motions, seeds
from streaks.stacking.layers import LIGHT
from streaks.stacking.motions import NOISE, StackArrays
from streaks.stacking.mover import SHORTEST_TRAIL_FWHM
from streaks.stacking.stack import FEWEST_FRAMES, Stack

_LONGEST_FWHM = 70.0  # of the trails that are sought
_SPEED_RATIO = 1.45  # from one range of speeds to the next
_FAINTEST_SEED = 2.7  # sigma
_BRIGHTEST_SAMPLE = 5.0  # sigma, in a seed
# The budget for each range of speeds and each frame, for a million samples of the grid. Where
# frames lie far apart in time it runs out, and the faintest seeds are not followed.
_SEEDS, _WINDOWS = 30_000, 150_000
# An object that is sought in only part of the series needs this much more SNR, and gets this part
# of the budget, since there are many such parts.
_PARTIAL_PENALTY, _PARTIAL_DIVISOR = 0.4, 4
_BEST_PIECE_EXCESS = 0.4  # sigmas over the mean piece, for each e-fold of the number of frames


def trail_speeds(stack: Stack) -> np.ndarray:
    """The edges of the ranges to search; fewer than two if a trail would leave the field."""
    slowest = SHORTEST_TRAIL_FWHM * stack.fwhm
    fastest = min(_LONGEST_FWHM * stack.fwhm, stack.crossing_speed)
    count = math.ceil(math.log(fastest / slowest, _SPEED_RATIO))
    return np.geomspace(slowest, fastest, max(count + 1, 0))


def trail_guesses(
    stack: Stack, arrays: StackArrays, speeds: np.ndarray, goal: float
) -> tuple[np.ndarray, np.ndarray]:
    """Motions that come near the threshold, and the frames in which each was sought."""
    count, noise = len(stack.times), arrays[NOISE]
    most, budget = (int(limit * stack.megasamples) for limit in (_SEEDS, _WINDOWS))
    found, used = [], []
    for own in range(count):
        views = seeds.views_of(stack.samples[own, ..., LIGHT], _BRIGHTEST_SAMPLE)
        nearest = np.argsort(np.abs(stack.times - stack.times[own]), kind="stable")
        nearest = np.r_[own, nearest[nearest != own]]
        # An object may be there throughout, or come at this frame, or go after it.
        orders = [nearest, nearest[nearest >= own], nearest[nearest <= own]]
        orders = orders[:1] + [x for x in orders[1:] if FEWEST_FRAMES <= len(x) < count - 1]
        for slowest, fastest in pairwise(speeds.tolist()):
            length = (slowest + fastest) / 2 * stack.exposures[own]
            mean, spread = noise[own, int(length)]
            lowest = _faintest_seed(goal, count)
            table = seeds.find_seeds(views, length, stack.sigma, mean + lowest * spread, most)
            table = table[np.argsort(-table[:, seeds.LIGHT])]
            turn = seeds.half_turn(length, stack.sigma)
            for order in orders:
                is_whole = len(order) == count
                penalty = 0.0 if is_whole else _PARTIAL_PENALTY
                lowest = _faintest_seed(goal, len(order)) + penalty
                chosen = table[table[:, seeds.LIGHT] > mean + lowest * spread]
                rows = motions.follow(
                    arrays, order, chosen, (slowest, fastest), turn,
                    goal + penalty, budget if is_whole else budget // _PARTIAL_DIVISOR,
                )  # fmt: skip
                found.append(rows[rows[:, 4] > 0, :4])
                used.append(np.tile(np.isin(np.arange(count), order), (len(found[-1]), 1)))
    return np.concatenate(found), np.concatenate(used)


def _faintest_seed(goal: float, frames: int) -> float:
    """The SNR to expect of the best piece of an object that just reaches the goal."""
    return max(goal / math.sqrt(frames) + _BEST_PIECE_EXCESS * math.log(frames), _FAINTEST_SEED)
