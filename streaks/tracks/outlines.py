"""The sky that a frame covers, as a polygon of great circles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streaks.common import sphere


@dataclass(frozen=True)
class Outline:
    corners: np.ndarray
    poles: np.ndarray  # of the sides, pointing inward

    @classmethod
    def parse(cls, text: str | None) -> Outline | None:
        """From the column `outline` of frames.ecsv. None for a frame wider than a hemisphere."""
        if not text:
            return None
        corners = sphere.from_degrees(*np.array(text.split(","), float).reshape(-1, 2).T)
        poles, centre = np.cross(corners, np.roll(corners, -1, axis=0)), corners.sum(axis=0)
        sides = poles @ centre
        if not ((corners @ centre > 0).all() and ((sides > 0).all() or (sides < 0).all())):
            return None
        return cls(corners, sphere.normalised(poles * np.sign(sides[0])))

    @property
    def centre(self) -> np.ndarray:
        return sphere.normalised(self.corners.sum(axis=0))

    @property
    def area_sr(self) -> float:
        """The sum of the triangles about the centre, by Van Oosterom and Strackee's formula."""
        a, b, c = self.corners, np.roll(self.corners, -1, axis=0), self.centre
        volumes = abs(np.cross(a, b) @ c)
        return float(2 * np.arctan2(volumes, 1 + sphere.dot(a, b) + (a + b) @ c).sum())

    def crossings(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each step of the paths, given as [..., point, axis], enters and leaves the frame.

        Both are shares of the step, and they are equal for a step that stays outside.
        """
        depth = np.nan_to_num(paths @ self.poles.T, nan=-1)
        before, after = depth[..., :-1, :], depth[..., 1:, :]
        share = np.divide(before, before - after, out=np.zeros_like(before), where=before != after)
        enters = np.where(before < 0, np.where(after < 0, 1, share), 0).max(axis=-1)
        leaves = np.where(after < 0, np.where(before < 0, 0, share), 1).min(axis=-1)
        return enters, np.maximum(leaves, enters)
