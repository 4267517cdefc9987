"""Follow an accepted streak past the ends of its fit, for as long as fainter light continues it.

The fit of an even streak stops where a tapering meteor or a fading satellite grows dim.
"""

import numpy as np

from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.search.cutouts import narrowed_to, with_stars_on
from streaks.search.depth import Depth
from streaks.search.exact import Fit, bins_along, fit_segment
from streaks.search.segment import Segment

# A width is the segment's FWHM.
_TINY = 1e-9  # keeps a division by the weight of masked bins finite
_MOST_EXTENSIONS = 8  # Each may double the length, so these cross any frame.
_SPOTTY_SIGMAS = 8.0  # in the filtered image, from which a tapering end leaves spots like stars
_NEXT_SPOT_WIDTHS = 5.0  # past an end, within which the next such spot may lie

# The light past an end, in bins of one width.
_LOOK_WIDTHS = 30.0  # the least that is looked at
_BLOOM_RATIO = 1.5  # A streak's bright part may be so much wider than its tail.
_ASIDE_WIDTHS = 2.0  # where the streak has no light, and a halo or a nebula still has
_WING_SHARE = 0.06  # of a streak's light lies from one to two widths past a sharp end
_WING_POWER = 3  # of the distance, by which those wings fall
_CLEAR_DROP_SNR = 16.0  # of a bin, from which twice those wings stand above the noise
_MOST_RISE = 1.5  # times the dimmest bin so far: anything brighter may be a star
_DARKEST_SIGMAS = 4.0  # A darker bin holds a flaw, and counts for no more.
_SEEN_WEIGHT = 1 / 3  # of a bin's full weight, to judge it alone
_SEEN_SHARE = 0.5  # of its full SNR, to count it among others
_PRIOR_BINS = 0.5  # of empty sky, so that the sliver beside a mask cannot be significant alone

# Whether that light continues the streak.
_GOES_ON_SIGMAS = 4.3  # which noise does not reach in the lengths that are tried
_DARK_CHI_SQUARE = 9.0  # by which a stretch must fit sky better than streak to be a gap
_EVEN_SHARE = 0.6  # the median light over the mean: a few stars on dark sky give less
_MOST_CUTS = 3  # of the stretch, each back to what precedes a gap or an uneven part


def followed(fit: Fit, cutout: Residual, depth: Depth) -> tuple[Fit, Residual]:
    """An accepted streak, carried on for as long as fainter light continues it, and its cut-out."""
    level = fit.segment.filtered_level(fit.amplitude)
    for _ in range(_MOST_EXTENSIONS):
        segment = fit.segment
        if level > _SPOTTY_SIGMAS:
            reach = segment._replace(half=segment.half + _NEXT_SPOT_WIDTHS * segment.fwhm)
            cutout = with_stars_on(cutout, reach, level)
        before, after = (_last_light(way, cutout, depth) for way in (segment.backward(), segment))
        if before + after <= segment.length:
            break
        longer = fit_segment(cutout, segment.spanning(-before, after), shortest=0, free_ends=False)
        if not longer.snr > 0:
            break
        fit = longer
    return fit, narrowed_to(cutout, fit.segment)


def _last_light(segment: Segment, residual: Residual, depth: Depth) -> float:
    """The u up to which light goes on, without a break, past the end at u = half."""
    aside = _ASIDE_WIDTHS * segment.fwhm
    line = segment._replace(sigma=max(segment.sigma / _BLOOM_RATIO, residual.filtered.sigma))
    size = line.fwhm
    start, stop = segment.half - size, segment.half + max(segment.length, _LOOK_WIDTHS * size)
    bins, *sides = (
        bins_along(residual, line.shifted(v), start, stop, size) for v in (0, -aside, aside)
    )
    error = depth.excess(segment) / np.sqrt(np.maximum(bins.weight, _TINY))
    # A halo or a nebula lights the sides too.
    halo = np.maximum(np.minimum(sides[0].light, sides[1].light) - error, 0)
    snr = (bins.light - halo) / error
    # The PSF's wings carry a sharp end on a little. A star counts as a faint one, unless the light
    # has been as bright all the way from the streak.
    after = snr[2:][bins.weight[2:] > _SEEN_WEIGHT * bins.weight.max()][:2]
    if snr[0] > _CLEAR_DROP_SNR and after.size and after.mean() < 2 * _WING_SHARE * snr[0]:
        return segment.half  # It has dropped too sharply for what follows to be its own.
    snr[2:] -= _WING_SHARE * snr[0].clip(0) / np.arange(1, len(snr) - 1) ** _WING_POWER
    unbroken = np.minimum.accumulate(np.where(bins.weight > 0, _MOST_RISE * snr, np.inf))
    snr = np.clip(snr, -_DARKEST_SIGMAS, np.maximum(unbroken, depth.tails.ceiling))[2:]
    share = np.sqrt(bins.weight / max(bins.weight.max(), _TINY))[2:]
    total = np.cumsum(snr * share) / np.sqrt(np.cumsum(share**2) + _PRIOR_BINS)
    for _ in range(_MOST_CUTS):
        best = int(total.argmax())
        seen = snr[: best + 1][share[: best + 1] > _SEEN_SHARE]
        if total[best] < _GOES_ON_SIGMAS or not seen.size:
            break
        # Light beyond a dark stretch is that of stars, or of other streaks that cross the line.
        level = max(np.mean(seen), 0)
        darkness = np.append(
            0, np.cumsum(level * (level - 2 * snr[: best + 1]) * share[: best + 1] ** 2)
        )
        is_dark = darkness - np.minimum.accumulate(darkness) > _DARK_CHI_SQUARE
        if not is_dark.any() and median(seen) > _EVEN_SHARE * level:
            return float(bins.u[best + 2] + bins.size / 2)
        total = total[: max(int(is_dark.argmax()) - 1 if is_dark.any() else best // 2, 1)]
    return segment.half
