"""What the camera does to the light."""

import numpy as np


def throughput(shape: tuple[int, int], vignetting: float) -> np.ndarray:
    """The share of light that reaches each pixel: 1 at the centre, 1 - vignetting in a corner."""
    y, x = (np.arange(size) - (size - 1) / 2 for size in shape)
    radius_squared = y[:, None] ** 2 + x**2
    return 1 - vignetting * radius_squared / max(radius_squared.max(), 1)


def bleed(pixels: np.ndarray, full_well: float) -> None:
    """Spill the charge over `full_well` along each column, half up and half down, in place."""
    for column in np.flatnonzero((pixels > full_well).any(axis=0)):
        values = pixels[:, column]
        half_excess = np.maximum(values - full_well, 0) / 2
        np.minimum(values, full_well, out=values)
        for direction in (1, -1):
            _spill(values[::direction], half_excess[::direction], full_well)


def _spill(values: np.ndarray, excess: np.ndarray, full_well: float) -> None:
    # The charge carried past each pixel is a running sum that is never let below zero.
    balance = np.cumsum(excess - (full_well - values))
    carried = balance - np.minimum.accumulate(np.minimum(balance, 0))
    values += excess - np.diff(carried, prepend=0)


def cosmic_ray(
    shape: tuple[int, int], rng: np.random.Generator, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns that a particle crosses, straight and untouched by the optics."""
    start = rng.uniform(0, shape)
    angle = rng.uniform(0, 2 * np.pi)
    steps = np.arange(0, length, 0.25)[:, None] * [np.sin(angle), np.cos(angle)]
    hit = np.unique(np.floor(start + steps).astype(int), axis=0)
    hit = hit[((hit >= 0) & (hit < shape)).all(axis=1)]
    return hit[:, 0], hit[:, 1]
