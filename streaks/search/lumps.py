"""A meteor is lumpy, and may have been subtracted as a row of sources drawn out along it.

Only a video tells those from galaxies and close pairs, so other frames have no such candidates.
"""

from collections.abc import Iterator

import numpy as np

from streaks.clutter.residual import CLAIMED
from streaks.clutter.star_table import ANGLE, PEAK, STRETCH, X, Y
from streaks.search.exact import fit_segment
from streaks.search.segment import Segment
from streaks.search.state import DRAWN_OUT, SearchState

_SHORTEST = 5.0  # FWHM: anything shorter is as likely a pair of stars
_WIDEST = 1.3  # times the PSF: anything wider is a galaxy
_LUMP = 1.5  # times a source's peak: its fellows in one streak


def lump_candidates(state: SearchState) -> Iterator[Segment]:
    """Each has its light back during its turn, and loses it again unless it is accepted."""
    residual, usual = state.residual, state.residual.filtered.sigma
    stars = residual.stars
    for k in np.flatnonzero(stars.table[:, STRETCH] > DRAWN_OUT).tolist():
        x, y, angle, peak = stars.table[k, [X, Y, ANGLE, PEAK]].tolist()
        if not stars.is_subtracted[k] or residual.flags[round(y), round(x)] & CLAIMED:
            continue
        seed = Segment(x, y, angle, _SHORTEST / 2 * residual.filtered.fwhm, usual)
        given_back, known = state.give_back(seed, _LUMP * peak), state.n_streaks
        fit = fit_segment(residual, seed, shortest=0, free_width=True)
        line, psf = fit.segment, max(residual.psf.across(x, y, angle).sigma, usual)
        is_thin = line.sigma < _WIDEST * psf and line.half > _SHORTEST / 2 * max(
            line.fwhm, seed.fwhm
        )
        if fit.snr > state.depth.threshold and is_thin:
            yield line
        if state.n_streaks == known:
            state.subtract_again(given_back[~stars.is_subtracted[given_back]])
