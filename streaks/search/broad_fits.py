"""A fit that has come out broad may hold several narrow streaks, crossing or side by side."""

import math

import numpy as np

from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.search.exact import bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip

# A width is the FWHM of the narrow fit.
_SWOLLEN_RATIO = 2.2  # of the broad fit's width to that: a streak's own wings give less
_TRACED_WIDTHS = 8  # A shorter first segment may be a few stars on a broad streak.
_CLEAR_LINE_SNR = 15.0  # from which a longer one is surely a narrow line of its own
_FLANK_WIDTHS = 1.2  # aside, where a narrow streak has a seventh of its light
_DARK_FLANK = 0.72  # of the light that the broad fit puts there, under which a flank is dark
_FLANK_BINS = 15  # along a flank, of which streaks that cross it light only a few

# The valley between two streaks side by side, against the lower of their peaks.
_VALLEY_SHARE = 0.55  # The middle of a defocused streak is brighter.
_VALLEY_SIGMAS = 4.0  # Noise makes no valley so deep.


def has_swollen(wide: Segment, narrow: Segment, seed: Segment, residual: Residual) -> bool:
    """Whether a fit has widened only to take in other streaks, as the flanks of its own show."""
    if wide.sigma < _SWOLLEN_RATIO * narrow.sigma:
        return False
    lines = [narrow]
    if seed.length > _TRACED_WIDTHS * narrow.fwhm:  # The narrow fit may have run on into a nebula.
        near = fit_segment(residual, seed._replace(sigma=narrow.sigma), shortest=0, free_ends=False)
        lines += [near.segment] * (near.snr > _CLEAR_LINE_SNR)
    aside = _FLANK_WIDTHS * narrow.fwhm
    share = _DARK_FLANK * math.exp(-0.5 * aside**2 / (wide.sigma**2 + narrow.sigma**2))
    for line in lines:
        size = max(line.length / _FLANK_BINS, line.fwhm)
        left, ridge, right = (
            bins_along(residual, line.shifted(v), -line.half, line.half, size).light
            for v in (aside, 0, -aside)
        )
        if min(median(share * ridge - left), median(share * ridge - right)) > 0:
            return True
    return False


def has_swollen_from(wide: Segment, seed: Segment, residual: Residual) -> bool:
    """The same for a fit that began broad, where its first segment follows a clear, narrow line."""
    if wide.sigma < _SWOLLEN_RATIO * seed.sigma or seed.length < _TRACED_WIDTHS * seed.fwhm:
        return False
    line = seed._replace(sigma=residual.filtered.sigma)
    near = fit_segment(residual, line, shortest=0, free_ends=False)
    return near.snr > _CLEAR_LINE_SNR and has_swollen(wide, near.segment, seed, residual)


def brighter_lane(segment: Segment, residual: Residual) -> Segment | None:
    """The brighter of two parallel streaks, if that is what a broad segment holds.

    A defocused streak has two peaks across it as well, but its middle is far from dark.
    """
    usual = residual.filtered.sigma
    strip = cut_strip(residual, segment, 2 * segment.sigma, usual / 2)
    signal, weight = strip.matched(usual)
    snr = signal / np.sqrt(np.maximum(weight, 1))
    lower_peak = np.minimum(np.maximum.accumulate(snr), np.maximum.accumulate(snr[::-1])[::-1])
    if not np.any((snr < _VALLEY_SHARE * lower_peak) & (snr < lower_peak - _VALLEY_SIGMAS)):
        return None
    return segment.shifted(strip.v[snr.argmax()])._replace(sigma=usual)
