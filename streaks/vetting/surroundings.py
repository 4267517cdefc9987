"""What else a candidate's frame holds: sources, rejected candidates, and lines parallel to it."""

import math
from typing import NamedTuple

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.kernels.arrays import Doubles1, Floats2
from streaks.kernels.jit import kernel
from streaks.search.segment import Segment
from streaks.vetting.candidate import Candidate

_SHARP = 0.9  # of a star's width in the filtered image: a narrower source is a flaw of the chip
_DRAWN_OUT = 1.45  # length over width: more than noise makes of a clear star
_CLEAR_PEAK = 10.0  # sigma, from which a source's shape can be told
_PARALLEL = 0.1  # radians, within which such a source points the candidate's way
_NEAR_WIDTHS = 30  # within which sources are counted as near
_MOST_SOURCES = 3000  # the brightest, which are enough to show a crowd
_MOST_CLUTTER = 300  # the latest, which are the most like it in strength
_LONG_SIGMAS = 20  # longer than blends of stars get
_PARALLEL_LINES = 200  # which give their scatter to a tenth
_FEWEST_LINES = 20  # with data, to measure it at all
_MOST_SAMPLES = 256  # of each, since a longer line shows no other texture
_TWO_SIGMAS = 0.023  # of a normal distribution lies further below its median
_PLASTIC = 1.324718  # Its inverse powers spread points evenly over a square (Roberts, 2018).


class SourceCounts(NamedTuple):
    """Of the frame's sources, other than the candidate itself."""

    alike: float  # at least half as bright as it is
    alike_and_near: float
    clear: float  # bright enough to show a shape; the next three are counted among these
    sharp: float
    drawn_out: float
    parallel: float  # drawn out, in the candidate's direction
    peak_in_line: float  # of the brightest whose spike it could be, in sigma


def count_sources(c: Candidate) -> SourceCounts:
    s, cutout = c.cutout.sources, c.cutout
    columns = s.x, s.y, s.peak, s.major, s.minor, s.angle, s.radius
    sharpest = _SHARP * math.hypot(cutout.fwhm, cutout.filtered.fwhm)
    counts = _count_sources(*columns, c.segment.packed(), c.width, c.point_snr / 2, sharpest)
    return SourceCounts(*counts)


@kernel
def _count_sources(
    xs: Doubles1,
    ys: Doubles1,
    peaks: Doubles1,
    majors: Doubles1,
    minors: Doubles1,
    angles: Doubles1,
    radii: Doubles1,
    segment: Doubles1,
    width: float,
    faintest: float,
    sharpest: float,
) -> tuple[float, ...]:
    x, y, angle, half, _, bend = segment
    cos, sin = math.cos(angle), math.sin(angle)
    alike = near = clear = sharp = drawn_out = parallel = in_line = 0.0
    for k in range(min(len(xs), _MOST_SOURCES)):
        dx, dy = xs[k] - x, ys[k] - y
        u = dx * cos + dy * sin
        gap, v = max(abs(u) - half, 0.0), abs(dy * cos - dx * sin - bend * u * u)
        # A spike belongs to a bright source that lies on its line, within some radii of its end.
        if v < width + radii[k] / 4 + gap / 10:
            in_line = max(in_line, peaks[k] / (1 + (gap / (3 * radii[k] + 1)) ** 2))
        if v <= width and gap <= width:
            continue
        if peaks[k] > faintest:
            alike += 1
            near += gap * gap + v * v < (_NEAR_WIDTHS * width) ** 2
        if peaks[k] > _CLEAR_PEAK:
            clear += 1
            sharp += minors[k] < sharpest
            if majors[k] > _DRAWN_OUT * minors[k]:
                drawn_out += 1
                parallel += abs(math.sin(angles[k] - angle)) < _PARALLEL
    return alike, near, clear, sharp, drawn_out, parallel, in_line


def count_clutter(c: Candidate) -> tuple[int, int, int, int]:
    """Of the rejected candidates: those that are long, half as long as it, parallel, and near."""
    segment, reach = c.segment, _NEAR_WIDTHS * c.width
    long = as_long = parallel = near = 0
    for x, y, angle, half, sigma, _ in c.clutter[-_MOST_CLUTTER:]:
        if 2 * half > _LONG_SIGMAS * sigma:
            long += 1
            parallel += abs(math.sin(angle - segment.angle)) < _PARALLEL
        as_long += half > segment.half / 2
        if half > segment.half / 4 and abs(x - segment.x) < segment.half + reach:
            u, v = segment.locate(x, y)
            near += math.hypot(max(abs(u) - segment.half, 0), v) < reach
    return long, as_long, parallel, near


def spread_of_parallels(
    filtered: Filtered, segment: Segment, ceiling: float
) -> tuple[float, float]:
    """How far the sums along lines like it, all over the frame, scatter below and above their
    median, over the scatter of white noise."""
    count = min(max(int(segment.length / filtered.step), 2), _MOST_SAMPLES)
    sums = _sum_parallels(filtered.values, segment.angle, count, ceiling)
    sums = np.sort(sums[sums != 0])
    if len(sums) < _FEWEST_LINES:
        return 1.0, 1.0
    low, middle, high = (sums.item(int(k * len(sums))) for k in (_TWO_SIGMAS, 0.5, 1 - _TWO_SIGMAS))
    white = math.sqrt(count * 2 * math.sqrt(math.pi) * filtered.sigma / filtered.step)
    return (middle - low) / (2 * white), (high - middle) / (2 * white)


@kernel
def _sum_parallels(image: Floats2, angle: float, count: int, ceiling: float) -> np.ndarray:
    """Each line is `count` samples long, and wraps around the sides of the image."""
    height, width = image.shape
    cos, sin, sums = math.cos(angle), math.sin(angle), np.empty(_PARALLEL_LINES)
    for line in range(_PARALLEL_LINES):
        x, y, total = line / _PLASTIC % 1 * width, line / _PLASTIC**2 % 1 * height, 0.0
        for _ in range(count):
            sample = image[min(int(y), height - 1), min(int(x), width - 1)]
            total += min(max(sample, -ceiling), ceiling)
            x, y = x + cos, y + sin
            x = x + width if x < 0 else x - width if x >= width else x
            y = y + height if y < 0 else y - height if y >= height else y
        sums[line] = total
    return sums
