"""One patch of sky in the frames around a dot's, in which the dot alone moves."""

import numpy as np
from scipy import ndimage

from streaks.stacking.layers import LIGHT
from streaks.stacking.mover import Mover
from streaks.stacking.stack import Stack

_MOST_FRAMES = 8
_HALF_SIDE_FWHM = 10


def blink(stack: Stack, mover: Mover, frame: int) -> tuple[np.ndarray, list[int], np.ndarray]:
    """The filtered patches in sigma, the frames that they are of, and the dot's x, y in each."""
    nearest = np.argsort(np.abs(stack.times - stack.times[frame]), kind="stable")
    frames = np.sort(nearest[:_MOST_FRAMES]).tolist()
    half, places = round(_HALF_SIDE_FWHM * stack.fwhm), stack.places(mover.motion)
    corners = places[frame] - half + np.outer(stack.times - stack.times[frame], stack.star_velocity)
    rows, columns = np.indices((2 * half + 1,) * 2)
    patches = []
    for k in frames:
        on_grid = [columns + corners[k, 0], rows + corners[k, 1], np.ones_like(rows)]
        x, y, _ = np.tensordot(stack.matrices[k], on_grid, 1) / stack.layers[k].step
        patches.append(
            ndimage.map_coordinates(stack.layers[k].samples[..., LIGHT], [y, x], order=1)
        )
    return np.array(patches), frames, (places - corners)[frames]
