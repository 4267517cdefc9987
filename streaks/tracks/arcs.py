"""Whether two streaks run along one arc of the sky."""

import numpy as np

from streaks.common import sphere
from streaks.tracks.sightings import Sightings

TURN_PER_RADIAN = 0.4  # how fast an orbit, seen from the ground, leaves a great circle

_BEND = np.radians(0.1)  # between two pieces of one streak
_IN_LINE_SIGMAS = 3  # of its angle, by which a piece may miss the line
_GUIDING_PX = 0.1  # between a streak's ends, from guiding and the distortion of the field


def in_line_with_another(sightings: Sightings) -> np.ndarray:
    """Which streaks of one exposure share a line, and so may be pieces of a single one."""
    a, b = np.triu_indices(len(sightings.time), k=1)
    apart = sphere.separation(sightings.middle[a], sightings.middle[b]) > sightings.pixel[a]
    a, b = a[apart], b[apart]
    pole = sphere.normalised(np.cross(sightings.middle[a], sightings.middle[b]))
    aligned = np.ones(len(a), dtype=bool)
    for streak in sightings[a], sightings[b]:
        aligned &= abs(against_arc(streak, pole)[1]) < _IN_LINE_SIGMAS * np.hypot(
            angle_err(streak), _BEND
        )
    return np.isin(np.arange(len(sightings.time)), [a[aligned], b[aligned]])


def against_arc(streak: Sightings, pole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first end of a streak that runs along a great circle, and the angle between the two."""
    heading = streak.heading
    forward = sphere.dot(heading, np.cross(pole, streak.middle))
    sideways = sphere.dot(heading, pole) * np.where(forward < 0, -1, 1)
    return (forward < 0).astype(int), np.arctan2(sideways, np.abs(forward))


def angle_err(streak: Sightings, shake_px: np.ndarray | float = 0.0) -> np.ndarray:
    """The error of a streak's direction, in radians. `shake_px` is a further error of its ends."""
    unmeasured = np.hypot(_GUIDING_PX, shake_px) * streak.pixel
    return np.hypot(np.sqrt(12) * streak.cross_err, unmeasured) / streak.length


def opposed_chi_square(
    a: tuple[np.ndarray, np.ndarray],
    b: tuple[np.ndarray, np.ndarray],
    shared_err: np.ndarray,
    change: np.ndarray,
) -> np.ndarray:
    """The chi-square of two residuals, each given with its own error.

    They also have two errors in common: `shared_err`, which moves both alike, and a steady change
    of size `change`, such as a turn, which moves them by half of that in opposite directions.
    """
    (first, first_err), (second, second_err) = a, b
    # The change is itself unsteady, to second order.
    shared, opposed = shared_err**2 + (change**2 / 4 + change / 40) ** 2, change**2 / 4
    var_first, var_second = first_err**2 + shared + opposed, second_err**2 + shared + opposed
    covariance = shared - opposed
    return (first**2 * var_second + second**2 * var_first - 2 * first * second * covariance) / (
        var_first * var_second - covariance**2
    )
