"""The numbers that the judge is told beside its pictures: what those are too coarse or small for.

Each is scaled to about -2 to 2. Weights are trained on them, so a change here needs new weights
with a new version.
"""

import math

import numpy as np

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.kernels.arrays import Doubles2
from streaks.kernels.jit import kernel
from streaks.search.exact import SIGNAL, WEIGHT, sums_along
from streaks.search.tails import PLAIN_CEILING
from streaks.vetting.candidate import Candidate
from streaks.vetting.surroundings import count_clutter, count_sources, spread_of_parallels
from streaks.vetting.video import share_in_mean

N_FEATURES = 46
_ONE_PIXEL = 0.47  # the sigma that best matches a line one pixel wide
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
    return np.fmin(np.fmax(features, -6), 6)


def _log(ratio: float) -> float:
    return math.log(max(ratio, 1e-6))


def _strength(c: Candidate) -> tuple[float, ...]:
    threshold, cutout = c.depth.threshold, c.cutout
    ranked_snr = c.snr * c.tails.ranked_share(*c.light_curve[1:])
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
        sums = sums_along(cutout, segment._replace(sigma=sigma), -segment.half, segment.length, 1)
        return sums.item(SIGNAL) / math.sqrt(max(sums.item(WEIGHT), 1e-9))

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
    _, seen, expected = c.light_curve
    lit = np.sort(seen[expected >= expected.max() / 2])
    low, middle, high = (lit.item(int(share * len(lit))) for share in (0.15, 0.5, 0.9))
    half = min(c.segment.half, _LONGEST_CLOSE_LOOK / 2)
    row_length = 1 / max(abs(math.cos(c.segment.angle)), abs(math.sin(c.segment.angle)))
    count = max(round(2 * half / row_length), 1)
    rows = sums_along(c.cutout, c.segment, -half, 2 * half / count, count)
    return (
        *(math.asinh(level) / 2 for level in (low, middle, high)),
        math.asinh(np.minimum(lit, 2).sum() / math.sqrt(len(lit)) / 6),
        _log(_flicker(rows, c.fit.amplitude)),
    )


@kernel
def _flicker(sums: Doubles2, amplitude: float) -> float:
    """The scatter of the light from one bin to the next, over that of the noise."""
    total = before = 0.0
    for k in range(len(sums)):
        weight = max(sums[k, WEIGHT], 1e-9)
        excess = (sums[k, SIGNAL] - amplitude * weight) / math.sqrt(weight)
        total, before = total + (k > 0) * (excess - before) ** 2, excess
    return math.sqrt(total / (2 * len(sums)))


def _noise_around(c: Candidate) -> tuple[float, ...]:
    """How much the frame varies: at a point, and along other lines of its length and direction."""
    cutout, segment = c.cutout, c.segment
    dark, bright = spread_of_parallels(cutout.filtered, segment, c.tails.ceiling)
    whitened = cutout.structure.line_light.near(*segment[:2]) if cutout.structure else 1.0
    return (
        (PLAIN_CEILING - c.tails.ceiling) / 1.5,
        4 * _log(c.excess),
        3 * _log(dark / c.excess),
        3 * _log(bright / c.excess),
        3 * (1 - whitened),
        2 * _log(cutout.scale.near(*segment[:2])),
        2 * _log(cutout.noise.near(*segment[:2]) / cutout.pixel_noise),
    )


def _sources_around(c: Candidate) -> tuple[float, ...]:
    """How common stars, particle hits and trails like it are, and the brightest source in line."""
    found, cutout = count_sources(c), c.cutout
    n_clear = found.clear + 2
    return (
        math.log1p(found.alike * 3e3 * cutout.filtered.fwhm**2 / cutout.values.size) / 2,
        math.log1p(found.alike_and_near) / 2,
        2 * found.sharp / n_clear,
        2 * found.drawn_out / n_clear,
        3 * found.parallel / n_clear,
        math.log1p(found.peak_in_line / max(c.point_snr, 1)) / 2,
        math.log1p(found.peak_in_line) / 3,
        float(not found.clear),
    )


def _clutter_around(c: Candidate) -> tuple[float, ...]:
    """How much has been turned down already: in all, of its size or direction, and near it."""
    long, as_long, parallel, near = count_clutter(c)
    megapixels = c.cutout.values.size / 1e6 + _LEAST_MEGAPIXELS
    rates = (count / megapixels for count in (len(c.clutter), long, as_long))
    return *(math.log1p(rate) / 2 for rate in rates), math.log1p(parallel), math.log1p(near)


def _motion_in_video(c: Candidate) -> tuple[float, ...]:
    share = share_in_mean(c)
    return (0.0, 0.0) if share is None else (1.0, math.asinh(2 - 6 * max(share, 0)))
