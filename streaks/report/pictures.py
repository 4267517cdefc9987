"""PNG pictures of one frame: its streaks, and what each stage made of it. In all, y runs up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from streaks.common.text import counted
from streaks.measure.places import point_on
from streaks.measure.streak import Streak
from streaks.report.drawing.canvas import LINE_HEIGHT, Canvas, Ink, Point, text_width
from streaks.report.drawing.cutout import Cutout, as_streak
from streaks.report.drawing.images import Overview, binning_to_fit, finite, overview, summed
from streaks.report.drawing.sketch import FRAME_SIDE, Sketch
from streaks.result import Result

_MARGIN = 10
_HEADER = 2 * LINE_HEIGHT + _MARGIN + 6
_WIDTH = 512  # of the frame's picture, at least
_STAGE_SIDE = 2048
_STRIP_HEIGHT = 76
_TICK = 6
_STRIP_PITCH = LINE_HEIGHT + _STRIP_HEIGHT + 2 * _TICK + 12
_MAX_STRIPS = 8
_MAX_OUTLINED = 200
_CAPTION_BRIGHTNESS = 0.6
_BACKDROP_BRIGHTNESS = 0.6  # of a frame behind the outlines of its candidates


@dataclass(frozen=True)
class _Placement:
    """Where a frame lies on the canvas."""

    box: tuple[int, int, int, int]
    scale: float  # canvas pixels to one of the frame

    def point(self, x: float, y: float) -> Point:
        left, top, _, height = self.box
        return left + (x + 0.5) * self.scale - 0.5, top + height - (y + 0.5) * self.scale - 0.5


@dataclass(frozen=True)
class Strip:
    """A streak laid flat, as it is shown below the frame."""

    tones: np.ndarray
    along: tuple[float, float]  # of its left and right edges, in pixels from end 0
    note: str = ""  # how it was averaged, if it was

    @classmethod
    def of(cls, cut: Cutout) -> "Strip":
        if cut.enhanced is None:
            return cls(cut.recorded, cut.along)
        return cls(cut.enhanced, cut.along, averaging_note(cut.smoothing))


def averaging_note(smoothing_px: float) -> str:
    return f"stars removed, averaged over {smoothing_px:.0f} px along"


def frame_picture(result: Result, sketch: Sketch | None = None, ids: Sequence[int] = ()) -> bytes:
    """The frame with each streak's ends marked, above a straightened cut-out of each streak.

    The streaks are numbered from 1, unless their `ids` are given.
    """
    sketch = sketch or Sketch(result)
    numbers = ids or range(1, len(result.streaks) + 1)
    numbered = list(zip(numbers, result.streaks, map(Strip.of, sketch.cutouts), strict=True))
    return marked_picture(_title_of(result), sketch.frame, numbered)


def marked_picture(
    title: str, view: Overview, numbered: Sequence[tuple[int, Streak, Strip | None]]
) -> bytes:
    """The PNG of a frame's streaks, each with its id. They come strongest first."""
    # The faintest need a cut-out most: the bright ones are plain in the frame.
    strips = [(number, streak, strip) for number, streak, strip in numbered if strip][-_MAX_STRIPS:]
    caption = counted(len(numbered), "streak")
    if len(numbered) > _MAX_STRIPS:
        caption += f", cut-outs of the {len(strips)} faintest"
    canvas, place, width = _canvas_with_frame(
        title, view.tones, view.binning, caption, below=len(strips) * _STRIP_PITCH
    )
    for number, streak, _ in numbered:
        _mark_ends(canvas, place, streak, str(number))
    top = _HEADER + place.box[3] + _MARGIN
    for row, (number, streak, strip) in enumerate(strips):
        _draw_strip(canvas, strip, number, streak, top + row * _STRIP_PITCH, width)
    return canvas.png()


def stage_pictures(result: Result) -> dict[str, bytes]:
    """A PNG of each stage by file name, to see why something was missed or turned down."""
    stages, fwhm = result.stages, result.quality.fwhm
    whole = overview(stages.residual, fwhm, _STAGE_SIDE)
    searched = overview(np.where(stages.masked, 0, stages.searched), fwhm, _STAGE_SIDE)
    binning = whole.binning

    caption = f"Mask: {stages.masked.mean():.1%} of the pixels, in red, are left out of the search"
    mask, place, _ = _canvas_with_frame(_title_of(result), whole.tones, binning, caption)
    mask.paint(summed(stages.masked, binning, binning) > 0, place.box, Ink.MASKED)
    caption = "Residual: less the background and the stars, over the noise, masked and smoothed"
    residual, _, _ = _canvas_with_frame(_title_of(result), searched.tones, binning, caption)
    return {
        "background.png": _map_picture(result, stages.background, "Background"),
        "noise.png": _map_picture(result, stages.noise, "Noise"),
        "mask.png": mask.png(),
        "residual.png": residual.png(),
        "candidates.png": _verdict_picture(result, whole.tones, binning),
    }


def _canvas_with_frame(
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
    canvas.text(_MARGIN, _MARGIN + LINE_HEIGHT, caption, brightness=_CAPTION_BRIGHTNESS)
    return canvas, place, room


def _title_of(result: Result) -> str:
    info = result.frame.info
    return frame_title(info.file or "", info.hdu, info.plane, result.stages.residual.shape)


def frame_title(file: str, hdu: int, plane: int, shape: Sequence[int]) -> str:
    rows, columns = shape
    parts = [PurePath(file).name[-48:]] if file else []
    parts += [f"HDU {hdu}"] if hdu else []
    parts += [f"plane {plane}"] if plane else []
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
    canvas: Canvas, strip: Strip, number: int, streak: Streak, top: int, width: int
) -> None:
    facts = f"{number}: SNR {streak.snr:.1f}, {streak.length:.0f} px long"
    canvas.text(_MARGIN, top, facts, brightness=1)
    if note := strip.note:
        canvas.text(_MARGIN + width - text_width(note), top, note, brightness=_CAPTION_BRIGHTNESS)
    top += LINE_HEIGHT + _TICK + 2
    canvas.paste(strip.tones, (_MARGIN, top, width, _STRIP_HEIGHT), smooth=bool(note))
    for end in (0, streak.length):
        x = _MARGIN + width * (end - strip.along[0]) / (strip.along[1] - strip.along[0])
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
    return _canvas_with_frame(_title_of(result), tones, binning, caption)[0].png()


def _verdict_picture(result: Result, tones: np.ndarray, binning: int) -> bytes:
    caption = f"Candidates: {len(result.streaks)} kept (green), {len(result.rejected)} rejected"
    strongest = sorted(result.rejected, key=lambda candidate: -candidate.snr)[:_MAX_OUTLINED]
    caption += (
        " (orange)" if len(result.rejected) <= _MAX_OUTLINED else f" ({_MAX_OUTLINED} in orange)"
    )
    canvas, place, _ = _canvas_with_frame(
        _title_of(result),
        _BACKDROP_BRIGHTNESS * tones,
        binning,
        f"{caption}, with reason and log odds",
    )
    for candidate in reversed(strongest):
        line = as_streak(candidate)
        gap = max(5 / place.scale, 1.5 * candidate.fwhm)
        along = np.array([-gap, line.length + gap])[[0, 1, 1, 0, 0]]
        outline = zip(*point_on(line, along, gap * np.array([-1, -1, 1, 1, -1])), strict=True)
        canvas.line([place.point(x, y) for x, y in outline], Ink.REJECTED)
        odds = "" if candidate.evidence is None else f", by {candidate.evidence:.3g}"
        verdict = f" SNR {candidate.snr:.0f}: {candidate.reason.replace('_', ' ')}{odds} "
        _label_beside(canvas, place, line, verdict, gap * place.scale - 6)
    for number, streak in enumerate(result.streaks, 1):
        _mark_ends(canvas, place, streak, f"streak {number}, SNR {streak.snr:.1f}")
    return canvas.png()
