"""Find the frame's peaks, and mask those that are compact. A bright streak stays whole."""

import numpy as np

from streaks.clutter.residual import STAR, Filtered, Sources
from streaks.constants import FWHM_PER_SIGMA
from streaks.jit import in_bands, kernel

# Fainter peaks are left in: a short streak at the limit has such peaks of its own.
FAINTEST_PEAK = 5.5
_AXES = 12
_COS, _SIN = (f(np.arange(2 * _AXES) * np.pi / _AXES) for f in (np.cos, np.sin))
# Eight rays that miss the axes and the diagonals, where bleeds and spikes usually lie.
_OFF_COS, _OFF_SIN = (f((np.arange(8) + 0.5) * np.pi / 4) for f in (np.cos, np.sin))
_LONGEST_RAY = 60  # samples
_WING = 0.4  # pixel sigmas
_SKY = 1.5  # the filtered level at which a star's wings end


def find_sources(filtered: Filtered) -> Sources:
    """The peaks of a filtered image in units of its noise, and their shapes."""
    image = filtered.values
    rows, columns = np.divmod(np.flatnonzero(image > FAINTEST_PEAK), image.shape[1])
    is_peak = np.empty(len(rows), np.bool_)
    _mark_peaks(image, rows, columns, is_peak)
    rows, columns = rows[is_peak], columns[is_peak]
    order = np.argsort(-image[rows, columns], kind="stable")
    rows, columns = rows[order], columns[order]
    shapes = np.empty((8, len(rows)))
    in_bands(_measure_shapes, len(rows), 1000 * len(rows), image, rows, columns, shapes)
    x, y, major, minor, radius = shapes[:5] * filtered.step
    peak, angle, is_blend = shapes[5:]
    slimness = np.where(peak < 9, 1.8, 2.1)  # noise blunts a faint streak
    is_ridge = (major > 3.4 * FWHM_PER_SIGMA * filtered.sigma) & (major > slimness * minor)
    is_ridge &= (is_blend == 0) | (major > 6 * FWHM_PER_SIGMA * filtered.sigma)
    return Sources(x, y, peak, major, minor, angle, radius, is_ridge)


@kernel
def _mark_peaks(
    image: np.ndarray, rows: np.ndarray, columns: np.ndarray, is_peak: np.ndarray
) -> None:
    height, width = image.shape
    for k in range(len(rows)):
        row, column, highest = rows[k], columns[k], True
        for y in range(max(row - 1, 0), min(row + 2, height)):
            for x in range(max(column - 1, 0), min(column + 2, width)):
                highest &= image[y, x] <= image[row, column]
        is_peak[k] = highest


@kernel
def _sample(image: np.ndarray, x: float, y: float) -> float:
    """Bilinear, and NaN outside the image."""
    if not (0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1):
        return np.nan
    i, j = np.uint32(y), np.uint32(x)
    s, t = x - j, y - i
    lower = image[i, j] + s * (image[i, j + 1] - image[i, j])
    upper = image[i + 1, j] + s * (image[i + 1, j + 1] - image[i + 1, j])
    return lower + t * (upper - lower)


@kernel
def _vertex(before: float, peak: float, after: float) -> float:
    curvature = 2 * peak - before - after
    return 0.5 * (after - before) / curvature if curvature > 0 else 0.0


@kernel
def _measure_shapes(
    first: int,
    last: int,
    image: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shapes: np.ndarray,
) -> None:
    height, width = image.shape
    chords = np.empty(_AXES)
    for k in range(first, last):
        i, j = rows[k], columns[k]
        peak, x, y = np.float64(image[i, j]), float(j), float(i)
        if 0 < i < height - 1 and 0 < j < width - 1:
            x += _vertex(image[i, j - 1], image[i, j], image[i, j + 1])
            y += _vertex(image[i - 1, j], image[i, j], image[i + 1, j])
        half = 0.5 * peak - 0.7  # lowered, since noise has raised the peak and dents the ridge
        longest = 0
        for stride in (3, 1):  # four chords are enough to show that a source is round
            shortest = np.inf
            for axis in range(0, _AXES, stride):
                chords[axis] = _run(image, x, y, axis, peak, half)
                chords[axis] += _run(image, x, y, axis + _AXES, peak, half)
                shortest = min(shortest, chords[axis])
                if chords[axis] > chords[longest]:
                    longest = axis
            if chords[longest] < 1.25 * shortest:
                chords[longest - 1] = chords[(longest + 1) % _AXES] = shortest
                break
        before, after = chords[longest - 1], chords[(longest + 1) % _AXES]
        shapes[0, k], shapes[1, k] = x, y
        if peak > 20 and 3 < chords[longest] < 30:  # a flat top has its highest sample anywhere
            for axis in (longest, (longest + _AXES // 2) % _AXES):
                shift = _run(image, x, y, axis, peak, half) - chords[axis] / 2
                shapes[0, k] = min(max(shapes[0, k] + shift * _COS[axis], 0.0), width - 1.0)
                shapes[1, k] = min(max(shapes[1, k] + shift * _SIN[axis], 0.0), height - 1.0)
        shapes[2, k], shapes[3, k] = chords[longest], chords[(longest + _AXES // 2) % _AXES]
        shapes[4, k], shapes[5, k] = _radius(image, x, y, peak), peak
        shapes[6, k] = (longest + _vertex(before, chords[longest], after)) * np.pi / _AXES
        shapes[7, k] = chords[longest] > 1.5 * shortest and (
            _has_dip(image, x, y, longest, peak) or _has_dip(image, x, y, longest + _AXES, peak)
        )


@kernel
def _has_dip(image: np.ndarray, x: float, y: float, ray: int, peak: float) -> bool:
    """Whether a ray falls well below the peak and rises again, as between two stars."""
    lowest = peak
    for r in range(1, 8):
        value = _sample(image, x + r * _COS[ray], y + r * _SIN[ray])
        if not value > 0.5 * peak - 0.7:
            return False
        if lowest < 0.85 * min(value, peak) - 2.2:
            return True
        lowest = min(lowest, value)
    return False


@kernel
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


@kernel
def _radius(image: np.ndarray, x: float, y: float, peak: float) -> float:
    """Where half of the rays have reached the sky, or stopped falling."""
    ends = np.empty(8)
    for n in range(len(ends)):
        r, lowest, at = 0.0, peak, 0.0
        while r < 1.3 * at + 2:
            r += max(1.0, 0.1 * r)
            value = _sample(image, x + r * _OFF_COS[n], y + r * _OFF_SIN[n])
            if value != value:
                at = np.inf
                break
            if value < _SKY:
                at = r - (r - at) * (_SKY - value) / (lowest - value)
                break
            if value < 0.97 * lowest or (lowest == peak and r < 15):  # or still on a flat top
                lowest, at = (value if value < 0.97 * lowest else lowest), r
        k = n
        while k and ends[k - 1] > at:
            ends[k] = ends[k - 1]
            k -= 1
        ends[k] = at
    inside = 0
    while inside < len(ends) and ends[inside] < np.inf:
        inside += 1
    return 1.05 * ends[(inside - 1) // 2] if inside else 2.0


def mask_stars(
    values: np.ndarray, flags: np.ndarray, filtered: Filtered, sources: Sources, fwhm: float
) -> None:
    """Flag the compact sources, and subtract the faint wings that reach past their masks."""
    stars = ~sources.is_ridge
    # The filter has spread each star; the pixels themselves reach the sky sooner.
    radius = np.maximum(0.75 * sources.radius, sources.radius - 0.6 * fwhm)[stars]
    radius = np.maximum(radius, 0.8 * fwhm)
    stellar = np.hypot(fwhm, FWHM_PER_SIGMA * filtered.sigma) * (1 + 2 / sources.peak[stars])
    is_galaxy = (sources.minor[stars] > 1.35 * stellar) & (sources.peak[stars] < 100)
    radius[is_galaxy] *= 1.4  # its light falls off more slowly
    x, y, has_wings = sources.x[stars], sources.y[stars], sources.peak[stars] > 15
    _paint_stars(flags, filtered.values, filtered.step, x, y, radius)
    _subtract_wings(values, flags, x[has_wings], y[has_wings], radius[has_wings])


@kernel
def _subtract_wings(
    values: np.ndarray, flags: np.ndarray, xs: np.ndarray, ys: np.ndarray, radii: np.ndarray
) -> None:
    """Fit r^-6, which is how the wings of seeing fall, to the ring outside each mask."""
    height, width = flags.shape
    for k in range(len(xs)):
        cx, cy, inner = xs[k], ys[k], np.float32(radii[k] ** 2)
        reach = 1.7 * radii[k]
        left, right = max(int(cx - reach + 1), 0), min(int(cx + reach) + 1, width)
        rows = range(max(int(cy - reach + 1), 0), min(int(cy + reach) + 1, height))
        x0, zero, clamp = np.float32(left - cx), np.float32(0), np.float32(2.5)
        product = norm = zero
        for y in rows:
            row, marks, dy2 = values[y, left:right], flags[y, left:right], np.float32((y - cy) ** 2)
            for x in range(len(row)):
                ratio = inner / max((x0 + np.float32(x)) * (x0 + np.float32(x)) + dy2, inner)
                wing = zero if marks[x] else ratio * ratio * ratio
                product += wing * min(max(row[x], -clamp), clamp)
                norm += wing * wing
        # Most wings are near _WING at the mask's edge, and a small ring measures little.
        level = np.float32(max(float(product + 20 * _WING) / float(norm + 20), 0.0))
        for y in rows:
            row, dy2 = values[y, left:right], np.float32((y - cy) ** 2)
            for x in range(len(row)):
                ratio = inner / max((x0 + np.float32(x)) * (x0 + np.float32(x)) + dy2, inner)
                row[x] -= level * ratio * ratio * ratio


@kernel
def _paint_stars(
    flags: np.ndarray,
    image: np.ndarray,
    step: int,
    xs: np.ndarray,
    ys: np.ndarray,
    radii: np.ndarray,
) -> None:
    """A disc, and beyond it whatever is bright and still falls outward: coma, a galaxy's tips."""
    height, width = flags.shape
    for k in range(len(xs)):
        cx, cy, radius = xs[k], ys[k], radii[k]
        for y in range(max(int(cy - radius), 0), min(int(cy + radius) + 1, height)):
            chord = radius**2 - (y - cy) ** 2
            if chord >= 0:
                half = np.sqrt(chord)
                for x in range(max(int(cx - half + 1), 0), min(int(cx + half) + 1, width)):
                    flags[y, x] |= STAR
        stride = max(1.0, 0.15 * radius)
        for ray in range(2 * _AXES):
            r, previous = radius, np.inf
            while r < 2.5 * radius:
                px, py = cx + r * _COS[ray], cy + r * _SIN[ray]
                outward = (r + step) / step
                value = _sample(
                    image, cx / step + outward * _COS[ray], cy / step + outward * _SIN[ray]
                )
                if not 4.0 < value < 0.95 * previous:
                    break
                if previous < np.inf:
                    half = 0.5 + 0.14 * r
                    for y in range(max(int(py - half + 1), 0), min(int(py + half) + 1, height)):
                        for x in range(max(int(px - half + 1), 0), min(int(px + half) + 1, width)):
                            flags[y, x] |= STAR
                r, previous = r + stride, value
