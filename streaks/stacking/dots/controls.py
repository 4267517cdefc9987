"""What else may look like a moving dot: specks in a row, a variable star, or a defect."""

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
from streaks.stacking.motions import StackArrays
from streaks.stacking.mover import Mover
from streaks.stacking.stack import FEWEST_FRAMES, Stack

# No frame counts for a higher SNR, since any star or cosmic ray is as bright. This also keeps the
# dimmer frames of a bright object that varies from counting against it.
_MOST_SNR = 8.0
_CHANCE_PEAKS = 1.5  # times as many peaks as normal noise gives, which a frame may have by chance
_OWN_LIGHT_FWHM = 1.5  # Light that is nearer to a dot than this is its own.
_RING = 0.7 * np.exp(2j * np.pi * np.arange(8) / 8)  # in FWHM: where a dot has fallen to a half
_FAR_BRIGHTER = 2.0  # times the dot's usual SNR plus one
_CHANCE_SCATTER = 1.5  # sigmas, which the scatter of noise in a few frames seldom exceeds
_STANDING_FWHM = 2.0  # A dot that moves less on the detector may be a defect of it.

# Other shapes that a dot is compared with, as widths along x and y over the PSF's. One that crosses
# the detector may be a comet, so only a standing dot is compared with the round defects.
_COSMIC_RAY, _BAD_LINES = (0.45, 0.45), ((0.5, 3.0), (3.0, 0.5))
_DEFECTS = (0.6, 0.6), (1.6, 1.6)
_SHAPE_MARGIN = 0.3  # sigmas: about the noise in the difference of two such fits
# A standing dot needs this share of its light on usable pixels: a defect has its sharp core masked.
_LEAST_SEEN = 0.8
# It must also keep this share of its SNR in the stack, or else it is only what the subtraction of
# the detector's pattern has left.
_LEAST_LEFT = 0.4

_MOST_ASTEROIDS, _MOST_SATELLITES = 12, 30  # of one velocity, in a deep field and in a wide one
_COMOVING_PEAKS = 300  # the brightest of each frame, which are tried
# A peak moves with a dot if it is so near to the predicted place in this share of the frames.
_COMOVING_FWHM, _COMOVING_SHARE = 0.7, 0.55


def dot_snr_after_controls(
    stack: Stack,
    arrays: StackArrays,
    peaks: list[np.ndarray],
    motion: np.ndarray,
    pieces: np.ndarray,
) -> np.ndarray:
    """The SNR in each frame as the controls leave it, or NaN for no evidence."""
    snr, gain = pieces.T
    left = np.minimum(snr / _sky_variability(stack, arrays, motion), _MOST_SNR * gain)
    left = np.minimum(left, _snr_by_rarity(stack, peaks, motion, snr))
    return np.where(_is_on_a_slope(stack, arrays, motion, pieces), np.nan, left)


def _sky_variability(stack: Stack, arrays: StackArrays, motion: np.ndarray) -> np.ndarray:
    """For the dot's place in each frame, the factor by which the others vary more than noise."""
    star_velocity = np.tile(stack.star_velocity, (len(stack.times), 1))
    on_sky = stack.places(motion) - star_velocity * stack.times[:, None]
    snr, gain = motions.pieces(arrays, np.c_[on_sky, star_velocity]).transpose(2, 0, 1)
    is_away = np.linalg.norm(on_sky[:, None] - on_sky, axis=2) > _OWN_LIGHT_FWHM * stack.fwhm
    spreads = [
        row[is_seen].std() if is_seen.sum() > 1 else 0
        for row, is_seen in zip(snr, is_away & (gain > 0), strict=True)
    ]
    return np.maximum(np.divide(spreads, _CHANCE_SCATTER), 1)


def _snr_by_rarity(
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


def _is_on_a_slope(
    stack: Stack, arrays: StackArrays, motion: np.ndarray, pieces: np.ndarray
) -> np.ndarray:
    """Whether a frame's light is only the slope of something far brighter."""
    ring = motion + stack.fwhm * np.c_[_RING.real, _RING.imag, np.zeros((len(_RING), 2))]
    around, (snr, gain) = motions.pieces(arrays, ring)[..., 0].max(axis=0), pieces.T
    usual = median(snr[gain > 0] / gain[gain > 0]) * stack.depths
    return around > np.maximum(snr, _FAR_BRIGHTER * (usual + 1))


def is_from_the_sky(stack: Stack, peaks: list[np.ndarray], mover: Mover) -> bool:
    """Whether a dot that has raised the alarm is light from the sky, and not a defect."""
    cutouts = [cutout for cutout in cutouts_of(stack, mover) if cutout.frame in mover.frames]
    if len(cutouts) < FEWEST_FRAMES:
        return False

    def best_snr(*shapes: Widths) -> float:
        sums = (sum(cutout.snr(widths) for cutout in cutouts) for widths in shapes)
        return max(sums) / math.sqrt(len(cutouts))

    snr = best_snr((1, 1))
    if best_snr(_COSMIC_RAY, *_BAD_LINES) > snr + _SHAPE_MARGIN:
        return False
    travel = np.linalg.norm(np.ptp(stack.pixels(mover.motion)[mover.frames], axis=0))
    if travel > _STANDING_FWHM * stack.layers[0].psf.fwhm:
        return not _moves_with_too_many(stack, peaks, mover)
    is_seen = median(np.array([cutout.seen for cutout in cutouts])) > _LEAST_SEEN
    is_whole = mover.snr > _LEAST_LEFT * snr
    return is_seen and is_whole and snr > best_snr(*_DEFECTS) + _SHAPE_MARGIN


def _moves_with_too_many(stack: Stack, peaks: list[np.ndarray], mover: Mover) -> bool:
    """Whether too many dots move just as this one does.

    In frames that were aligned before they were stored, warm pixels are blurred like stars, and all
    drift across the stars together. And if defects were used to register the frames, it is the
    stars that drift together.
    """
    velocity = mover.motion[2:]
    middle, *others = (
        peaks[k][:_COMOVING_PEAKS, :SNR] - velocity * stack.times[k]
        for k in np.roll(mover.frames, len(mover.frames) // 2)
    )
    apart = np.array([cdist(middle, each).min(axis=1, initial=np.inf) for each in others])
    is_comoving = np.mean(apart < _COMOVING_FWHM * stack.fwhm, axis=0) > _COMOVING_SHARE
    is_slow = math.hypot(*velocity) * median(np.diff(stack.times)) < SLOW_DRIFT_FWHM * stack.fwhm
    return bool(is_comoving.sum() > (_MOST_ASTEROIDS if is_slow else _MOST_SATELLITES))
