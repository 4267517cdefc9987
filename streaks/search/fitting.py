"""From a rough candidate to its best line, extent and width."""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.residual import Residual
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median
from streaks.search.cutouts import narrowed_to, with_stars_on
from streaks.search.depth import Depth
from streaks.search.exact import Fit, bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip
from streaks.search.threshold import SHORTEST_FWHM

# A width is the segment's FWHM, and the usual profile is that of the search's filter.
_NOISE_PEAK = 4.0  # sigma: what noise may add to a streak's light, or make of a few trials
_TINY = 1e-9  # keeps a division by the weight of masked bins finite

# The SNR that a fit may yet gain; one that is further under the threshold is given up.
_STAR_GAIN = 2.5  # from the light that was taken for stars
_NARROW_GAIN = 2.2  # from its place, extent and width
_BROAD_GAIN = 1.7  # the same, where the search's own profile was already broad
_WIDTH_GAIN = 1.0  # from its width alone
_SHORTER = 0.7  # of the shortest streak: a blob must be free to show that it is too short

# The width.
_BROAD = 2.0  # times the usual profile, which then loses a tenth of the SNR
_OTHER_WIDTH, _SHARPER = 1.1, 0.9  # times it: a PSF between these is not worth another fit
_LINE_WIDTHS = 3.0  # anything shorter has no width apart from its length
_WIDTH_IS_CLEAR = 15.0  # the SNR above which the width is always taken from the pixels
_WIDTH_SLACK = 0.04  # of the chi-square, which such a fit may lose by settling on other ends
_WIDTH_COST = 6.0  # below that SNR, the chi-square that another width must gain
_WIDTH_PULL = 1.5  # sigma: with less, it will not gain so much
_SURELY_WIDER = 1.3  # times the chi-square: more than faint stars beside a streak add
_LONG_WIDTHS = 30.0  # along which several faint stars are met
_SWOLLEN = 2.2  # times its first width: less is a streak's own wings
_FLANK_WIDTHS = 1.2  # aside, where a narrow streak has a seventh of its light
_TRACED_WIDTHS = 8  # a shorter seed may be a few stars on a broad streak
_DARK_FLANK = 0.72  # of the light that the wide fit puts there
_FLANK_BINS = 15  # along it, of which streaks that cross it light only a few
_STRAND_WIDTH = 0.6  # of a pair's: a fit that is any wider has taken in both lanes again
_VALLEY = 0.55  # of the lower horn: a defocused streak's middle is brighter

# Its own light, taken for stars.
_STAR_ROUNDS = 3  # each lengthens the fit, and so reaches more of them
_LUMP = 1.5  # times a streak's level: how bright its own lumps are, noise apart
_FAINT_LUMP = 3.0  # times that level: the most with noise, however faint the streak
_LUMP_WIDTHS = 5.0  # past an end, where a taper's next lump may lie

# Following it past an end.
_MOST_EXTENSIONS = 8  # each may double the length, so these cross any frame
_BLOOM = 1.5  # a streak's bright part is so much wider than its tail
_ASIDE_WIDTHS = 2.0  # where its own light has gone, and a halo's has not
_WINGS = 0.06  # of a streak's light, from one to two widths past a sharp end
_WING_POWER = 3  # of the distance, by which they fall
_DROP_IS_CLEAR = 16.0  # the SNR of a bin from which twice those wings stand above the noise
_SEEN = 1 / 3  # of a bin's full weight, to judge it alone
_SEEN_SHARE = 0.5  # of its full SNR, to count it among others
_PRIOR_BINS = 0.5  # of empty sky, so that a mask's sliver cannot be significant alone
_GOES_ON = 4.3  # sigma: the noise's peak, and a little for the lengths that are tried
_DARK = 9.0  # the chi-square by which a stretch is sky rather than streak
_EVEN = 0.6  # the median light over the mean: a few stars on dark sky give less
_MOST_CUTS = 3  # of the stretch, back to what precedes a dark or uneven part


class FitPair(NamedTuple):
    """A profile narrower than the search's filter is no reason to believe in a streak, so it may
    describe one but never decides whether it is significant."""

    described: Fit
    matched: Fit


def fits_of(candidate: Segment, residual: Residual, depth: Depth) -> tuple[list[FitPair], Residual]:
    """The best fit of a candidate, a second one where the width is in doubt, and the cut-out that
    they were made on. Fits well under the threshold are rough."""
    usual = residual.filtered.sigma
    threshold = depth.threshold * min(depth.excess(candidate), 1)
    if candidate.sigma <= _BROAD * usual:
        fit = _fit(
            residual, candidate._replace(sigma=usual), give_up_below=threshold - _NARROW_GAIN
        )
        if (
            fit.snr > threshold - _NARROW_GAIN
            and (own := residual.psf.across(*fit.segment[:3]).sigma) > _OTHER_WIDTH * usual
        ):
            fit = _fit(residual, fit.segment._replace(sigma=own))
        fit, residual = _with_stars(fit, residual, threshold)
        pairs = _with_width(fit, residual, threshold)
        if _has_swollen(pairs[0].described.segment, fit.segment, candidate, residual):
            return [FitPair(fit, fit)], residual
    else:
        fit = _fit(residual, candidate, give_up_below=threshold - _BROAD_GAIN)
        if fit.snr > threshold - _WIDTH_GAIN:
            fit = _fit(residual, fit.segment, free_width=True)
        pairs = [FitPair(fit, fit)]
        if fit.segment.sigma < usual:
            pairs = _with_width(
                _fit(residual, fit.segment._replace(sigma=usual)), residual, threshold
            )
    best = pairs[0].described
    is_broad = best.segment.sigma > _BROAD * usual and best.snr > threshold
    if is_broad and (strand := _strand(best.segment, residual)):
        narrow = _fit(residual, strand)
        free = _fit(residual, narrow.segment, free_width=True)
        return [
            FitPair(
                free if free.segment.sigma < _STRAND_WIDTH * best.segment.sigma else narrow, narrow
            )
        ], residual
    return pairs, residual


def _fit(
    residual: Residual, segment: Segment, *, give_up_below: float = 0.0, free_width: bool = False
) -> Fit:
    return fit_segment(
        residual,
        segment,
        shortest=_SHORTER * SHORTEST_FWHM * segment.fwhm,
        give_up_below=give_up_below,
        free_width=free_width,
    )


def _with_stars(fit: Fit, cutout: Residual, threshold: float) -> tuple[Fit, Residual]:
    """Fit again with the light of those stars on it that are about as bright as it is."""
    for _ in range(_STAR_ROUNDS if fit.snr > threshold - _STAR_GAIN else 0):
        level = fit.segment.filtered_level(fit.amplitude)
        brightest = min(_FAINT_LUMP * level, _LUMP * level + _NOISE_PEAK)
        if (fuller := with_stars_on(cutout, fit.segment, brightest)) is cutout:
            break
        fit, cutout = _fit(fuller, fit.segment), fuller
    return fit, narrowed_to(cutout, fit.segment)


def followed(fit: Fit, cutout: Residual, depth: Depth) -> tuple[Fit, Residual]:
    """An accepted streak, carried on for as long as fainter light continues it, and its cut-out."""
    level = fit.segment.filtered_level(fit.amplitude)
    for _ in range(_MOST_EXTENSIONS):
        segment = fit.segment
        if level > 2 * _NOISE_PEAK:  # a tapering end is lumpy, and its lumps were taken for stars
            reach = segment._replace(half=segment.half + _LUMP_WIDTHS * segment.fwhm)
            cutout = with_stars_on(cutout, reach, level)
        before, after = (_goes_on(way, cutout, depth) for way in (segment.backward(), segment))
        if before + after <= segment.length:
            break
        longer = fit_segment(cutout, segment.spanning(-before, after), shortest=0, free_ends=False)
        if not longer.snr > 0:
            break
        fit = longer
    return fit, narrowed_to(cutout, fit.segment)


def _goes_on(segment: Segment, residual: Residual, depth: Depth) -> float:
    """The u up to which light goes on, without a break, past the end at u = half."""
    aside = _ASIDE_WIDTHS * segment.fwhm
    line = segment._replace(sigma=max(segment.sigma / _BLOOM, residual.filtered.sigma))
    size = line.fwhm
    start, stop = segment.half - size, segment.half + max(segment.length, _LONG_WIDTHS * size)
    bins, *sides = (
        bins_along(residual, line.shifted(v), start, stop, size) for v in (0, -aside, aside)
    )
    error = depth.excess(segment) / np.sqrt(np.maximum(bins.weight, _TINY))
    # A halo or a nebula lights the sides too.
    halo = np.maximum(np.minimum(sides[0].light, sides[1].light) - error, 0)
    snr = (bins.light - halo) / error
    # The PSF's wings carry a sharp end on a little. A star counts as a faint one, unless the light
    # has been as bright all the way from the streak.
    after = snr[2:][bins.weight[2:] > _SEEN * bins.weight.max()][:2]
    if snr[0] > _DROP_IS_CLEAR and after.size and after.mean() < 2 * _WINGS * snr[0]:
        return segment.half  # it has dropped too sharply for what follows to be its own
    snr[2:] -= _WINGS * snr[0].clip(0) / np.arange(1, len(snr) - 1) ** _WING_POWER
    unbroken = np.minimum.accumulate(np.where(bins.weight > 0, _LUMP * snr, np.inf))
    snr = np.clip(snr, -_NOISE_PEAK, np.maximum(unbroken, depth.tails.ceiling))[2:]
    share = np.sqrt(bins.weight / max(bins.weight.max(), _TINY))[2:]
    total = np.cumsum(snr * share) / np.sqrt(np.cumsum(share**2) + _PRIOR_BINS)
    for _ in range(_MOST_CUTS):
        best = int(total.argmax())
        seen = snr[: best + 1][share[: best + 1] > _SEEN_SHARE]
        if total[best] < _GOES_ON or not seen.size:
            break
        # Light beyond a dark stretch is that of stars, or of other streaks that cross the line.
        level = max(np.mean(seen), 0)
        darkness = np.append(
            0, np.cumsum(level * (level - 2 * snr[: best + 1]) * share[: best + 1] ** 2)
        )
        is_dark = darkness - np.minimum.accumulate(darkness) > _DARK
        if not is_dark.any() and median(seen) > _EVEN * level:
            return float(bins.u[best + 2] + bins.size / 2)
        total = total[: max(int(is_dark.argmax()) - 1 if is_dark.any() else best // 2, 1)]
    return segment.half


def _with_width(fit: Fit, residual: Residual, threshold: float) -> list[FitPair]:
    """The PSF's width is kept unless the pixels clearly ask for another."""
    usual, psf = residual.filtered.sigma, residual.fwhm / FWHM_PER_SIGMA
    plain = FitPair(fit, fit)
    if fit.snr < threshold - _WIDTH_GAIN or fit.segment.length < _LINE_WIDTHS * fit.segment.fwhm:
        return [plain]
    if fit.snr > _WIDTH_IS_CLEAR or abs(fit.width_pull) > _WIDTH_PULL:
        free = _fit(residual, fit.segment, free_width=True)
        if free.segment.half > 2 * fit.segment.half:  # it may have widened only to find its way
            again = _fit(residual, free.segment._replace(sigma=fit.segment.sigma))
            if again.snr > free.snr and again.segment.half > 2 * fit.segment.half:
                return _with_width(again, residual, threshold)
        cost = _WIDTH_COST if fit.snr < _WIDTH_IS_CLEAR else -_WIDTH_SLACK * fit.snr**2
        if free.snr**2 > fit.snr**2 + cost:
            if free.segment.sigma < usual:
                return [FitPair(free, fit)]
            # Faint stars beside a long streak can make it seem wider than it is.
            is_doubtful = (
                free.snr**2 < _SURELY_WIDER * fit.snr**2
                and fit.segment.half > _LONG_WIDTHS * fit.segment.fwhm
            )
            return [FitPair(free, free), plain] if is_doubtful else [FitPair(free, free)]
    if psf < _SHARPER * usual and fit.width_pull < 0 and fit.snr > threshold:
        sharp = fit.segment._replace(sigma=psf)
        described = fit_segment(residual, sharp, shortest=0, free_ends=False)
        return [FitPair(described, fit)]
    return [plain]


def _has_swollen(wide: Segment, narrow: Segment, seed: Segment, residual: Residual) -> bool:
    """Whether a fit has widened only to take in other streaks, as the flanks of its own show."""
    if wide.sigma < _SWOLLEN * narrow.sigma:
        return False
    lines = [narrow]
    if seed.length > _TRACED_WIDTHS * narrow.fwhm:  # the narrow fit may have run on into a nebula
        near = fit_segment(residual, seed._replace(sigma=narrow.sigma), shortest=0, free_ends=False)
        lines += [near.segment] * (near.snr > _WIDTH_IS_CLEAR)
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


def _strand(segment: Segment, residual: Residual) -> Segment | None:
    """The brighter of two parallel streaks, if that is what a broad segment holds.

    A defocused streak has two horns as well, but its middle is far from dark.
    """
    usual = residual.filtered.sigma
    strip = cut_strip(residual, segment, 2 * segment.sigma, usual / 2)
    signal, weight = strip.matched(usual)
    snr = signal / np.sqrt(np.maximum(weight, 1))
    lower_horn = np.minimum(np.maximum.accumulate(snr), np.maximum.accumulate(snr[::-1])[::-1])
    if not np.any((snr < _VALLEY * lower_horn) & (snr < lower_horn - _NOISE_PEAK)):
        return None
    return segment.shifted(strip.v[snr.argmax()])._replace(sigma=usual)
