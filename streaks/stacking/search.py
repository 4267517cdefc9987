"""The search of a stack: seeds from each frame, followed through the others, and judged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from streaks.order_statistics import median, scatter
from streaks.search.segment import Segment
from streaks.search.strip import mark
from streaks.stacking import motions, seeds
from streaks.stacking.controls import against_specks, against_surroundings, against_tails
from streaks.stacking.decision import likeliest, log_threshold, snr_threshold, without_outliers
from streaks.stacking.layers import COVER, LIGHT
from streaks.stacking.stack import FEWEST_FRAMES, Stack

_SHORTEST_FWHM, _LONGEST_FWHM = 1.3, 70.0  # of the trails that are sought
_SLOWEST_FWHM = 1.0  # a trail that is fitted shorter than this is what is left of a star
_SPEED_RATIO = 1.45  # from one range of speeds to the next
_COARSE_LOSS = 1.7  # sigmas: what a mover at the limit may lose in the nearest guess
_POLISH_GAIN = 0.4  # sigmas that the fine steps may still add
_FAINTEST_SEED = 2.7  # sigma
_BRIGHTEST_SAMPLE = 5.0  # sigma, in a seed
# Work for each range of speeds and each frame, by the million samples of the grid. Where frames
# lie far apart in time it runs out, and the faintest seeds are not followed.
_SEEDS, _WINDOWS, _POLISHED = 30_000, 150_000, 1500
_NOISE_WINDOWS = 3000
_SLIPS = np.linspace(-0.8, 0.8, 65)  # in trails: how far the first or last piece may be misplaced
_CHANCE_LEAD = 2.5  # sigmas by which noise may lift a piece above the others
_MOST_STREAMS = 20
# Once this many motions have passed the threshold and failed the controls, no weaker one counts.
_MOST_FAILURES = 12
_RISE = 0.5  # sigmas on the threshold for each e-fold of them: the controls are not perfect either
_SURE_RATIO = 1.5  # to the threshold, for an object that shows in just three of the frames


@dataclass(frozen=True)
class Mover:
    """An object in even motion, on the stack's grid and in its units of time."""

    motion: np.ndarray  # x, y at time 0, and the velocity
    snr: float  # over all of its frames
    frames: list[int]  # in which it was there and in the field
    piece_snr: np.ndarray  # in each frame of the stack
    gain: np.ndarray  # what one unit of brightness gives there; 0 without data
    log_statistic: np.ndarray  # Shiryaev-Roberts, after each frame
    log_threshold: float
    light: np.ndarray  # the mean of each frame's filtered light along it
    light_err: np.ndarray
    along_err: np.ndarray  # of its place in each frame

    def segment(self, stack: Stack, frame: int) -> Segment:
        place, velocity = self.motion[:2], self.motion[2:]
        times = stack.times[frame] + stack.exposures[frame] * np.array([[-0.5], [0.5]])
        return Segment.between((place + times * velocity).ravel(), stack.sigma)


def find_movers(stack: Stack, false_alarms: float) -> Iterator[Mover]:
    """Noise gives `false_alarms` movers a stack, and so about as many pieces a frame.

    Each mover is taken out of the stack's samples when the next is asked for.
    """
    speeds = _speeds(stack)
    if len(speeds) < 2:
        return
    threshold = snr_threshold(stack, speeds, false_alarms)
    noise = _noise(stack, speeds[-1] * stack.exposures.max())
    scene = stack.samples, stack.times, stack.exposures, stack.depths, noise, stack.sigma
    guesses, is_used = _guesses(stack, scene, speeds, threshold - _COARSE_LOSS)
    batch = max(int(_POLISHED * _megasamples(stack)), 500)
    while len(guesses):
        snr = _robust_snr(motions.pieces(scene, guesses), is_used)
        ranked = np.argsort(-snr)[: np.sum(snr > threshold - _COARSE_LOSS - _POLISH_GAIN)]
        best, used = guesses[ranked[:batch]], is_used[ranked[:batch]]
        guesses, is_used = guesses[ranked[batch:]], is_used[ranked[batch:]]
        is_close = motions.polish(scene, best, used, threshold - 2 * _POLISH_GAIN) > threshold - 1
        is_close &= np.hypot(*best[:, 2:].T) > _SLOWEST_FWHM * stack.fwhm
        found = 0
        for mover in _judged(stack, scene, best[is_close], used[is_close], threshold):
            yield mover
            _erase(stack, mover)
            found += 1
        if not found:  # only a bright mover crowds others out of a batch
            return


def _megasamples(stack: Stack) -> float:
    return max(stack.samples[0].size / 2e6, 0.05)


def _speeds(stack: Stack) -> np.ndarray:
    """The edges of the ranges to search, up to the speed at which three frames still show it."""
    briefest = np.min(stack.times[FEWEST_FRAMES - 1 :] - stack.times[: 1 - FEWEST_FRAMES])
    fastest = min(_LONGEST_FWHM * stack.fwhm, max(stack.samples.shape[1:3]) / max(briefest, 2))
    slowest = _SHORTEST_FWHM * stack.fwhm
    count = math.ceil(math.log(fastest / slowest, _SPEED_RATIO))
    return np.geomspace(slowest, fastest, max(count + 1, 0))


def _noise(stack: Stack, longest: float) -> np.ndarray:
    """[frame, length]: the mean and the spread of windows that are thrown down at random."""
    rng = np.random.default_rng(0)
    lengths = np.geomspace(stack.sigma, 1.3 * longest, 9)
    every = np.arange(int(lengths[-1]) + 2)
    table = np.empty((len(stack.samples), len(every), 2))
    for frame, out in zip(stack.samples, table, strict=True):
        places = rng.uniform(0, 1, (_NOISE_WINDOWS, 2)) * frame.shape[1::-1]
        ways = np.exp(1j * rng.uniform(0, np.pi, _NOISE_WINDOWS))
        figures = []
        for length in lengths:
            lines = np.c_[places, length * ways.real, length * ways.imag]
            light, cover = motions.windows(frame, lines, stack.sigma).T
            light, cover = light[cover > 0.3], cover[cover > 0.3]
            scaled = light / np.sqrt(cover)
            core = scaled[np.abs(scaled - median(scaled)) < 4 * scatter(scaled)]
            # With too little data, the frame counts for nothing.
            mean, spread = (core.mean(), core.std()) if len(core) > 50 else (0.0, 1e3)
            figures.append((mean, math.log(spread / _white(length, stack.sigma))))
        means, excess = np.array(figures).T
        out[:, 0] = np.interp(every, lengths, means)
        out[:, 1] = np.exp(np.interp(every, lengths, excess)) * _white(every, stack.sigma)
    return table


def _white(length: np.ndarray | float, sigma: float) -> np.ndarray:
    """Roughly the spread of a window on white noise, so that what is interpolated is flat."""
    return (1 + (length / (2 * math.sqrt(math.pi) * sigma)) ** 2) ** -0.25


def _guesses(
    stack: Stack, scene: tuple, speeds: np.ndarray, goal: float
) -> tuple[np.ndarray, np.ndarray]:
    """Motions that come near the threshold, and the frames in which each was sought."""
    count, noise = len(stack.times), scene[4]
    most, budget = (int(limit * _megasamples(stack)) for limit in (_SEEDS, _WINDOWS))
    found, used = [], []
    for own in range(count):
        views = seeds.views_of(stack.samples[own, ..., LIGHT], _BRIGHTEST_SAMPLE)
        nearest = np.argsort(np.abs(stack.times - stack.times[own]), kind="stable")
        nearest = np.r_[own, nearest[nearest != own]]
        # An object may be there throughout, or come at this frame, or go after it.
        orders = [nearest, *(x for x in (nearest[nearest >= own], nearest[nearest <= own]))]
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
                lowest = _faintest_seed(goal, len(order)) + 0.4 * (not is_whole)
                chosen = table[table[:, seeds.LIGHT] > mean + lowest * spread]
                rows = motions.follow(
                    scene, order, chosen, (slowest, fastest), turn,
                    goal + 0.4 * (not is_whole), budget // (1 if is_whole else 4),
                )  # fmt: skip
                found.append(rows[rows[:, 4] > 0, :4])
                used.append(np.tile(np.isin(np.arange(count), order), (len(found[-1]), 1)))
    return np.concatenate(found), np.concatenate(used)


def _faintest_seed(goal: float, frames: int) -> float:
    """The best of an object's pieces is a little above their mean."""
    return max(goal / math.sqrt(frames) + 0.4 * math.log(frames), _FAINTEST_SEED)


def _robust_snr(pieces: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    snr = without_outliers(pieces)
    gain = np.where(is_used & np.isfinite(snr), pieces[..., 1], 0)
    total = np.nansum(gain * snr, axis=1) / np.sqrt(np.sum(gain**2, axis=1) + 1e-9)
    return total * (np.count_nonzero(gain, axis=1) >= FEWEST_FRAMES)


def _judged(
    stack: Stack, scene: tuple, guesses: np.ndarray, is_used: np.ndarray, threshold: float
) -> Iterator[Mover]:
    failures = 0
    while len(guesses) and failures < _MOST_FAILURES:
        pieces = motions.pieces(scene, guesses)
        snr = _robust_snr(pieces, is_used)
        ranked = np.argsort(-snr)[: np.sum(snr > threshold - 1)]
        guesses, is_used, pieces = guesses[ranked], is_used[ranked], pieces[ranked]
        # Only near rivals are heard at once: the first alarm need not be the strongest.
        heard = np.sum(snr[ranked] > snr.max() - 1)
        if not (rivals := _distinct(stack, guesses[:heard])):
            return
        streams = [_tempered(stack, scene, guesses[n], pieces[n], threshold) for n in rivals]
        raised = threshold + _RISE * math.log1p(failures)
        verdict = likeliest(np.array(streams), pieces[rivals, :, 1], raised)
        if verdict is None:
            failures += int(np.sum(snr[ranked[rivals]] > threshold + 1))
            guesses, is_used = guesses[heard:], is_used[heard:]
            continue
        chosen = rivals[verdict.stream]
        motion = guesses[chosen : chosen + 1].copy()
        is_there = np.isin(np.arange(len(stack.times)), verdict.frames)[None]
        is_there &= np.isfinite(streams[verdict.stream])
        guesses, is_used = np.delete(guesses, chosen, 0), np.delete(is_used, chosen, 0)
        is_brief = is_there.sum() == FEWEST_FRAMES < np.count_nonzero(pieces[chosen, :, 1])
        is_sure = verdict.log_statistic.max() > log_threshold(_SURE_RATIO * threshold)
        if is_there.sum() >= FEWEST_FRAMES and (is_sure or not is_brief):
            total = float(motions.polish(scene, motion, is_there, 0.0)[0])
            motion, along_err = _centred(stack, scene, motion, is_there[0])
            placed = motions.pieces(scene, motion)
            if _robust_snr(placed, is_there)[0] < threshold - 1:  # two specks have drawn the fit
                continue
            piece_snr, gain = placed[0].T
            frames = [k for k in verdict.frames if _is_in_field(stack, motion[0], k)]
            trace = verdict.log_statistic, log_threshold(raised)
            light, light_err = _light(stack, scene[4], motion[0])
            yield Mover(
                motion[0], total, frames, piece_snr, gain, *trace, light, light_err, along_err
            )


def _centred(
    stack: Stack, scene: tuple, motion: np.ndarray, is_used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the motions along the same line by their likelihood, and its error by frame.

    Only the ends place a trail along itself, so noise gives the likelihood many peaks there.
    """
    first, last = stack.times[is_used][[0, -1]]
    early, late = (slips.reshape(-1, 1) for slips in np.meshgrid(_SLIPS, _SLIPS))
    faster, velocity = (late - early) / (last - first), motion[:, 2:]
    rivals = motion + np.hstack([(early - faster * first) * velocity, faster * velocity])
    snr, gain = motions.pieces(scene, rivals)[:, is_used].T
    # A speck beside the track must not draw a piece to itself.
    own = motions.pieces(scene, motion)[0, is_used, 0]
    snr = np.minimum(snr, np.maximum(own, median(own) + _CHANCE_LEAD)[:, None])
    log_odds = np.sum(gain * snr, axis=0).clip(0) ** 2 / (2 * np.sum(gain**2, axis=0) + 1e-9)
    weights, slips = special.softmax(log_odds), early + faster * (stack.times - first)
    spread = np.sqrt(weights @ (slips - weights @ slips) ** 2)
    return weights[None] @ rivals, spread * np.linalg.norm(velocity)


def _tempered(
    stack: Stack, scene: tuple, motion: np.ndarray, pieces: np.ndarray, threshold: float
) -> np.ndarray:
    """A motion's stream: each piece's SNR as the controls leave it, or NaN for no evidence."""
    snr = np.minimum(against_surroundings(stack, scene, motion), without_outliers(pieces[None])[0])
    snr = np.minimum(snr, against_specks(stack, scene, motion))
    could_pass = np.nansum(snr.clip(0) ** 2) > (threshold - 0.5) ** 2
    return np.minimum(snr, against_tails(stack, scene, motion, pieces[:, 0])) if could_pass else snr


def _distinct(stack: Stack, guesses: np.ndarray) -> list[int]:
    """The first few motions that do not run with an earlier one."""
    places = guesses[:, None, :2] + guesses[:, None, 2:] * stack.times[:, None]
    is_open = np.ones(len(guesses), bool)
    kept: list[int] = []
    while is_open.any() and len(kept) < _MOST_STREAMS:
        kept.append(first := int(is_open.argmax()))
        reach = stack.fwhm + np.hypot(*guesses[first, 2:]) / 2
        is_open &= np.sum(np.linalg.norm(places - places[first], axis=2) < reach, axis=1) < 2
    return kept


def _is_in_field(stack: Stack, motion: np.ndarray, frame: int) -> bool:
    """Whether a piece's middle is in the frame."""
    x, y, _ = stack.matrices[frame] @ (*(motion[:2] + motion[2:] * stack.times[frame]), 1)
    height, width = stack.layers[frame].shape
    return bool(0 <= x <= width - 1 and 0 <= y <= height - 1)


def _light(stack: Stack, noise: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """In each frame, and its error."""
    rows = []
    for k, frame in enumerate(stack.samples):
        line = np.r_[motion[:2] + motion[2:] * stack.times[k], motion[2:] * stack.exposures[k]]
        light, cover = motions.windows(frame, line[None], stack.sigma)[0] + (0, 1e-9)
        mean, spread = noise[k, min(round(math.hypot(*line[2:])), noise.shape[1] - 1)]
        rows.append((light / cover - mean, spread / math.sqrt(cover)))
    return np.array(rows).T


def _erase(stack: Stack, mover: Mover) -> None:
    for k, frame in enumerate(stack.samples):
        segment, is_on = mover.segment(stack, k), np.zeros(frame.shape[:2], np.uint8)
        wings = 1 + math.log10(max(mover.piece_snr[k] / 5, 1))
        mark(is_on, segment, 1.2 * wings * stack.fwhm, 1)
        frame[is_on > 0, LIGHT] = frame[is_on > 0, COVER] = 0
