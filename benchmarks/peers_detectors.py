"""The peers. Each takes a cleaned frame and returns segments with scores, to be cut afterwards."""

import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from acstools.findsat_mrt import TrailFinder
from astropy.nddata import block_reduce
from peers_cleaning import SIGMA, smooth
from peers_frames import FWHM, MATCH_ALONG, Segment
from skimage.morphology import skeletonize
from skimage.transform import probabilistic_hough_line

import streaks

logging.disable(logging.WARNING)  # findsat_mrt logs each step, and each frame without a trail


def direct_fma(image: np.ndarray, length: int) -> list[Segment]:
    """The paper's one window, over all directions, since the streak's is unknown."""
    segments = []
    for directions in (-45.0, 45.0), (45.0, 135.0):
        # 7 px across hold over 99% of the PSF. The threshold here only places the ends.
        scan = streaks.fma_scan(
            image, window=(length, 7), directions=directions, fwhm=FWHM, threshold=4.5
        )
        if scan.start is not None:
            # The crossings are the middles of windows; the segment is all that those cover.
            half = length / 2 * np.exp(1j * math.radians(scan.angle))
            a, b = sorted((complex(*scan.start), complex(*scan.end)), key=lambda z: (z / half).real)
            a, b = a - half, b + half
            segments.append(Segment(a.real, a.imag, b.real, b.imag, scan.maximum.max()))
    return segments


def findsat_mrt(
    image: np.ndarray, sampling: tuple[int, float], vetted: bool, processes: int = 1
) -> list[Segment]:
    """As its documentation has it: bad pixels NaN, sky subtracted, binned. `sampling` is the
    binning and the step in degrees. The score is the peak's SNR in the transform."""
    binning, step = sampling
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # empty slices and profile fits that do not converge
        finder = TrailFinder(
            # Its example's nansum would turn our star masks into zeros, which pin a median.
            block_reduce(image, binning, func=np.nanmean),
            theta=np.arange(0, 180, step),
            threshold=1,  # under its default of 5, so that the calibrated cut decides
            processes=processes,
        )
        finder.run_mrt()
        if finder.find_mrt_sources() is None:
            return []
        trails = finder.filter_sources() if vetted else finder.source_list
    if vetted:  # status 2 has passed its tests of SNR, width and persistence
        trails = trails[trails["status"] == 2]
    ends = np.reshape(trails["endpoints"], (-1, 4)) * binning + (binning - 1) / 2
    return [Segment(*line, score) for line, score in zip(ends, trails["max_value"], strict=True)]


def line_segment_detector(
    image: np.ndarray, scale: float, blur: float, degrees: float, density: float, quant: float
) -> list[Segment]:
    """It smooths and shrinks the frame itself. The score is its own, -log10(false alarms)."""
    grey = np.clip(128 + 32 * np.nan_to_num(image), 0, 255).astype(np.uint8)  # 8 bits, +-4 sigma
    detector = cv2.createLineSegmentDetector(
        cv2.LSD_REFINE_ADV,  # the only mode that gives the score
        scale=scale,
        sigma_scale=blur,
        quant=quant,
        ang_th=degrees,
        log_eps=-20,  # under its default of 0, so that the calibrated cut decides
        density_th=density,
    )
    lines, _, _, scores = detector.detect(grey)
    if lines is None:
        return []
    rows = np.column_stack([lines.reshape(-1, 4), scores.ravel()])
    return [Segment(*row) for row in rows.tolist()]


def probabilistic_hough(
    image: np.ndarray, blur: float, level: float, thin: bool, votes: int, gap: int
) -> list[Segment]:
    """It needs a binary image. A streak is a ridge, so we cut the smoothed frame at a level,
    where its example for photographs takes Canny's edges. The score is the length."""
    binary = smooth(image, blur * SIGMA) > level
    lines = probabilistic_hough_line(
        skeletonize(binary) if thin else binary,
        threshold=votes,
        line_length=round(MATCH_ALONG),
        line_gap=gap,
        rng=0,
    )
    return [Segment(*a, *b, math.dist(a, b)) for a, b in lines]


@dataclass(frozen=True)
class Peer:
    find: Callable[..., list[Segment]]
    grid: dict[str, tuple[Any, ...]]  # the settings that peers_tuning.py tries
    chosen: dict[str, tuple[tuple[Any, ...], float]]  # for each sky, the best and its cut on score
    tuning_frames: int = 120

    def settings(self, values: tuple[Any, ...]) -> dict[str, Any]:
        return dict(zip(self.grid, values, strict=True))

    def detect(self, image: np.ndarray, sky: str, **options: Any) -> list[Segment]:
        values, cut = self.chosen[sky]
        return [s for s in self.find(image, **self.settings(values), **options) if s.score > cut]


# A cut of -inf means that the other settings already hold the false alarms to the allowance.
PEERS = {
    "Direct FMA": Peer(
        direct_fma,
        {"length": (30, 60, 90, 150)},
        # One window serves all lengths. Among stars a longer one dilutes what the masks miss.
        {"noise": ((90,), 5.39), "stars": ((150,), 8.45)},
        tuning_frames=60,
    ),
    "findsat_mrt": Peer(
        findsat_mrt,
        {"sampling": ((1, 1.0), (2, 0.5), (2, 1.0), (3, 1.0)), "vetted": (False, True)},
        # Binning by 2 is its wrapper's example, and a degree's step strays by half a binned pixel
        # at most. Its vetting wants trails that cross the frame, and drops half of ours.
        {"noise": (((2, 1.0), False), 3.36), "stars": (((2, 1.0), False), 3.32)},
        tuning_frames=42,
    ),
    "OpenCV LSD": Peer(
        line_segment_detector,
        {
            "scale": (0.18, 0.25, 0.35),
            "blur": (0.6, 0.9),
            "degrees": (22.5, 35),
            "density": (0.4,),
            "quant": (1.0, 1.5, 2.0, 3.0),
        },
        # Its defaults suit photographs. A scale near 1 / FWHM averages the noise, and the wider
        # angle and lower density let a region grow through noisy gradients.
        {"noise": ((0.35, 0.6, 35, 0.4, 3.0), -5.48), "stars": ((0.35, 0.9, 35, 0.4, 2.0), -0.22)},
    ),
    "Probabilistic Hough": Peer(
        probabilistic_hough,
        {
            "blur": (1.0, 1.5),
            "level": (1.5, 2.0, 2.5),
            "thin": (False, True),
            "votes": (10, 30),
            "gap": (3, 8),
        },
        # Unthinned, a ridge casts more votes. Among stars the level must be higher, so the gaps
        # to bridge are longer.
        {
            "noise": ((1.0, 2.0, False, 30, 3), -math.inf),
            "stars": ((1.5, 2.5, False, 30, 8), 24.05),
        },
    ),
}
