"""A streak's flux, and its light along and across the line."""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.clutter.sky.structure import BRIGHT
from streaks.common.order_statistics import median
from streaks.measure.streak import Profiles
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip

_APERTURE_SNR = 25  # from which the wings are measured, so that no profile need be assumed
_SYSTEMATIC_ERROR = 0.005  # of the flux: the sampling of the profile and of the ends
_WINDOW_SNR = 5.0  # that the streak has in one window of the moving average, `Profiles.trace`
_WINDOW_FWHM = 4.0  # the least length of that window, so that one star does not fill it
_SMALLEST_BIN_PX = 1.5  # over a pixel's diagonal, so that no bin along the line is empty
_BEYOND_FWHM, _BEYOND_SHARE = 8.0, 0.4  # of sky past each end, to show the light curve against
_ASIDE_FWHM, _ASIDE_REACHES = 4.0, 1.5  # and on each side, to show the profile against
_LEAST_WEIGHT = 0.25  # of a bin's full weight: with less, its error is more than doubled
_BLUR_SIGMAS = 1.5  # past an end, which hold 93% of the light that is blurred over it
# Whitening filters all of a streak under the first of these heights, and none over the second.
_UNFILTERED_HEIGHTS = 0.75 * BRIGHT, 1.5 * BRIGHT
_BINS_PER_SIGMA = 2.5  # across the line, which widens the profile by under 1%
_LEAST_DRIFT_PX = 3.0  # off an axis, from which every half pixel across is met several times
_CORE_SIGMAS = 3.0  # to which the aperture may always grow: they hold 99.7% of a Gaussian
_APERTURE_SIGMAS = 2.2  # the aperture's radius for a faint streak, which holds 97% of it
_SNR_PER_SIGMA = 60.0  # that adds one sigma to that radius, as the wings rise out of the noise
_TINY = 1e-9  # keeps a division by the weight of masked bins finite


class Light(NamedTuple):
    flux: float
    flux_err: float
    profiles: Profiles


def measure_light(residual: Residual, segment: Segment, snr: float, reach: float) -> Light:
    size = max(segment.fwhm / 2, _SMALLEST_BIN_PX)
    size = segment.length / max(round(segment.length / size), 1)
    beyond = size * math.ceil(
        max(_BEYOND_FWHM * segment.fwhm, _BEYOND_SHARE * segment.length) / size
    )
    bins = bins_along(residual, segment, -segment.half - beyond, segment.half + beyond, size)
    unit = residual.pixel_noise  # It is left out until the end, since its square may overflow.
    noise = residual.noise.at(*segment.point(bins.u)) / unit
    known = bins.weight > _LEAST_WEIGHT * math.sqrt(math.pi) * segment.sigma * size
    weight = np.where(known, bins.weight, np.nan)
    area = math.sqrt(2 * math.pi) * segment.sigma  # under a profile of height 1
    light, light_err = area * noise * bins.signal / weight, area * noise / np.sqrt(weight)

    # Masked stretches take the level of the rest, and the blur beyond each end counts too.
    inside = np.abs(bins.u) < segment.half
    blurred = (
        known & ~inside & (np.abs(bins.u) < segment.half + _BLUR_SIGMAS * segment.sigma + size / 2)
    )
    seen = inside & known
    if not seen.any():  # Nearly all of it is masked.
        seen = inside & (bins.weight > 0)
    inverse_variance = bins.weight[seen] / noise[seen] ** 2
    level = area * np.sum(bins.signal[seen] / noise[seen]) / max(inverse_variance.sum(), _TINY)
    flux = level * segment.length + size * light[blurred].sum()
    flux_err = area * segment.length / math.sqrt(max(inverse_variance.sum(), _TINY))

    strip = cut_strip(
        residual,
        segment,
        max(_ASIDE_FWHM * segment.fwhm, _ASIDE_REACHES * reach),
        _cross_bin_size(segment),
    )
    cross = strip.profile()
    if snr > _APERTURE_SNR:
        factor, error = _wing_correction(strip.v, cross, segment.sigma, reach, snr)
        flux, flux_err = flux * factor, flux_err * factor * error

    if residual.structure is not None:  # Whitening spares a bright streak, and dims a faint one.
        kept = residual.structure.line_light.at(*segment.point(bins.u[inside])).mean()
        kept += (1 - kept) * np.interp(level / median(noise), _UNFILTERED_HEIGHTS, (0, 1))
        flux, flux_err = flux / kept, flux_err / kept
    flux_err = math.hypot(flux_err, _SYSTEMATIC_ERROR * flux)

    window = min(
        max(segment.length * (_WINDOW_SNR / snr) ** 2, _WINDOW_FWHM * segment.fwhm),
        segment.length,
    )
    taps = np.ones(round(window / size) // 2 * 2 + 1)
    signal, norm = (np.convolve(part, taps, "same") for part in (bins.signal, bins.weight))
    trace = signal / np.sqrt(np.where(norm > 0, norm, np.nan))
    cross = cross * noise[inside].mean()
    profiles = Profiles(
        bins.u + segment.half, light * unit, light_err * unit, trace, strip.v, cross * unit
    )
    return Light(float(flux * unit), float(flux_err * unit), profiles)


def _cross_bin_size(segment: Segment) -> float:
    """A segment along an axis or a diagonal leaves bins narrower than a pixel empty."""
    drift = segment.length * abs(math.sin(4 * segment.angle)) / 4
    return max(segment.sigma / _BINS_PER_SIGMA, 1 / 2 if drift > _LEAST_DRIFT_PX else 1.0)


def _wing_correction(
    v: np.ndarray, cross: np.ndarray, sigma: float, reach: float, snr: float
) -> tuple[float, float]:
    """The light in an aperture over that of the fitted Gaussian, and the growth of the error."""
    radius = min(
        max(reach, _CORE_SIGMAS * sigma), (_APERTURE_SIGMAS + snr / _SNR_PER_SIGMA) * sigma
    )
    inside = (np.abs(v) <= radius) & np.isfinite(cross)
    shape = np.exp(-0.5 * (v[inside] / sigma) ** 2)
    fitted = shape @ cross[inside]
    if not fitted > 0:
        return 1.0, 1.0
    factor = cross[inside].sum() / shape.sum() * (shape @ shape) / fitted
    return float(factor), math.sqrt(inside.sum() * (shape @ shape)) / shape.sum()
