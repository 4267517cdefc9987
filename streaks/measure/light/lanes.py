"""The lanes of one object or train: an aircraft's lights, or satellites that follow each other."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import SIGMA_PER_MAD, median, medians
from streaks.measure.light.moffat import USUAL_BETA, WIDEST_BETA, line_profile, line_radius
from streaks.measure.light.strip import Strip, place_on
from streaks.measure.places import point_on
from streaks.measure.streak import Streak

FAINTEST = 0.05  # of the noise: wings are followed down to this
_LANE_SIGMA = 5.0  # by which a lane that the search did not report must stand out
_FEWEST_BLOCKS = 6  # for the scatter between them to give an error
_DIP = 0.1  # of their height, by which the light must fall between two lanes
_MOST_MISFIT = 2.0  # times the lower quartile: a block that differs more from the rest is left out
_MEDIAN_ERROR = 1.25  # the error of a median, over that of a mean
_FARTHEST_FWHM = 12.0  # between two lanes that are measured together
_WING_SIGMA = 2.5  # by which wings must still fall outward
_WING_STEP = 1.5  # the ratio of the distances at which that is tested
_LEAST_REACH_FWHM = 1.5  # to which even the faintest lane is modelled
_MEASURED_SIGMA = 5.0  # at which a part of the wings is measured well enough to give their shape
_MEASURED_WING = 0.3  # of the noise: fainter wings are too easily confused with the sky
_BETAS = np.geomspace(8, 1.6, 12)  # of the Moffat profiles that wings are compared with
_RIDGE_PX = 4.0  # the sigma of what is too smooth to show whether a line is well placed
_LEAST_SHIFT_PX = 4.0  # up to which a line's tilt and bow are tried, however narrow it is
_SHARPER = 1.1  # the gain in the profile's power for which another line is preferred


@dataclass(frozen=True)
class Lane:
    centre: float  # pixels across the strip
    fwhm: float
    start: float  # pixels along it
    stop: float
    peak: float = 0.0  # of the planes together, in units of their noise
    is_flashing: bool = False
    beta: float = USUAL_BETA  # of the Moffat PSF whose wings are most like its own


def lane_of(streak: Streak, on: Streak) -> tuple[Lane, float]:
    """A streak as a lane beside another, and the pixels by which it strays from being parallel."""
    along, across = place_on(on, *point_on(streak, np.linspace(0, streak.length, 9)))
    start, stop = sorted(along[[0, -1]])
    is_flashing = "flashing" in streak.flags
    lane = Lane(float(across.mean()), streak.fwhm, start, stop, is_flashing=is_flashing)
    return lane, float(np.ptp(across))


def companions(leader: Streak, others: Sequence[Streak]) -> list[Streak]:
    """The streaks that run beside the leader or continue it, directly or through each other."""
    placed = [(other, *lane_of(other, leader)) for other in others]
    parallel = [(other, lane) for other, lane, stray in placed if stray < max(lane.fwhm, 2)]
    lanes, found = [lane_of(leader, leader)[0]], []
    for known in lanes:  # The list grows during the loop.
        for other, lane in parallel:
            gap = max(lane.start - known.stop, known.start - lane.stop)
            is_near = abs(lane.centre - known.centre) < _FARTHEST_FWHM * min(lane.fwhm, known.fwhm)
            if is_near and gap < known.stop - known.start and lane not in lanes:
                lanes.append(lane)
                found.append(other)
    return found


class CrossSection:
    """What most of a strip's length shows across it, and how well its parts agree on that.

    The strip is divided into blocks along its length, each of which gives a median profile.
    """

    def __init__(self, strip: Strip, image: np.ndarray, start: float, stop: float) -> None:
        """`image` is grey, less a rough sky, and NaN where there are no data."""
        self._strip, self._span = strip, (start, stop)
        self._all_blocks = strip.blocks(image, start, stop)
        self._blocks = calmest(self._all_blocks)
        self._light = np.nan_to_num(medians(self._blocks.T))

    def steady_lanes(self) -> list[Lane]:
        if len(self._blocks) < _FEWEST_BLOCKS:
            return []
        rows, step = self._strip.rows, self._strip.row_step
        sigma = max(min(self._strip.fwhm, 4) / 4 / step, 0.5)
        light = ndimage.gaussian_filter1d(self._light, sigma)
        lanes = []
        for height, left, right in _ridges(light):
            middle, half = (left + right) / 2 * step + rows[0], max((right - left) * step, 1.5) / 2
            ridge = self._band(middle, 0, half) - self._band(middle, 1.5 * half, 2.5 * half + 1)
            value, error = _median_and_error(ridge)
            if value > _LANE_SIGMA * error and np.isfinite(ridge).sum() >= _FEWEST_BLOCKS:
                fwhm = math.sqrt(
                    max(4 * half**2 - (FWHM_PER_SIGMA * sigma * step) ** 2, half**2 * 2)
                )
                lanes.append(
                    Lane(
                        middle, fwhm, *self._span, max(height, np.interp(middle, rows, self._light))
                    )
                )
        return lanes

    def misalignment(self) -> tuple[float, float]:
        """The tilt and the bow, in pixels at the ends and the middle, that sharpen it the most.

        A line that was fitted to several lanes at once, or through a nebula, can be well off.
        """
        blocks, step = self._all_blocks, self._strip.row_step
        if len(blocks) < _FEWEST_BLOCKS:
            return 0.0, 0.0
        ridges = np.nan_to_num(blocks - ndimage.gaussian_filter1d(blocks, _RIDGE_PX / step, axis=1))
        near = self._strip.between(
            -self._strip.fwhm - 3 * _RIDGE_PX, self._strip.fwhm + 3 * _RIDGE_PX
        )
        ridges *= np.isfinite(blocks[:, near]).all(axis=1, keepdims=True)  # inside the frame
        # Each block gets one vote, however bright its sky.
        power = np.sum(ridges**2, axis=1, keepdims=True)
        ridges /= np.sqrt(np.maximum(power, median(power)) + 1e-12)
        spectra = np.fft.rfft(ridges)
        waves = 2j * np.pi * np.fft.rfftfreq(ridges.shape[1], step)
        place = (np.arange(len(blocks))[:, None] + 0.5) / len(blocks) * 2 - 1

        def sharpness(tilt: float, bow: float) -> float:
            moved = spectra * np.exp(waves * (tilt * place + bow * (1 - place**2)))
            return float(np.sum(np.abs(moved.sum(axis=0)) ** 2))

        most = max(self._strip.fwhm / 2, _LEAST_SHIFT_PX)
        trials = np.linspace(-most, most, 2 * min(round(2 * most), 16) + 1)
        tilt = bow = 0.0
        for _ in range(2):
            tilt = max(trials, key=lambda trial: sharpness(trial, bow))
            bow = max(trials, key=lambda trial: sharpness(tilt, trial))
        of_chance = np.sum(np.abs(spectra) ** 2)
        is_better = sharpness(tilt, bow) > max(_SHARPER * sharpness(0, 0), 3 * of_chance)
        return (float(tilt), float(bow)) if is_better else (0.0, 0.0)

    def peak(self, lane: Lane) -> float:
        half = max(lane.fwhm / 4, 0.6)
        return float(np.nan_to_num(median(self._band(lane.centre, 0, half))))

    def beta(self, lane: Lane) -> float:
        """From the farthest part of a lone lane's wings that is well measured."""
        beta, near, rows = USUAL_BETA, lane.fwhm, self._strip.rows - lane.centre
        while (far := _WING_STEP * near) < min(-rows[0], rows[-1]) / 2:
            value, error = _median_and_error(self._band(lane.centre, near, far))
            away = rows[(np.abs(rows) >= near) & (np.abs(rows) <= far + self._strip.row_step / 2)]
            if not value > max(_MEASURED_SIGMA * error, _MEASURED_WING):
                break
            wings = [lane.peak * line_profile(away, lane.fwhm, each).mean() for each in _BETAS]
            beta, near = float(np.interp(np.log(value), np.log(wings), _BETAS)), far
        return beta

    def reach(self, lanes: Sequence[Lane]) -> float:
        """How far past the outer lanes their wings can be seen to fall."""
        low, high = min(lane.centre for lane in lanes), max(lane.centre for lane in lanes)
        middle, half = (low + high) / 2, (high - low) / 2
        reach = max(least_reach(lane) for lane in lanes)
        widest = max(line_radius(each.fwhm, each.peak / FAINTEST, WIDEST_BETA) for each in lanes)
        edge = min(middle - self._strip.rows[0], self._strip.rows[-1] - middle) - half
        while reach < widest and reach * _WING_STEP < edge:
            near, between, far = half + reach * np.array([1 / _WING_STEP, 1, _WING_STEP])
            fall = self._band(middle, near, between) - self._band(middle, between, far)
            value, error = _median_and_error(fall)
            if not value > max(_WING_SIGMA * error, FAINTEST):
                break
            reach *= math.sqrt(_WING_STEP)
        return reach

    def _band(self, middle: float, near: float, far: float) -> np.ndarray:
        """Each block's mean between two distances on both sides, so that a gradient cancels."""
        away = np.abs(self._strip.rows - middle)
        chosen = (away >= near) & (away <= max(far, near + self._strip.row_step))
        return self._blocks[:, chosen].sum(axis=1) / (chosen.sum() or np.nan)


def near_to(lanes: Sequence[Lane], known: Sequence[Lane]) -> list[Lane]:
    """Those lanes that lie beside the known ones, directly or through each other."""
    chain = list(known)
    for link in chain:  # The list grows during the loop.
        reach = _FARTHEST_FWHM * link.fwhm
        chain += [
            each for each in lanes if abs(each.centre - link.centre) < reach and each not in chain
        ]
    return [lane for lane in lanes if lane in chain]


def _ridges(light: np.ndarray) -> Iterator[tuple[float, float, float]]:
    """Each peak's height over its higher valley, and the two places where it has half of that."""
    peaks = 1 + np.flatnonzero((light[1:-1] > light[:-2]) & (light[1:-1] >= light[2:]))
    while len(peaks):
        bounds = itertools.pairwise([0, *peaks, len(light) - 1])
        valleys = np.array([start + light[start : stop + 1].argmin() for start, stop in bounds])
        heights = light[peaks] - np.maximum(light[valleys[:-1]], light[valleys[1:]])
        prominence = heights / np.maximum(_DIP * light[peaks], 2 * FAINTEST)
        if prominence.min() >= 1:
            break
        peaks = np.delete(peaks, prominence.argmin())
    for index, peak in enumerate(peaks):
        half = light[peak] - heights[index] / 2
        sides = np.arange(valleys[index], peak + 1), np.arange(valleys[index + 1], peak - 1, -1)
        left, right = (np.interp(half, np.maximum.accumulate(light[side]), side) for side in sides)
        yield float(heights[index]), float(left), float(right)


def calmest(blocks: np.ndarray) -> np.ndarray:
    """The blocks that are most like the others, which leaves out those on a nebula."""
    deviations = np.abs(blocks - medians(blocks.T))
    is_known = np.isfinite(deviations)
    misfits = np.where(is_known, deviations, 0).sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
    is_whole = is_known.mean(axis=1) >= is_known.mean(axis=1).max() / 2
    ordered = np.sort(misfits[is_whole])
    limit = max(_MOST_MISFIT * ordered[len(ordered) // 4], ordered[:_FEWEST_BLOCKS][-1])
    return blocks[is_whole & (misfits <= limit)]


def least_reach(lane: Lane, gain: float = 1.0) -> float:
    usual = line_radius(lane.fwhm, gain * lane.peak / FAINTEST, lane.beta)
    return max(usual, _LEAST_REACH_FWHM * lane.fwhm)


def _median_and_error(values: np.ndarray) -> tuple[float, float]:
    """The median of the blocks' values, and its error."""
    values = values[np.isfinite(values)]
    if len(values) < 3:
        return median(values), 0.0 if len(values) else math.inf
    middle = median(values)
    return middle, _MEDIAN_ERROR * SIGMA_PER_MAD * median(np.abs(values - middle)) / math.sqrt(
        len(values) - 2
    )
