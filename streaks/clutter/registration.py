"""Where the stars of one frame fall in another."""

import numpy as np
from scipy.spatial import KDTree

from streaks.clutter.residual import Sources

_STARS = 80
_FEWEST_MATCHES = 5


def register(ours: Sources, theirs: Sources, fwhm: float) -> np.ndarray | None:
    """The 2 x 3 matrix that takes our (x, y, 1) to their (x, y); None if the fields differ."""
    here, there = (np.c_[s.x, s.y][~s.is_ridge][:_STARS] for s in (ours, theirs))
    if min(len(here), len(there)) < _FEWEST_MATCHES:
        return None
    # The right shift is the one that most pairs of stars vote for.
    shifts = (there[:, None] - here).reshape(-1, 2)
    votes = KDTree(shifts).query_ball_point(shifts, max(fwhm, 2.0), return_length=True)
    if votes.max() < max(_FEWEST_MATCHES, 0.15 * min(len(here), len(there))):
        return None
    matrix = np.c_[np.eye(2), shifts[votes.argmax()]]
    points, stars = np.c_[here, np.ones(len(here))], KDTree(there)
    for tolerance in (2.0, 2.0, 1.0, 0.5):  # the field may also have turned a little
        distance, nearest = stars.query(points @ matrix.T)
        close = distance < tolerance * max(fwhm, 2.0)
        if close.sum() >= 3 * _FEWEST_MATCHES:
            matrix = np.linalg.lstsq(points[close], there[nearest[close]], rcond=None)[0].T
        elif close.any():
            matrix[:, 2] += np.median(there[nearest[close]] - points[close] @ matrix.T, axis=0)
    return matrix
