"""The pipeline: remove clutter, search, judge, measure."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from streaks.calibration.frame import calibrated
from streaks.clutter.removal import as_neighbour, remove_clutter
from streaks.clutter.series.neighbours import Neighbour
from streaks.common.order_statistics import median
from streaks.config import Config, ConfigError, as_config
from streaks.frames.adapters import as_frame, as_sources
from streaks.frames.frame import Frame, FrameError
from streaks.measure.measurement import measure_streaks
from streaks.measure.on_sky import calibrate, calibrate_point
from streaks.measure.points import find_points
from streaks.result import Quality, Result, Stages
from streaks.search.glints import find_glint_rows
from streaks.search.passes import begin_search, candidate_passes, is_sought
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.vetting.crosstalk import without_echoes
from streaks.vetting.field_stars import field_stars
from streaks.vetting.finding import Finding, as_rejected
from streaks.vetting.joining import join_pieces
from streaks.vetting.judge import Judge, LearnedJudge
from streaks.vetting.star_trails import subtracted_trails, without_star_trails
from streaks.vetting.static import without_repeats
from streaks.vetting.verdicts import examine, examine_glints, vouched_for
from streaks.vetting.weights import WeightsError

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from numpy.typing import ArrayLike

    from streaks.frames.adapters import Source

_BUSY_STREAKS = 50  # in one frame, from which so many cross that some are lost


def detect(
    frame: Source,
    *,
    wcs: WCS | None = None,
    variance: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    config: Config | str | os.PathLike[str] | None = None,
    neighbours: Source | Iterable[Source] = (),
) -> Result:
    """Find and measure the streaks of one frame.

    Args:
        frame: The path of a FITS file or a picture, an HDU, a `CCDData`, a plain or masked 2-D
            array, or a frame of `read_frames`. Of a file with several frames the first is searched,
            with a warning in `result.frame.info.warnings`.
        wcs: Replaces the frame's own.
        variance: Of each pixel, in the frame's units squared. It replaces the frame's own.
        mask: True on pixels that are not to be used. It adds to the frame's own.
        config: The settings, or the path of a TOML file of them.
        neighbours: One other frame of the same camera and field, or several, each of any kind that
            `frame` may be. What they share with this one is removed.

    Returns:
        The streaks, the rejected candidates and the frame's quality.

    Raises:
        FrameError: If a frame cannot be read, or holds nothing to search.
        ConfigError: If the settings cannot be used.

    Example:
        >>> (streak,) = streaks.detect("fits_samples/faint.fits").streaks
        >>> round(streak.length, -1)
        70.0
    """
    config = as_config(config)
    judge = _judge_for(config)
    frame = as_frame(frame, wcs=wcs, variance=variance, mask=mask, settings=config.frames)
    try:
        others = [
            n for source in as_sources(neighbours) if (n := prepare_neighbour(source, config))
        ]
        state = _ready_to_search(frame, config, others)
    except FrameError as error:
        if frame.info.file and frame.info.file not in str(error):
            raise FrameError(f"{frame.info.file}: {error}") from None
        raise
    findings, flags = _vetted(state, config, judge, others)
    return _result(findings, state, frame, config, flags, judge.weights.digest)


def _ready_to_search(
    frame: Frame, config: Config, neighbours: Sequence[Neighbour] = (), keeps_trails: bool = False
) -> SearchState:
    """The frame less its clutter, with the depth to which it can be searched."""
    residual = remove_clutter(frame, config.clutter, neighbours, keeps_trails)
    return begin_search(residual, config.search)


def found_segments(frame: Frame, config: Config) -> list[Segment]:
    """The streaks that `detect` would report, without measuring them."""
    state = _ready_to_search(frame, config)
    segments = (f.segment for f in _vetted(state, config, _judge_for(config))[0] if not f.reason)
    return [each for each in segments if is_sought(each, config.search, frame.pixels.shape)]


def measure_line(
    frame: Source, ends: tuple[float, float, float, float], *, config: Config | None = None
) -> Result:
    """Measure the streak near the line x0, y0, x1, y1, whatever the search would say of it."""
    config = config or Config()
    frame = as_frame(frame, settings=config.frames)
    state = _ready_to_search(frame, config, keeps_trails=True)  # The line may be one of them.
    line = Segment.between(ends, state.residual.filtered.sigma)
    if not line.length >= 2:
        raise FrameError(f"the line {list(ends)} is under 2 pixels long")
    finding = vouched_for(line, state)
    if finding is None:
        raise FrameError(f"there is no light to measure along {list(ends)}")
    return _result([finding], state, frame, config)


def _judge_for(config: Config) -> LearnedJudge:
    try:
        return LearnedJudge(config.vetting, config.search)
    except WeightsError as error:
        raise ConfigError(str(error)) from None


def _result(
    findings: list[Finding],
    state: SearchState,
    frame: Frame,
    config: Config,
    flags: tuple[str, ...] = (),
    model: str | None = None,
) -> Result:
    """Measure the accepted findings, and place them on the sky."""
    residual = state.residual
    quality = Quality(
        sky=median(residual.background.values),
        noise=residual.pixel_noise,
        fwhm=residual.fwhm,
        n_stars=int((~residual.sources.is_ridge).sum()),
        limiting_snr=state.depth.limiting_snr(),
        flags=(
            *residual.notes,
            *flags,
            *["busy"] * (state.depth.is_busy or state.n_streaks >= _BUSY_STREAKS),
            *["stretched"] * frame.info.is_stretched,
        ),
        model=model,
    )
    trails = subtracted_trails(residual)
    stars = field_stars(findings + trails, residual)
    dots = find_points(residual, findings + trails, flags, frame, config.search)
    findings, trails = (
        [f for f in some if is_sought(f.segment, config.search, residual.values.shape)]
        for some in (findings, trails)
    )
    measured = measure_streaks(findings, state, frame)
    frame = calibrated(frame, stars, config.frames, bool(measured or dots))
    streaks = [calibrate(streak, frame.info) for streak in measured]
    points = [calibrate_point(point, frame.info) for point in dots]
    rejected = as_rejected(findings + trails)
    return Result(streaks, rejected, quality, frame, Stages(residual), stars, points)


def judged_candidates(state: SearchState, config: Config, judge: Judge) -> list[Finding]:
    """Brightest first: each candidate is judged and claimed before the next one's turn."""
    findings = [examine_glints(row, state, judge) for row in find_glint_rows(state.residual)]
    for filtered, proposals in candidate_passes(state, config.search):
        findings += examine(proposals, state, filtered, judge)
    return findings


def _vetted(
    state: SearchState, config: Config, judge: Judge, neighbours: Sequence[Neighbour] = ()
) -> tuple[list[Finding], tuple[str, ...]]:
    """The findings after the judge and the rules have had their say, and the frame's flags."""
    findings = judged_candidates(state, config, judge)
    findings, flags = without_star_trails(findings, state.residual, state.depth.threshold)
    findings = without_echoes(join_pieces(findings, state))
    return without_repeats(findings, state.residual, neighbours), flags


def prepare_neighbour(source: Source | Neighbour, config: Config) -> Neighbour | None:
    """A neighbour is searched too, so that its streaks are not taken for static sky.

    A run passes the answer to `detect` for each frame that it serves. None for a blank exposure.
    """
    if isinstance(source, Neighbour):
        return source
    frame = as_frame(source, settings=config.frames)
    try:
        state = _ready_to_search(frame, config)
    except FrameError:
        return None
    findings = _vetted(state, config, _judge_for(config))[0]
    state.keep_claims((f.segment, f.reach + f.segment.sigma) for f in findings if not f.reason)
    return as_neighbour(frame, state.residual)
