"""The search of a stack: first for dots and then for trails, which are refined and judged alike."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streaks.search.strip import mark
from streaks.stacking import controls, motions
from streaks.stacking.alignment import LEAST_TRAVEL_FWHM
from streaks.stacking.decision import likeliest, log_threshold, snr_threshold, without_outliers
from streaks.stacking.dots.controls import dot_snr_after_controls, is_from_the_sky
from streaks.stacking.dots.guesses import dot_guesses, dot_speeds, find_peaks
from streaks.stacking.measuring import centred_along_trail, light_by_frame
from streaks.stacking.motions import StackArrays
from streaks.stacking.mover import SHORTEST_TRAIL_FWHM, Mover, is_dot
from streaks.stacking.noise import window_noise
from streaks.stacking.stack import FEWEST_FRAMES, Stack
from streaks.stacking.steady import disc
from streaks.stacking.trails import trail_guesses, trail_speeds

# Refining may take a motion out of the speeds that were searched. It is kept within this factor of
# them, so that no speed falls between the search for dots and that for trails.
_SPEED_OVERLAP = 1.3
# How many guesses are refined at once, for each million samples of the grid.
_TRAILS_AT_ONCE, _DOTS_AT_ONCE = 1500, 6000
_MOST_STREAMS = 20  # motions that the detector is given at once

# These are differences of SNR.
_GUESS_LOSS = 1.7  # what a mover at the threshold may lose in the nearest guess
_REFINING_GAIN = 0.4  # what the fine steps of the refinement may still add
_NEAR_THRESHOLD = 1.0  # A motion that is further under its threshold is dropped.
_CLEAR_OF_THRESHOLD = 1.0  # One that is further above it, and is rejected, counts as a failure.
_NEAR_BEST = 1.0  # Motions that are this close to the best one are judged together with it.
_CANNOT_PASS = 0.5  # A motion that is this far short is spared the slowest control.

# Failures show that the stack holds clutter, some of which will pass the controls too. So the
# threshold rises by this SNR for each e-fold of them, and after so many the search ends.
_RISE_PER_FAILURES, _MOST_FAILURES = 0.5, 12
_BRIEF_MOVER_RATIO = 1.5  # times the threshold, for an object that shows in just three frames

# A mover is erased out to this radius, which grows for each factor of 10 over this SNR.
_ERASED_FWHM, _ERASED_SNR = 1.2, 5.0
# A source beside a dot is another object if it has this share of its peak, and lies so far off.
_COMPANION_SHARE, _COMPANION_FWHM = 0.1, 1.5


class _Search(NamedTuple):
    stack: Stack
    arrays: StackArrays
    peaks: list[np.ndarray]  # of each frame
    speeds: np.ndarray  # the edges of the ranges that are searched
    thresholds: np.ndarray  # the SNR that a mover needs in each range
    at_once: int

    def threshold(self, guesses: np.ndarray) -> np.ndarray:
        return self.thresholds[np.searchsorted(self.speeds[1:-1], np.hypot(*guesses[:, 2:].T))]


def find_movers(stack: Stack, false_alarms: float) -> Iterator[Mover]:
    """Yield the stack's movers. Each is erased from its samples when the next is asked for.

    Noise gives `false_alarms` movers a stack, and so about as many rows a frame. Dots and trails
    get half each. The dots' half is shared equally among octaves of speed, so slow dots, which have
    few paths to choose from, need less light.
    """
    slow, fast = dot_speeds(stack), trail_speeds(stack)
    longest = fast.max(initial=SHORTEST_TRAIL_FWHM * stack.fwhm) * stack.exposures.max()
    noise = window_noise(stack, longest)
    arrays = stack.samples, stack.times, stack.exposures, stack.depths, noise, stack.sigma
    peaks = [find_peaks(frame, table) for frame, table in zip(stack.samples, noise, strict=True)]

    octaves = len(slow) - 1
    share = false_alarms / 2 / octaves
    thresholds = np.array([snr_threshold(stack, slow[n : n + 2], share) for n in range(octaves)])
    search = _Search(stack, arrays, peaks, slow, thresholds, _DOTS_AT_ONCE)
    guesses = dot_guesses(stack, arrays, peaks, slow, thresholds - _GUESS_LOSS)
    yield from _movers(search, guesses, np.ones((len(guesses), len(stack.times)), bool))

    if len(fast) > 1:
        threshold = snr_threshold(stack, fast, false_alarms / 2)
        search = _Search(stack, arrays, peaks, fast[[0, -1]], np.r_[threshold], _TRAILS_AT_ONCE)
        yield from _movers(search, *trail_guesses(stack, arrays, fast, threshold - _GUESS_LOSS))


def _movers(search: _Search, guesses: np.ndarray, is_used: np.ndarray) -> Iterator[Mover]:
    """Refine and judge the guesses in batches, the best first.

    `is_used[guess, frame]` says in which frames each was sought.
    """
    stack, arrays = search.stack, search.arrays
    batch = int(search.at_once * max(stack.megasamples, 1 / 3))
    while len(guesses):
        margin = _robust_snr(motions.pieces(arrays, guesses), is_used) - search.threshold(guesses)
        ranked = np.argsort(-margin)[: np.sum(margin > -_GUESS_LOSS - _REFINING_GAIN)]
        best, used = guesses[ranked[:batch]], is_used[ranked[:batch]]
        guesses, is_used = guesses[ranked[batch:]], is_used[ranked[batch:]]
        snr = motions.refine(arrays, best, used, search.thresholds.min() - 2 * _REFINING_GAIN)
        speed = np.hypot(*best[:, 2:].T)
        is_kept = snr > search.threshold(best) - _NEAR_THRESHOLD
        is_kept &= _moves_against_stars(stack, best, stack.times)
        is_kept &= search.speeds[0] <= _SPEED_OVERLAP * speed
        is_kept &= speed < _SPEED_OVERLAP * search.speeds[-1]
        found = 0
        for mover in _accepted(search, best[is_kept], used[is_kept]):
            yield mover
            _erase(stack, mover)
            found += 1
        # Only a bright mover can fill a batch with its own guesses, and so push others out of it.
        if not found:
            return


def _moves_against_stars(stack: Stack, motion: np.ndarray, times: np.ndarray) -> np.ndarray:
    speed = np.linalg.norm(motion[..., 2:] - stack.star_velocity, axis=-1)
    return speed * np.ptp(times) > LEAST_TRAVEL_FWHM * stack.fwhm


def _robust_snr(pieces: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Each motion's SNR over its frames without the outliers, or 0 if too few frames are left."""
    snr = without_outliers(pieces)
    gain = np.where(is_used & np.isfinite(snr), pieces[..., 1], 0)
    total = np.nansum(gain * snr, axis=1) / np.sqrt(np.sum(gain**2, axis=1) + 1e-9)
    return total * (np.count_nonzero(gain, axis=1) >= FEWEST_FRAMES)


def _accepted(search: _Search, guesses: np.ndarray, is_used: np.ndarray) -> Iterator[Mover]:
    """Yield those refined guesses that pass the controls and raise the detector's alarm."""
    stack, arrays, failures = search.stack, search.arrays, 0
    while len(guesses) and failures < _MOST_FAILURES:
        pieces = motions.pieces(arrays, guesses)
        margin = _robust_snr(pieces, is_used) - search.threshold(guesses)
        ranked = np.argsort(-margin)[: np.sum(margin > -_NEAR_THRESHOLD)]
        guesses, is_used, pieces, margin = (x[ranked] for x in (guesses, is_used, pieces, margin))
        if not len(guesses):
            return
        # The first stream to raise the alarm need not be the strongest, so weaker ones wait.
        n_leading = np.sum(margin > margin[0] - _NEAR_BEST)
        leading = _distinct(stack, guesses[:n_leading])
        thresholds = search.threshold(guesses[leading])
        streams = [
            _snr_after_controls(search, guesses[n], pieces[n], threshold)
            for n, threshold in zip(leading, thresholds, strict=True)
        ]
        raised = thresholds.max() + _RISE_PER_FAILURES * math.log1p(failures)
        detection = likeliest(np.array(streams), pieces[leading, :, 1], raised)
        if detection is None:
            failures += int(np.sum(margin[leading] > _CLEAR_OF_THRESHOLD))
            guesses, is_used = guesses[n_leading:], is_used[n_leading:]
            continue

        chosen, threshold = leading[detection.stream], thresholds[detection.stream]
        motion = guesses[chosen : chosen + 1].copy()
        is_there = np.isin(np.arange(len(stack.times)), detection.frames)[None]
        is_there &= np.isfinite(streams[detection.stream])
        guesses, is_used = np.delete(guesses, chosen, 0), np.delete(is_used, chosen, 0)
        is_brief = is_there.sum() == FEWEST_FRAMES < np.count_nonzero(pieces[chosen, :, 1])
        is_sure = detection.log_statistic.max() > log_threshold(_BRIEF_MOVER_RATIO * threshold)
        if is_there.sum() < FEWEST_FRAMES or (is_brief and not is_sure):
            continue

        total = float(motions.refine(arrays, motion, is_there, 0.0)[0])
        along_err = np.zeros(len(stack.times))
        if not is_dot(stack, motion[0]):
            motion, along_err = centred_along_trail(stack, arrays, motion, is_there[0])
        placed = motions.pieces(arrays, motion)
        # The refinement counts outliers in full, so two specks may have drawn it to themselves.
        if _robust_snr(placed, is_there)[0] < threshold - _NEAR_THRESHOLD:
            continue
        piece_snr, gain = placed[0].T
        frames = [k for k in detection.frames if stack.is_in_field(motion[0])[k]]
        trace = detection.log_statistic, log_threshold(raised)
        light, light_err = light_by_frame(stack, arrays, motion[0])
        mover = Mover(
            motion[0], total, frames, piece_snr, gain, *trace, light, light_err, along_err
        )
        is_moving = _moves_against_stars(stack, mover.motion, stack.times[is_there[0]])
        is_trail = not is_dot(stack, mover.motion)
        if is_moving and (is_trail or is_from_the_sky(stack, search.peaks, mover)):
            yield mover
        else:  # It is a variable star or a defect, through which many more guesses run.
            _erase(stack, mover)


def _snr_after_controls(
    search: _Search, motion: np.ndarray, pieces: np.ndarray, threshold: float
) -> np.ndarray:
    """A motion's stream for the detector: the lowest SNR that any control leaves to each piece.

    It is NaN where a frame gives no evidence.
    """
    stack, arrays = search.stack, search.arrays
    snr = controls.against_surroundings(stack, arrays, motion)
    snr = np.minimum(snr, without_outliers(pieces[None])[0])
    if is_dot(stack, motion):
        return np.minimum(snr, dot_snr_after_controls(stack, arrays, search.peaks, motion, pieces))
    snr = np.minimum(snr, controls.against_specks(stack, arrays, motion))
    if np.nansum(snr.clip(0) ** 2) < (threshold - _CANNOT_PASS) ** 2:
        return snr
    return np.minimum(snr, controls.against_tails(stack, arrays, motion, pieces[:, 0]))


def _distinct(stack: Stack, guesses: np.ndarray) -> list[int]:
    """The first few motions, without any that meets an earlier one in two frames or more."""
    places = stack.places(guesses)
    is_open = np.ones(len(guesses), bool)
    kept: list[int] = []
    while is_open.any() and len(kept) < _MOST_STREAMS:
        kept.append(first := int(is_open.argmax()))
        reach = stack.fwhm + np.hypot(*guesses[first, 2:]) / 2
        is_open &= np.sum(np.linalg.norm(places - places[first], axis=2) < reach, axis=1) < 2
    return kept


def _erase(stack: Stack, mover: Mover) -> None:
    """Give no weight to the samples under a mover, so that it is not found again."""
    for k, (frame, place) in enumerate(zip(stack.samples, stack.places(mover.motion), strict=True)):
        segment, is_on = mover.segment(stack, k), np.zeros(frame.shape[:2], np.uint8)
        snr = mover.piece_snr[k]
        reach = _ERASED_FWHM * stack.fwhm * (1 + math.log10(max(snr / _ERASED_SNR, 1)))
        mark(is_on, segment, reach, 1)
        # The satellites of one orbital slot fly close together, so a dot's companions are left in.
        if is_dot(stack, mover.motion):
            others = stack.peaks(k)[stack.layers[k].sources.peak > _COMPANION_SHARE * snr]
            apart = np.linalg.norm(others - place, axis=1)
            is_companion = (apart > _COMPANION_FWHM * stack.fwhm) & (apart < reach + stack.fwhm)
            for other in others[is_companion]:
                is_on[disc(other, stack.fwhm, is_on.shape)] = 0
        frame[is_on > 0] = 0
