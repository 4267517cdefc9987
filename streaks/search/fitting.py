"""From a rough candidate to its best line, extent and width."""

from typing import NamedTuple

from streaks.clutter.residual import Residual
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.search.broad_fits import brighter_lane, has_swollen, has_swollen_from
from streaks.search.cutouts import narrowed_to, with_stars_on
from streaks.search.depth import Depth
from streaks.search.exact import Fit, fit_segment
from streaks.search.segment import Segment
from streaks.search.threshold import SHORTEST_FWHM

# A width is the segment's FWHM, and the usual profile is that of the search's filter.
_SHORTER = 0.7  # of the shortest streak sought: a blob must be free to show that it is too short

# The SNR that a fit may yet gain. One that is further under the threshold is given up.
_STAR_GAIN = 2.5  # from the light that was taken for stars
_NARROW_GAIN = 2.2  # from its place, extent and width
_BROAD_GAIN = 1.7  # the same, where the search's own profile was already broad
_WIDTH_GAIN = 1.0  # from its width alone

# The width.
_BROAD_RATIO = 2.0  # times the usual profile, which then loses a tenth of the SNR
_WIDER_PSF, _SHARPER_PSF = 1.1, 0.9  # times it: a PSF between these is not worth another fit
_LINE_WIDTHS = 3.0  # Anything shorter has no width apart from its length.
_CLEAR_WIDTH_SNR = 15.0  # above which the width is always taken from the pixels
_WIDTH_SLACK = 0.04  # of the chi-square, which such a fit may lose by settling on other ends
_WIDTH_COST = 6.0  # the chi-square that another width must gain at a lower SNR
_WIDTH_PULL = 1.5  # sigma of evidence for another width, under which it will not gain so much
_SURELY_WIDER = 1.3  # times the chi-square: more than faint stars beside a streak add
_LONG_WIDTHS = 30.0  # along which a streak passes several faint stars
_LANE_SHARE = 0.6  # of the width of two lanes together: a wider fit has taken in both again

# A streak's own bright spots, which were subtracted as stars. Their peaks are held against its
# level in the filtered image.
_STAR_ROUNDS = 3  # Each lengthens the fit, and so reaches more of them.
_SPOT_RATIO = 1.5  # times that level, which scintillation may give a spot
_SPOT_NOISE = 4.0  # sigma, which noise may add to that
_FAINT_SPOT_RATIO = 3.0  # times that level: the most in all, however faint the streak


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
    if candidate.sigma <= _BROAD_RATIO * usual:
        fit = _fit(
            residual, candidate._replace(sigma=usual), give_up_below=threshold - _NARROW_GAIN
        )
        if (
            fit.snr > threshold - _NARROW_GAIN
            and (own := residual.psf.across(*fit.segment[:3]).sigma) > _WIDER_PSF * usual
        ):
            fit = _fit(residual, fit.segment._replace(sigma=own))
        fit, residual = _with_stars(fit, residual, threshold)
        pairs = _with_width(fit, residual, threshold)
        if has_swollen(pairs[0].described.segment, fit.segment, candidate, residual):
            return [FitPair(fit, fit)], residual
    else:
        fit = _fit(residual, candidate, give_up_below=threshold - _BROAD_GAIN)
        if fit.snr > threshold - _WIDTH_GAIN:
            fit = _fit(residual, fit.segment, free_width=True)
        pairs = [FitPair(fit, fit)]
        # A ridge in a train seems broad, since the streaks beside it hold up its flanks.
        if has_swollen_from(fit.segment, candidate, residual):
            narrow = _fit(residual, candidate._replace(sigma=usual))
            return [FitPair(narrow, narrow)], residual
        if fit.segment.sigma < usual:
            pairs = _with_width(
                _fit(residual, fit.segment._replace(sigma=usual)), residual, threshold
            )
    best = pairs[0].described
    is_broad = best.segment.sigma > _BROAD_RATIO * usual and best.snr > threshold
    if is_broad and (lane := brighter_lane(best.segment, residual)):
        narrow = _fit(residual, lane)
        free = _fit(residual, narrow.segment, free_width=True)
        return [
            FitPair(
                free if free.segment.sigma < _LANE_SHARE * best.segment.sigma else narrow, narrow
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
        brightest = min(_FAINT_SPOT_RATIO * level, _SPOT_RATIO * level + _SPOT_NOISE)
        if (fuller := with_stars_on(cutout, fit.segment, brightest)) is cutout:
            break
        fit, cutout = _fit(fuller, fit.segment), fuller
    return fit, narrowed_to(cutout, fit.segment)


def _with_width(fit: Fit, residual: Residual, threshold: float) -> list[FitPair]:
    """The PSF's width is kept unless the pixels clearly ask for another."""
    usual, psf = residual.filtered.sigma, residual.fwhm / FWHM_PER_SIGMA
    plain = FitPair(fit, fit)
    if fit.snr < threshold - _WIDTH_GAIN or fit.segment.length < _LINE_WIDTHS * fit.segment.fwhm:
        return [plain]
    if fit.snr > _CLEAR_WIDTH_SNR or abs(fit.width_pull) > _WIDTH_PULL:
        free = _fit(residual, fit.segment, free_width=True)
        if free.segment.half > 2 * fit.segment.half:  # It may have widened only to find its line.
            again = _fit(residual, free.segment._replace(sigma=fit.segment.sigma))
            if again.snr > free.snr and again.segment.half > 2 * fit.segment.half:
                return _with_width(again, residual, threshold)
        cost = _WIDTH_COST if fit.snr < _CLEAR_WIDTH_SNR else -_WIDTH_SLACK * fit.snr**2
        if free.snr**2 > fit.snr**2 + cost:
            if free.segment.sigma < usual:
                return [FitPair(free, fit)]
            # Faint stars beside a long streak can make it seem wider than it is.
            is_doubtful = (
                free.snr**2 < _SURELY_WIDER * fit.snr**2
                and fit.segment.half > _LONG_WIDTHS * fit.segment.fwhm
            )
            return [FitPair(free, free), plain] if is_doubtful else [FitPair(free, free)]
    if psf < _SHARPER_PSF * usual and fit.width_pull < 0 and fit.snr > threshold:
        sharp = fit.segment._replace(sigma=psf)
        described = fit_segment(residual, sharp, shortest=0, free_ends=False)
        return [FitPair(described, fit)]
    return [plain]
