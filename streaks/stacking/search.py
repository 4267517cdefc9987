"""The search of a stack: guesses at dots and then at trails, each polished and judged alike."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from streaks.common.order_statistics import median
from streaks.search.strip import mark
from streaks.stacking import controls, motions
from streaks.stacking.alignment import LEAST_TRAVEL_FWHM
from streaks.stacking.decision import likeliest, log_threshold, snr_threshold, without_outliers
from streaks.stacking.dots.controls import is_real, tempered_dot
from streaks.stacking.dots.guesses import dot_guesses, dot_speeds, find_peaks
from streaks.stacking.mover import SHORTEST_TRAIL_FWHM, Mover, is_dot
from streaks.stacking.noise import window_noise
from streaks.stacking.stack import FEWEST_FRAMES, Stack
from streaks.stacking.steady import disc
from streaks.stacking.trails import trail_guesses, trail_speeds

# Each search keeps what polishing takes a little way into the other's speeds, so there is no gap.
_OVERLAP = 1.3
_COARSE_LOSS = 1.7  # sigmas: what a mover at the limit may lose in the nearest guess
_POLISH_GAIN = 0.4  # sigmas that the fine steps may still add
_POLISHED_TRAILS, _POLISHED_DOTS = 1500, 6000  # at once, by the million samples of the grid
_SLIPS = np.linspace(-0.8, 0.8, 65)  # in trails: how far the first or last piece may be misplaced
_CHANCE_LEAD = 2.5  # sigmas by which noise may lift a piece above the others
_MOST_STREAMS = 20
# Once this many motions have passed the threshold and failed the controls, no weaker one counts.
_MOST_FAILURES = 12
_RISE = 0.5  # sigmas on the threshold for each e-fold of them: the controls are not perfect either
_SURE_RATIO = 1.5  # to the threshold, for an object that shows in just three of the frames
_COMPANION = 0.1  # of a dot's peak: a source beside it that has more is not a lump on its wings


class _Search(NamedTuple):
    stack: Stack
    scene: tuple
    peaks: list[np.ndarray]  # of each frame
    speeds: np.ndarray  # the edges of its ranges
    thresholds: np.ndarray  # the SNR that a mover needs in each range
    batch: int

    def threshold(self, guesses: np.ndarray) -> np.ndarray:
        return self.thresholds[np.searchsorted(self.speeds[1:-1], np.hypot(*guesses[:, 2:].T))]


def find_movers(stack: Stack, false_alarms: float) -> Iterator[Mover]:
    """Noise gives `false_alarms` movers a stack, and so about as many rows a frame.

    Dots and trails get half each. The dots' half is shared equally among octaves of speed, so slow
    dots, which have few paths to choose from, need less light.

    Each mover is taken out of the stack's samples when the next is asked for.
    """
    slow, fast = dot_speeds(stack), trail_speeds(stack)
    longest = fast.max(initial=SHORTEST_TRAIL_FWHM * stack.fwhm) * stack.exposures.max()
    noise = window_noise(stack, longest)
    scene = stack.samples, stack.times, stack.exposures, stack.depths, noise, stack.sigma
    peaks = [find_peaks(frame, table) for frame, table in zip(stack.samples, noise, strict=True)]

    octaves = len(slow) - 1
    share = false_alarms / 2 / octaves
    thresholds = np.array([snr_threshold(stack, slow[n : n + 2], share) for n in range(octaves)])
    search = _Search(stack, scene, peaks, slow, thresholds, _POLISHED_DOTS)
    guesses = dot_guesses(stack, scene, peaks, slow, thresholds - _COARSE_LOSS)
    yield from _movers(search, guesses, np.ones((len(guesses), len(stack.times)), bool))

    if len(fast) > 1:
        threshold = snr_threshold(stack, fast, false_alarms / 2)
        search = _Search(stack, scene, peaks, fast[[0, -1]], np.r_[threshold], _POLISHED_TRAILS)
        yield from _movers(search, *trail_guesses(stack, scene, fast, threshold - _COARSE_LOSS))


def _movers(search: _Search, guesses: np.ndarray, is_used: np.ndarray) -> Iterator[Mover]:
    """`is_used` has the frames in which each guess was sought."""
    stack, scene = search.stack, search.scene
    batch = int(search.batch * max(stack.megasamples, 1 / 3))
    while len(guesses):
        margin = _robust_snr(motions.pieces(scene, guesses), is_used) - search.threshold(guesses)
        ranked = np.argsort(-margin)[: np.sum(margin > -_COARSE_LOSS - _POLISH_GAIN)]
        best, used = guesses[ranked[:batch]], is_used[ranked[:batch]]
        guesses, is_used = guesses[ranked[batch:]], is_used[ranked[batch:]]
        snr = motions.polish(scene, best, used, search.thresholds.min() - 2 * _POLISH_GAIN)
        speed = np.hypot(*best[:, 2:].T)
        is_close = (snr > search.threshold(best) - 1) & _does_travel(stack, best, stack.times)
        is_close &= (search.speeds[0] <= _OVERLAP * speed) & (speed < _OVERLAP * search.speeds[-1])
        found = 0
        for mover in _judged(search, best[is_close], used[is_close]):
            yield mover
            _erase(stack, mover)
            found += 1
        if not found:  # only a bright mover crowds others out of a batch
            return


def _does_travel(stack: Stack, motion: np.ndarray, times: np.ndarray) -> np.ndarray:
    speed = np.linalg.norm(motion[..., 2:] - stack.star_velocity, axis=-1)
    return speed * np.ptp(times) > LEAST_TRAVEL_FWHM * stack.fwhm


def _robust_snr(pieces: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    snr = without_outliers(pieces)
    gain = np.where(is_used & np.isfinite(snr), pieces[..., 1], 0)
    total = np.nansum(gain * snr, axis=1) / np.sqrt(np.sum(gain**2, axis=1) + 1e-9)
    return total * (np.count_nonzero(gain, axis=1) >= FEWEST_FRAMES)


def _judged(search: _Search, guesses: np.ndarray, is_used: np.ndarray) -> Iterator[Mover]:
    stack, scene, failures = search.stack, search.scene, 0
    while len(guesses) and failures < _MOST_FAILURES:
        pieces = motions.pieces(scene, guesses)
        margin = _robust_snr(pieces, is_used) - search.threshold(guesses)
        ranked = np.argsort(-margin)[: np.sum(margin > -1)]
        guesses, is_used, pieces, margin = (x[ranked] for x in (guesses, is_used, pieces, margin))
        if not len(guesses):
            return
        # Only near rivals are heard at once: the first alarm need not be the strongest.
        heard = np.sum(margin > margin[0] - 1)
        rivals = _distinct(stack, guesses[:heard])
        thresholds = search.threshold(guesses[rivals])
        streams = [
            _tempered(search, guesses[n], pieces[n], threshold)
            for n, threshold in zip(rivals, thresholds, strict=True)
        ]
        raised = thresholds.max() + _RISE * math.log1p(failures)
        verdict = likeliest(np.array(streams), pieces[rivals, :, 1], raised)
        if verdict is None:
            failures += int(np.sum(margin[rivals] > 1))
            guesses, is_used = guesses[heard:], is_used[heard:]
            continue
        chosen, threshold = rivals[verdict.stream], thresholds[verdict.stream]
        motion = guesses[chosen : chosen + 1].copy()
        is_there = np.isin(np.arange(len(stack.times)), verdict.frames)[None]
        is_there &= np.isfinite(streams[verdict.stream])
        guesses, is_used = np.delete(guesses, chosen, 0), np.delete(is_used, chosen, 0)
        is_brief = is_there.sum() == FEWEST_FRAMES < np.count_nonzero(pieces[chosen, :, 1])
        is_sure = verdict.log_statistic.max() > log_threshold(_SURE_RATIO * threshold)
        if is_there.sum() < FEWEST_FRAMES or (is_brief and not is_sure):
            continue
        total = float(motions.polish(scene, motion, is_there, 0.0)[0])
        along_err = np.zeros(len(stack.times))
        if not is_dot(stack, motion[0]):
            motion, along_err = _centred(stack, scene, motion, is_there[0])
        placed = motions.pieces(scene, motion)
        if _robust_snr(placed, is_there)[0] < threshold - 1:  # two specks have drawn the fit
            continue
        piece_snr, gain = placed[0].T
        frames = [k for k in verdict.frames if stack.is_in_field(motion[0])[k]]
        trace = verdict.log_statistic, log_threshold(raised)
        light, light_err = _light(stack, scene[4], motion[0])
        mover = Mover(
            motion[0], total, frames, piece_snr, gain, *trace, light, light_err, along_err
        )
        is_moving = _does_travel(stack, mover.motion, stack.times[is_there[0]])
        is_trail = not is_dot(stack, mover.motion)
        if is_moving and (is_trail or is_real(stack, search.peaks, mover)):
            yield mover
        else:  # a variable star or a blemish, through which many more guesses run
            _erase(stack, mover)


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
    search: _Search, motion: np.ndarray, pieces: np.ndarray, threshold: float
) -> np.ndarray:
    """A motion's stream: each piece's SNR as the controls leave it, or NaN for no evidence."""
    stack, scene = search.stack, search.scene
    snr = controls.against_surroundings(stack, scene, motion)
    snr = np.minimum(snr, without_outliers(pieces[None])[0])
    if is_dot(stack, motion):
        return np.minimum(snr, tempered_dot(stack, scene, search.peaks, motion, pieces))
    snr = np.minimum(snr, controls.against_specks(stack, scene, motion))
    if np.nansum(snr.clip(0) ** 2) < (threshold - 0.5) ** 2:  # it cannot pass anyway
        return snr
    return np.minimum(snr, controls.against_tails(stack, scene, motion, pieces[:, 0]))


def _distinct(stack: Stack, guesses: np.ndarray) -> list[int]:
    """The first few motions that do not run with an earlier one."""
    places = stack.places(guesses)
    is_open = np.ones(len(guesses), bool)
    kept: list[int] = []
    while is_open.any() and len(kept) < _MOST_STREAMS:
        kept.append(first := int(is_open.argmax()))
        reach = stack.fwhm + np.hypot(*guesses[first, 2:]) / 2
        is_open &= np.sum(np.linalg.norm(places - places[first], axis=2) < reach, axis=1) < 2
    return kept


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
    for k, (frame, place) in enumerate(zip(stack.samples, stack.places(mover.motion), strict=True)):
        segment, is_on = mover.segment(stack, k), np.zeros(frame.shape[:2], np.uint8)
        reach = 1.2 * stack.fwhm * (1 + math.log10(max(mover.piece_snr[k] / 5, 1)))
        mark(is_on, segment, reach, 1)
        if is_dot(stack, mover.motion):  # the satellites of one orbital slot fly close together
            others = stack.peaks(k)[stack.layers[k].sources.peak > _COMPANION * mover.piece_snr[k]]
            apart = np.linalg.norm(others - place, axis=1)
            for other in others[(apart > 1.5 * stack.fwhm) & (apart < reach + stack.fwhm)]:
                is_on[disc(other, stack.fwhm, is_on.shape)] = 0
        frame[is_on > 0] = 0
