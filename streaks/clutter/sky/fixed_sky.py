"""What the neighbouring frames show at a place on the sky: light that is there is no mover's."""

from dataclasses import dataclass

import numpy as np

from streaks.clutter.mesh import Mesh
from streaks.common.order_statistics import medians

_FIXED_SHARE = 0.4  # of a source's peak: seeing, cloud and noise change it by less


@dataclass(frozen=True)
class FixedSky:
    # Each neighbour's filtered image with its stars, in sigma, and the 2 x 3 matrix to it.
    views: list[tuple[Mesh, np.ndarray]]

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The median of the neighbours there, in sigma; NaN where none has data."""
        if not self.views:
            return np.full(len(x), np.nan)
        seen = np.empty((len(x), len(self.views)))
        for k, (image, matrix) in enumerate(self.views):
            there = matrix @ (x, y, np.ones(len(x)))
            size = image.cell * np.array(image.values.shape)[::-1, None]
            seen[:, k] = np.where(((there >= 0) & (there < size)).all(0), image.at(*there), np.nan)
        return medians(seen)

    def lacks(self, x: np.ndarray, y: np.ndarray, peak: np.ndarray | float) -> np.ndarray:
        """Where the neighbours have looked, and seen nothing nearly as bright as `peak`."""
        return self.at(x, y) < _FIXED_SHARE * peak

    def holds(self, x: np.ndarray, y: np.ndarray, peak: np.ndarray | float) -> np.ndarray:
        """Where the neighbours show a source nearly as bright as `peak`, or brighter."""
        return self.at(x, y) >= _FIXED_SHARE * peak
