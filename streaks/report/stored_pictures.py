"""A frame's PNG made from its stored views, which needs neither its file nor a search."""

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from streaks.measure.streak import Streak
from streaks.report import INDEX
from streaks.report.drawing.images import Overview
from streaks.report.pictures import Strip, averaging_note, frame_title, marked_picture

_SAME_ENDS_PX = 0.02  # the views hold ends to two decimals


def stored_picture(
    views: dict[str, bytes], streaks: Mapping[int, Streak], file: str, hdu: int, plane: int
) -> bytes | None:
    """`streaks` are the frame's, by id. A frame that has no views gets no picture."""
    if INDEX not in views:
        return None
    index = json.loads(views[INDEX])
    tones = _tones(views[index["frame"]["image"]])
    frame = Overview(tones, index["frame"]["box"][2] // tones.shape[1])
    numbered = [(n, streak, _strip(views, index, streak)) for n, streak in streaks.items()]
    return marked_picture(frame_title(file, hdu, plane, index["shape"]), frame, numbered)


def _strip(views: dict[str, bytes], index: dict[str, Any], streak: Streak) -> Strip | None:
    """The streak's own cut-out, or for a piece that only a stack found, that of the stack."""
    if view := _view_of(streak, index["streaks"]):
        note = averaging_note(view["smoothing"]) if view["enhanced"] else ""
        return Strip(_tones(views[view["enhanced"] or view["recorded"]]), view["along"], note)
    if view := _view_of(streak, index.get("stacks", [])):
        middle, reach = streak.length / 2, view["reach"][0]
        note = "all frames added along its motion"
        return Strip(_tones(views[view["image"]]), (middle - reach, middle + reach), note)
    return None


def _view_of(streak: Streak, views: list[dict[str, Any]]) -> dict[str, Any] | None:
    ends = streak.x0, streak.y0, streak.x1, streak.y1
    return next((view for view in views if math.dist(view["ends"], ends) < _SAME_ENDS_PX), None)


def _tones(jpeg: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(jpeg)))[::-1] / 255
