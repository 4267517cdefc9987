"""What the report keeps of a mover that a stack has found."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streaks.report import INDEX, VIEWS_VERSION
from streaks.report.drawing.images import Overview, overview
from streaks.report.drawing.sketch import FRAME_SIDE
from streaks.report.views import as_jpeg, box_of
from streaks.stacking.dots.blink import blink
from streaks.stacking.layers import LIGHT, Layer
from streaks.stacking.mover import Mover, heading
from streaks.stacking.pieces import added_up
from streaks.stacking.stack import Stack

_BLACK_SIGMA, _LEAST_WHITE_SIGMA = -2.0, 4.0
_BLINK_WHITE = 0.5  # of the dot's peak, so that fainter stars show beside it
_EMPTY_OFFSET_FWHM = 8  # the height of a picture, so that the empty one shares no sky with it


def with_stack_view(
    views: dict[str, bytes], ends: Sequence[float], stack: Stack, mover: Mover, frame: int
) -> dict[str, bytes]:
    """A frame's views, with the stack of the mover whose piece there has these ends."""
    views, layer = dict(views), stack.layers[frame]
    index: dict[str, Any] = {
        "version": VIEWS_VERSION,
        "shape": layer.shape,
        "streaks": [],
        "stamps": [],
    }
    index |= json.loads(views.get(INDEX, b"{}"))
    if not index["streaks"]:  # it has no picture yet, or only the small one of its candidates
        small = _overview(layer)
        name = index.get("frame", {}).get("image", "frame.jpg")
        views[name] = as_jpeg(small.tones, 60)
        index["frame"] = {"image": name, "box": box_of(small, 0, 0)}

    def keep(image: np.ndarray, white: float) -> str:
        tones = np.clip((image - _BLACK_SIGMA) / (white - _BLACK_SIGMA), 0, 1)
        views[name := f"stack-{len(views)}.jpg"] = as_jpeg(tones, 85)
        return name

    view: dict[str, Any] = {
        "ends": [round(value, 2) for value in ends],
        "frame": frame,
        "statistic": mover.log_statistic.round(1).tolist(),
        "threshold": round(mover.log_threshold, 1),
    }
    for seen, empty, frames in ("image", "control", mover.frames), ("own", "own_control", [frame]):
        part = replace(mover, frames=frames)
        image, view["reach"] = added_up(stack, part)
        white = max(float(np.quantile(image[len(image) // 2], 0.97)), _LEAST_WHITE_SIGMA)
        view |= {seen: keep(image, white), empty: keep(_empty_beside(stack, part), white)}
    if tuple(ends[:2]) == tuple(ends[2:]):
        tiles, frames, places = blink(stack, mover, frame)
        white = max(_BLINK_WHITE * float(mover.piece_snr[frame]), _LEAST_WHITE_SIGMA)
        view["blink"] = {
            "image": keep(np.concatenate(tiles, axis=1), white),
            "side": len(tiles[0]),
            "frames": frames,
            "places": places.round(1).tolist(),
        }
    index["stacks"] = [view, *index.get("stacks", [])]
    return views | {INDEX: json.dumps(index, separators=(",", ":")).encode()}


def _empty_beside(stack: Stack, mover: Mover) -> np.ndarray:
    """The same sum along a parallel path, on the side where more of it has data."""
    way = heading(stack, mover.motion)
    aside = np.array([-way.imag, way.real, 0, 0]) * _EMPTY_OFFSET_FWHM * stack.fwhm
    paths = (replace(mover, motion=mover.motion + side * aside) for side in (1, -1))
    return max((added_up(stack, path)[0] for path in paths), key=np.count_nonzero)


def _overview(layer: Layer) -> Overview:
    small = overview(layer.samples[..., LIGHT], 0, FRAME_SIDE)
    return Overview(small.tones, small.binning * layer.step)
