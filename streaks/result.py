"""What `detect` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from streaks.frames.frame import Frame
    from streaks.measure.streak import Rejected, Streak


@dataclass(frozen=True)
class Quality:
    """The conditions in one frame. `sky` and `noise` are medians, in the frame's units."""

    sky: float
    noise: float
    fwhm: float
    n_stars: int
    limiting_snr: float  # the SNR, over the pixel noise, at which half of all streaks are found
    flags: tuple[str, ...] = ()  # assumed_fwhm, trailed_stars, bayer, neighbours


@dataclass(frozen=True)
class Stages:
    """Each stage's image of one frame, in the shape of the stored array."""

    background: np.ndarray  # in the frame's units
    noise: np.ndarray  # in the frame's units
    masked: np.ndarray  # True on stars, defects and pixels without data
    residual: np.ndarray  # (pixels - background) / noise, stars and streaks included


@dataclass(frozen=True)
class Result:
    """The streaks of one frame, strongest first, and the candidates that were turned down."""

    streaks: list[Streak]
    rejected: list[Rejected]
    quality: Quality
    frame: Frame = field(repr=False)
    stages: Stages = field(repr=False)
