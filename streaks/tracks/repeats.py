"""Streaks that are one sighting, because their exposure was stored more than once."""

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.tracks import columns
from streaks.tracks.sightings import Sightings

_SAME_TIME_SHARE = 0.1  # of the exposure: a program that rewrites a header may round the time
# Two copies may each have a WCS of their own, so ends may differ by this on top of their errors.
_SAME_END_PX, _SAME_END_SIGMAS = 3.0, 3.0
_SAME_SITE_DEG = 0.01


def originals(sightings: Sightings, streaks: Table, frames: Table) -> np.ndarray:
    """For each streak, the row of the best measured one that shows the same thing: mostly its own.

    `frames` has a row for each streak.
    """
    original = np.arange(len(streaks))
    rows = np.flatnonzero(sightings.on_sky & np.isfinite(sightings.time) & ~sightings.is_false)
    rows = rows[np.argsort(sightings.time[rows], kind="stable")]
    times = sightings.time[rows]
    slack = np.fmax(_SAME_TIME_SHARE * sightings.exposure[rows], 1e-3)
    starts, stops = np.searchsorted(times, [times - slack, times + slack])
    _, images = np.unique(columns.keys(streaks, columns.FRAME_KEY), axis=0, return_inverse=True)
    images, sites = images.ravel(), columns.sites(frames)[:, :2]
    error = np.nan_to_num(sightings.along_err).max(axis=1, initial=0)
    shared = np.flatnonzero(stops - starts > 1)
    for at in shared[np.argsort(error[rows[shared]], kind="stable")]:
        row, others = rows[at], rows[starts[at] : stops[at]]
        others = others[(images[others] != images[row]) & (original[others] == others)]
        if original[row] != row or not len(others):
            continue
        ends = sightings.ends[others]
        # A copy may be flipped, and so number its ends the other way.
        apart = [sphere.separation(ends, sightings.ends[row, ::step]) for step in (1, -1)]
        allowed = _SAME_END_PX * sightings.pixel[row] + _SAME_END_SIGMAS * (
            error[row] + error[others]
        )
        is_elsewhere = (np.abs(sites[others] - sites[row]) > _SAME_SITE_DEG).any(axis=1)
        original[others[(np.max(apart, axis=2).min(axis=0) < allowed) & ~is_elsewhere]] = row
    return original
