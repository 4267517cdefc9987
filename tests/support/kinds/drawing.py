"""The lines, places and patterns that the kinds are drawn with."""

import numpy as np
from scipy import ndimage

SIDE = 400
Y, X = np.indices((SIDE, SIDE))


def line(rng, length, at=None, degrees=None):
    """The ends of a line that is well away from the rows and columns."""
    turn = np.radians(rng.uniform(15, 75) + 90 * rng.integers(2) if degrees is None else degrees)
    middle = rng.uniform(180, 220, 2) if at is None else np.array(at, float)
    half = length / 2 * np.array([np.cos(turn), np.sin(turn)])
    return np.concatenate([middle - half, middle + half])


def aside(ends, offset):
    """The ends of the parallel line at `offset` pixels."""
    step = (ends[2:] - ends[:2]) / np.hypot(*(ends[2:] - ends[:2]))
    return ends + offset * np.tile([-step[1], step[0]], 2)


def unlisted(scene, *ends, **options):
    """Draw a streak that is not part of the truth."""
    scene.add_streak(*ends, **options)
    scene.truth.pop()


def places(rng, count):
    """Points on a loose grid, so that what is drawn at them stays apart."""
    side = int(np.ceil(np.sqrt(count)))
    grid = (np.indices((side, side)).reshape(2, -1).T[:count] + 0.5) * SIDE / side
    return grid + rng.uniform(-8, 8, grid.shape)


def smooth(rng, scale):
    """A random field of unit variance that is smooth over `scale` pixels."""
    field = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), scale, mode="wrap")
    return field / field.std()


def across(rng):
    """The distance from a slanted line through the frame."""
    turn = rng.uniform(0.3, 1.2)
    return (X - 200) * np.cos(turn) + (Y - rng.uniform(150, 250)) * np.sin(turn)
