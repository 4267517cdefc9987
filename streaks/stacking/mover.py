"""What the search of a stack finds."""

import math
from dataclasses import dataclass

import numpy as np

from streaks.search.segment import Segment
from streaks.stacking.stack import Stack

STACKED = "stacked"  # the flag of a row that a stack has found
SHORTEST_TRAIL_FWHM = 1.3  # a mover that trails by less is a dot
REGISTRATION_PX = 0.1  # the error of a frame's place in the stack


@dataclass(frozen=True)
class Mover:
    """An object in even motion, on the stack's grid and in its units of time."""

    motion: np.ndarray  # x, y at time 0, and the velocity
    snr: float  # over all of its frames
    frames: list[int]  # in which it was there and in the field
    piece_snr: np.ndarray  # in each frame of the stack
    gain: np.ndarray  # the SNR that one unit of brightness gives there; 0 without data
    log_statistic: np.ndarray  # Shiryaev-Roberts, after each frame
    log_threshold: float
    light: np.ndarray  # the mean of each frame's filtered light along it
    light_err: np.ndarray
    along_err: np.ndarray  # of its place in each frame

    def segment(self, stack: Stack, frame: int) -> Segment:
        place, velocity = self.motion[:2], self.motion[2:]
        times = stack.times[frame] + stack.exposures[frame] * np.array([[-0.5], [0.5]])
        return Segment.between((place + times * velocity).ravel(), stack.sigma)

    def leverage(self, stack: Stack, frame: int) -> float:
        """The error of its place in a frame, divided by the least error, at the middle time."""
        weights, times = self.gain[self.frames] ** 2, stack.times[self.frames]
        middle = np.average(times, weights=weights)
        spread = np.average((times - middle) ** 2, weights=weights) + 1 / 12
        return math.sqrt(1 + (stack.times[frame] - middle) ** 2 / spread)


def is_dot(stack: Stack, motion: np.ndarray) -> bool:
    return math.hypot(*motion[2:]) < SHORTEST_TRAIL_FWHM * stack.fwhm


def heading(stack: Stack, motion: np.ndarray) -> complex:
    """The direction of a trail, or of a dot's motion against the stars, as a number of size 1."""
    vx, vy = motion[2:] - stack.star_velocity * is_dot(stack, motion)
    return complex(np.exp(1j * math.atan2(vy, vx)))
