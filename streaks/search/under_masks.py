"""A bright streak needs no mask where it outshines the wings of a star."""

import numpy as np

from streaks.clutter.residual import CLAIMED, DEFECT, NO_DATA, STAR, Residual
from streaks.search.exact import Fit, bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.search.strip import mark

_BRIGHT = 3.0  # the ridge, in sigma
_FEWEST_BINS = 3  # in a row at the streak's own level: longer than a star could be


def through_masks(fit: Fit, residual: Residual) -> Fit:
    """The fit, followed on under any star masks at its ends."""
    for _ in range(4):
        if fit.amplitude < _BRIGHT or not (
            _uncover(fit, -1, residual) | _uncover(fit, 1, residual)
        ):
            break
        longer = fit_segment(
            residual.values, residual.flags, fit.segment, shortest=fit.segment.half
        )
        if longer.segment.half < fit.segment.half + fit.segment.sigma:
            break
        fit = longer
    return fit


def _uncover(fit: Fit, end: int, residual: Residual) -> bool:
    segment = fit.segment
    start, stop = sorted(
        (end * (segment.half - 4 * segment.fwhm), end * (segment.half + 20 * segment.fwhm))
    )
    size = max(0.7 * segment.fwhm, 1.5)
    hidden = bins_along(residual.values, residual.flags, segment, start, stop, size, STAR).weight
    is_masked = hidden < 0.4 * np.sqrt(np.pi) * segment.sigma * size
    if not is_masked.any():
        return False

    def light(line: Segment) -> np.ndarray:
        heeded = NO_DATA | DEFECT | CLAIMED
        bins = bins_along(residual.values, residual.flags, line, start, stop, size, heeded)
        return bins.light / fit.amplitude

    own, left, right = (light(segment.shifted(k * 2.2 * segment.fwhm)) for k in (0, 1, -1))
    core = np.maximum(
        own, np.maximum(*(light(segment.shifted(k * segment.sigma)) for k in (1, -1)))
    )
    is_streak = (core > 0.5) & (core < 2.2) & (np.maximum(left, right) < 0.4)
    runs = np.flatnonzero(np.diff(is_streak, prepend=False, append=False)).reshape(-1, 2)
    step, uncovered = (stop - start) / len(core), False
    for first, last in runs.tolist():
        if last - first >= _FEWEST_BINS and is_masked[first:last].any():
            reach = min(3 * segment.sigma, (last - first) * step / 2)
            stretch = segment.spanning(start + first * step + reach, start + last * step - reach)
            mark(residual.flags, stretch, reach, STAR, clear=True)
            uncovered = True
    return uncovered
