"""What the report keeps of a mover that a stack has found."""

import json
from collections.abc import Sequence

import numpy as np

from streaks.report import INDEX, VIEWS_VERSION
from streaks.report.drawing.images import Overview, overview
from streaks.report.drawing.sketch import FRAME_SIDE
from streaks.report.views import as_jpeg, box_of
from streaks.stacking.layers import LIGHT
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
        small = overview(layer.samples[..., LIGHT], 0, FRAME_SIDE)
        views["frame.jpg"] = as_jpeg(small.tones, 60)
        box = box_of(Overview(small.tones, small.binning * layer.step), 0, 0)
        index = {"version": VIEWS_VERSION, "shape": layer.shape, "streaks": [], "stamps": []}
        index["frame"] = {"image": "frame.jpg", "box": box}
    image, reach = added_up(stack, mover)
    white = max(float(np.quantile(image[len(image) // 2], 0.97)), 4.0)
    views[name := f"stack-{len(views)}.jpg"] = as_jpeg(np.clip((image + 2) / (white + 2), 0, 1), 85)
    view = {
        "ends": [round(value, 2) for value in ends],
        "image": name,
        "reach": reach,
        "frame": frame,
        "statistic": mover.log_statistic.round(1).tolist(),
        "threshold": round(mover.log_threshold, 1),
    }
    index["stacks"] = [view, *index.get("stacks", [])]
    return views | {INDEX: json.dumps(index, separators=(",", ":")).encode()}
