"""What the report keeps of a mover that a stack has found."""

import io
import json
from collections.abc import Sequence

import numpy as np
from PIL import Image

from streaks.frames.frame import Frame
from streaks.measure.streak import Streak
from streaks.report import INDEX, VIEWS_VERSION
from streaks.report.drawing.images import Overview, overview
from streaks.report.drawing.sketch import FRAME_SIDE
from streaks.report.pictures import pieces_picture
from streaks.report.views import as_jpeg, box_of
from streaks.stacking.layers import LIGHT, Layer
from streaks.stacking.pieces import added_up
from streaks.stacking.search import Mover
from streaks.stacking.stack import Stack


def with_stack_view(
    views: dict[str, bytes], ends: Sequence[float], stack: Stack, mover: Mover, frame: int
) -> dict[str, bytes]:
    """A frame's views, with the stack of the mover whose piece there has these ends."""
    views, layer = dict(views), stack.layers[frame]
    if INDEX in views:
        index = json.loads(views[INDEX])
    else:
        small = _overview(layer)
        views["frame.jpg"] = as_jpeg(small.tones, 60)
        box = box_of(small, 0, 0)
        index = {"version": VIEWS_VERSION, "shape": layer.shape, "streaks": [], "stamps": []}
        index["frame"] = {"image": "frame.jpg", "box": box}
    image, reach = added_up(stack, mover)
    white = max(float(np.quantile(image[len(image) // 2], 0.97)), 4.0)
    views[name := f"stack-{len(views)}.jpg"] = as_jpeg(np.clip((image + 2) / (white + 2), 0, 1), 85)
    view = {
        "ends": _rounded(ends),
        "image": name,
        "reach": reach,
        "frame": frame,
        "statistic": mover.log_statistic.round(1).tolist(),
        "threshold": round(mover.log_threshold, 1),
    }
    index["stacks"] = [view, *index.get("stacks", [])]
    return views | {INDEX: json.dumps(index, separators=(",", ":")).encode()}


def stack_picture(
    frame: Frame, layer: Layer, pieces: dict[int, Streak], views: dict[str, bytes]
) -> bytes:
    """The PNG of those of a frame's pieces, by id, that have a stack among its views."""
    names = {tuple(view["ends"]): view["image"] for view in json.loads(views[INDEX])["stacks"]}
    shown = []
    for number, streak in pieces.items():
        if name := names.get(_rounded((streak.x0, streak.y0, streak.x1, streak.y1))):
            levels = np.asarray(Image.open(io.BytesIO(views[name])))
            shown.append((number, streak, levels[::-1] / 255))
    return pieces_picture(frame, _overview(layer), shown)


def _overview(layer: Layer) -> Overview:
    small = overview(layer.samples[..., LIGHT], 0, FRAME_SIDE)
    return Overview(small.tones, small.binning * layer.step)


def _rounded(ends: Sequence[float]) -> tuple[float, ...]:
    return tuple(round(value, 2) for value in ends)
