"""The judge's neural network, in NumPy. `streaks.training` holds its twin in PyTorch.

Each picture passes through a few 3 x 3 convolutions, and the features through one dense layer.
Their outputs together pass through dense layers to a score for a streak and for each kind of
clutter. A small side branch, the screen, gives the same scores from the features alone, which is
enough to turn most clutter down before any picture is made.

Every layer is a matrix whose last row is its bias. All but those that give scores end in a ReLU.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from streaks.vetting.features import N_FEATURES
from streaks.vetting.reasons import CLUTTER_KINDS
from streaks.vetting.views import SCENE_SHAPE, STRIP_SHAPE, Views

Network = Mapping[str, np.ndarray]  # the matrix of each layer, by its name

# For each picture, the channels and the strides of its convolutions.
CONVOLUTIONS = {
    "strip": ((16, (2, 1)), (32, (2, 2)), (48, (2, 2)), (48, (2, 2))),
    "scene": ((16, (2, 2)), (24, (2, 2)), (32, (2, 2)), (32, (2, 2))),
}
_FEATURE_UNITS = 64
_SCREEN_UNITS = 48
_HIDDEN_UNITS = 80, 64
SCORING_LAYERS = "screen_scores", "scores"
# Log odds at training's rate of streaks, under which the screen's word is final. It settles four
# fifths of real clutter, and under one in 1,000 of the streaks that the whole network would keep.
SCREENED_OUT = -3.0


def layer_shapes() -> dict[str, tuple[int, int]]:
    """The rows and columns of each layer's matrix."""
    shapes, joined = {"features": (N_FEATURES + 1, _FEATURE_UNITS)}, _FEATURE_UNITS
    for name, (rows, columns, channels) in (("strip", STRIP_SHAPE), ("scene", SCENE_SHAPE)):
        for depth, (outputs, (down, across)) in enumerate(CONVOLUTIONS[name]):
            shapes[f"{name}{depth}"] = 9 * channels + 1, outputs
            rows, columns, channels = -(-rows // down), -(-columns // across), outputs
        joined += rows * columns * channels
    first, second = _HIDDEN_UNITS
    return shapes | {
        "screen": (_FEATURE_UNITS + 1, _SCREEN_UNITS),
        "screen_scores": (_SCREEN_UNITS + 1, 1 + len(CLUTTER_KINDS)),
        "hidden0": (joined + 1, first),
        "hidden1": (first + 1, second),
        "scores": (second + 1, 1 + len(CLUTTER_KINDS)),
    }


def screen_scores(network: Network, features: np.ndarray) -> np.ndarray:
    """The same logits as `scores`, but less sure, from the features alone."""
    units = _rectified(network["screen"], _rectified(network["features"], features))
    return _affine(network["screen_scores"], units)


def scores(network: Network, views: Views) -> np.ndarray:
    """The logits of one candidate: first for a streak, then for each of `CLUTTER_KINDS`."""
    parts = []
    for name, image in (("strip", views.strip), ("scene", views.scene)):
        for depth, (_, strides) in enumerate(CONVOLUTIONS[name]):
            image = _rectified(network[f"{name}{depth}"], _patches(image, strides))
        parts.append(image.ravel())
    units = np.concatenate([*parts, _rectified(network["features"], views.features)])
    units = _rectified(network["hidden1"], _rectified(network["hidden0"], units))
    return _affine(network["scores"], units)


def _affine(layer: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    outputs = inputs @ layer[:-1]
    outputs += layer[-1]
    return outputs


def _rectified(layer: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    outputs = _affine(layer, inputs.reshape(-1, len(layer) - 1))
    return np.maximum(outputs, 0, out=outputs).reshape(*inputs.shape[:-1], -1)


def _patches(image: np.ndarray, strides: tuple[int, int]) -> np.ndarray:
    """The 3 x 3 cells around every strided cell, with zeros beyond the border."""
    rows, columns, channels = image.shape
    cells = np.zeros((rows * columns + 1, channels), np.float32)
    cells[:-1] = image.reshape(-1, channels)
    neighbours = _neighbours(rows, columns, strides)
    return cells.take(neighbours, axis=0).reshape(*neighbours.shape[:2], -1)


@cache
def _neighbours(rows: int, columns: int, strides: tuple[int, int]) -> np.ndarray:
    numbers = np.pad(np.arange(rows * columns).reshape(rows, columns), 1, constant_values=-1)
    windows = np.lib.stride_tricks.sliding_window_view(numbers, (3, 3))
    return np.ascontiguousarray(windows[:: strides[0], :: strides[1]])
