"""The errors of a fitted orbit, which a comment above its TLE carries to other commands."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

MARK = "# streaks errors 1:"  # The digit is the version of the comment's layout.

_NUMBERS = r"([0-9.e+,-]+)"
_COMMENT = re.compile(rf"{MARK}\s+hours={_NUMBERS}\s+along_s={_NUMBERS}\s+cross_km={_NUMBERS}")


class StatedErrors(NamedTuple):
    """At 1 sigma, at each of several times from the epoch."""

    hours: tuple[float, ...]
    along_s: tuple[float, ...]
    cross_km: tuple[float, ...]  # at right angles to the motion, in height or sideways

    @classmethod
    def parse(cls, comment: str) -> StatedErrors:
        try:
            match = _COMMENT.fullmatch(comment.strip())
            rows = np.array([part.split(",") for part in match.groups()] if match else [], float)
            if rows.size and rows.min() >= 0 and rows[0, -1] > 0 and all(np.diff(rows[0]) > 0):
                return cls(*map(tuple, rows.tolist()))
        except ValueError:
            pass
        raise ValueError("the comment above it, which states its errors, is damaged")

    def comment(self) -> str:
        lists = (",".join(f"{value:.3g}" for value in values) for values in self)
        return " ".join([MARK, *map("{}={}".format, self._fields, lists)])

    def at(self, age_s: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Seconds along the track and km across it. Past the last time, they grow in proportion."""
        hours = np.abs(age_s) / 3600
        growth = np.maximum(hours / self.hours[-1], 1)
        along, cross = (growth * np.interp(hours, self.hours, errors) for errors in self[1:])
        return along, cross
