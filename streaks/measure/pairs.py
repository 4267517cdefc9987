"""Two parallel streaks that touch are found as one, which is too wide and may be slanted.

Each of the two is called a lane.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streaks.clutter.residual import Residual
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.search.segment import Segment
from streaks.search.strip import cut_strip, mark

_FAINTEST_SNR = 15.0  # under it, noise widens a fit as much as a second streak does
_PAIR_WIDTH = 1.2, 4.5  # times the PSF's: less is one streak, and more is found as two
_LANE_WIDTH = 0.65, 1.3  # times the PSF's: the two rims of a defocused streak are wider
_MOST_PIECES = 32  # along it: enough to show whether the lanes end in different places
_MARGIN_SIGMAS = 3.0  # of sky around it
_WING_SIGMAS = 2.5  # the width of a real profile's wings, over that of its core
_SECOND_LANE_COST = 30.0  # chi-square, which noise does not give four more parameters
_MODEL_ERROR = 0.004  # of the streak's chi-square, which a second lane may gain on any real profile
_FAINTEST_LANE = 0.15  # of the brighter one: less may be the PSF's own lopsided wing
_LEAST_OVERLAP = 0.4  # of the shorter lane: with less, they are one streak that swerves
_SEPARABLE_FWHM = 1.1  # between the lanes, from which each can be measured
_ALIKE_LIGHT = 1.2  # Lanes within this ratio, and with the same ends, may be one defocused object.
_DRAWN_SIGMAS = 8  # to which a lane's light is subtracted


class Lane(NamedTuple):
    segment: Segment
    amplitude: float
    wings: float  # the share of the ridge's height that is in its wings


class Pair(NamedTuple):
    lanes: tuple[Lane, Lane]
    is_separable: bool


def as_pair(residual: Residual, segment: Segment, snr: float) -> Pair | None:
    """The two lanes of a streak, if those explain it much better than one of any width."""
    psf = residual.psf.across(*segment[:3]).sigma
    if snr < _FAINTEST_SNR or not _PAIR_WIDTH[0] < segment.sigma / psf < _PAIR_WIDTH[1]:
        return None
    from scipy.optimize import least_squares  # Few frames need it, and it is slow to import.

    margin = _MARGIN_SIGMAS * segment.sigma
    half = segment.half + margin + segment.fwhm
    pieces = min(int(2 * half / psf), _MOST_PIECES)
    strip = cut_strip(residual, segment._replace(half=half), margin + psf, psf / 2, pieces)
    size, root_weight = 2 * half / pieces, np.sqrt(strip.pixels.clip(0))
    u = (np.arange(pieces)[:, None] + 0.5) * size - half
    weighted_light = strip.total / np.maximum(root_weight, 1e-6)

    def misfit(parameters: np.ndarray) -> np.ndarray:
        """The lanes' tilt, sigma and wings, then each one's height, offset and ends."""
        tilt, sigma, wings = parameters[:3]
        blur, light = math.hypot(sigma, size / math.sqrt(12)), np.zeros_like(weighted_light)
        for height, offset, start, stop in parameters[3:].reshape(-1, 4):
            along = ndtr((u - start) / blur) - ndtr((u - stop) / blur)
            light += height * along * _profile((strip.v - offset - tilt * u) / sigma, wings)
        return (root_weight * light - weighted_light).ravel()

    def best(*starts: list[float]) -> tuple[float, np.ndarray]:
        fits = (
            least_squares(misfit, each, x_scale="jac", ftol=1e-3, max_nfev=25) for each in starts
        )
        return min(((2 * fit.cost, fit.x) for fit in fits), key=lambda found: found[0])

    height, end = float(np.nanmax(strip.profile())), segment.half
    aside = math.sqrt(segment.sigma**2 - psf**2)
    single = best([0, segment.sigma, 0, height, 0, -end, end])[0]
    double, parameters = best([0, psf, 0, height, -aside, -end, end, height, aside, -end, end])
    gain = single - double
    if gain < max(
        _SECOND_LANE_COST + _MODEL_ERROR * snr**2, double - np.count_nonzero(root_weight)
    ):
        return None

    tilt, sigma, wings = parameters[:3].tolist()
    heights, offsets, starts, stops = parameters[3:].reshape(2, 4).T
    if (
        not _LANE_WIDTH[0] < sigma / psf < _LANE_WIDTH[1]
        or heights.min() < _FAINTEST_LANE * heights.max()
        or stops.min() - starts.max() < _LEAST_OVERLAP * abs(stops - starts).min()
    ):
        return None
    fwhm, lanes = FWHM_PER_SIGMA * sigma, []
    for height, offset, start, stop in parameters[3:].reshape(2, 4).tolist():
        middle = segment.spanning(start, stop).shifted(offset + tilt * (start + stop) / 2)
        line = middle._replace(angle=middle.angle + math.atan(tilt), sigma=sigma)
        lanes.append(Lane(line, height, wings))
    may_be_one = (
        heights.max() < _ALIKE_LIGHT * heights.min() and max(np.ptp(starts), np.ptp(stops)) < fwhm
    )
    return Pair((lanes[0], lanes[1]), np.ptp(offsets) > _SEPARABLE_FWHM * fwhm and not may_be_one)


def without_lane(residual: Residual, lane: Lane) -> Residual:
    """A copy of the frame, less the light of one lane."""
    segment, values = lane.segment, residual.values.copy()
    is_near = np.zeros_like(residual.flags)
    mark(is_near, segment, _DRAWN_SIGMAS * segment.sigma, 1)
    y, x = np.nonzero(is_near)
    u, v = segment.locate(x, y)
    along = ndtr((segment.half - np.abs(u)) / segment.sigma)
    values[y, x] -= lane.amplitude * along * _profile(v / segment.sigma, lane.wings)
    return replace(residual, values=values)


def _profile(sigmas: np.ndarray, wings: float) -> np.ndarray:
    return (1 - wings) * np.exp(-0.5 * sigmas**2) + wings * np.exp(
        -0.5 * (sigmas / _WING_SIGMAS) ** 2
    )
