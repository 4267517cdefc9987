"""The pipeline: clutter, search, measurement."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streaks.clutter.filtering import broadened
from streaks.clutter.removal import remove_clutter
from streaks.clutter.residual import Residual
from streaks.config import Config
from streaks.frames.frame import Frame
from streaks.frames.sources import as_frame
from streaks.measure.calibration import calibrate
from streaks.measure.examiner import Finding, examine
from streaks.measure.joining import join_pieces
from streaks.measure.measurement import as_rejected, measure_streaks
from streaks.measure.trailing import without_star_trails
from streaks.result import Quality, Result, Stages
from streaks.robust import median
from streaks.search.coarse import ridge_candidates, window_candidates
from streaks.search.depth import Depth
from streaks.search.threshold import threshold_for

if TYPE_CHECKING:
    from astropy.wcs import WCS


def detect(
    frame: Any,
    *,
    wcs: WCS | None = None,
    variance: Any = None,
    mask: Any = None,
    config: Config | None = None,
    neighbours: Sequence[Any] = (),
) -> Result:
    config = config or Config()
    frame = as_frame(frame, wcs=wcs, variance=variance, mask=mask, settings=config.frames)
    residual = remove_clutter(frame, config.clutter)
    findings, depth = _find(residual, config)
    findings, trailed = without_star_trails(findings, residual)
    findings = join_pieces(findings, residual)
    streaks = [calibrate(s, frame.info) for s in measure_streaks(findings, residual, frame)]
    quality = Quality(
        median(residual.background.values),
        residual.pixel_noise,
        residual.fwhm,
        int((~residual.sources.is_ridge).sum()),
        depth.threshold,
        residual.notes + ("trailed_stars",) * trailed,
    )
    return Result(streaks, as_rejected(findings), quality, frame, Stages(residual))


def _find(residual: Residual, config: Config) -> tuple[list[Finding], Depth]:
    field = residual.field
    shape = residual.values.shape
    depth = Depth(
        residual,
        threshold_for(
            config.search.false_alarms, residual.values.size, max(shape), 2.355 * field.sigma
        ),
    )
    findings = examine(ridge_candidates(residual.sources, field), residual, field, depth)
    while True:
        candidates = window_candidates(field, depth.measure(field), depth.threshold - 2.1)
        findings += examine(candidates, residual, field, depth)
        if field.sigma * 3 > 0.9 * residual.background.cell or min(field.values.shape) < 40:
            return findings, depth
        field = broadened(field, 3)
