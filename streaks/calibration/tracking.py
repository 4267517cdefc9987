"""Whether a camera followed the stars during an exposure, or stood still on the ground.

A fixed camera draws each star out from east to west, by a length that the WCS and the exposure time
give. That length is often under a star's width, so it is sought in the stars' mean shape.
"""

import math

import numpy as np

from streaks.calibration.plate import middle_of
from streaks.calibration.stars import Stars
from streaks.common import sphere
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median, scatter
from streaks.frames.frame import FIXED, SIDEREAL, Frame
from streaks.measure.astrometry import icrs_directions
from streaks.vetting.field_stars import FieldStars

_FEWEST_STARS, _MOST_STARS = 6, 100
_LEAST_SNR = 15.0  # of a star whose shape is worth measuring
_LONG_TRAIL_FWHM = 4.0  # Trails of this length have been measured by the search already.
_TRAIL_ERR = 0.15  # relative, by which a measured trail may miss the predicted one
# The optics may draw all stars out one way, by this share of their variance at 1 sigma.
_ASTIGMATISM = 0.03
_SHAPE_ERR = 0.2  # relative, of a trail's variance, since stars are not Gaussian
_FITS_SIGMA, _EXCLUDED_SIGMA = 2.5, 3.0  # one explanation must fit, and the other be ruled out
_WINDOW_SIGMAS = 4  # the reach of the window in which moments are taken


def tracking_of(frame: Frame, rough: FieldStars, stars: Stars) -> str:
    """SIDEREAL, FIXED, or an empty string where the stars do not tell."""
    info = frame.info
    if info.wcs is None or not info.exposure_s or info.is_combined:
        return ""
    (central,) = np.abs(_trails_if_fixed(frame, np.atleast_1d(middle_of(frame.pixels.shape))))
    if not np.isfinite(central):
        return ""
    if central > _LONG_TRAIL_FWHM * stars.fwhm:
        return _from_trails(frame, rough)
    return _from_shapes(frame, stars, central)


def _trails_if_fixed(frame: Frame, places: np.ndarray) -> np.ndarray:
    """The trail, as dx + i dy in pixels, that a fixed camera would give a star at each place."""
    wcs, exposure_s = frame.info.wcs, frame.info.exposure_s or 0.0
    assert wcs is not None
    stepped = np.concatenate([places, places + 1, places + 1j])
    here, *others = np.split(icrs_directions(wcs, np.c_[stepped.real, stepped.imag]), 3)
    along_x, along_y = (sphere.to_tangent(here, other) for other in others)
    east = sphere.SKY_TURN_RAD_S * exposure_s * np.hypot(here[:, 0], here[:, 1])
    determinant = (along_x.conj() * along_y).imag
    return east * (along_y.imag - 1j * along_x.imag) / determinant


def _from_trails(frame: Frame, rough: FieldStars) -> str:
    is_trail = rough.length > 0
    if is_trail.sum() < _FEWEST_STARS:
        return ""
    expected = _trails_if_fixed(frame, (rough.x + 1j * rough.y)[is_trail][:_MOST_STARS])
    seen = (rough.length * np.exp(1j * rough.angle))[is_trail][:_MOST_STARS]
    miss = np.minimum(np.abs(seen - expected), np.abs(seen + expected)) / np.abs(expected)
    return FIXED if median(miss) < _TRAIL_ERR else ""


def _from_shapes(frame: Frame, stars: Stars, trail_px: float) -> str:
    places = stars.places[np.isfinite(stars.flux) & (stars.snr > _LEAST_SNR)][:_MOST_STARS]
    # An even trail adds its length squared over 12 to a star's variance along it.
    window = (stars.fwhm / FWHM_PER_SIGMA) ** 2 + trail_px**2 / 12
    places, variance, stretch = _shapes(frame.pixels, places, 2 * window)
    if len(places) < _FEWEST_STARS:
        return ""
    trails = _trails_if_fixed(frame, places)
    # The real part is the stretch from east to west. The imaginary part is at 45 degrees to
    # that, and so can come from the optics alone.
    stretch *= np.exp(-2j * np.angle(trails))
    seen, expected = median(stretch.real), median(np.abs(trails) ** 2 / 12)
    error = math.hypot(
        scatter(stretch.real) * math.sqrt(math.pi / 2 / len(places)),
        max(_ASTIGMATISM * median(variance), abs(median(stretch.imag))),
    )
    misses = {
        SIDEREAL: abs(seen) / error,
        FIXED: abs(seen - expected) / math.hypot(error, _SHAPE_ERR * expected),
    }
    better, worse = sorted(misses, key=misses.__getitem__)
    return better if misses[better] < _FITS_SIGMA and misses[worse] > _EXCLUDED_SIGMA else ""


def _shapes(pixels: np.ndarray, places: np.ndarray, window: float) -> tuple[np.ndarray, ...]:
    """The places that can be measured, and the mean variance and the stretch of each star there.

    The stretch is xx - yy + 2i xy of the second moments. These are taken in a Gaussian of variance
    `window`, whose effect is then undone.
    """
    reach = math.ceil(_WINDOW_SIGMAS * math.sqrt(window))
    steps = np.arange(-reach, reach + 1)
    x, y = np.rint(places.real).astype(int), np.rint(places.imag).astype(int)
    is_inside = (np.minimum(x, y) >= reach) & (x + reach < pixels.shape[1])
    is_inside &= y + reach < pixels.shape[0]
    places = places[is_inside]
    x, y = x[is_inside, None, None] + steps, y[is_inside, None, None] + steps[:, None]
    light, offset = pixels[y, x].astype(float), x + 1j * y - places[:, None, None]
    is_rim = np.hypot(steps, steps[:, None]) > reach
    light -= np.median(light[:, is_rim], axis=1)[:, None, None]
    light *= np.exp(-(np.abs(offset) ** 2) / (2 * window))
    with np.errstate(all="ignore"):  # A star without light is dropped below.
        mean, stretch = (
            (light * moment).sum(axis=(1, 2)) / light.sum(axis=(1, 2))
            for moment in (np.abs(offset) ** 2 / 2, offset**2)
        )
        major, minor = (1 / (1 / (mean + k * np.abs(stretch)) - 1 / window) for k in (0.5, -0.5))
    kept = (minor > 0) & (major > 0) & np.isfinite(major)
    major, minor, direction = major[kept], minor[kept], np.exp(1j * np.angle(stretch[kept]))
    return places[kept], (major + minor) / 2, (major - minor) * direction
