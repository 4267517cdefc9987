"""A streak's flux, and its light along and across the line."""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.clutter.structure import BRIGHT
from streaks.measure.streak import Profiles
from streaks.order_statistics import median
from streaks.search.exact import bins_along
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip

_APERTURE_SNR = 25  # above this the wings can be measured, and the profile need not be assumed
_SYSTEMATIC = 0.005  # of the flux: the sampling of the profile and of the ends
_WINDOW_SNR = 5.0  # of the trace's window, on the streak


class Light(NamedTuple):
    flux: float
    flux_err: float
    profiles: Profiles


def measure_light(residual: Residual, segment: Segment, snr: float, reach: float) -> Light:
    size = max(0.5 * segment.fwhm, 1.5)
    size = segment.length / max(round(segment.length / size), 1)
    beyond = size * math.ceil(max(8 * segment.fwhm, 0.4 * segment.length) / size)
    bins = bins_along(residual, segment, -segment.half - beyond, segment.half + beyond, size)
    unit = residual.pixel_noise  # taken out until the end, since its square may overflow
    noise = residual.noise.at(*segment.point(bins.u)) / unit
    known = bins.weight > 0.25 * math.sqrt(math.pi) * segment.sigma * size
    weight = np.where(known, bins.weight, np.nan)
    area = math.sqrt(2 * math.pi) * segment.sigma  # under a profile of height 1
    light, light_err = area * noise * bins.signal / weight, area * noise / np.sqrt(weight)

    # Masked stretches take the level of the rest, and the blur beyond each end counts too.
    inside = np.abs(bins.u) < segment.half
    blurred = known & ~inside & (np.abs(bins.u) < segment.half + 1.5 * segment.sigma + size / 2)
    seen = inside & known
    if not seen.any():  # nearly all of it is masked
        seen = inside & (bins.weight > 0)
    trust = bins.weight[seen] / noise[seen] ** 2
    level = area * np.sum(bins.signal[seen] / noise[seen]) / max(trust.sum(), 1e-9)
    flux = level * segment.length + size * light[blurred].sum()
    flux_err = area * segment.length / math.sqrt(max(trust.sum(), 1e-9))

    strip = cut_strip(residual, segment, max(4 * segment.fwhm, 1.5 * reach), _bin(segment))
    cross = strip.profile()
    if snr > _APERTURE_SNR:
        factor, error = _wing_correction(strip.v, cross, segment.sigma, reach, snr)
        flux, flux_err = flux * factor, flux_err * factor * error

    if (
        residual.structure is not None
    ):  # whitening spares a bright streak, and takes from a faint one
        kept = residual.structure.line_light.at(*segment.point(bins.u[inside])).mean()
        kept += (1 - kept) * np.interp(level / median(noise), (0.75 * BRIGHT, 1.5 * BRIGHT), (0, 1))
        flux, flux_err = flux / kept, flux_err / kept
    flux_err = math.hypot(flux_err, _SYSTEMATIC * flux)

    window = min(max(segment.length * (_WINDOW_SNR / snr) ** 2, 4 * segment.fwhm), segment.length)
    taps = np.ones(round(window / size) // 2 * 2 + 1)
    signal, norm = (np.convolve(part, taps, "same") for part in (bins.signal, bins.weight))
    trace = signal / np.sqrt(np.where(norm > 0, norm, np.nan))
    cross = cross * noise[inside].mean()
    profiles = Profiles(
        bins.u + segment.half, light * unit, light_err * unit, trace, strip.v, cross * unit
    )
    return Light(float(flux * unit), float(flux_err * unit), profiles)


def _bin(segment: Segment) -> float:
    """A segment along an axis or a diagonal leaves bins narrower than a pixel empty."""
    drift = segment.length * abs(math.sin(4 * segment.angle)) / 4
    return max(segment.sigma / 2.5, 0.5 if drift > 3 else 1.0)


def _wing_correction(
    v: np.ndarray, cross: np.ndarray, sigma: float, reach: float, snr: float
) -> tuple[float, float]:
    """The light in an aperture over that of the fitted Gaussian, and the growth of the error."""
    radius = min(max(reach, 3 * sigma), (2.2 + snr / 60) * sigma)
    inside = (np.abs(v) <= radius) & np.isfinite(cross)
    shape = np.exp(-0.5 * (v[inside] / sigma) ** 2)
    fitted = shape @ cross[inside]
    if not fitted > 0:
        return 1.0, 1.0
    factor = cross[inside].sum() / shape.sum() * (shape @ shape) / fitted
    return float(factor), math.sqrt(inside.sum() * (shape @ shape)) / shape.sum()
