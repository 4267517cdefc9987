"""Search scenes as `detect` does, and keep what the judge would be shown with what is true."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streaks.clutter.flags import NO_DATA
from streaks.clutter.removal import remove_clutter
from streaks.clutter.residual import Residual
from streaks.common.order_statistics import median
from streaks.config import Config
from streaks.detection import judged_candidates
from streaks.frames.frame import Frame, FrameError
from streaks.search.passes import begin_search
from streaks.training.labels import ANY_CLUTTER, STREAK, kind_of, label_of
from streaks.training.scenes.canvas import Canvas
from streaks.training.scenes.exposure import canvas_for, expose, fill
from streaks.training.scenes.skies import Sky, piece_of, simulated
from streaks.vetting.candidate import Candidate
from streaks.vetting.features import N_FEATURES, features_of
from streaks.vetting.judge import Judgement
from streaks.vetting.reasons import Reason, Verdict
from streaks.vetting.star_trails import without_star_trails
from streaks.vetting.views import SCENE_SHAPE, STRIP_SHAPE, views_of

SIMULATED = -1  # in place of a frame's number
# A record for each candidate. Half precision is as exact as the noise in them deserves.
EXAMPLE = np.dtype(
    [
        ("strip", np.float16, STRIP_SHAPE),
        ("scene", np.float16, SCENE_SHAPE),
        ("features", np.float32, N_FEATURES),
        ("kind", np.int64),
        ("origin", np.int64),
        ("frame", np.int64),
        ("line", np.float32, 5),  # its x0, y0, x1, y1 and width in that frame
        ("snr", np.float32),
        ("weight", np.float32),  # how many like it it stands for
        ("is_untouched", np.bool_),  # it is of a whole frame, into which nothing was drawn
    ]
)
_ENOUGH_CLUTTER = 15  # examples of one scene, after which ever fewer are kept, as they are alike
_MISJUDGED = 0.12  # of the streaks, so that the judge learns not to trust its own earlier verdicts
_MOST_WEIGHT = 4.0  # of one that is kept, so that no few examples rule a batch
_LEAST_FULL_WELL = 60  # times the noise, in a frame that shows nothing as bright


class Scenes(NamedTuple):
    """How many scenes to make, and the seed that makes them."""

    number: int
    seed: Sequence[int]


def simulated_examples(scenes: Scenes) -> np.ndarray:
    rngs = np.random.default_rng(scenes.seed).spawn(scenes.number)
    return joined(_of_scene(*simulated(rng), is_real=False) for rng in rngs)


def frame_examples(frame: Frame, spots: np.ndarray, scenes: Scenes, config: Config) -> np.ndarray:
    """Of the frame as it is, and of scenes that are drawn on pieces of it, or on `spots`.

    The caller fills in the frame's number.
    """
    residual = remove_clutter(frame, config.clutter)
    sky, rng = _as_sky(frame, residual), np.random.default_rng(scenes.seed)
    untouched = _search(residual, canvas_for(sky, rng), sky, is_real=True)
    pieces = ((piece_of(sky, spots, each), each) for each in rng.spawn(scenes.number))
    return joined([untouched, *(_of_scene(p, canvas_for(p, each), True) for p, each in pieces)])


def joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, EXAMPLE), *parts], dtype=EXAMPLE)


def _as_sky(frame: Frame, residual: Residual) -> Sky:
    has_data = residual.flags & NO_DATA == 0
    pixels = np.where(has_data, frame.pixels, np.nan).astype(np.float32)
    least = median(residual.background.values) + _LEAST_FULL_WELL * residual.pixel_noise
    return Sky(
        pixels,
        residual.noise.render(pixels.shape).astype(np.float32),
        residual.fwhm,
        frame.saturation or float(pixels.max(where=has_data, initial=least)),
        None if frame.video_mean is None else frame.video_mean.astype(np.float32),
        "bayer" in residual.notes,
    )


def _of_scene(sky: Sky, canvas: Canvas, is_real: bool) -> np.ndarray:
    with suppress(FrameError):  # a piece may hold nothing to search
        if np.isfinite(sky.pixels[::5, ::5]).any():
            fill(canvas)
            residual = remove_clutter(expose(sky, canvas), Config().clutter)
            return _search(residual, canvas, sky, is_real)
    return joined([])


def _search(residual: Residual, canvas: Canvas, sky: Sky, is_real: bool) -> np.ndarray:
    """The truth stands in for the judge, so that each candidate meets the claims it should."""
    records, segments, config, is_whole = [], [], Config(), not canvas.is_filled

    def by_the_truth(candidate: Candidate) -> Judgement:
        label = label_of(candidate, canvas, is_real)
        is_streak = label is not None and label.kind == STREAK
        kept = min(_ENOUGH_CLUTTER / (len(candidate.clutter) + 1), 1)
        if label and (is_streak or is_whole or canvas.chance(kept)):
            ends = np.c_[np.reshape(candidate.segment.ends(), (2, 2)), (1, 1)] @ sky.to_frame[:2].T
            width = (candidate.width + abs(candidate.segment.bow)) * np.hypot(*sky.to_frame[0, :2])
            place = SIMULATED, (*ends.flat, width)
            weight = 1.0 if is_streak or is_whole else min(1 / kept, _MOST_WEIGHT)
            views = views_of(candidate, features_of(candidate))
            records.append((*views, *label, *place, candidate.snr, weight, is_whole))
            segments.append(candidate.segment)
        is_accepted = is_streak and not canvas.chance(_MISJUDGED)
        return Judgement(float(is_accepted), None if is_accepted else Verdict(Reason.COMPACT))

    state = begin_search(residual, config.search)
    findings = judged_candidates(state, config, by_the_truth)
    examples = np.array(records, EXAMPLE)
    # The rule on trailed stars goes by the judge's reasons, so those must be right in real frames.
    unjudged = [replace(finding, verdict=None) for finding in findings]
    ruled = without_star_trails(unjudged, residual, state.depth.threshold)[0] if is_real else []
    trails = {finding.segment for finding in ruled if finding.reason == Reason.TRAILED_STAR}
    is_trail = np.array([segment in trails for segment in segments], bool)
    examples["kind"][is_trail & (examples["kind"] == ANY_CLUTTER)] = kind_of(Reason.TRAILED_STAR)
    return examples
