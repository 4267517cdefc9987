"""Directions on the sky as unit vectors (last axis), for which RA 0 and the poles are ordinary."""

import numpy as np
from numpy.typing import ArrayLike

ARCSEC_PER_RADIAN = 180 * 3600 / np.pi
SKY_TURN_RAD_S = 7.292115e-5  # the Earth's rate of rotation against the stars (IERS)


def from_degrees(ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def to_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA, in [0, 360), and Dec."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    # The first remainder of a tiny negative angle rounds to 360.
    return np.degrees(np.arctan2(y, x)) % 360 % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def separation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angle between unit vectors, in radians, exact at any size."""
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def turned_east(directions: np.ndarray, angle_rad: ArrayLike) -> np.ndarray:
    """The directions with an angle added to their RA."""
    equatorial = (directions[..., 0] + 1j * directions[..., 1]) * np.exp(1j * np.asarray(angle_rad))
    return np.stack([equatorial.real, equatorial.imag, directions[..., 2]], axis=-1)


def eastward(vectors: np.ndarray) -> np.ndarray:
    """The velocity of each as it turns east at one radian a second."""
    return vectors[..., [1, 0, 2]] * (-1, 1, 0)


def offsets_arcsec(origin: np.ndarray, nearby: np.ndarray) -> np.ndarray:
    """How far east and north of `origin` a nearby direction lies."""
    east, north = _east_and_north(origin)
    return np.stack([dot(nearby, east), dot(nearby, north)], axis=-1) * ARCSEC_PER_RADIAN


def to_tangent(origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Places on the plane that touches the sphere at `origin`: east + i north, in radians."""
    east, north = _east_and_north(origin)
    return (dot(directions, east) + 1j * dot(directions, north)) / dot(directions, origin)


def from_tangent(origin: np.ndarray, places: np.ndarray) -> np.ndarray:
    east, north = _east_and_north(origin)
    return normalised(origin + places.real[..., None] * east + places.imag[..., None] * north)


def _east_and_north(origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(origin, -1, 0)
    ra = np.arctan2(y, x)
    cos, sin = np.cos(ra), np.sin(ra)
    east = np.stack([-sin, cos, np.zeros_like(ra)], axis=-1)
    return east, np.stack([-z * cos, -z * sin, np.hypot(x, y)], axis=-1)
