"""Taking out of a stack's samples what stays with the sky or with the detector."""

import numpy as np
from scipy import ndimage, special

from streaks.clutter.filtering import Filtered
from streaks.clutter.stars.sources import Sources, find_sources
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.arrays import Doubles1, Floats4
from streaks.kernels.jit import kernel
from streaks.stacking.alignment import SLOW_DRIFT_FWHM, resample
from streaks.stacking.layers import COVER, LIGHT

# Seeing leaves a share of each star's light after the subtraction. It is measured if so many
# samples are over so many sigmas, and is otherwise taken as _STAR_ERROR.
_FEWEST_BRIGHT, _BRIGHT_STAR, _STAR_ERROR = 30, 15.0, 0.2
_HALO_FWHM = 8.0  # the reach of a bright star's halo
# What is left of a halo, as a share of the mean light within that reach. It is twice the least
# that gives no movers around the bright stars of real frames.
_HALO_ERROR = 0.006
# In sigmas of the mean frame. Light under the first is not subtracted, and above the second it is
# subtracted in full.
_NOISE_SIGMAS, _SURE_SIGMAS = 1.2, 2.8
_LEAST_COVER = 0.2  # of a sample that counts toward the steady light
# Seeing does not brighten a star by this factor, so such a peak is trusted out to this radius.
_NEW_SOURCE_RATIO, _NEW_SOURCE_FWHM = 2.0, 1.2
_NARROWEST_STAR = 0.82  # of a filtered star's width; a filtered hot pixel has 0.71
_KEPT_RADIUS_FWHM = 1.5  # beyond the half-maximum of a dot that is left in on the detector
# Under a slow drift, more dots than this that are alike within this factor are defects.
_MOST_FOLLOWED, _LIKE_BRIGHTNESS = 3, 3.0


def steady_sky(samples: np.ndarray, depths: np.ndarray, fwhm: float) -> np.ndarray:
    """[y, x]: the stars' light, and how far a sample can be trusted once that is subtracted.

    Each frame's background takes a part of a bright star's halo, and each a different one. What is
    left of the halo may be near zero and yet vary, so its error is judged by the star.
    """
    steady = _shared_light(samples, depths)
    halo = steady[..., LIGHT].clip(0)
    for _ in range(2):
        halo = ndimage.uniform_filter(halo, round(_HALO_FWHM * fwhm))
    steady[..., COVER] /= 1 + (_HALO_ERROR * halo) ** 2
    return steady


def _shared_light(samples: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """[y, x]: the steady light, and whether it is known."""
    counts = np.arange(len(samples) + 1).clip(1)
    # Blom's approximation to the mean of the highest of n normal deviates.
    return steady_part(samples, depths, special.ndtri((counts - 0.375) / (counts + 0.25)))


def subtract_stars(
    frame: np.ndarray, steady: np.ndarray, depth: float, peaks: np.ndarray, fwhm: float
) -> None:
    """Take the stars out, and trust the samples less where they were.

    `peaks` are the x and y of the frame's own dots. One that far outshines the steady light is
    trusted in full: it may be a slow mover, of which that light is only the imprint.
    """
    stars, error = depth * steady[..., LIGHT], _STAR_ERROR
    is_bright = steady[::3, ::3, LIGHT] > _BRIGHT_STAR
    light, cover = frame[::3, ::3][is_bright].T
    ratios = (light / stars[::3, ::3][is_bright])[cover > 0.8]
    if len(ratios) > _FEWEST_BRIGHT:
        error = min(2 * float(np.quantile(np.abs(ratios - 1), 0.68)), 2 * _STAR_ERROR)
    trust = steady[..., COVER] / (1 + (error * stars) ** 2)
    x, y = np.rint(peaks).astype(int).clip(0, np.subtract(stars.shape[::-1], 1)).T
    is_new = (frame[y, x, LIGHT] > _NEW_SOURCE_RATIO * stars[y, x]) & (error * stars[y, x] > 0.5)
    for place in peaks[is_new]:
        near = disc(place, _NEW_SOURCE_FWHM * fwhm, stars.shape)
        trust[near] = steady[*near, COVER] > 0
    frame[..., LIGHT] -= stars * frame[..., COVER]
    frame[..., LIGHT] *= trust
    frame[..., COVER] *= trust


def disc(place: np.ndarray, radius: float, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns within `radius` of x, y."""
    from skimage.draw import disk

    return disk((place[1], place[0]), radius, shape=shape[:2])


def subtract_detector_pattern(
    samples: np.ndarray,
    matrices: np.ndarray,
    shape: tuple[int, ...],
    step: float,
    fwhm: float,
    drift: float,
) -> None:
    """Subtract what keeps its place on the detector, which moves against the stars if they drift.

    If the camera moves evenly, by `drift` steps of the grid a frame, an object that it follows
    keeps its place too. Dots that are shaped like stars are then left in.
    """
    scale, count = np.diag([step, step, 1]), len(samples)
    on_detector = np.empty((count, int(shape[0] / step), int(shape[1] / step), 2), np.float32)
    for frame, matrix, out in zip(samples, matrices, on_detector, strict=True):
        resample(frame, np.linalg.solve(matrix, scale), out)
    pattern = _shared_light(on_detector, np.ones(count))
    if drift:
        significance = pattern[..., LIGHT] * np.float32(np.sqrt(count))
        dots = find_sources(Filtered(significance, 1, fwhm / FWHM_PER_SIGMA))
        for n in _possible_movers(dots, fwhm, is_slow=drift < SLOW_DRIFT_FWHM * fwhm):
            radius = dots.major[n] / 2 + _KEPT_RADIUS_FWHM * fwhm
            pattern[disc(np.array([dots.x[n], dots.y[n]]), radius, pattern.shape)] = 0
    seen = np.empty_like(samples[0])
    for frame, matrix in zip(samples, matrices, strict=True):
        resample(pattern, matrix / step, seen)
        frame[..., LIGHT] -= seen[..., LIGHT] * frame[..., COVER]


def is_star_like(sources: Sources, fwhm: float) -> np.ndarray:
    """Which sources are as wide as stars, in an image filtered with a PSF of this width."""
    return ~sources.is_ridge & (sources.minor > _NARROWEST_STAR * np.sqrt(2) * fwhm)


def _possible_movers(dots: Sources, fwhm: float, is_slow: bool) -> np.ndarray:
    """The indices of those dots on the detector that may be objects which the camera follows."""
    chosen = np.flatnonzero(is_star_like(dots, fwhm))
    if is_slow and len(chosen) > _MOST_FOLLOWED:
        peaks = dots.peak[chosen]
        return chosen[peaks > _LIKE_BRIGHTNESS * peaks[_MOST_FOLLOWED]]
    return chosen


@kernel
def steady_part(samples: Floats4, depths: Doubles1, highest_of: Doubles1) -> np.ndarray:
    """The light that the frames share where it is significant, and whether two have data there.

    The brightest frame is left out at each place, so that what moves is no part of it. That biases
    the rest, which is undone with `highest_of[n]`, the mean of the highest of n normal deviates.
    """
    count, height, width = samples.shape[:3]
    out = np.zeros((height, width, 2), np.float32)
    for y in range(height):
        for x in range(width):
            light, weight, seen, top = 0.0, 0.0, 0, -1
            for k in range(count):
                if samples[k, y, x, COVER] > _LEAST_COVER:
                    light += depths[k] * samples[k, y, x, LIGHT]
                    weight += depths[k] ** 2 * samples[k, y, x, COVER]
                    seen += 1
                    if top < 0 or samples[k, y, x, LIGHT] > samples[top, y, x, LIGHT]:
                        top = k
            if seen >= 2:
                light -= depths[top] * (samples[top, y, x, LIGHT] - highest_of[seen])
                weight -= depths[top] ** 2 * samples[top, y, x, COVER]
                share = (abs(light) / np.sqrt(weight) - _NOISE_SIGMAS) / (
                    _SURE_SIGMAS - _NOISE_SIGMAS
                )
                out[y, x, LIGHT], out[y, x, COVER] = min(max(share, 0), 1) * light / weight, 1
    return out
