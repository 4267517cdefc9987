"""A picture of a frame before and after cleaning, and of the difference."""

import io
import math

import numpy as np
from PIL import Image, ImageDraw

from streaks.common.order_statistics import median, scatter

_PANEL_PX, _GAP_PX, _LABEL_PX = 496, 6, 20
_SKY_GREY, _GREYS_PER_FOLD = 60, 45  # of the tone curve, which is logarithmic for bright things
_LINEAR_SIGMA = 3.0  # up to which it is linear


def comparison_png(
    before: np.ndarray, y: np.ndarray, x: np.ndarray, new: np.ndarray | float
) -> bytes:
    """Of a frame's planes, and their new values at some pixels. The panels share a tone curve."""
    binning = math.ceil(max(before.shape[1:]) / _PANEL_PX)
    binning = min(binning + binning % 2 * (binning > 1), *before.shape[1:])  # whole Bayer cells
    rows, columns = (n // binning for n in before.shape[1:])
    whole = before[:, : rows * binning, : columns * binning]
    by_rows = sum(plane.reshape(rows, binning, -1).sum(axis=1, dtype=np.float32) for plane in whole)
    old = np.reshape(by_rows, (rows, columns, binning)).sum(axis=2)
    taken = (before[:, y, x].astype(float) - new).sum(axis=0)
    cells = (y // binning).clip(max=rows - 1) * columns + (x // binning).clip(max=columns - 1)
    difference = np.bincount(cells, taken, rows * columns).reshape(rows, columns)
    old -= median(old)
    noise = scatter(old[:, 2:] - old[:, :-2]) / math.sqrt(2) or float(np.nanstd(old)) or 1.0

    step = columns + _GAP_PX
    picture = Image.new("L", (3 * step - _GAP_PX, rows + _LABEL_PX), 255)
    panels = {"Before": old, "After": old - difference, "Difference": difference}
    for index, (label, panel) in enumerate(panels.items()):
        greys = _SKY_GREY + _GREYS_PER_FOLD * np.arcsinh(panel[::-1] / (_LINEAR_SIGMA * noise))
        greys = np.nan_to_num(greys).clip(0, 255).astype(np.uint8)  # no data is black
        picture.paste(Image.fromarray(greys), (index * step, _LABEL_PX))
        ImageDraw.Draw(picture).text((index * step + 2, 2), label, 0, font_size=_LABEL_PX - 6)
    content = io.BytesIO()
    picture.save(content, "PNG", compress_level=1)
    return content.getvalue()
