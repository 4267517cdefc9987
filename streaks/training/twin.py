"""The judge's network in PyTorch, layer for layer as `streaks.vetting.network` computes it."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv2d, linear

from streaks.vetting.network import CONVOLUTIONS, SCORING_LAYERS, Network, layer_shapes


def random_network(rng: np.random.Generator) -> Network:
    """He's initialisation, which keeps the variance of the units from layer to layer."""
    network = {}
    for name, (rows, columns) in layer_shapes().items():
        gain = 0.1 if name in SCORING_LAYERS else math.sqrt(2)
        matrix = rng.normal(0, gain / math.sqrt(rows), (rows - 1, columns))
        network[name] = np.vstack([matrix, np.zeros(columns)]).astype(np.float32)
    return network


class Twin:
    def __init__(self, network: Network) -> None:
        def trainable(array: np.ndarray) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), requires_grad=True)

        self.matrices = {name: trainable(layer[:-1].T) for name, layer in network.items()}
        self.biases = {name: trainable(layer[-1]) for name, layer in network.items()}

    def network(self) -> Network:
        return {
            name: np.vstack([matrix.detach().numpy().T, self.biases[name].detach().numpy()])
            for name, matrix in self.matrices.items()
        }

    def scores(self, strip: Tensor, scene: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        """The logits of a batch of `Views`: by the whole network, and by its screen."""
        described, parts = self._dense("features", features).relu_(), []
        screened = self._dense("screen_scores", self._dense("screen", described).relu_())
        for name, picture in (("strip", strip), ("scene", scene)):
            image = picture.permute(0, 3, 1, 2)
            for depth, (channels, strides) in enumerate(CONVOLUTIONS[name]):
                layer = f"{name}{depth}"
                taps = self.matrices[layer].view(channels, 3, 3, -1).permute(0, 3, 1, 2)
                image = conv2d(image, taps, self.biases[layer], strides, padding=1).relu_()
            parts.append(image.permute(0, 2, 3, 1).flatten(1))
        units = torch.cat([*parts, described], dim=1)
        units = self._dense("hidden1", self._dense("hidden0", units).relu_()).relu_()
        return self._dense("scores", units), screened

    def _dense(self, name: str, inputs: Tensor) -> Tensor:
        return linear(inputs, self.matrices[name], self.biases[name])
