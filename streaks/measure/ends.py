"""Each end of a streak is a change point along its line."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streaks.changepoint import change_point_posterior
from streaks.clutter.residual import Residual
from streaks.constants import FWHM_PER_SIGMA
from streaks.search.exact import bins_along
from streaks.search.segment import Segment

_INTENSITIES = np.linspace(-3, 3, 7)  # the grid on theta, in its own sigmas
_FINE = np.linspace(-1.5, 1.5, 121)  # bins around a sharp peak
_LEAVES_THE_FRAME = 3.5  # the loss in log likelihood at which the edge is still believed


class End(NamedTuple):
    u: float
    error: float
    is_outside: bool


def locate_ends(residual: Residual, segment: Segment, amplitude: float) -> tuple[End, End]:
    first = _far_end(residual, segment.backward(), amplitude)
    return first._replace(u=-first.u), _far_end(residual, segment, amplitude)


def _far_end(residual: Residual, segment: Segment, amplitude: float) -> End:
    """The posterior of the end near u = +half: a likelihood ratio a point, mixed over theta."""
    blur = max(min(segment.sigma, 2 * residual.fwhm / FWHM_PER_SIGMA), 0.5)
    gain = amplitude**2 * math.sqrt(math.pi) * segment.sigma  # squared SNR in one pixel of length
    doubt = max(5 * segment.sigma, 60 / gain)
    inward = min(max(2 * doubt, 200 / gain), 1.6 * segment.half)
    near, far = _masked_around(residual, segment, doubt)
    if residual.is_blank_at(*segment.point(segment.half + doubt + 3 * blur)):
        far = 0.0  # what lies beyond a gap in the data is no better than the gap
    inward = min(inward + near, 1.6 * segment.half)
    size = max(blur / (10 if gain > 30 else 3), (near + far + 2 * doubt) / 400)
    start, stop = segment.half - inward, segment.half + far + doubt + 3 * blur
    bins = bins_along(residual.values, residual.flags, segment, start, stop, size)
    edge = _edge_of_data(residual, segment, max(segment.half - near - doubt, start), stop)

    # A streak that ends at point k has the profile Phi((u_k - u) / blur).
    reach = int(4 * blur / bins.size) + 1
    step = ndtr(np.arange(-reach, reach + 1) * bins.size / blur)
    signal, weight = (
        np.convolve(part, np.diff(shape, prepend=0)).cumsum()[reach:-reach]
        for part, shape in ((bins.signal, step), (bins.weight, step**2))
    )
    allowed = (bins.u > segment.half - min(near + doubt, 0.75 * inward)) & (
        bins.u < min(edge, stop)
    )
    allowed &= weight > 0
    if allowed.sum() < 3:
        return End(min(segment.half, edge), doubt, edge < stop)
    u, signal, weight = bins.u[allowed], signal[allowed], weight[allowed]
    ratio = np.maximum(signal, 0) ** 2 / (2 * weight)
    best = int(ratio.argmax())
    if edge < stop and (
        ratio[best] - ratio[-1] < _LEAVES_THE_FRAME or edge - u[best] < 1.5 * segment.fwhm
    ):
        return End(edge, max(edge - u[best], 1.0), True)

    spacing, first = bins.size, u[0]
    if 0 < best < len(u) - 1 and 2 * ratio[best] - ratio[best - 1] - ratio[best + 1] > 2:
        # The posterior is narrower than a bin; the sums are smooth, so look between the bins.
        signal, weight = (_parabola(part[best - 1 : best + 2]) for part in (signal, weight))
        spacing, first = bins.size * (_FINE[1] - _FINE[0]), u[best] + bins.size * _FINE[0]
        best = int(np.argmax(signal**2 / weight))
    theta = (signal[best] / weight[best] + _INTENSITIES / np.sqrt(weight[best]))[:, None]
    posterior = change_point_posterior(theta * signal - theta**2 * weight / 2)
    error = spacing * math.hypot(posterior.std, 0.29)
    return End(first + spacing * posterior.mean, error, False)


def _masked_around(residual: Residual, segment: Segment, doubt: float) -> tuple[float, float]:
    """How far before and after the rough end a mask that touches it reaches."""
    span = min(60 * segment.sigma + doubt, segment.half)
    line = segment._replace(sigma=0.5)
    bins = bins_along(
        residual.values, residual.flags, line, segment.half - span, segment.half + span, 2
    )
    open_at = bins.u[bins.weight > 0] - segment.half
    leeway = 2 * segment.sigma
    before, after = open_at[open_at < -leeway], open_at[open_at > leeway]
    near = -before[-1] - leeway if before.size else 0.0
    return near, after[0] - leeway if after.size else span


def _parabola(three: np.ndarray) -> np.ndarray:
    before, at, after = three
    return at + _FINE * (after - before) / 2 + _FINE**2 * (after + before - 2 * at) / 2


def _edge_of_data(residual: Residual, segment: Segment, start: float, stop: float) -> float:
    """The last u before the line leaves the data for good, or infinity if it is in at `stop`."""
    if not all(residual.is_blank_at(*segment.point(stop - back)) for back in (0, 1, 2)):
        return math.inf
    u = stop
    for step in (2.0, 0.25):
        while u - step > start and residual.is_blank_at(*segment.point(u - step)):
            u -= step
    return u - 0.25
