"""What else may look like a moving dot: specks in a row, a restless star, or a blemish."""

import math

import numpy as np

from streaks.measure.points import dot_threshold
from streaks.order_statistics import median
from streaks.stacking import motions
from streaks.stacking.alignment import SLOW_DRIFT_FWHM
from streaks.stacking.dots.cutouts import cutouts_of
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
# Widths over the PSF's. A dot that crosses the detector may be a comet, and need only not be sharp.
_PARTICLE_WIDTH, _BLEMISH_WIDTHS = 0.45, (0.7, 1.6)
_SHAPE_MARGIN = 0.3  # sigmas: about the noise in the difference of two such fits
_MOST_ESCORTS = 12  # slow dots of one velocity: the asteroids of a deep field may be so many
_ESCORT_SNR = 2.5  # in most frames
_FAR_FAINTER = 3.0  # as a ratio
_ESCORT_PEAKS = 300  # the brightest of a frame, which are tried
_LEAST_SEEN = 0.8  # of a standing dot's light: a blemish has its sharp core masked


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


def is_real(stack: Stack, scene: tuple, peaks: list[np.ndarray], mover: Mover) -> bool:
    """Whether a dot that has raised the alarm is light from the sky, and no part of the camera."""
    cutouts = [cutout for cutout in cutouts_of(stack, mover) if cutout.frame in mover.frames]
    if len(cutouts) < FEWEST_FRAMES:
        return False

    def snr(width: float) -> float:
        return sum(cutout.snr(width=width) for cutout in cutouts) / math.sqrt(len(cutouts))

    travel = np.linalg.norm(np.ptp(stack.pixels(mover.motion)[mover.frames], axis=0))
    if travel > _STANDING_FWHM * stack.layers[0].psf.fwhm:
        is_sharp = snr(_PARTICLE_WIDTH) > snr(1) + _SHAPE_MARGIN
        return not (is_sharp or _has_escorts(stack, scene, peaks, mover))
    is_seen = median(np.array([cutout.seen for cutout in cutouts])) > _LEAST_SEEN
    return is_seen and snr(1) > max(map(snr, _BLEMISH_WIDTHS)) + _SHAPE_MARGIN


def _has_escorts(stack: Stack, scene: tuple, peaks: list[np.ndarray], mover: Mover) -> bool:
    """Whether many dots that are not far fainter move just as slowly, and the same way.

    In frames that were aligned before they were stored, nothing else tells where the detector was.
    Its warm pixels are blurred by the resampling, and drift across the stars in a body.
    """
    frame, velocity = mover.frames[len(mover.frames) // 2], mover.motion[2:]
    if math.hypot(*velocity) * median(np.diff(stack.times)) > SLOW_DRIFT_FWHM * stack.fwhm:
        return False
    origins = peaks[frame][:_ESCORT_PEAKS, :SNR] - velocity * stack.times[frame]
    others = np.c_[origins, np.tile(velocity, (len(origins), 1))]
    snr = motions.pieces(scene, others)[:, mover.frames, 0]
    least = max(_ESCORT_SNR, median(mover.piece_snr[mover.frames]) / _FAR_FAINTER)
    return np.count_nonzero(np.quantile(snr, 0.3, axis=1) > least) > 1 + _MOST_ESCORTS
