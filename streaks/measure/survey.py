"""Search a residual from its brightest features down to the limit, judging what turns up."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from streaks.clutter.filtering import broadened
from streaks.clutter.residual import STAR, Residual
from streaks.measure.examiner import Finding, examine, examine_train
from streaks.robust import FWHM_PER_SIGMA
from streaks.search.coarse import ridge_candidates, window_candidates, within
from streaks.search.depth import Depth
from streaks.search.fixed_window import fixed_window_candidates
from streaks.search.glints import find_trains
from streaks.search.settings import SearchSettings
from streaks.search.threshold import threshold_for
from streaks.search.track import Track

_COARSE_LOSS = 2.1  # sigma: what a streak at the limit may lose in the nearest coarse window
_BROAD_MARGIN = 1.1  # vetting asks more of a broad streak, so fainter windows are not worth a fit
_BROADER = 3  # each further search is for streaks this many times as wide


def survey(residual: Residual, settings: SearchSettings) -> tuple[list[Finding], Depth]:
    """Every significant candidate with its verdict, and the depth that was reached."""
    field, shape = residual.field, residual.values.shape
    depth = Depth(residual, _threshold(residual, settings))
    masked = float(np.mean(residual.flags[::7, ::7] & STAR != 0))  # coarse windows lose that too
    low = max(depth.threshold - _COARSE_LOSS - min(4 * masked, 0.7), 3.0)

    def sought(candidates: Iterable[Track]) -> Iterator[Track]:
        return (track for track in candidates if _is_in_area(track, settings, shape))

    findings = [examine_train(train, residual) for train in find_trains(residual)]
    findings += examine(ridge_candidates(residual.sources, field), residual, field, depth)
    if settings.window is not None:
        windows = fixed_window_candidates(
            residual.values, residual.flags, settings, field.sigma, low
        )
        findings += examine(windows, residual, field, depth)
    else:
        spread = depth.measure(field) if any(not f.reason for f in findings) else depth.spread
        while True:
            windows = window_candidates(field, spread, low, settings.directions)
            findings += examine(sought(windows), residual, field, depth)
            # The background takes up what is much wider than its cells.
            if _BROADER * field.sigma > residual.background.cell or min(field.values.shape) < 40:
                break
            field = broadened(field, _BROADER)
            spread, low = depth.measure(field), _BROAD_MARGIN * depth.threshold
    return [f for f in findings if _is_sought(f.track, settings, shape)], depth


def _threshold(residual: Residual, settings: SearchSettings) -> float:
    height, width = (part.stop - part.start for part in settings.box(residual.values.shape))
    fwhm = FWHM_PER_SIGMA * residual.field.sigma
    share = 1.0
    if settings.directions is not None:
        share = min((settings.directions[1] - settings.directions[0] + 10) / 180, 1.0)
    return threshold_for(settings.false_alarms, height * width, max(height, width), fwhm, share)


def _is_in_area(track: Track, settings: SearchSettings, shape: tuple[int, ...]) -> bool:
    if settings.area is None:
        return True
    rows, columns = settings.box(shape)
    x, y = track.point(np.linspace(-track.half, track.half, 33))
    return bool(
        np.any((x >= columns.start) & (x < columns.stop) & (y >= rows.start) & (y < rows.stop))
    )


def _is_sought(track: Track, settings: SearchSettings, shape: tuple[int, ...]) -> bool:
    if settings.directions is not None:
        slack = math.degrees(track.sigma / track.half)
        if not within(np.degrees(track.angle), settings.directions, slack):
            return False
    return _is_in_area(track, settings, shape)
