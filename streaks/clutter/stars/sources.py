"""The peaks of a frame, and which are compact. A bright streak is not, and so stays whole."""

from dataclasses import dataclass

import numpy as np

from streaks.clutter.filtering import Filtered
from streaks.clutter.stars.nearest import nearest_within
from streaks.kernels.arrays import Bools1, Doubles1, Doubles2, Floats2, Ints1
from streaks.kernels.jit import in_bands, kernel, lean_helper

# Fainter peaks are left in: a short streak at the limit has such peaks of its own.
FAINTEST_PEAK = 5.5
_AXES = 12  # along which chords are measured
_COS, _SIN = (f(np.arange(2 * _AXES) * np.pi / _AXES) for f in (np.cos, np.sin))
# Eight rays that miss the axes and the diagonals, where bleeds and spikes usually lie.
_OFF_COS, _OFF_SIN = (f((np.arange(8) + 0.5) * np.pi / 4) for f in (np.cos, np.sin))
_LONGEST_RAY = 60  # samples
_LONG_RIDGE = 6.0  # FWHM: longer than blends get
_HAS_WINGS = 50.0  # the peak above which a star's own rings are worth measuring
_RINGS_REACH = 1.7  # over the radius at which a source sinks into the noise
_WIDER_THAN_A_STAR = 1.25  # a ratio of widths, from which a source gets rings
_ROUND = 1.5  # length over width: more than noise makes of a faint star
_SKY = 1.5  # the filtered level at which a star's wings end
_PIXELS_A_PEAK = 1000  # that take as long to filter as one peak takes to measure

# A ridge.
_FAINT_PEAK = 9  # sigma, under which noise blunts a streak
_SLIM = 1.8, 2.1  # length over width, of a faint and of a bright one
_SHORTEST_RIDGE = 3.4  # FWHM: longer than a pair of stars that does not dip
_CREST = 0.25  # of its peak, down to which it is followed

# Chords, in samples of the filtered image.
_DENT = 0.7  # sigma taken off half the peak, since noise has raised the peak and dents a ridge
_EQUAL_CHORDS = 1.25  # the longest of four chords over the shortest, under which no more are taken
_TOP = 0.85  # of the peak: a flat top stays above it
_FLAT = 0.3  # of a chord: a Gaussian leaves its top sooner
_SATURATING = 20  # sigma: a fainter peak is flat by noise alone
_WIDEST_TOP = 30  # samples: anything longer is a streak, which has no middle to seek
_DRAWN_OUT = 1.5  # length over width, from which a source may be a blend
_DIP = 0.85  # of the lower of two peaks: the ray between two stars falls under it
_DIP_REACH = 8  # samples: five FWHM
_DIP_NOISE = 2.2  # sigma by which it must fall further, as noise makes dips too

# The radius.
_LOOK_AHEAD = 1.3  # times the radius at which a ray last fell, up to which it is followed
_STRIDE = 0.1  # of the radius, since a halo changes ever more slowly
_FALLING = 0.97  # of a ray's lowest value so far, under which it is still falling
_TOP_RADIUS = 15  # samples, of the widest saturated top
_MEDIAN_BIAS = 1.05  # makes up for taking the shorter of the two middle rays
_FILTER_SHARE = 0.7  # of its squared width, taken off each chord: all would leave little but noise
_MOST_STRETCH = 4  # of the rings: anything thinner may be a streak


@dataclass(frozen=True)
class Sources:
    """The significant peaks of a frame, brightest first. Lengths are in pixels."""

    x: np.ndarray
    y: np.ndarray
    peak: np.ndarray  # of the filtered image, in sigma
    major: np.ndarray  # longest chord at half maximum, in the filtered image
    minor: np.ndarray  # the chord across that one
    angle: np.ndarray  # of the longest chord, in radians
    radius: np.ndarray  # at which most directions have come down to the sky
    is_ridge: np.ndarray  # too long for a star, and so not subtracted
    is_blend: np.ndarray  # long only because it runs into another peak

    @property
    def is_round(self) -> np.ndarray:
        return (self.major < _ROUND * self.minor) | (self.is_blend & ~self.is_ridge)


def find_sources(filtered: Filtered, faintest: float = FAINTEST_PEAK) -> Sources:
    """The peaks of a filtered image in units of its noise, and their shapes."""
    image = filtered.values
    rows, columns = np.divmod(np.flatnonzero(image > faintest), image.shape[1])
    is_peak = np.empty(len(rows), np.bool_)
    _mark_peaks(image, rows, columns, is_peak)
    rows, columns = rows[is_peak], columns[is_peak]
    shapes = np.empty((8, len(rows)))
    in_bands(_measure_shapes, len(rows), _PIXELS_A_PEAK * len(rows), image, rows, columns, shapes)
    shapes = shapes.take(np.argsort(-image[rows, columns], kind="stable"), axis=1)
    x, y, major, minor, radius = shapes[:5] * filtered.step
    peak, angle, is_blend = shapes[5:]
    slimness = np.where(peak < _FAINT_PEAK, *_SLIM)
    is_ridge = (major > _SHORTEST_RIDGE * filtered.fwhm) & (major > slimness * minor)
    is_ridge &= (is_blend == 0) | (major > _LONG_RIDGE * filtered.fwhm)
    return Sources(x, y, peak, major, minor, angle, radius, is_ridge, is_blend > 0)


@kernel
def _mark_peaks(image: Floats2, rows: Ints1, columns: Ints1, is_peak: Bools1) -> None:
    height, width = image.shape
    for k in range(len(rows)):
        row, column, highest = rows[k], columns[k], True
        for y in range(max(row - 1, 0), min(row + 2, height)):
            for x in range(max(column - 1, 0), min(column + 2, width)):
                highest &= image[y, x] <= image[row, column]
        is_peak[k] = highest


@lean_helper
def _sample(image: np.ndarray, x: float, y: float) -> float:
    """Bilinear, and NaN outside the image."""
    if not (0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1):
        return np.nan
    i, j = np.uint32(y), np.uint32(x)
    s, t = x - j, y - i
    lower = image[i, j] + s * (image[i, j + 1] - image[i, j])
    upper = image[i + 1, j] + s * (image[i + 1, j + 1] - image[i + 1, j])
    return lower + t * (upper - lower)


@lean_helper
def _vertex(before: float, peak: float, after: float) -> float:
    """The offset of the top of the parabola through three samples."""
    curvature = 2 * peak - before - after
    return 0.5 * (after - before) / curvature if curvature > 0 else 0.0


@kernel
def _measure_shapes(
    first: int,
    last: int,
    image: Floats2,
    rows: Ints1,
    columns: Ints1,
    shapes: Doubles2,
) -> None:
    """The rows of `shapes` are x, y, major, minor, radius, peak, angle and is_blend."""
    height, width = image.shape
    chords, ends = np.empty(_AXES), np.empty(len(_OFF_COS))
    for k in range(first, last):
        i, j = rows[k], columns[k]
        peak, x, y = np.float64(image[i, j]), float(j), float(i)
        if 0 < i < height - 1 and 0 < j < width - 1:
            x += _vertex(image[i, j - 1], image[i, j], image[i, j + 1])
            y += _vertex(image[i - 1, j], image[i, j], image[i + 1, j])
        half = 0.5 * peak - _DENT
        longest = 0
        for stride in (3, 1):  # Four chords are enough to show that a source is round.
            shortest = np.inf
            for axis in range(0, _AXES, stride):
                chords[axis] = _run(image, x, y, axis, peak, half)
                chords[axis] += _run(image, x, y, axis + _AXES, peak, half)
                shortest = min(shortest, chords[axis])
                if chords[axis] > chords[longest]:
                    longest = axis
            if chords[longest] < _EQUAL_CHORDS * shortest:
                chords[longest - 1] = chords[(longest + 1) % _AXES] = shortest
                break
        before, after = chords[longest - 1], chords[(longest + 1) % _AXES]
        shapes[0, k], shapes[1, k] = x, y
        is_flat = _run(image, x, y, longest, peak, _TOP * peak) > _FLAT * chords[longest] or (
            _run(image, x, y, longest + _AXES, peak, _TOP * peak) > _FLAT * chords[longest]
        )
        # The highest sample of a saturated top may lie anywhere, so take the chords' middles.
        if peak > _SATURATING and is_flat and chords[longest] < _WIDEST_TOP:
            for axis in (longest, (longest + _AXES // 2) % _AXES):
                shift = _run(image, x, y, axis, peak, half) - chords[axis] / 2
                shapes[0, k] = min(max(shapes[0, k] + shift * _COS[axis], 0.0), width - 1.0)
                shapes[1, k] = min(max(shapes[1, k] + shift * _SIN[axis], 0.0), height - 1.0)
        shapes[2, k], shapes[3, k] = chords[longest], chords[(longest + _AXES // 2) % _AXES]
        shapes[4, k], shapes[5, k] = _radius(image, x, y, peak, ends), peak
        shapes[6, k] = (longest + _vertex(before, chords[longest], after)) * np.pi / _AXES
        shapes[7, k] = chords[longest] > _DRAWN_OUT * shortest and (
            _has_dip(image, x, y, longest, peak) or _has_dip(image, x, y, longest + _AXES, peak)
        )


@lean_helper
def _has_dip(image: np.ndarray, x: float, y: float, ray: int, peak: float) -> bool:
    """Whether a ray falls well below the peak and rises again, as between two stars."""
    lowest = peak
    for r in range(1, _DIP_REACH):
        value = _sample(image, x + r * _COS[ray], y + r * _SIN[ray])
        if not value > 0.5 * peak - _DENT:
            return False
        if lowest < _DIP * min(value, peak) - _DIP_NOISE:
            return True
        lowest = min(lowest, value)
    return False


@lean_helper
def _run(image: np.ndarray, x: float, y: float, ray: int, peak: float, level: float) -> float:
    """How far a ray goes before it falls below `level`, or climbs something much brighter."""
    previous = peak
    for r in range(1, _LONGEST_RAY):
        value = _sample(image, x + r * _COS[ray], y + r * _SIN[ray])
        if value < level:
            return r - (level - value) / (previous - value)
        if not value < 2 * peak:
            return r - 0.5
        previous = value
    return float(_LONGEST_RAY)


@lean_helper
def _radius(image: np.ndarray, x: float, y: float, peak: float, ends: np.ndarray) -> float:
    """Where half of the rays have reached the sky, or stopped falling. `ends` is scratch space."""
    for n in range(len(ends)):
        r, lowest, at = 0.0, peak, 0.0
        while r < _LOOK_AHEAD * at + 2:
            r += max(1.0, _STRIDE * r)
            value = _sample(image, x + r * _OFF_COS[n], y + r * _OFF_SIN[n])
            if value != value:
                at = np.inf
                break
            if value < _SKY:
                at = r - (r - at) * (_SKY - value) / (lowest - value)
                break
            is_on_top = lowest == peak and r < _TOP_RADIUS
            if value < _FALLING * lowest or is_on_top:
                lowest, at = (value if value < _FALLING * lowest else lowest), r
        k = n
        while k and ends[k - 1] > at:
            ends[k] = ends[k - 1]
            k -= 1
        ends[k] = at
    inside = 0
    while inside < len(ends) and ends[inside] < np.inf:
        inside += 1
    return _MEDIAN_BIAS * ends[(inside - 1) // 2] if inside else 2.0


def ridge_crests(sources: Sources, filtered: Filtered) -> np.ndarray:
    """An image like `filtered` that holds the height of each long ridge, along its chord."""
    crests = np.zeros(filtered.values.shape, np.float32)  # takes no memory until it is written
    is_long = sources.is_ridge & (sources.major > _LONG_RIDGE * filtered.fwhm)
    x, y, major = (part[is_long] / filtered.step for part in (sources.x, sources.y, sources.major))
    _paint_crests(
        crests, filtered.values, x, y, major, sources.angle[is_long], sources.peak[is_long]
    )
    return crests


@kernel
def _paint_crests(
    crests: Floats2,
    image: Floats2,
    xs: Doubles1,
    ys: Doubles1,
    chords: Doubles1,
    angles: Doubles1,
    peaks: Doubles1,
) -> None:
    for k in range(len(xs)):
        for sense in (-1, 1):
            for r in range(int(chords[k])):
                x, y = xs[k] + sense * r * np.cos(angles[k]), ys[k] + sense * r * np.sin(angles[k])
                if not _sample(image, x, y) > _CREST * peaks[k]:
                    break
                for i in range(int(y), int(y) + 2):
                    for j in range(int(x), int(x) + 2):
                        crests[i, j] = max(crests[i, j], peaks[k])


def star_shapes(
    sources: Sources, chosen: np.ndarray, crests: np.ndarray, filtered: Filtered, fwhm: float
) -> np.ndarray:
    """The chosen sources as `subtract_stars` takes them, but for peaks on a ridge's crest."""
    # They may have been found at a finer step, and so lie past the last sample.
    nearest = np.rint([sources.y / filtered.step, sources.x / filtered.step]).astype(int)
    rows, columns = np.minimum(nearest.T, np.subtract(crests.shape, 1)).T
    chosen = chosen & (sources.peak > 2 * crests[rows, columns])
    stellar = np.hypot(fwhm, filtered.fwhm) * (1 + 2 / sources.peak)
    is_wide = (sources.major > _WIDER_THAN_A_STAR * stellar) & ~sources.is_blend
    reach = np.maximum(_RINGS_REACH * sources.radius, sources.major)
    reach *= is_wide | (sources.peak > _HAS_WINGS)
    if sources.is_ridge.any():  # Rings would take the light of a streak that outshines their star.
        ringed = np.flatnonzero(chosen & (reach > 0))
        ridge = nearest_within(sources.x, sources.y, ringed, reach[ringed] / 2, sources.is_ridge)
        reach[ringed[(ridge >= 0) & (sources.peak[ridge] > sources.peak[ringed])]] = 0
    # The filter has made each source rounder than it is.
    blur = _FILTER_SHARE * filtered.fwhm**2
    squares = (np.maximum(chord**2 - blur, blur / 2) for chord in (sources.major, sources.minor))
    stretch = np.where(is_wide, np.clip(np.sqrt(np.divide(*squares)), 1, _MOST_STRETCH), 1)
    return np.array([sources.x, sources.y, sources.peak, reach, stretch, sources.angle]).T[chosen]
