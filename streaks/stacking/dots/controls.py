"""What else may look like a moving dot: specks in a row, a restless star, or a blemish."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from streaks.common.order_statistics import median
from streaks.measure.points import dot_threshold
from streaks.stacking import motions
from streaks.stacking.alignment import SLOW_DRIFT_FWHM
from streaks.stacking.dots.cutouts import Widths, cutouts_of
from streaks.stacking.dots.guesses import SNR, X, Y
from streaks.stacking.layers import COVER
from streaks.stacking.mover import Mover
from streaks.stacking.stack import FEWEST_FRAMES, Stack

# No frame vouches for a dot by more, since any star or particle is as bright. It also keeps the
# dimmer frames of a bright object that varies from counting against it.
_MOST_SNR = 8.0
_CHANCE_PEAKS = 1.5  # times as many peaks as normal noise gives, which a frame may have by chance
_OWN_LIGHT_FWHM = 1.5  # within this of a dot, light is its own
_RING = 0.7 * np.exp(2j * np.pi * np.arange(8) / 8)  # in FWHM: where a dot has fallen to a half
_FAR_BRIGHTER = 2.0  # times the dot's usual light, with as many sigmas on top
_CHANCE_FLICKER = 1.5  # sigmas: the scatter that noise seldom exceeds in a few frames
_STANDING_FWHM = 2.0  # a dot that moves less on the detector may be a part of it
# Rival shapes. A dot that crosses the detector may be a comet, so only a standing one must also
# beat the blemishes.
_PARTICLE, _BAD_LINES = (0.45, 0.45), ((0.5, 3.0), (3.0, 0.5))
_BLEMISHES = (0.6, 0.6), (1.6, 1.6)
_SHAPE_MARGIN = 0.3  # sigmas: about the noise in the difference of two such fits
_LEAST_SEEN = 0.8  # of a standing dot's light: a blemish has its sharp core masked
_LEAST_LEFT = 0.4  # of its SNR, in the stack: less is what the detector's pattern left behind
_MOST_ASTEROIDS, _MOST_SATELLITES = 12, 30  # of one velocity, in a deep field and in a wide one
_ESCORT_PEAKS = 300  # the brightest of each frame, which are tried
_ESCORT_FWHM, _ESCORT_SHARE = 0.7, 0.55  # how near a peak must be, and in what share of the frames


def tempered_dot(
    stack: Stack, scene: tuple, peaks: list[np.ndarray], motion: np.ndarray, pieces: np.ndarray
) -> np.ndarray:
    """The SNR in each frame as the controls leave it, or NaN for no evidence."""
    snr, gain = pieces.T
    left = np.minimum(snr / _flicker(stack, scene, motion), _MOST_SNR * gain)
    left = np.minimum(left, _rarity(stack, peaks, motion, snr))
    return np.where(_is_flank(stack, scene, motion, pieces), np.nan, left)


def _flicker(stack: Stack, scene: tuple, motion: np.ndarray) -> np.ndarray:
    """How much more than noise the sky varies at the dot's place in each frame, in the others."""
    star_velocity = np.tile(stack.star_velocity, (len(stack.times), 1))
    on_sky = stack.places(motion) - star_velocity * stack.times[:, None]
    snr, gain = motions.pieces(scene, np.c_[on_sky, star_velocity]).transpose(2, 0, 1)
    is_away = np.linalg.norm(on_sky[:, None] - on_sky, axis=2) > _OWN_LIGHT_FWHM * stack.fwhm
    spreads = [
        row[is_seen].std() if is_seen.sum() > 1 else 0
        for row, is_seen in zip(snr, is_away & (gain > 0), strict=True)
    ]
    return np.maximum(np.divide(spreads, _CHANCE_FLICKER), 1)


def _rarity(
    stack: Stack, peaks: list[np.ndarray], motion: np.ndarray, snr: np.ndarray
) -> np.ndarray:
    """The SNR that is as rare in normal noise as the dot's is in its frame.

    Among a few hundred specks in each frame, some line up.
    """
    rarity = np.full(len(snr), np.inf)
    for k, (frame, place) in enumerate(zip(stack.samples, stack.places(motion), strict=True)):
        higher = peaks[k][peaks[k][:, SNR] > snr[k]]
        is_other = np.linalg.norm(higher[:, :SNR] - place, axis=1) > _OWN_LIGHT_FWHM * stack.fwhm
        is_left = frame[higher[:, Y].astype(int), higher[:, X].astype(int), COVER] > 0
        if count := np.sum(is_other & is_left):
            rarity[k] = dot_threshold(frame.size // 2, stack.sigma, count / _CHANCE_PEAKS)
    return rarity


def _is_flank(stack: Stack, scene: tuple, motion: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Whether a frame's light is only the slope of something far brighter."""
    ring = motion + stack.fwhm * np.c_[_RING.real, _RING.imag, np.zeros((len(_RING), 2))]
    around, (snr, gain) = motions.pieces(scene, ring)[..., 0].max(axis=0), pieces.T
    usual = median(snr[gain > 0] / gain[gain > 0]) * stack.depths
    return around > np.maximum(snr, _FAR_BRIGHTER * (usual + 1))


def is_real(stack: Stack, peaks: list[np.ndarray], mover: Mover) -> bool:
    """Whether a dot that has raised the alarm is light from the sky, and no part of the camera."""
    cutouts = [cutout for cutout in cutouts_of(stack, mover) if cutout.frame in mover.frames]
    if len(cutouts) < FEWEST_FRAMES:
        return False

    def best_snr(*shapes: Widths) -> float:
        sums = (sum(cutout.snr(widths) for cutout in cutouts) for widths in shapes)
        return max(sums) / math.sqrt(len(cutouts))

    snr = best_snr((1, 1))
    if best_snr(_PARTICLE, *_BAD_LINES) > snr + _SHAPE_MARGIN:
        return False
    travel = np.linalg.norm(np.ptp(stack.pixels(mover.motion)[mover.frames], axis=0))
    if travel > _STANDING_FWHM * stack.layers[0].psf.fwhm:
        return not _has_escorts(stack, peaks, mover)
    is_seen = median(np.array([cutout.seen for cutout in cutouts])) > _LEAST_SEEN
    is_whole = mover.snr > _LEAST_LEFT * snr
    return is_seen and is_whole and snr > best_snr(*_BLEMISHES) + _SHAPE_MARGIN


def _has_escorts(stack: Stack, peaks: list[np.ndarray], mover: Mover) -> bool:
    """Whether too many dots move just as this one does.

    In frames that were aligned before they were stored, nothing else tells where the detector was:
    its warm pixels are blurred, and drift across the stars in a body. And if it was blemishes that
    registered the frames, the stars do.
    """
    velocity = mover.motion[2:]
    middle, *others = (
        peaks[k][:_ESCORT_PEAKS, :SNR] - velocity * stack.times[k]
        for k in np.roll(mover.frames, len(mover.frames) // 2)
    )
    apart = np.array([cdist(middle, each).min(axis=1, initial=np.inf) for each in others])
    is_escort = np.mean(apart < _ESCORT_FWHM * stack.fwhm, axis=0) > _ESCORT_SHARE
    is_slow = math.hypot(*velocity) * median(np.diff(stack.times)) < SLOW_DRIFT_FWHM * stack.fwhm
    return bool(is_escort.sum() > (_MOST_ASTEROIDS if is_slow else _MOST_SATELLITES))
