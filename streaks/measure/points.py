"""The objects that the telescope followed: dots that the stars' trails do not explain."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.clutter.residual import Residual
from streaks.clutter.trails.motion import compact_sources
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import scatter
from streaks.frames.frame import Frame
from streaks.measure.deblending import deblended
from streaks.measure.point import Point
from streaks.measure.sharpness import sharp_pixels
from streaks.search.segment import Segment
from streaks.search.settings import SearchSettings
from streaks.search.threshold import peak_threshold
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason

_NEAREST_TRAILS = 15  # whose direction and length hold at a place, since the field may turn
_BRIGHTEST_TRAILS = 40  # that are used at all: fainter ones have poor directions
_MOST_PEAKS = 80  # that are fitted: a geostationary cluster holds about a dozen objects
# Filtered noise has this times h exp(-h^2 / 2) peaks over height h, in each square of one sigma.
_NOISE_PEAKS = 0.5 / (2 * math.pi) ** 1.5
_BIN_SIGMA = 0.8  # of the light along a trail: fine enough to show a dot
_SCINTILLATION = 0.1  # of its light, by which a trail varies along its length
_RIPPLE = 0.35  # of the trail beneath it: a lower bump may be the trail's own
_TRAIL_COST = 3.0  # chi-square that trails must gain to be believed: most of the sky has none
_SHORTEST_TRAIL_FWHM = 1.5  # a shorter one is no different from a dot
_FAINTEST_TRAIL = 0.1  # of a dot's height: less may be the dot's own wings
_FLAGGED_TRAIL = 0.2  # of a dot's height: on a brighter trail it is flagged
_FEWEST_KNOTS = 4  # dots on trails: chance seldom puts so many there
_VISIBLE_TRAIL_SNR = 4.0  # the SNR, in the length of one PSF, from which a trail cannot be missed
_FLANK_SIGMAS = 3.5  # from a peak along the trail, where a dot's own light has gone
_PEAK_SLACK = 0.3  # under the threshold: what a peak loses by lying between pixels
_BUMP_SLACK = 1.5  # the same for a bump on a trail, from which noisy flanks were subtracted
_WHOLE_DOT = 0.6  # of its weight: a dot with less is the rim of something that was masked
_APERTURE_SNR = 20.0  # from which the flux is summed in an aperture, instead of fitted
_CENTRING_PX = 0.03  # the error of a bright dot, whose shape is not the model's
_APERTURE_FWHM = 2.5  # its radius
# A dot must fit the PSF better than a hot pixel, a galaxy or ghost, and a particle's track do.
# Each is given as its length and width over the PSF's, and its direction.
_OTHER_SHAPES = ((0.45, 0.45, 0.0), (2.2, 2.2, 0.0), *((2.0, 0.4, k * np.pi / 6) for k in range(6)))


class _Pixels(NamedTuple):
    """Those around a peak, in the axes of a trail through it."""

    u: np.ndarray
    v: np.ndarray
    light: np.ndarray


class _Dot(NamedTuple):
    point: Point
    trail_share: float  # the height of the trail that it touches, over its own


def find_points(
    residual: Residual,
    findings: Sequence[Finding],
    flags: Sequence[str],
    frame: Frame,
    settings: SearchSettings,
) -> list[Point]:
    """The dots of a frame whose `flags` say that its stars are trailed, strongest first."""
    if "trailed_stars" not in flags or "slew" in flags:
        return []
    trails = _star_trails(residual, findings)
    if not trails:
        return []
    n_trails, trails = len(trails), trails[:_BRIGHTEST_TRAILS]
    sigma = float(np.quantile([trail.sigma for trail in trails], 0.3))  # Blends are wider.
    image = residual.with_stars()
    is_bad = residual.flags & (NO_DATA | DEFECT) != 0
    image[is_bad] = np.nan  # Beside a blank pixel, a bright dot would look sharp.
    is_bad |= sharp_pixels(image, FWHM_PER_SIGMA * sigma)
    image[is_bad] = 0
    smooth = ndimage.gaussian_filter(image, sigma, truncate=3) * (2 * math.sqrt(math.pi) * sigma)
    noise = _noise(smooth, trails[0].angle, sigma)
    image /= noise
    smooth /= noise
    image[is_bad] = np.nan
    is_sought = np.zeros(image.shape, bool)
    is_sought[settings.box(image.shape)] = True
    threshold = dot_threshold(image.size, sigma, settings.false_alarms)
    streaks = [finding for finding in findings if not finding.reason]
    dots: list[_Dot] = []
    for trail in _peaks(smooth, trails, sigma, threshold)[:_MOST_PEAKS]:
        unit = noise * float(residual.noise.at(trail.x, trail.y))
        is_known = any(math.dist((p.x, p.y), trail[:2]) < p.fwhm for p, _ in dots)
        is_known |= any(_is_on(trail, streak) for streak in streaks)
        if is_sought[int(trail.y), int(trail.x)] and not is_known:
            dots += filter(None, [_measure_dot(image, trail, threshold, unit, frame)])
    if len(dots) > n_trails:  # Then the dots are the stars, and the trails are satellites.
        return []
    seen = [dot.point for dot in dots]
    for index, (point, share) in enumerate(dots):
        unit = noise * float(residual.noise.at(point.x, point.y))
        point, apart = deblended(point, seen, image, unit)
        dots[index] = _with_trail_flag(point, share if apart is None else apart)
    return sorted(_without_knots(dots), key=lambda point: -point.snr)


def _with_trail_flag(point: Point, share: float) -> _Dot:
    flags = ("on_trail",) * (share > _FLAGGED_TRAIL) + point.flags
    return _Dot(replace(point, flags=flags), share)


def _without_knots(dots: list[_Dot]) -> list[Point]:
    """A mount that moves unevenly leaves a bright knot in every star's trail.

    A faint star may show as its knot alone. So in such a frame a dot is believed only if it has no
    trail, and is so bright that one would have shown.
    """
    shares = [dot.trail_share for dot in dots if dot.trail_share > _FAINTEST_TRAIL]
    if len(shares) < max(_FEWEST_KNOTS, len(dots) / 3):
        return [dot.point for dot in dots]
    faintest = _VISIBLE_TRAIL_SNR / np.quantile(shares, 0.25)
    return [point for point, share in dots if share <= _FAINTEST_TRAIL and point.snr > faintest]


def _star_trails(residual: Residual, findings: Sequence[Finding]) -> list[Segment]:
    """Brightest first. Short ones were never candidates, and are among the sources."""
    trailed = sorted((f for f in findings if f.reason == Reason.TRAILED_STAR), key=lambda f: -f.snr)
    long = [finding.segment for finding in trailed]
    elongated = compact_sources(residual.sources, residual.filtered.fwhm)[0]
    short = [
        Segment(x, y, angle, length / 2, fwhm / FWHM_PER_SIGMA)
        for x, y, angle, length, fwhm, *_ in elongated.tolist()
    ]
    return max(long, short, key=len)


def _noise(smooth: np.ndarray, angle: float, sigma: float) -> float:
    """From differences along the trails, in which the faint ones cancel."""
    here, there = (image[::4, ::4] for image in _flanks(smooth, angle, 2.5 * sigma))
    is_sky = (here != 0) & (there != 0) & (here + there < 4)
    noise = scatter((here - there)[is_sky]) / math.sqrt(2)
    return noise if noise > 0 else 1.0


def _peaks(
    smooth: np.ndarray, trails: list[Segment], sigma: float, threshold: float
) -> list[Segment]:
    """The trail that a star would leave, through each peak that falls off along it both ways."""
    known = np.array(trails)
    # On the slope of a trail a dot is no local maximum until the trail is taken away.
    flanks = _flanks(smooth, float(_median_direction(known[None, :, 2])[0]), _FLANK_SIGMAS * sigma)
    bumps = smooth - np.maximum(np.maximum(*flanks), 0)
    y, x = np.hstack(
        [summits(smooth, threshold - _PEAK_SLACK), summits(bumps, threshold - _BUMP_SLACK)]
    )
    nearest = np.hypot(x[:, None] - known[:, 0], y[:, None] - known[:, 1]).argsort(axis=1)
    angles, halves = known[nearest[:, :_NEAREST_TRAILS], 2:4].transpose(2, 0, 1)
    angle, half = _median_direction(angles), np.median(halves, axis=1)
    reach = _FLANK_SIGMAS * sigma * np.array([[-1], [1]])
    places = y + reach * np.sin(angle), x + reach * np.cos(angle)
    flank = ndimage.map_coordinates(smooth, places, order=1, mode="nearest").max(axis=0)
    rise = smooth[y, x] - (1 + _RIPPLE / 2) * np.maximum(flank, 0)
    rise[2 * half < _SHORTEST_TRAIL_FWHM * FWHM_PER_SIGMA * sigma] = 0
    rise[smooth[y, x] < threshold - _PEAK_SLACK] = 0
    rows = np.c_[x, y, angle, half][np.argsort(-rise)][: np.sum(rise > threshold / 4)]
    return [Segment(x, y, angle, half, sigma) for x, y, angle, half in rows.tolist()]


def _median_direction(angles: np.ndarray) -> np.ndarray:
    """The median of each row of directions, taken modulo half a turn."""
    mean = np.angle(np.exp(2j * angles).sum(axis=1)) / 2
    return mean + np.median((angles - mean[:, None] + np.pi / 2) % np.pi - np.pi / 2, axis=1)


def _flanks(image: np.ndarray, angle: float, distance: float) -> list[np.ndarray]:
    """What lies this far from each pixel, one way and the other."""
    dx, dy = round(distance * math.cos(angle)), round(distance * math.sin(angle))
    return [np.roll(image, (way * dy, way * dx), (0, 1)) for way in (-1, 1)]


def dot_threshold(pixels: int, sigma: float, count: float) -> float:
    """The height above which white noise, filtered with a Gaussian, has this many peaks."""
    return peak_threshold(_NOISE_PEAKS * pixels / sigma**2, 1.0, count)


def summits(image: np.ndarray, lowest: float) -> np.ndarray:
    """The rows and the columns of the peaks above `lowest`."""
    y, x = np.array(np.divmod(np.flatnonzero(image[1:-1, 1:-1] > lowest), image.shape[1] - 2)) + 1
    for i, j in (0, 1), (1, 0), (1, 1), (1, -1):
        is_top = image[y, x] >= np.maximum(image[y + i, x + j], image[y - i, x - j])
        y, x = y[is_top], x[is_top]
    return np.array([y, x])


def _is_on(peak: Segment, streak: Finding) -> bool:
    u, v = streak.segment.locate(peak.x, peak.y)
    return abs(u) < streak.segment.half + peak.fwhm and abs(v) < streak.segment.fwhm


def _pixels_around(image: np.ndarray, trail: Segment) -> _Pixels:
    along, across = min(trail.length, 40 * trail.sigma) + 4 * trail.sigma, 3 * trail.fwhm
    cos, sin = abs(math.cos(trail.angle)), abs(math.sin(trail.angle))
    wide, high = along * cos + across * sin, along * sin + across * cos
    left, bottom = max(math.floor(trail.x - wide), 0), max(math.floor(trail.y - high), 0)
    light = image[bottom : math.ceil(trail.y + high), left : math.ceil(trail.x + wide)]
    y, x = np.arange(len(light))[:, None], np.arange(light.shape[1])
    u, v = trail.locate(left + x, bottom + y)
    kept = (np.abs(u) < along) & (np.abs(v) < across) & np.isfinite(light)
    return _Pixels(u[kept], v[kept], light[kept].astype(float))


def _dot_snr(pixels: _Pixels, trail: Segment, threshold: float) -> tuple[float, np.ndarray] | None:
    """The SNR of a dot, given that any number of stars may trail through the same lane.

    The second value is those trails' light on each pixel. The answer is None under the threshold.
    """
    from scipy.optimize import nnls

    sigma, size = trail.sigma, _BIN_SIGMA * trail.sigma
    bins = np.rint((pixels.u - pixels.u.min()) / size).astype(int)
    profile = np.exp(-0.5 * (pixels.v / sigma) ** 2)
    weight = np.maximum(np.bincount(bins, profile**2), 1e-9)
    light = np.bincount(bins, profile * pixels.light) / weight
    u = pixels.u.min() + size * np.arange(len(weight))
    level = np.maximum(ndimage.median_filter(light, 15), 0)
    inverse_error = (1 / weight + (_SCINTILLATION * level) ** 2) ** -0.5
    boxes = _trail_shapes(u, trail)
    design, seen = (
        np.c_[boxes, np.exp(-0.5 * (u / sigma) ** 2)] * inverse_error[:, None],
        light * inverse_error,
    )
    dot, most_steps = design[:, -1], 30 * design.shape[1]

    dot_alone = seen @ seen - max(dot @ seen, 0) ** 2 / (dot @ dot + 1e-300)
    heights, misfit = nnls(design, seen, maxiter=most_steps)
    dot_and_trails, trails = misfit**2 + _TRAIL_COST, boxes @ heights[:-1]
    best = min(dot_alone, dot_and_trails)
    # The joint fit without its dot bounds the misfit of trails alone, which mostly saves a fit.
    without_dot = min(seen @ seen, dot_and_trails + heights[-1] ** 2 * (dot @ dot))
    if heights[-1] < _RIPPLE * np.interp(0, u, trails) or without_dot - best < threshold**2:
        return None
    without_dot = min(
        without_dot, nnls(design[:, :-1], seen, maxiter=most_steps)[1] ** 2 + _TRAIL_COST
    )
    if without_dot - best < threshold**2:
        return None
    beneath = np.interp(pixels.u, u, trails) * (dot_and_trails < dot_alone)
    # The trails need not run through the dot's very middle, so each lane gets its own share.
    lanes = np.rint(pixels.v - pixels.v.min()).astype(int)
    away = beneath * (np.abs(pixels.u) > 1.5 * trail.fwhm)
    prior = 1.0 + 1e-3 * np.sum(away**2) / (lanes.max() + 1)
    shares = np.bincount(lanes, away * (pixels.light - beneath * profile))
    shares = shares / (np.bincount(lanes, away**2) + prior)
    return math.sqrt(without_dot - best), beneath * (profile + shares[lanes])


def _trail_shapes(u: np.ndarray, trail: Segment) -> np.ndarray:
    """[bin, trail]: one that begins in each bin, one that ends in each, and one centred on 0."""
    index, half = np.arange(len(u)), trail.half / trail.sigma
    lags = _BIN_SIGMA * np.arange(1 - len(u), len(u))
    begun, ended = np.diff(special.ndtr(np.add.outer([-2 * half, 0, 2 * half], lags)), axis=0)
    lag = index[:, None] - index + len(u) - 1
    (centred,) = np.diff(special.ndtr(np.add.outer([-half, half], u / trail.sigma)), axis=0)
    return np.c_[begun[lag], ended[lag], centred]


def _measure_dot(
    image: np.ndarray, trail: Segment, threshold: float, unit: float, frame: Frame
) -> _Dot | None:
    """`unit` is the frame's units in one of `image`."""
    if len((pixels := _pixels_around(image, trail)).u) < 10 * trail.sigma**2:
        return None
    if not (found := _dot_snr(pixels, trail, threshold)):
        return None
    snr, beneath = found
    sigma, radius = trail.sigma, np.hypot(pixels.u, pixels.v)
    near = radius < _APERTURE_FWHM * trail.fwhm
    u, v, light = pixels.u[near], pixels.v[near], (pixels.light - beneath)[near]
    du = dv = 0.0
    for _ in range(12):
        shape = np.exp(-((u - du) ** 2 + (v - dv) ** 2) / (2 * sigma**2))
        total, pulls = max(float(shape @ light), 1e-9), shape * light
        du, dv = (
            min(max(at + 1.5 * float((axis - at) @ pulls) / total, -sigma), sigma)
            for axis, at in ((u, du), (v, dv))
        )

    def match(long: float, short: float, angle: float) -> float:
        z = ((u - du) + 1j * (v - dv)) * np.exp(-1j * angle) / sigma
        model = np.exp(-0.5 * ((z.real / long) ** 2 + (z.imag / short) ** 2))
        return model @ light / math.sqrt(model @ model + 1e-9)

    is_whole = shape @ shape > _WHOLE_DOT * np.pi * sigma**2
    if not is_whole or match(1, 1, 0) < max(0.8 * threshold, *(match(*r) for r in _OTHER_SHAPES)):
        return None
    # The profile is the more precise, and an aperture the more faithful to the wings.
    fitted, fitted_err = (2 * np.pi * sigma**2 / (shape @ shape) * n for n in (total, 1.0))
    fitted_err *= math.sqrt(shape @ shape)
    summed = light.sum() + fitted * max(1 - shape.sum() / (2 * np.pi * sigma**2), 0)
    is_bright = fitted > _APERTURE_SNR * math.sqrt(len(light))
    flux, flux_err = (summed, math.sqrt(len(light))) if is_bright else (fitted, fitted_err)
    x, y = trail.shifted(dv).point(du)
    error = math.hypot(math.sqrt(2) * sigma / snr, _CENTRING_PX)
    top = frame.pixels[round(trail.y), round(trail.x)]
    is_in_lane = (np.abs(pixels.v) < sigma) & (radius < 2 * trail.fwhm)
    share = beneath[is_in_lane].max(initial=0) * (shape @ shape) / total
    is_saturated = frame.saturation is not None and bool(top >= frame.saturation)
    point = Point(
        x=float(x),
        y=float(y),
        x_err=error,
        y_err=error,
        snr=snr,
        flux=float(unit * flux),
        flux_err=float(unit * flux_err),
        fwhm=trail.fwhm,
        trail_length=trail.length,
        trail_angle=math.degrees(trail.angle) % 180,
        flags=("saturated",) * is_saturated,
    )
    return _Dot(point, float(share))
