"""What is drawn into one scene, and the truth about it.

Light is in units of the sky's noise. The ranges in this package are no tolerances: they say how
things vary, and err on the wide side, since the judge knows only what it has been shown.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from streaks.clutter.filtering import sampling_for
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.simulation.brush import Brush
from streaks.vetting.reasons import CLUTTER_KINDS, Reason

_PATH_STEP = 2.0  # pixels between the points of a path


class Path(NamedTuple):
    """Where a streak runs."""

    points: np.ndarray  # rows of x and y
    fwhm: float


class Canvas:
    def __init__(
        self, shape: tuple[int, ...], rng: np.random.Generator, psf: Brush, is_video: bool = False
    ) -> None:
        self.shape, self.rng, self.psf, self.is_video = shape, rng, psf, is_video
        self.width = FWHM_PER_SIGMA * sampling_for(psf.fwhm)[1]  # the narrowest that is searched
        self.diagonal = math.hypot(*shape)
        self.is_filled = self.is_plain = False  # with streaks; and with nothing else
        self.has_stars = True
        self.paths: list[Path] = []
        self.streak_light, self.clutter_light, self.hidden = np.zeros((3, *shape), np.float32)
        self._layers: dict[Reason, np.ndarray] = {}

    @contextmanager
    def clutter(self, kind: Reason) -> Iterator[np.ndarray]:
        """An empty image to draw clutter of one kind on."""
        yield (image := np.zeros(self.shape, np.float32))
        self.clutter_light += image
        self._layers[kind] = self._layers[kind] + image if kind in self._layers else image

    def strongest_clutter(self, y: np.ndarray, x: np.ndarray) -> tuple[Reason, float]:
        """The kind that varies most across a line sampled as [along, across], and by how much."""
        contrasts = {
            kind: float(np.ptp(image[y, x], axis=1).mean()) for kind, image in self._layers.items()
        }
        return max(contrasts.items(), key=lambda item: item[1], default=(CLUTTER_KINDS[0], 0.0))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        """A random number whose logarithm is evenly spread."""
        return low * (high / low) ** self.rng.random()

    def sign(self) -> int:
        return 1 if self.chance(0.5) else -1

    def place(self) -> np.ndarray:
        return self.rng.random(2) * self.shape[::-1]

    def angle(self) -> float:
        return self.rng.uniform(0, 2 * math.pi)

    def axis_angle(self) -> float:
        return int(self.rng.integers(4)) * math.pi / 2

    def draw_some(self, kinds: Mapping[Callable[["Canvas"], None], float], count: int) -> None:
        """Draw `count` things, choosing among `kinds` in proportion to their numbers."""
        odds = np.array(list(kinds.values()))
        for chosen in self.rng.choice(len(odds), count, p=odds / odds.sum()):
            list(kinds)[chosen](self)

    def axes(self, origin: np.ndarray, angle: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's place along a direction and to its left."""
        y, x = (np.arange(n, dtype=np.float32) for n in self.shape)
        dx, dy = x - float(origin[0]), y[:, None] - float(origin[1])
        cos, sin = math.cos(angle), math.sin(angle)
        return dx * cos + dy * sin, dy * cos - dx * sin

    def field(self, scale: float, elongation: float = 1.0) -> np.ndarray:
        """A smooth random image of variance 1, whose features are about `scale` pixels wide."""
        side = int(2 * self.diagonal / scale) + 6
        nodes = ndimage.gaussian_filter(self.rng.standard_normal((side, side), np.float32), 1.0)
        (cos, sin), (height, width) = 2 * direction(self.angle()) / scale, self.shape
        turn = np.array([[cos / elongation, sin / elongation], [-sin, cos]])
        matrix = np.c_[turn, side / 2 - turn @ (width / 2, height / 2)].ravel().tolist()
        image = Image.fromarray(nodes / nodes.std())
        smooth = Image.Resampling.BICUBIC
        return np.array(image.transform((width, height), Image.Transform.AFFINE, matrix, smooth))

    def wiggle(self, scale: float) -> Callable[[np.ndarray], np.ndarray]:
        """A smooth random function of variance 1, which changes over about `scale` pixels."""
        count = int(min(8 * self.diagonal / scale, 2e4)) + 30
        nodes = ndimage.gaussian_filter1d(self.rng.standard_normal(count), 2.0, mode="wrap")
        nodes /= nodes.std()
        return lambda along: np.interp(4 * along / scale % (count - 1), np.arange(count), nodes)

    def lumpy(self, scale: float, depth: float) -> Callable[[np.ndarray], np.ndarray]:
        """A light curve near 1 whose logarithm varies by `depth`."""
        wiggle = self.wiggle(scale)
        return lambda along: np.exp(depth * wiggle(along))


def direction(angle: float) -> np.ndarray:
    return np.array([math.cos(angle), math.sin(angle)])


def line(middle: np.ndarray, angle: float, length: float) -> np.ndarray:
    along = np.linspace(-length / 2, length / 2, int(length / _PATH_STEP) + 3)
    return middle + along[:, None] * direction(angle)


def ray(start: np.ndarray, angle: float, length: float) -> np.ndarray:
    return line(start + length / 2 * direction(angle), angle, length)


def aside(path: np.ndarray, left: np.ndarray | float) -> np.ndarray:
    """A path moved to the left of its chord, as a whole or point by point."""
    dx, dy = path[-1] - path[0]
    return path + np.reshape(left, (-1, 1)) * np.array([-dy, dx]) / math.hypot(dx, dy)


def bowed(path: np.ndarray, bow: float) -> np.ndarray:
    return aside(path, bow * (1 - np.linspace(-1, 1, len(path)) ** 2))


def peak_for(snr: float, fwhm: float, length: float) -> float:
    """The ridge of an even Gaussian streak of that SNR."""
    return snr / math.sqrt(math.sqrt(math.pi) * fwhm / FWHM_PER_SIGMA * length)
