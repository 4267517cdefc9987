"""From a rough candidate to its best line, extent and width."""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.constants import FWHM_PER_SIGMA
from streaks.order_statistics import median
from streaks.search.exact import Fit, bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import cut_strip
from streaks.search.threshold import SHORTEST_FWHM

_WIDTH_IS_CLEAR = 15.0  # the SNR above which the width is always taken from the pixels
_NOISE_PEAK = 4.0  # sigma: what noise may add to a streak's light, or make of a few trials
_WINGS = 0.06  # of a streak's light, from one to two widths past a sharp end
_DARK = 9.0  # the chi-square by which a stretch is sky rather than streak
_WIDTH_COST = 6.0  # below that, the chi-square that another width must gain


class FitPair(NamedTuple):
    """A profile narrower than the search's filter is no reason to believe in a streak, so it may
    describe one but never decides whether it is significant."""

    described: Fit
    matched: Fit


def fits_of(
    candidate: Segment, state: SearchState, floor: float | None = None
) -> tuple[list[FitPair], np.ndarray]:
    """The best fit of a candidate, a second one where the width is in doubt, and the stars that
    were given back as its own light. Fits under `floor`, the threshold by default, are rough."""
    residual, usual = state.residual, state.residual.filtered.sigma
    threshold = (
        state.depth.threshold * min(state.depth.excess(candidate), 1) if floor is None else floor
    )
    given_back = np.empty(0, np.int64)
    if candidate.sigma <= 2 * usual:
        fit = _fit(residual, candidate._replace(sigma=usual), give_up_below=threshold - 2.2)
        if (
            fit.snr > threshold - 2.2
            and (own := residual.psf.across(*fit.segment[:3]).sigma) > 1.1 * usual
        ):
            fit = _fit(residual, fit.segment._replace(sigma=own))
        fit, given_back = _with_stars(fit, state, threshold)
        pairs = _with_width(fit, residual, threshold)
    else:
        fit = _fit(residual, candidate, give_up_below=threshold - 1.7)
        if fit.snr > threshold - 1:
            fit = _fit(residual, fit.segment, free_width=True)
        pairs = [FitPair(fit, fit)]
        if fit.segment.sigma < usual:
            pairs = _with_width(
                _fit(residual, fit.segment._replace(sigma=usual)), residual, threshold
            )
    best = pairs[0].described
    is_broad = best.segment.sigma > 2 * usual and best.snr > threshold
    if is_broad and (strand := _strand(best.segment, residual)):
        narrow = _fit(residual, strand)
        free = _fit(residual, narrow.segment, free_width=True)
        return [
            FitPair(free if free.segment.sigma < 0.6 * best.segment.sigma else narrow, narrow)
        ], given_back
    return pairs, given_back


def _fit(
    residual: Residual, segment: Segment, *, give_up_below: float = 0.0, free_width: bool = False
) -> Fit:
    return fit_segment(
        residual,
        segment,
        shortest=0.7 * SHORTEST_FWHM * segment.fwhm,
        give_up_below=give_up_below,
        free_width=free_width,
    )


def _with_stars(fit: Fit, state: SearchState, threshold: float) -> tuple[Fit, np.ndarray]:
    """Fit again with the light of those stars on it that are about as bright as it is."""
    given_back = np.empty(0, np.int64)
    for _ in range(3 if fit.snr > threshold - 2.5 else 0):
        level = _level(fit)
        more = state.give_back(fit.segment, min(3 * level, 1.5 * level + _NOISE_PEAK))
        if not more.size:
            break
        given_back = np.append(given_back, more)
        fit = _fit(state.residual, fit.segment)
    return fit, state.subtract_again(given_back, outside=fit.segment)


def _level(fit: Fit) -> float:
    """What it reaches in the filtered image, to compare with the peaks of stars."""
    return fit.amplitude * math.sqrt(2 * math.pi) * fit.segment.sigma


def followed(fit: Fit, state: SearchState) -> Fit:
    """An accepted streak, carried on for as long as fainter light continues it."""
    given_back, level = np.empty(0, np.int64), _level(fit)
    for _ in range(8):
        segment = fit.segment
        if level > 2 * _NOISE_PEAK:  # a tapering end is lumpy, and its lumps were taken for stars
            reach = segment._replace(half=segment.half + 5 * segment.fwhm)
            given_back = np.append(given_back, state.give_back(reach, level))
        start, stop = -_goes_on(segment.backward(), state), _goes_on(segment, state)
        if stop - start <= segment.length:
            break
        longer = fit_segment(
            state.residual, segment.spanning(start, stop), shortest=0, free_ends=False
        )
        if not longer.snr > 0:
            break
        fit = longer
    state.subtract_again(given_back, outside=fit.segment)
    return fit


def _goes_on(segment: Segment, state: SearchState) -> float:
    """The u up to which light goes on, without a break, past the end at u = half."""
    residual = state.residual
    aside, line = (
        2 * segment.fwhm,
        segment._replace(sigma=max(segment.sigma / 1.5, residual.filtered.sigma)),
    )
    size = line.fwhm
    start, stop = segment.half - size, segment.half + max(segment.length, 30 * size)
    bins, *sides = (
        bins_along(residual, line.shifted(v), start, stop, size) for v in (0, -aside, aside)
    )
    error = state.depth.excess(segment) / np.sqrt(np.maximum(bins.weight, 1e-9))
    # A halo or a nebula lights the sides too.
    halo = np.maximum(np.minimum(sides[0].light, sides[1].light) - error, 0)
    snr = (bins.light - halo) / error
    # The PSF's wings carry a sharp end on a little. A star counts as a faint one, unless the light
    # has been as bright all the way from the streak.
    after = snr[2:][bins.weight[2:] > bins.weight.max() / 3][:2]
    if snr[0] > 4 * _NOISE_PEAK and after.size and after.mean() < 2 * _WINGS * snr[0]:
        return segment.half  # it has dropped too sharply for what follows to be its own
    snr[2:] -= _WINGS * snr[0].clip(0) / np.arange(1, len(snr) - 1) ** 3
    unbroken = np.minimum.accumulate(np.where(bins.weight > 0, 1.5 * snr, np.inf))
    snr = np.clip(snr, -_NOISE_PEAK, np.maximum(unbroken, state.depth.tails.ceiling))[2:]
    share = np.sqrt(bins.weight / max(bins.weight.max(), 1e-9))[2:]
    total = np.cumsum(snr * share) / np.sqrt(np.cumsum(share**2) + 0.5)
    for _ in range(3):
        best = int(total.argmax())
        seen = snr[: best + 1][share[: best + 1] > 0.5]
        if total[best] < _NOISE_PEAK + 0.3 or not seen.size:
            break
        # Light beyond a dark stretch is that of stars, or of other streaks that cross the line.
        level = max(np.mean(seen), 0)
        darkness = np.append(
            0, np.cumsum(level * (level - 2 * snr[: best + 1]) * share[: best + 1] ** 2)
        )
        is_dark = darkness - np.minimum.accumulate(darkness) > _DARK
        if not is_dark.any() and median(seen) > 0.6 * level:
            return float(bins.u[best + 2] + bins.size / 2)
        total = total[: max(int(is_dark.argmax()) - 1 if is_dark.any() else best // 2, 1)]
    return segment.half


def _with_width(fit: Fit, residual: Residual, threshold: float) -> list[FitPair]:
    """The PSF's width is kept unless the pixels clearly ask for another."""
    usual, psf = residual.filtered.sigma, residual.fwhm / FWHM_PER_SIGMA
    plain = FitPair(fit, fit)
    if fit.snr < threshold - 1 or fit.segment.length < 3 * fit.segment.fwhm:
        return [plain]
    if fit.snr > _WIDTH_IS_CLEAR or abs(fit.width_pull) > 1.5:
        free = _fit(residual, fit.segment, free_width=True)
        if free.segment.half > 2 * fit.segment.half:  # it may have widened only to find its way
            again = _fit(residual, free.segment._replace(sigma=fit.segment.sigma))
            if again.snr > free.snr and again.segment.half > 2 * fit.segment.half:
                return _with_width(again, residual, threshold)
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
        described = fit_segment(residual, sharp, shortest=0, free_ends=False)
        return [FitPair(described, fit)]
    return [plain]


def _strand(segment: Segment, residual: Residual) -> Segment | None:
    """The brighter of two parallel streaks, if that is what a broad segment holds.

    A defocused streak has two horns as well, but its middle is far from dark.
    """
    usual = residual.filtered.sigma
    strip = cut_strip(residual, segment, 2 * segment.sigma, usual / 2)
    signal, weight = strip.matched(usual)
    snr = signal / np.sqrt(np.maximum(weight, 1))
    lower_horn = np.minimum(np.maximum.accumulate(snr), np.maximum.accumulate(snr[::-1])[::-1])
    if not np.any((snr < 0.55 * lower_horn) & (snr < lower_horn - 4)):
        return None
    return segment.shifted(strip.v[snr.argmax()])._replace(sigma=usual)
