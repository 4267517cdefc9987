"""The layers of a series on one grid, less all that does not move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median, scatter
from streaks.stacking.alignment import camera_drift, grid_over, on_grid, registered, resample
from streaks.stacking.layers import LIGHT, SAMPLES_PER_FWHM, Layer
from streaks.stacking.steady import (
    is_star_like,
    steady_sky,
    subtract_detector_pattern,
    subtract_stars,
)

FEWEST_FRAMES = 3  # Any two specks lie on a line.
_MOST_MARGIN = 0.25  # of the middle frame's sides, by which the grid reaches past it


@dataclass(frozen=True)
class Stack:
    """Lengths are in steps of the grid, and times in typical exposures.

    The grid stays with the stars, unless the camera drifts evenly across them: then it drifts
    along. Either way, an object's velocity on it is the trail that it leaves in one exposure.
    """

    samples: np.ndarray  # [frame, y, x]: the light times the cover, and the cover
    times: np.ndarray  # mid-exposure, rising
    exposures: np.ndarray
    depths: np.ndarray  # the SNR of one object in each frame, with an RMS of 1
    sigma: float  # of the filter
    unit: float  # the layers' light that is 1 in `samples`
    layers: list[Layer]
    members: list[int]  # the index of each layer among those that were offered
    matrices: np.ndarray  # [frame], 3 x 3: from the grid to its pixels
    star_velocity: np.ndarray

    @property
    def fwhm(self) -> float:
        return FWHM_PER_SIGMA * self.sigma

    @property
    def megasamples(self) -> float:
        """The millions of samples in one frame of the grid, to which budgets of work are scaled."""
        return max(self.samples[0].size / 2e6, 0.05)

    @property
    def crossing_speed(self) -> float:
        """The speed above which an object leaves the grid before three frames have shown it."""
        briefest = np.min(self.times[FEWEST_FRAMES - 1 :] - self.times[: 1 - FEWEST_FRAMES])
        return max(self.samples.shape[1:3]) / max(briefest, 2)

    def places(self, motion: np.ndarray) -> np.ndarray:
        """[..., frame]: the x and y on the grid of one motion, or of each of several."""
        return motion[..., None, :2] + motion[..., None, 2:] * self.times[:, None]

    def pixels(self, motion: np.ndarray) -> np.ndarray:
        """[frame]: the x and y of a motion in that frame's pixels."""
        places = np.c_[self.places(motion), np.ones(len(self.times))]
        return np.einsum("kij,kj->ki", self.matrices[:, :2], places)

    def is_in_field(self, motion: np.ndarray) -> np.ndarray:
        """[frame]: whether the middle of a motion's piece is in it."""
        pixels, sides = self.pixels(motion), np.array([x.shape[::-1] for x in self.layers])
        return np.all((pixels >= 0) & (pixels <= sides - 1), axis=1)

    def peaks(self, frame: int) -> np.ndarray:
        """The x and y on the grid of a frame's own sources, brightest first."""
        sources = self.layers[frame].sources
        pixels = np.c_[sources.x, sources.y, np.ones(len(sources.x))]
        return pixels @ np.linalg.inv(self.matrices[frame])[:2].T


def build_stack(offered: Sequence[Layer]) -> Stack | None:
    """The stack of those layers that show the same stars, or None if they are too few."""
    matches = registered(offered)
    if len(matches) < FEWEST_FRAMES:
        return None
    members = sorted(matches, key=lambda n: offered[n].time_s)
    layers = [offered[n] for n in members]
    times, exposures = np.array([(layer.time_s, layer.exposure_s) for layer in layers]).T
    times, exposures = (times - times.mean()) / median(exposures), exposures / median(exposures)
    depths = np.array([matches[n].depth for n in members])
    depths /= np.sqrt(np.mean(depths**2))
    sigma = median(np.array([layer.sigma for layer in layers]))
    step = max(FWHM_PER_SIGMA * sigma / SAMPLES_PER_FWHM, 1.0)

    from_sky = np.array([np.vstack([matches[n].matrix, (0, 0, 1)]) for n in members])
    drift = camera_drift(layers, from_sky, times)
    drifted = np.tile(np.eye(3), (len(times), 1, 1))
    drifted[:, :2, 2] = np.outer(times, drift)
    matrices, shape = grid_over(layers, from_sky @ drifted, step, FEWEST_FRAMES, _MOST_MARGIN)
    samples = on_grid(layers, matrices, shape)
    unit = _changing_noise(samples)
    samples[..., LIGHT] /= unit
    stack = Stack(
        samples, times, exposures, depths, sigma / step, unit, layers, members, matrices,
        -drift / step,
    )  # fmt: skip

    _subtract_sky(stack, from_sky, step)
    if drift.any() or np.ptp(matrices @ (*shape[::-1], 1), axis=0).max() > step:
        drift_per_frame = float(np.linalg.norm(stack.star_velocity)) * median(np.diff(times))
        subtract_detector_pattern(
            samples, matrices, layers[0].shape, step, stack.fwhm, drift_per_frame
        )
    return stack


def _changing_noise(samples: np.ndarray) -> float:
    """The noise of the light, from the differences of successive frames.

    In one frame, faint stars and the detector's pattern count as noise, and may be most of it.
    """
    light, cover = np.moveaxis(samples[:, ::5, ::5], -1, 0)
    noise = scatter(np.diff(light, axis=0)[np.minimum(cover[1:], cover[:-1]) > 0.8]) / np.sqrt(2)
    return float(noise) if noise > 0 else 1.0


def _subtract_sky(stack: Stack, from_sky: np.ndarray, step: float) -> None:
    """Subtract the stars. If they move on the grid, they are averaged on a grid of their own."""
    if is_drifting := stack.star_velocity.any():
        from_sky, shape = grid_over(stack.layers, from_sky, step, fewest=2, margin=1.0)
        on_sky = on_grid(stack.layers, from_sky, shape)
        on_sky[..., LIGHT] /= stack.unit
        sky, steady = steady_sky(on_sky, stack.depths, stack.fwhm), np.empty_like(stack.samples[0])
    else:
        steady = steady_sky(stack.samples, stack.depths, stack.fwhm)
    for k, frame in enumerate(stack.samples):
        if is_drifting:
            resample(sky, np.linalg.solve(from_sky[k], stack.matrices[k]), steady)
        layer = stack.layers[k]
        dots = stack.peaks(k)[is_star_like(layer.sources, FWHM_PER_SIGMA * layer.sigma)]
        subtract_stars(frame, steady, float(stack.depths[k]), dots, stack.fwhm)
