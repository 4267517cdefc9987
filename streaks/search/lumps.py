"""A meteor is lumpy, and may have been subtracted as a row of sources drawn out along it.

Only a video tells those from galaxies and close pairs, so other frames have no such candidates.
"""

from collections.abc import Iterator

import numpy as np

from streaks.clutter.flags import CLAIMED
from streaks.clutter.residual import Residual
from streaks.clutter.stars.table import ANGLE, PEAK, STRETCH, X, Y
from streaks.search.cutouts import DRAWN_OUT, with_stars_on
from streaks.search.exact import fit_segment
from streaks.search.segment import Segment

_SHORTEST_FWHM = 5.0  # Anything shorter is as likely to be a pair of stars.
_WIDEST_RATIO = 1.3  # times the PSF's width: anything wider is a galaxy
_BRIGHTER_RATIO = 1.5  # times a source's peak, up to which others on its line are the same meteor


def lump_candidates(residual: Residual, threshold: float) -> Iterator[tuple[Segment, Residual]]:
    """The streaks that such sources make, each with a cut-out in which it has its light back."""
    stars, usual = residual.stars, residual.filtered.sigma
    for k in np.flatnonzero(stars.table[:, STRETCH] > DRAWN_OUT).tolist():
        x, y, angle, peak = stars.table[k, [X, Y, ANGLE, PEAK]].tolist()
        if not stars.is_subtracted[k] or residual.flags[round(y), round(x)] & CLAIMED:
            continue
        seed = Segment(x, y, angle, _SHORTEST_FWHM / 2 * residual.filtered.fwhm, usual)
        cutout = with_stars_on(residual, seed, _BRIGHTER_RATIO * peak)
        fit = fit_segment(cutout, seed, shortest=0, free_width=True)
        line, psf = fit.segment, max(residual.psf.across(x, y, angle).sigma, usual)
        is_long = line.length > _SHORTEST_FWHM * max(line.fwhm, seed.fwhm)
        if fit.snr > threshold and is_long and line.sigma < _WIDEST_RATIO * psf:
            yield line, cutout
