"""Draw points and paths of any shape, with a PSF of any shape.

`optics` is exact for straight lines. This is good to a few per cent, and quick enough for the many
thousand scenes that the judge learns from.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.arrays import Doubles1, Floats2
from streaks.kernels.jit import kernel
from streaks.simulation.light_curves import LightCurve

_NODES_PER_FWHM = 10  # The nearest node then misplaces light by at most a twentieth of the FWHM.
_POINTS_PER_FWHM = 3  # A path that is drawn with so many points looks smooth.
_WINGS_FWHM, _CORE_FWHM = 4.5, 2.0  # the radii to which a Moffat and a Gaussian profile are drawn


@dataclass(frozen=True)
class Brush:
    stamp: np.ndarray  # a point's image, with a peak of 1
    nodes_per_pixel: int
    fwhm: float

    @classmethod
    def of(
        cls,
        fwhm: float,
        beta: float | None = None,
        *,
        elongation: float = 1.0,
        angle: float = 0.0,
        defocus: float = 0.0,
        obstruction: float = 0.0,
    ) -> "Brush":
        """A Gaussian, or with `beta` a Moffat profile, drawn out along `angle` (in radians).

        With `defocus`, a disc of that radius in pixels, whose middle `obstruction` of it is dark.
        """
        width = math.hypot(fwhm, 2 * defocus)
        fine = math.ceil(_NODES_PER_FWHM / width)
        reach = (_WINGS_FWHM if beta and not defocus else _CORE_FWHM) * fwhm * elongation + defocus
        x = np.arange(-math.ceil(reach * fine), math.ceil(reach * fine) + 1) / fine
        cos, sin, y = math.cos(angle), math.sin(angle), x[:, None]
        radius = np.hypot((x * cos + y * sin) / elongation, y * cos - x * sin)
        sigma = fwhm / FWHM_PER_SIGMA
        if defocus:
            stamp = ndtr((defocus - radius) / sigma) - ndtr(
                (obstruction * defocus - radius) / sigma
            )
        elif beta:
            stamp = (1 + (2 ** (1 / beta) - 1) * (2 * radius / fwhm) ** 2) ** -beta
        else:
            stamp = np.exp(-0.5 * (radius / sigma) ** 2)
        stamp = np.maximum(stamp - max(stamp[0].max(), stamp[:, 0].max()), 0)  # leaves no rim
        return cls((stamp / stamp.max()).astype(np.float32), fine, width)

    def dab(self, image: np.ndarray, places: np.ndarray, peaks: np.ndarray | float) -> None:
        """Add a point at each row of x and y, in place."""
        x, y = np.array(np.reshape(places, (-1, 2)).T, float, order="C")
        _dab(image, self.stamp, self.nodes_per_pixel, x, y, peaks * np.ones(len(x)))

    def stroke(
        self,
        image: np.ndarray,
        path: np.ndarray,
        peak: float,
        light_curve: LightCurve | None = None,
    ) -> None:
        """Move a point through rows of x and y. Its ridge is `peak` times the light curve."""
        covered = distances_along(path)
        count = max(math.ceil(covered[-1] * _POINTS_PER_FWHM / self.fwhm), 1)
        along = (np.arange(count) + 0.5) * covered[-1] / count
        places = np.column_stack([np.interp(along, covered, axis) for axis in path.T])
        gathered = self.stamp.sum(axis=1).max() / self.nodes_per_pixel
        light = 1.0 if light_curve is None else light_curve(along)
        self.dab(image, places, light * peak * covered[-1] / count / gathered)


def distances_along(path: np.ndarray) -> np.ndarray:
    """The distance of each point from the first, along the path, in pixels."""
    return np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))


@kernel
def _dab(
    image: Floats2, stamp: Floats2, fine: int, x: Doubles1, y: Doubles1, peaks: Doubles1
) -> None:
    middle, (height, width) = len(stamp) // 2, image.shape
    for k in range(len(x)):
        # The node of the stamp that falls on the image's first pixel.
        row0, column0 = middle - round(y[k] * fine), middle - round(x[k] * fine)
        left, right = max(-(column0 // fine), 0), min((2 * middle - column0) // fine + 1, width)
        peak = np.float32(peaks[k])
        for i in range(max(-(row0 // fine), 0), min((2 * middle - row0) // fine + 1, height)):
            source, target = stamp[row0 + i * fine], image[i]
            for j in range(left, right):
                target[np.uint64(j)] += peak * source[np.uint64(column0 + j * fine)]
