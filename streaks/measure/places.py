"""Places along and across a streak."""

import math

import numpy as np

from streaks.measure.streak import Streak


def point_on(
    streak: Streak, along: np.ndarray, across: np.ndarray | float = 0.0
) -> tuple[np.ndarray, ...]:
    """The frame's x and y at these distances along and across the streak, following its bow."""
    angle = math.radians(streak.angle)
    cos, sin = math.cos(angle), math.sin(angle)
    share = along / max(streak.length, 1e-6)
    bow = 4 * streak.bow * share * (1 - share)
    return (
        (streak.x0 + along * cos - bow * sin) - across * sin,
        (streak.y0 + along * sin + bow * cos) + across * cos,
    )
