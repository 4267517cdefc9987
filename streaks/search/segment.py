"""A streak's geometry."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA

T = TypeVar("T", float, np.ndarray)


class Segment(NamedTuple):
    """A stretch of a parabola, nearly always straight, with a Gaussian profile across it.

    In its own axes u runs along `angle` from (x, y), and v to the left of that. It is
    v = bend * u^2 for |u| <= half.
    """

    x: float
    y: float
    angle: float  # radians from +x toward +y
    half: float
    sigma: float
    bend: float = 0.0

    @classmethod
    def between(cls, ends: Iterable[float], sigma: float) -> "Segment":
        """The straight segment through x0, y0, x1, y1."""
        x0, y0, x1, y1 = map(float, ends)
        angle, half = math.atan2(y1 - y0, x1 - x0), math.hypot(x1 - x0, y1 - y0) / 2
        return cls((x0 + x1) / 2, (y0 + y1) / 2, angle, half, sigma)

    @property
    def length(self) -> float:
        return 2 * self.half

    @property
    def fwhm(self) -> float:
        return FWHM_PER_SIGMA * self.sigma

    @property
    def bow(self) -> float:
        """How far the middle lies to the left of the chord."""
        return -self.bend * self.half**2

    @property
    def drift(self) -> float:
        """How many pixels it strays from the nearer of a row and a column."""
        return self.length * min(abs(math.sin(self.angle)), abs(math.cos(self.angle)))

    def backward(self) -> "Segment":
        """The same curve, with u running the other way."""
        return self._replace(angle=self.angle + math.pi, bend=-self.bend)

    def packed(self) -> np.ndarray:
        """The form that kernels take."""
        return np.array(self, np.float64)

    def point(self, u: T) -> tuple[T, T]:
        cos, sin, v = math.cos(self.angle), math.sin(self.angle), self.bend * u * u
        return self.x + u * cos - v * sin, self.y + u * sin + v * cos

    def grid(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y, as [u, v], of the points that lie v to the left of each u."""
        x, y = self.point(u[:, None])
        return x - v * math.sin(self.angle), y + v * math.cos(self.angle)

    def ends(self) -> tuple[float, float, float, float]:
        return (*self.point(-self.half), *self.point(self.half))

    def locate(self, x: T, y: T) -> tuple[T, T]:
        """How far along the segment a point lies, and how far to its left."""
        cos, sin, dx, dy = math.cos(self.angle), math.sin(self.angle), x - self.x, y - self.y
        u = dx * cos + dy * sin
        return u, dy * cos - dx * sin - self.bend * u * u

    def locate_ends_of(self, other: "Segment") -> tuple[np.ndarray, np.ndarray]:
        x, y = np.reshape(other.ends(), (2, 2)).T
        return self.locate(x, y)

    def spanning(self, start: float, stop: float) -> "Segment":
        """The same curve, from u = `start` to u = `stop`."""
        middle = (start + stop) / 2
        x, y = self.point(middle)
        angle = self.angle + math.atan(2 * self.bend * middle)
        return self._replace(x=x, y=y, angle=angle, half=(stop - start) / 2)

    def shifted(self, left: float) -> "Segment":
        x, y = self.x - left * math.sin(self.angle), self.y + left * math.cos(self.angle)
        return self._replace(x=x, y=y)

    def bent_through(self, x: np.ndarray, y: np.ndarray, least_bow: float) -> "Segment":
        """The parabola with this chord's ends that best follows some points, if it bows enough."""
        u, v = self.locate(x, y)
        sag = u**2 - self.half**2
        bend = float(v @ sag / (sag @ sag + 1e-9))
        if abs(bend) * self.half**2 <= least_bow:
            return self
        return self.shifted(-bend * self.half**2)._replace(bend=bend)

    def filtered_level(self, amplitude: float) -> float:
        """What a ridge of this profile reaches in the filtered image, to compare with stars."""
        return amplitude * math.sqrt(2 * math.pi) * self.sigma

    def turn_from(self, angle: float) -> float:
        """The acute angle between this segment and a direction, in radians."""
        return abs((self.angle - angle + math.pi / 2) % math.pi - math.pi / 2)
