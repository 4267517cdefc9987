"""The numbers that the judge is told beside its pictures: what those are too coarse or small for.

Each is scaled to about -2 to 2. Weights are trained on them, so a change here needs new weights
with a new version.
"""

import math

import numpy as np

from streaks.constants import FWHM_PER_SIGMA
from streaks.search.exact import bins_along
from streaks.search.spread import parallel_sums
from streaks.search.tails import PLAIN_CEILING
from streaks.vetting.candidate import Candidate
from streaks.vetting.video import share_in_mean

N_FEATURES = 46
_ONE_PIXEL = 0.47  # the sigma that best matches a line one pixel wide
_SHARP = 0.9  # of a star's width in the filtered image: a narrower source is a flaw of the chip
_DRAWN_OUT = 1.45  # length over width: more than noise makes of a clear star
_CLEAR_PEAK = 10.0  # sigma, from which a source's shape can be told
_PARALLEL = 0.1  # radians, within which such a source points the candidate's way
_NEAR_WIDTHS = 30  # within which sources are counted as near
_MOST_SOURCES = 3000  # the brightest, which are enough to show a crowd
_MOST_CLUTTER = 300  # the latest, which are the most like it in strength
_LONG_SIGMAS = 20  # longer than blends of stars get
_LEAST_MEGAPIXELS = 0.1  # added to a frame's area, so that one candidate is no crowd in a stamp
_LONGEST_CLOSE_LOOK = 200  # pixels of a candidate that are read one by one


def features_of(candidate: Candidate) -> np.ndarray:
    groups = (
        _strength,
        _shape,
        _evenness,
        _noise_around,
        _sources_around,
        _clutter_around,
        _motion_in_video,
    )
    features = np.array([value for group in groups for value in group(candidate)], np.float32)
    return np.clip(np.nan_to_num(features), -6, 6)


def _log(ratio: float) -> float:
    return math.log(max(ratio, 1e-6))


def _strength(c: Candidate) -> tuple[float, ...]:
    threshold, cutout = c.depth.threshold, c.cutout
    ranked_snr = c.snr * c.tails.ranked_share(*c.as_points[1:])
    ridge = c.fit.amplitude * cutout.noise.near(*c.segment[:2])
    return (
        *(math.asinh(snr - threshold) / 2 for snr in (c.snr, c.steady_snr, ranked_snr)),
        4 * (1 - c.steady_snr / c.snr),
        _log(c.fit.amplitude) / 2,
        _log(ridge / cutout.brightest) / 3 + 1,  # near 1 where it may be saturated
        c.is_row_of_glints,
    )


def _shape(c: Candidate) -> tuple[float, ...]:
    segment, cutout = c.segment, c.cutout
    psf = cutout.psf.across(*segment[:3]).sigma

    def snr_with(sigma: float) -> float:
        line = segment._replace(sigma=sigma)
        bins = bins_along(cutout, line, -line.half, line.half, line.length)
        return bins.signal[0] / math.sqrt(max(bins.weight[0], 1e-9))

    sharp, stellar, soft = map(snr_with, (_ONE_PIXEL, max(psf, _ONE_PIXEL), 2 * psf))
    return (
        _log(segment.length / c.width) - 2,
        2 * _log(segment.sigma / psf),
        _log(segment.fwhm) - 1,
        _log(psf * FWHM_PER_SIGMA) - 1,
        2 * _log(psf * FWHM_PER_SIGMA / cutout.fwhm),
        cutout.psf.is_measured,
        math.asinh(sharp - stellar) / 2,
        math.asinh(soft - stellar) / 2,
        math.log1p(2 * segment.drift) / 2 - 1,
        1 / (1 + 50 * segment.drift / segment.length),
        math.asinh(2 * abs(segment.bow) / c.width),
        c.open_ends,
    )


def _evenness(c: Candidate) -> tuple[float, ...]:
    """Of its light from one PSF to the next, and from one row of pixels to the next."""
    _, seen, shape = c.as_points
    lit = np.sort(seen[shape >= shape.max() / 2])
    low, middle, high = (lit[int(share * len(lit))] for share in (0.15, 0.5, 0.9))
    half = min(c.segment.half, _LONGEST_CLOSE_LOOK / 2)
    row_length = 1 / max(abs(math.cos(c.segment.angle)), abs(math.sin(c.segment.angle)))
    rows = bins_along(c.cutout, c.segment, -half, half, row_length)
    excess = (rows.light - c.fit.amplitude) * np.sqrt(np.maximum(rows.weight, 0))
    flicker = math.sqrt(np.sum(np.diff(excess) ** 2) / (2 * len(excess)))
    return (
        *(math.asinh(level) / 2 for level in (low, middle, high)),
        math.asinh(np.minimum(lit, 2).mean() * math.sqrt(len(lit)) / 6),
        _log(flicker),
    )


def _noise_around(c: Candidate) -> tuple[float, ...]:
    """How much the frame varies: at a point, and along other lines of its length and direction."""
    cutout, segment = c.cutout, c.segment
    sums = np.sort(parallel_sums(cutout.filtered, segment, c.tails.ceiling)) / c.excess
    dark, middle, bright = (
        [sums[int(share * len(sums))] for share in (0.023, 0.5, 0.977)] if len(sums) else [-2, 0, 2]
    )
    whitened = cutout.structure.line_light.near(*segment[:2]) if cutout.structure else 1.0
    return (
        (PLAIN_CEILING - c.tails.ceiling) / 1.5,
        4 * _log(c.excess),
        3 * _log((middle - dark) / 2),
        3 * _log((bright - middle) / 2),
        3 * (1 - whitened),
        2 * _log(cutout.scale.near(*segment[:2])),
        2 * _log(cutout.noise.near(*segment[:2]) / cutout.pixel_noise),
    )


def _sources_around(c: Candidate) -> tuple[float, ...]:
    """How common stars, particle hits and trails like it are, and the brightest source in line."""
    cutout, segment, sources = c.cutout, c.segment, c.cutout.sources
    x, y, peak, major, minor, angle, radius = (
        getattr(sources, name)[:_MOST_SOURCES]
        for name in ("x", "y", "peak", "major", "minor", "angle", "radius")
    )
    u, v = np.abs(segment.locate(x, y))
    gap = np.maximum(u - segment.half, 0)
    is_other = (v > c.width) | (gap > c.width)
    is_alike = is_other & (peak > c.point_snr / 2)
    is_clear = is_other & (peak > _CLEAR_PEAK)
    is_sharp = is_clear & (minor < _SHARP * math.hypot(cutout.fwhm, cutout.filtered.fwhm))
    is_long = is_clear & (major > _DRAWN_OUT * minor)
    is_parallel = is_long & (np.abs(np.sin(angle - segment.angle)) < _PARALLEL)
    n_clear = is_clear.sum() + 2
    # A spike belongs to a bright source that lies on its line, within some radii of its end.
    pull = peak / (1 + (gap / (3 * radius + 1)) ** 2) * (v < c.width + radius / 4 + gap / 10)
    return (
        math.log1p(is_alike.sum() * 3e3 * cutout.filtered.fwhm**2 / cutout.values.size) / 2,
        math.log1p(np.sum(is_alike & (np.hypot(gap, v) < _NEAR_WIDTHS * c.width))) / 2,
        2 * is_sharp.sum() / n_clear,
        2 * is_long.sum() / n_clear,
        3 * is_parallel.sum() / n_clear,
        math.log1p(pull.max(initial=0) / max(c.point_snr, 1)) / 2,
        math.log1p(pull.max(initial=0)) / 3,
        float(n_clear == 2),
    )


def _clutter_around(c: Candidate) -> tuple[float, ...]:
    """How much has been turned down already: in all, of its size or direction, and near it."""
    segment = c.segment
    x, y, angle, half, sigma, _ = np.reshape(c.clutter[-_MOST_CLUTTER:], (-1, 6)).T
    is_long = 2 * half > _LONG_SIGMAS * sigma
    is_as_long = half > segment.half / 2
    is_parallel = is_long & (np.abs(np.sin(angle - segment.angle)) < _PARALLEL)
    u, v = np.abs(segment.locate(x, y))
    is_near = np.hypot(np.maximum(u - segment.half, 0), v) < _NEAR_WIDTHS * c.width
    megapixels = c.cutout.values.size / 1e6 + _LEAST_MEGAPIXELS
    rates = (count / megapixels for count in (len(c.clutter), is_long.sum(), is_as_long.sum()))
    return (
        *(math.log1p(rate) / 2 for rate in rates),
        math.log1p(is_parallel.sum()),
        math.log1p(np.sum(is_near & (half > segment.half / 4))),
    )


def _motion_in_video(c: Candidate) -> tuple[float, ...]:
    share = share_in_mean(c)
    return (0.0, 0.0) if share is None else (1.0, math.asinh(2 - 6 * max(share, 0)))
