"""The pipeline: remove clutter, search, judge, measure."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from streaks.clutter.neighbours import Neighbour
from streaks.clutter.removal import as_neighbour, remove_clutter
from streaks.clutter.residual import Residual
from streaks.config import Config
from streaks.frames.frame import Frame, FrameError
from streaks.frames.sources import as_frame
from streaks.measure.calibration import calibrate
from streaks.measure.company import without_structure
from streaks.measure.examiner import Finding, claim_streaks_only
from streaks.measure.joining import join_pieces
from streaks.measure.measurement import as_rejected, measure_streaks
from streaks.measure.repeats import without_repeats
from streaks.measure.survey import survey
from streaks.measure.trailing import without_star_trails
from streaks.result import Quality, Result, Stages
from streaks.robust import median

if TYPE_CHECKING:
    from astropy.wcs import WCS

# A run passes the same Frame as the neighbour of several others. An entry lives as long as it does.
_prepared: dict[tuple[int, Config], Neighbour | None] = {}


def detect(
    frame: Any,
    *,
    wcs: WCS | None = None,
    variance: Any = None,
    mask: Any = None,
    config: Config | None = None,
    neighbours: Iterable[Any] = (),
) -> Result:
    """Find and measure the streaks in a FITS file, an HDU, a CCDData or a 2-D array.

    `mask` is true on pixels that are not to be used. `neighbours` are other frames of the same
    camera and field; what they share with this one is removed. Raises `FrameError` if the frame
    cannot be read or holds nothing to search.
    """
    config = config or Config()
    frame = as_frame(frame, wcs=wcs, variance=variance, mask=mask, settings=config.frames)
    try:
        others = _prepare(neighbours, config)
        residual = remove_clutter(frame, config.clutter, others)
    except FrameError as error:
        if frame.info.file and frame.info.file not in str(error):
            raise FrameError(f"{frame.info.file}: {error}") from None
        raise
    findings, quality = _find(residual, config, others)
    streaks = [calibrate(s, frame.info) for s in measure_streaks(findings, residual, frame)]
    return Result(streaks, as_rejected(findings), quality, frame, Stages(residual))


def _find(
    residual: Residual, config: Config, neighbours: Sequence[Neighbour] = ()
) -> tuple[list[Finding], Quality]:
    findings, depth = survey(residual, config.search)
    findings, is_trailed = without_star_trails(findings, residual, depth.threshold)
    findings = join_pieces(findings, residual)
    findings = without_structure(findings, residual.field.sigma)
    findings = without_repeats(findings, residual, neighbours)
    quality = Quality(
        sky=median(residual.background.values),
        noise=residual.pixel_noise,
        fwhm=residual.fwhm,
        n_stars=int((~residual.sources.is_ridge).sum()),
        limiting_snr=depth.limiting_snr(),
        flags=residual.notes + ("trailed_stars",) * is_trailed,
    )
    return findings, quality


def _prepare(sources: Iterable[Any], config: Config) -> list[Neighbour]:
    neighbours = []
    for source in sources:
        frame = as_frame(source, settings=config.frames)
        key = id(frame), config
        if key not in _prepared:
            _prepared[key] = _as_neighbour(frame, config)
            weakref.finalize(frame, _prepared.pop, key, None)
        neighbours.append(_prepared[key])
    return [neighbour for neighbour in neighbours if neighbour is not None]


def _as_neighbour(frame: Frame, config: Config) -> Neighbour | None:
    """A neighbour is searched too, so that its streaks are not taken for static sky."""
    try:
        residual = remove_clutter(frame, config.clutter)
    except FrameError:  # a blank exposure has nothing to share
        return None
    claim_streaks_only(_find(residual, config)[0], residual)
    return as_neighbour(frame, residual)
