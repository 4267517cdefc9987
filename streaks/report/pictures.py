"""PNG pictures of one frame: its streaks, and what each stage made of it. In all, y runs up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from streaks.frames.frame import Frame, FrameInfo
from streaks.measure.places import point_on
from streaks.measure.streak import Streak
from streaks.report.drawing.canvas import LINE_HEIGHT, Canvas, Ink, Point, text_width
from streaks.report.drawing.cutout import Cutout
from streaks.report.drawing.images import Overview, binning_to_fit, finite, overview, summed
from streaks.report.drawing.sketch import FRAME_SIDE, Sketch
from streaks.result import Result
from streaks.text import counted

_MARGIN = 10
_HEADER = 2 * LINE_HEIGHT + _MARGIN + 6
_WIDTH = 512  # of the frame's picture, at least
_STAGE_SIDE = 2048
_STRIP_HEIGHT = 76
_TICK = 6
_STRIP_PITCH = LINE_HEIGHT + _STRIP_HEIGHT + 2 * _TICK + 12
_MAX_STRIPS = 8
_MAX_VERDICTS = 200
_DIM = 0.6


@dataclass(frozen=True)
class _Placement:
    """Where a frame lies on the canvas."""

    box: tuple[int, int, int, int]
    scale: float  # canvas pixels to one of the frame

    def point(self, x: float, y: float) -> Point:
        left, top, _, height = self.box
        return left + (x + 0.5) * self.scale - 0.5, top + height - (y + 0.5) * self.scale - 0.5


def frame_picture(result: Result, sketch: Sketch | None = None, ids: Sequence[int] = ()) -> bytes:
    """The frame with each streak's ends marked, above a straightened cut-out of each streak.

    The streaks are numbered from 1, unless their `ids` are given.
    """
    count = len(result.streaks)
    sketch = sketch or Sketch(result)
    view = sketch.frame
    numbered = list(zip(ids or range(1, count + 1), result.streaks, sketch.cutouts, strict=True))
    # The faintest need a cut-out most: the bright ones are plain in the frame.
    strips = numbered[-_MAX_STRIPS:]
    caption = counted(count, "streak")
    if count > _MAX_STRIPS:
        caption += f", cut-outs of the {_MAX_STRIPS} faintest"
    canvas, place, width = _start(
        _title_of(result), view.tones, view.binning, caption, below=len(strips) * _STRIP_PITCH
    )
    for number, streak, _ in numbered:
        _mark_ends(canvas, place, streak, str(number))
    top = _HEADER + place.box[3] + _MARGIN
    for row, (number, streak, cut) in enumerate(strips):
        _draw_strip(canvas, cut, number, streak, top + row * _STRIP_PITCH, width)
    return canvas.png()


def pieces_picture(
    frame: Frame, view: Overview, pieces: Sequence[tuple[int, Streak, np.ndarray]]
) -> bytes:
    """For a frame that shows none of its streaks: each has its id, and the tones of its stack."""
    strips = pieces[:_MAX_STRIPS]
    title, caption = _title(frame.info, frame.pixels.shape), counted(len(pieces), "stacked streak")
    canvas, place, width = _start(
        title, view.tones, view.binning, caption, len(strips) * _STRIP_PITCH
    )
    for number, streak, _ in pieces:
        _mark_ends(canvas, place, streak, str(number))
    for row, (number, streak, tones) in enumerate(strips):
        top = _HEADER + place.box[3] + _MARGIN + row * _STRIP_PITCH
        facts = f"{number}: {streak.length:.0f} px long; all frames added along its motion"
        canvas.text(_MARGIN, top, facts, brightness=1)
        wide = min(_STRIP_HEIGHT * tones.shape[1] // len(tones), width)
        canvas.paste(tones, (_MARGIN, top + LINE_HEIGHT + _TICK, wide, _STRIP_HEIGHT), smooth=True)
    return canvas.png()


def stage_pictures(result: Result) -> dict[str, bytes]:
    """A PNG of each stage by file name, to see why something was missed or turned down."""
    stages, fwhm = result.stages, result.quality.fwhm
    whole = overview(stages.residual, fwhm, _STAGE_SIDE)
    searched = overview(np.where(stages.masked, 0, stages.searched), fwhm, _STAGE_SIDE)
    binning = whole.binning

    caption = f"Mask: {stages.masked.mean():.1%} of the pixels, in red, are left out of the search"
    mask, place, _ = _start(_title_of(result), whole.tones, binning, caption)
    mask.paint(summed(stages.masked, binning, binning) > 0, place.box, Ink.MASKED)
    caption = "Residual: less the background and the stars, over the noise, masked and smoothed"
    residual, _, _ = _start(_title_of(result), searched.tones, binning, caption)
    return {
        "background.png": _map_picture(result, stages.background, "Background"),
        "noise.png": _map_picture(result, stages.noise, "Noise"),
        "mask.png": mask.png(),
        "residual.png": residual.png(),
        "candidates.png": _verdict_picture(result, whole.tones, binning),
    }


def _start(
    title: str, tones: np.ndarray, binning: int, caption: str, below: int = 0
) -> tuple[Canvas, _Placement, int]:
    """A canvas with the title and the frame, where the frame lies, and the width to draw in."""
    zoom = max(1, FRAME_SIDE // max(tones.shape))
    height, width = zoom * tones.shape[0], zoom * tones.shape[1]
    room = max(width, _WIDTH)
    canvas = Canvas(room + 2 * _MARGIN, _HEADER + height + _MARGIN + below)
    place = _Placement((_MARGIN + (room - width) // 2, _HEADER, width, height), zoom / binning)
    canvas.paste(tones, place.box, smooth=False)
    canvas.text(_MARGIN, _MARGIN, title, brightness=1)
    canvas.text(_MARGIN, _MARGIN + LINE_HEIGHT, caption, brightness=_DIM)
    return canvas, place, room


def _title_of(result: Result) -> str:
    return _title(result.frame.info, result.stages.residual.shape)


def _title(info: FrameInfo, shape: tuple[int, ...]) -> str:
    rows, columns = shape
    parts = [PurePath(info.file).name[-48:]] if info.file else []
    parts += [f"HDU {info.hdu}"] if info.hdu else []
    parts += [f"plane {info.plane}"] if info.plane else []
    return ", ".join([*parts, f"{columns} x {rows} px"])


def _mark_ends(canvas: Canvas, place: _Placement, streak: Streak, label: str) -> None:
    """A corner on each side of each end. They leave the streak and its line beyond untouched."""
    pixel = 1 / place.scale
    gap = max(6 * pixel, 2 * streak.fwhm)
    arm = min(9 * pixel, streak.length / 3)
    for end, inward in ((0.0, arm), (streak.length, -arm)):
        for side in (-1, 1):
            along = np.array([end, end, end + inward])
            across = side * np.array([gap + 7 * pixel, gap, gap])
            corner = zip(*point_on(streak, along, across), strict=True)
            canvas.line([place.point(x, y) for x, y in corner], Ink.STREAK)
    # Sparse dots, well off the line, tell which ends belong together.
    along = np.linspace(0, streak.length, max(2, round(streak.length / (36 * pixel))))[1:-1]
    dots = point_on(streak, along, (gap + 6 * pixel) * np.array([[-1], [1]]))
    for x, y in zip(*(coordinates.ravel().tolist() for coordinates in dots), strict=True):
        canvas.dot(place.point(x, y), Ink.STREAK)
    _label_beside(canvas, place, streak, f" {label} ", gap * place.scale)


def _label_beside(
    canvas: Canvas, place: _Placement, streak: Streak, label: str, gap: float
) -> None:
    """Put the label clear of the streak, on the side toward the middle of the frame."""
    angle = math.radians(streak.angle)
    half_width, half_height = text_width(label) / 2, LINE_HEIGHT / 2
    clear = gap + 9 + half_width * abs(math.sin(angle)) + half_height * abs(math.cos(angle))
    sides = point_on(streak, np.array(streak.length / 2), np.array([-clear, clear]) / place.scale)
    left, top, width, height = place.box
    x, y = min(
        (place.point(x, y) for x, y in zip(*sides, strict=True)),
        key=lambda point: math.dist(point, (left + width / 2, top + height / 2)),
    )
    canvas.text(x - half_width, y - half_height, label, brightness=1)


def _draw_strip(
    canvas: Canvas, cut: Cutout, number: int, streak: Streak, top: int, width: int
) -> None:
    facts = f"{number}: SNR {streak.snr:.1f}, {streak.length:.0f} px long"
    canvas.text(_MARGIN, top, facts, brightness=1)
    if cut.enhanced is not None:
        note = f"stars removed, averaged over {cut.smoothing:.0f} px along"
        canvas.text(_MARGIN + width - text_width(note), top, note, brightness=_DIM)
    top += LINE_HEIGHT + _TICK + 2
    tones = cut.recorded if cut.enhanced is None else cut.enhanced
    canvas.paste(tones, (_MARGIN, top, width, _STRIP_HEIGHT), smooth=cut.enhanced is not None)
    for end in (0, streak.length):
        x = _MARGIN + width * (end - cut.along[0]) / (cut.along[1] - cut.along[0])
        for y in (top - _TICK, top + _STRIP_HEIGHT - _TICK):
            canvas.line([(x, y), (x, y + 2 * _TICK)], Ink.STREAK)


def _map_picture(result: Result, image: np.ndarray, name: str) -> bytes:
    """A smooth map, stretched linearly over nearly all of its values."""
    binning = binning_to_fit(image.shape, _STAGE_SIDE)
    values = image[::binning, ::binning].astype(float)
    known = values[np.isfinite(values)]
    black, white = np.percentile(known, [0.5, 99.5]) if known.size else (0.0, 0.0)
    tones = finite((values - black) / (white - black or 1.0)).clip(0, 1)
    caption = f"{name}: black is {black:.5g} and white is {white:.5g}, in the frame's units"
    return _start(_title_of(result), tones, binning, caption)[0].png()


def _verdict_picture(result: Result, tones: np.ndarray, binning: int) -> bytes:
    caption = f"Candidates: {len(result.streaks)} kept (green), {len(result.rejected)} rejected"
    strongest = sorted(result.rejected, key=lambda candidate: -candidate.snr)[:_MAX_VERDICTS]
    caption += (
        " (orange)" if len(result.rejected) <= _MAX_VERDICTS else f" ({_MAX_VERDICTS} in orange)"
    )
    canvas, place, _ = _start(
        _title_of(result), _DIM * tones, binning, f"{caption}, with rival and margin"
    )
    for candidate in reversed(strongest):
        ends = candidate.x0, candidate.y0, candidate.x1, candidate.y1
        line = Streak(*ends, 0, 0, 0, candidate.fwhm, candidate.snr, 0, 0)
        gap = max(5 / place.scale, 1.5 * candidate.fwhm)
        along = np.array([-gap, line.length + gap])[[0, 1, 1, 0, 0]]
        outline = zip(*point_on(line, along, gap * np.array([-1, -1, 1, 1, -1])), strict=True)
        canvas.line([place.point(x, y) for x, y in outline], Ink.REJECTED)
        margin = "" if candidate.evidence is None else f", by {candidate.evidence:.3g}"
        verdict = f" SNR {candidate.snr:.0f}: {candidate.reason.replace('_', ' ')}{margin} "
        _label_beside(canvas, place, line, verdict, gap * place.scale - 6)
    for number, streak in enumerate(result.streaks, 1):
        _mark_ends(canvas, place, streak, f"streak {number}, SNR {streak.snr:.1f}")
    return canvas.png()
