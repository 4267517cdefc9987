"""From a rough candidate to its best line, extent and width."""

from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.constants import FWHM_PER_SIGMA
from streaks.search.exact import Fit, fit_segment
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip
from streaks.search.threshold import SHORTEST_FWHM

_WIDTH_IS_CLEAR = 15.0  # the SNR above which the width is always taken from the pixels
_WIDTH_COST = 6.0  # below that, the chi-square that another width must gain


class FitPair(NamedTuple):
    """A profile narrower than the search's filter is no reason to believe in a streak, so it may
    describe one but never decides whether it is significant."""

    described: Fit
    matched: Fit


def fits_of(candidate: Segment, residual: Residual, threshold: float) -> list[FitPair]:
    """The best fit of a candidate, and a second one where the width is in doubt."""
    usual = residual.filtered.sigma
    if candidate.sigma <= 2 * usual:
        pairs = _from_psf(candidate, residual, threshold)
    else:
        fit = _fit(residual, candidate, give_up_below=threshold - 1.7)
        if fit.snr > threshold - 1:
            fit = _fit(residual, fit.segment, free_width=True)
        pairs = [FitPair(fit, fit)]
        if fit.segment.sigma < usual:
            pairs = _from_psf(fit.segment, residual, threshold)
    best = pairs[0].described
    is_broad = best.segment.sigma > 2 * usual and best.snr > threshold
    if is_broad and (strand := _strand(best.segment, residual)):
        narrow = _fit(residual, strand)
        free = _fit(residual, narrow.segment, free_width=True)
        return [FitPair(free if free.segment.sigma < 0.6 * best.segment.sigma else narrow, narrow)]
    return pairs


def _fit(
    residual: Residual, segment: Segment, *, give_up_below: float = 0.0, free_width: bool = False
) -> Fit:
    return fit_segment(
        residual.values,
        residual.flags,
        segment,
        shortest=0.7 * SHORTEST_FWHM * segment.fwhm,
        give_up_below=give_up_below,
        free_width=free_width,
    )


def _from_psf(candidate: Segment, residual: Residual, threshold: float) -> list[FitPair]:
    """The PSF's width is kept unless the pixels clearly ask for another."""
    usual, psf = residual.filtered.sigma, residual.fwhm / FWHM_PER_SIGMA
    fit = _fit(residual, candidate._replace(sigma=usual), give_up_below=threshold - 1.7)
    plain = FitPair(fit, fit)
    if fit.snr < threshold - 1 or fit.segment.length < 3 * fit.segment.fwhm:
        return [plain]
    if fit.snr > _WIDTH_IS_CLEAR or abs(fit.width_pull) > 1.5:
        free = _fit(residual, fit.segment, free_width=True)
        cost = _WIDTH_COST if fit.snr < _WIDTH_IS_CLEAR else -0.04 * fit.snr**2
        if free.snr**2 > fit.snr**2 + cost:
            if free.segment.sigma < usual:
                return [FitPair(free, fit)]
            # Faint stars beside a long streak can make it seem wider than it is.
            is_doubtful = (
                free.snr**2 < 1.3 * fit.snr**2 and fit.segment.half > 30 * fit.segment.fwhm
            )
            return [FitPair(free, free), plain] if is_doubtful else [FitPair(free, free)]
    if psf < 0.9 * usual and fit.width_pull < 0 and fit.snr > threshold:
        sharp = fit.segment._replace(sigma=psf)
        described = fit_segment(residual.values, residual.flags, sharp, shortest=0, free_ends=False)
        return [FitPair(described, fit)]
    return [plain]


def _strand(segment: Segment, residual: Residual) -> Segment | None:
    """The brighter of two parallel streaks, if that is what a broad segment holds.

    A defocused streak has two horns as well, but its middle is far from dark.
    """
    usual = residual.filtered.sigma
    strip = cut_strip(residual.values, residual.flags, segment, 2 * segment.sigma, usual / 2)
    signal, weight = strip.matched(usual)
    snr = signal / np.sqrt(np.maximum(weight, 1))
    lower_horn = np.minimum(np.maximum.accumulate(snr), np.maximum.accumulate(snr[::-1])[::-1])
    if not np.any((snr < 0.55 * lower_horn) & (snr < lower_horn - 4)):
        return None
    return segment.shifted(strip.v[snr.argmax()])._replace(sigma=usual)
