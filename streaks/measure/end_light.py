"""The light curve around a streak's end, and how much of it may be the light of something else.

Fitting a star takes a streak's light with it, and a mask hides the end. So nothing is subtracted
or masked here. Each bin gets an upper limit on the light that stars and other lines add to it.
"""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.flags import BLENDED, DEFECT, NO_DATA
from streaks.clutter.residual import Residual
from streaks.kernels.arrays import Doubles2
from streaks.kernels.jit import kernel
from streaks.search.cutouts import with_all_light
from streaks.search.exact import (
    SIGNAL,
    T_SIGNAL,
    T_WEIGHT,
    TT_SIGNAL,
    TT_WEIGHT,
    WEIGHT,
    sums_along,
)
from streaks.vetting.finding import Finding

_MOST_BINS = 80  # More would cost time, and a faint end is uncertain by several of them.
_SLICES = 4  # of a bin, to find where its pixels lie: along a row they are all at one place
_LEAST_WEIGHT = 0.02  # of the fullest bin's: a bin with less holds no usable pixel
_CROSSING_ANGLE = 0.2  # radians: a line at a smaller angle is the streak itself or lies beside it

# Other light shows as a spot along the line, or makes the profile across it lopsided or wide.
_SPOT_BLURS = 3.0  # the radius of a bright star's image
_SIGNIFICANT = np.array([6.0, 2.5, 5.0])  # for each of those signs, in errors of the light curve
_PROFILE_ERROR = 0.1  # of the light: a real streak wanders and is not Gaussian by this much
_UNSMOOTHED = 1.5  # a star's peak, over that in the smoothed light curve


class EndLight(NamedTuple):
    """Bins along the line, without the empty ones. Light is the ridge's height over the noise."""

    u: np.ndarray
    light: np.ndarray
    variance: np.ndarray
    other_light: np.ndarray  # the most of `light` that may not be the streak's
    size: float


def light_near_end(
    residual: Residual,
    finding: Finding,
    lines: list[Finding],
    span: tuple[float, float],
    blur: float,
    flashes: float,
) -> EndLight:
    """Over a `span` of u. A spot that is no higher than `flashes` may be the streak's own."""
    segment, (start, stop) = finding.segment, span
    count = min(math.ceil((stop - start) / max(blur, 1.0)), _MOST_BINS)
    size = (stop - start) / count
    # The fit of a star takes next to nothing from a streak that is under the noise.
    whole = with_all_light(residual, segment.spanning(*span)) if finding.amplitude > 1 else residual
    slices = sums_along(whole, segment, start, size / _SLICES, count * _SLICES, NO_DATA | DEFECT)
    cleaned = sums_along(residual, segment, start, size, count, 255 & ~BLENDED)
    sums = slices.reshape(count, _SLICES, -1).sum(axis=1)
    other = _foreign_light(sums, blur / size, finding.excess, flashes)

    least = _LEAST_WEIGHT * sums[:, WEIGHT].max()
    is_seen = sums[:, WEIGHT] > least
    centres = np.arange(0.5, len(slices)) * size / _SLICES + start
    moments = (centres * slices[:, WEIGHT]).reshape(count, _SLICES).sum(axis=1)
    weight, cleaned = sums[is_seen, WEIGHT], cleaned[is_seen]
    u, light = moments[is_seen] / weight, sums[is_seen, SIGNAL] / weight
    # All that the search has subtracted or masked may belong to something else.
    left = cleaned[:, SIGNAL] / np.maximum(cleaned[:, WEIGHT], least)
    other = np.maximum(other[is_seen], light - left * (cleaned[:, WEIGHT] > least))
    reach = max(segment.half - start, stop - segment.half)
    tip = segment.point(segment.half)
    for crossing in lines:
        path = crossing.segment
        is_near = math.dist(tip, path[:2]) < path.half + reach
        if is_near and path.turn_from(segment.angle) > _CROSSING_ANGLE:
            along, across = path.locate(*segment.point(u))
            apart = np.hypot(np.maximum(np.abs(along) - path.half - path.fwhm, 0), across)
            width = math.hypot(path.sigma, segment.sigma)
            other = np.maximum(other, crossing.amplitude * np.exp(-0.5 * (apart / width) ** 2))
    return EndLight(u, light, finding.excess**2 / weight, other, size)


@kernel
def _foreign_light(sums: Doubles2, blur: float, excess: float, flashes: float) -> np.ndarray:
    """The light in each bin that is not shaped like a streak's. Lengths are in bins."""
    count, reach = len(sums), int(3 * blur) + 1
    level, noise, signs = np.zeros(count), np.zeros(count), np.zeros((count, 3))
    star = np.exp(-0.5 * (np.arange(count) / blur) ** 2)
    for k in range(count):
        weight = variance = 1e-9
        signal = lopsided = wide = 0.0
        for n in range(max(k - reach, 0), min(k + reach + 1, count)):
            share, light = star[abs(n - k)], sums[n, SIGNAL] / (sums[n, WEIGHT] + 1e-9)
            weight += share * sums[n, WEIGHT]
            variance += share**2 * sums[n, WEIGHT]
            signal += share * sums[n, SIGNAL]
            lopsided += share * (sums[n, T_SIGNAL] - light * sums[n, T_WEIGHT])
            wide += share * 2 * (sums[n, TT_SIGNAL] - light * sums[n, TT_WEIGHT])
        level[k], noise[k] = signal / weight, excess * np.sqrt(variance) / weight
        signs[k, 1], signs[k, 2] = abs(lopsided) / weight, wide / weight

    # A morphological opening takes spots away, and leaves a step as it is.
    radius, lowest, other = int(_SPOT_BLURS * blur) + 1, np.empty(count), np.zeros(count)
    for k in range(count):
        lowest[k] = level[max(k - radius, 0) : k + radius + 1].min()
    for k in range(count):
        spot = level[k] - lowest[max(k - radius, 0) : k + radius + 1].max()
        signs[k, 0] = spot if spot > flashes else 0.0
        for kind in range(3):
            if signs[k, kind] > max(_SIGNIFICANT[kind] * noise[k], _PROFILE_ERROR * level[k]):
                # The streak may have ended under a spot, so all the light there is in doubt.
                peak = _UNSMOOTHED * (min(signs[k, kind], level[k]) if kind else level[k])
                for n in range(count):
                    other[n] = max(other[n], peak * star[abs(n - k)])
    return other
