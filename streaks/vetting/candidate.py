"""A fitted candidate, and the views of it that rivals share. Each is made when first asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streaks.clutter.psf import LineProfile
from streaks.clutter.residual import DEFECT, NO_DATA, Residual
from streaks.search.depth import Depth
from streaks.search.exact import Bins, Fit, bins_along
from streaks.search.segment import Segment
from streaks.search.strip import Strip, cut_strip
from streaks.vetting.tolerances import TOLERANCES as T

_BINS_PER_SIGMA = 1.5
_STRIP_WIDTHS = 10  # to each side: room for a dozen independent parallel lines
_TRIMS = np.arange(-1.5, 2.6, 0.5)[:, None]  # sigmas by which an end may differ from the fit's
_RARITY = 9  # chi-square for each e-fold of SNR: four fitted quantities sharpen, and counts fall
_PROBES = np.linspace(-0.9, 0.9, 25)  # of its half length, where the neighbours are asked
_PEAKS = np.linspace(-0.9, 0.9, 7)  # of its half length, where a tapered curve may peak
_TAPERS = np.array([0.15, 0.35, 0.6, 1.1])  # and the sigmas of its two sides
_TAPER_FREEDOMS = 1.5  # what those cost, beside a width of its own
_AROUND_BINS = 40  # to each half: more would cost time and tell no more
_PIECE_WIDTHS = 5  # the shortest piece of a strip
_CLOSE_WIDTHS = 3  # to each side, where the sky must be seen
_FILAMENTS = np.array([2, 3.5, 5, 7])  # their widths, as powers of `widest_sharp`
_FAINTEST_WING = 20  # the noise over the light that is left outside a claim
_CLEAR_WIDTHS = 1.5  # from a point of light, where it has ended
_LEAST_WEIGHT = 0.2  # of the fullest sample's: one with less is not boosted further
SLOW_WIDTHS = T.shortest_widths + 1.5  # a shorter streak is rare, and hardly longer than a blend


class LightCurve(NamedTuple):
    chi_square: float
    shape: np.ndarray  # at the bins of `Candidate.around`


class Across(NamedTuple):
    v: np.ndarray
    root: np.ndarray  # of each bin's weight
    light: np.ndarray  # in units of each bin's noise
    background: np.ndarray  # [place along the segment, bin]

    def contest(self, own: np.ndarray, rivals: np.ndarray) -> tuple[float, float, float]:
        """The chi-square of a profile, of the best rival, and of the two together."""
        shapes = np.vstack([own, rivals]) * self.root
        plane = np.linalg.qr(np.c_[self.root, self.root * self.v])[0]  # level and slope are free
        shapes -= shapes @ plane @ plane.T
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-9)
        scores, overlap = shapes @ self.light, shapes[1:] @ shapes[0]
        added = np.maximum(scores[0] - overlap * scores[1:], 0) ** 2 / np.maximum(
            1 - overlap**2, 1e-9
        )
        return max(scores[0], 0) ** 2, np.max(scores[1:] ** 2), np.max(scores[1:] ** 2 + added)


@dataclass(frozen=True)
class Candidate:
    residual: Residual
    depth: Depth
    fit: Fit  # describes it
    matched: Fit  # decides whether it is significant; never narrower than the search's filter

    @property
    def segment(self) -> Segment:
        return self.fit.segment

    @property
    def threshold(self) -> float:
        return self.depth.threshold

    @cached_property
    def excess(self) -> float:
        return self.depth.excess(self.matched.segment)

    @property
    def snr(self) -> float:
        return self.matched.snr / self.excess

    @property
    def is_significant(self) -> bool:
        is_described = self.fit.snr > self.threshold - 2  # or the narrower fit has lost it
        return is_described and self.snr >= self.threshold

    @property
    def trust(self) -> float:
        """What a chi-square of the pixels is worth, given their correlation and a model's flaws."""
        return 1 / (self.excess**2 * (1 + (self.snr / T.trusted_snr) ** 2))

    @property
    def cost(self) -> float:
        """Of an even, straight streak. A brighter one is rarer, and its place is more exact."""
        seen = self.matched.snr * math.sqrt(self.trust)
        return self.threshold**2 + _RARITY * math.log(max(seen / self.threshold, 1))

    def shortfall(self, noise: float) -> float:
        """The chi-square that it lacks if lines like it vary `noise` times as much."""
        return self.threshold**2 - (self.snr / noise) ** 2

    @property
    def width(self) -> float:
        """The FWHM of the candidate, or of the search's filter if that is wider."""
        return max(self.segment.fwhm, self.residual.filtered.fwhm)

    @cached_property
    def psf(self) -> LineProfile:
        return self.residual.psf.across(*self.segment[:3])

    @cached_property
    def breadth(self) -> float:
        """Its width over the PSF's, less what noise may have added."""
        usual = max(self.residual.filtered.sigma, self.psf.sigma)
        return self.segment.sigma / usual * (1 - 1 / max(self.fit.snr, 1))

    @property
    def is_broad(self) -> bool:
        return self.breadth > T.widest_sharp**2

    @cached_property
    def point_snr(self) -> float:
        """What a typical stretch of it reaches in the filtered image, to compare with stars."""
        return self.fit.amplitude * math.sqrt(2 * math.pi) * self.segment.sigma

    @cached_property
    def ridge(self) -> float:
        """Its height in the frame's units."""
        return self.fit.amplitude * self.residual.noise.near(*self.segment[:2])

    @property
    def is_glaring(self) -> bool:
        return self.ridge > T.glaring * self.residual.pixel_noise and self.snr > 2 * self.threshold

    @property
    def saturation(self) -> float:
        """Its ridge over the frame's brightest peaks: near 1 if it may be saturated."""
        return self.ridge / self.residual.brightest

    @property
    def is_new(self) -> bool:
        """Whether the neighbouring frames show bare sky along most of it."""
        return self.share_that(self.residual.fixed_sky.lacks) > T.most_of_a_line

    def share_that(self, test: Callable[[np.ndarray, np.ndarray, float], np.ndarray]) -> float:
        """The share of its length at which the neighbours' sky passes a test of `FixedSky`."""
        if not self.residual.fixed_sky.views:
            return 0.0
        x, y = self.segment.point(self.segment.half * _PROBES)
        return float(test(x, y, self.point_snr).mean())

    @cached_property
    def around(self) -> Bins:
        """The light along the segment and a little past its ends."""
        segment = self.segment
        half, size = (
            segment.half + 4 * segment.sigma,
            max(segment.sigma / 2, segment.half / _AROUND_BINS),
        )
        return bins_along(self.residual, segment, -half, half, size)

    @cached_property
    def even(self) -> LightCurve:
        """The best light curve that is level, and whose ends are as sharp as the PSF."""
        segment, u = self.segment, self.around.u
        ends, blur = segment.half - segment.sigma * _TRIMS, max(segment.sigma, 0.5)
        shapes = ndtr((u + ends) / blur)[:, None] * ndtr((ends - u) / blur)
        return best_shape(self.around, shapes.reshape(-1, len(u)))

    @cached_property
    def tapered(self) -> LightCurve:
        """The best light curve that rises to one peak and falls."""
        half, u = self.segment.half, self.around.u
        offset = (u - half * _PEAKS[:, None]) / half
        sides = np.exp(-0.5 * (offset / _TAPERS[:, None, None]) ** 2)
        shapes = np.where(offset < 0, sides[:, None], sides)
        return best_shape(self.around, shapes.reshape(-1, len(u)))

    @cached_property
    def explained(self) -> float:
        """The chi-square that the best streak explains, less what that streak costs."""
        # Width and taper together are what galaxies have, and a meteor only when it saturates.
        wider = max(self.breadth - 1, 0) * (self.saturation < T.saturated_share)
        best = self.trust * self.even.chi_square - T.freedom_cost * min(wider, 1)
        if self.segment.length > T.shortest_tapered_widths * self.width:
            cost = T.freedom_cost * (_TAPER_FREEDOMS + min(wider / (T.widest_sharp - 1), 2))
            best = max(best, self.trust * self.tapered.chi_square - cost)
        # Few objects are so slow that their streak is hardly longer than a blend.
        slow = max(SLOW_WIDTHS - self.segment.length / self.width, 0)
        return best - self.cost - T.freedom_cost * slow

    @cached_property
    def strip(self) -> Strip:
        """The segment and its surroundings, in up to four pieces."""
        size = max(self.segment.sigma / _BINS_PER_SIGMA, 0.5)
        pieces = min(max(int(self.segment.length / (_PIECE_WIDTHS * self.width)), 1), 4)
        return cut_strip(self.residual, self.segment, _STRIP_WIDTHS * self.width, size, pieces)

    @cached_property
    def parallels(self) -> tuple[np.ndarray, np.ndarray]:
        """Signal and weight of the same profile, laid on each of the strip's bins."""
        return self.strip.matched(self.segment.sigma)

    @property
    def is_hemmed_in(self) -> bool:
        """Whether most of the sky close beside it, on either side, is claimed or blank."""
        weight = self.parallels[1]
        return bool(
            weight[np.abs(self.strip.v) < _CLOSE_WIDTHS * self.width].min() < weight.max() / 3
        )

    @cached_property
    def across(self) -> Across:
        """The sky across the segment as it was, with the background and the structure put back."""
        segment, strip, residual = self.segment, self.strip, self.residual
        near = np.abs(strip.v) < _STRIP_WIDTHS / 2 * self.width
        v, root = strip.v[near], np.sqrt(strip.pixels.sum(axis=0)[near])
        x, y = segment.grid(
            segment.half * np.linspace(-0.95, 0.95, 9 if segment.half < 100 else 25), v
        )
        sky = residual.background.at(x, y)
        sky = (sky - sky[:, :1]) / residual.noise.at(x[:, len(v) // 2], y[:, len(v) // 2])[:, None]
        removed = (sky + residual.structure_at(x, y)).mean(axis=0)
        light = strip.total.sum(axis=0)[near] / np.maximum(root, 1e-9) + root * removed
        return Across(v, root, light / self.excess, sky)

    @cached_property
    def narrowness(self) -> float:
        """The chi-square by which the PSF's width, alone or on a swell, beats a filament."""
        if self.is_glaring and (self.open_ends == 2 or self.saturation > T.saturated_share):
            return math.inf
        v, psf = self.across.v, self.psf.sigma
        if not self.residual.psf.is_measured:
            psf = min(self.segment.sigma, 2 * psf)
        widths = psf * T.widest_sharp ** _FILAMENTS[:, None, None]
        filaments = np.exp(-0.5 * ((v - psf * np.array([-1, 0, 1])[:, None]) / widths) ** 2)
        own = np.exp(-0.5 * (v / min(psf, self.segment.sigma)) ** 2)
        alone, rival, _ = self.across.contest(own, filaments.reshape(-1, len(v)))
        both = self.across.contest(own, filaments[2:].reshape(-1, len(v)))[2]
        return (max(alone, both - T.freedom_cost) - rival) / (1 + both / (2 * T.trusted_snr) ** 2)

    @property
    def core(self) -> float:
        """How far from the line its Gaussian profile is over a twentieth of the noise."""
        return max(
            self.segment.sigma
            * math.sqrt(2 * math.log(_FAINTEST_WING * max(self.fit.amplitude, 1))),
            1.5,
        )

    @cached_property
    def reach(self) -> float:
        """How far from the line its light matters: wings included, but not a streak beside it."""
        v, middle = self.strip.v, len(self.strip.v) // 2
        signal, weight = self.parallels
        error = np.maximum(weight, 1e-9) ** -0.5
        level, wings, valley = signal * error**2, self.core, math.inf
        for side in (slice(middle, None), slice(middle, None, -1)):
            falling = level[side]
            # Wings fall faster than this; a plateau is a streak that crosses at a shallow angle.
            steadied = falling * np.sqrt(np.abs(v[side]))
            ended = (falling < 2 * error[side])[:-1] | (steadied[1:] > steadied[:-1])
            ended[: int(1.5 * _BINS_PER_SIGMA) + 1] = False
            stop = int(ended.argmax()) or middle
            wings = max(wings, float(v[middle + stop]) - self.segment.sigma)
            beyond = falling[stop : stop + int(3 * _BINS_PER_SIGMA)].max() - falling[stop]
            if beyond > T.clear_sigmas * error[side][stop] and falling[stop] > 0:
                valley = min(valley, float(v[middle + stop]))
        return min(wings, valley)

    @cached_property
    def open_ends(self) -> int:
        """How many ends lie at the edge of the data."""
        return sum(self.is_open(end) for end in (-1, 1))

    def is_open(self, end: int) -> bool:
        """Whether the data stop just past the end at u = `end` * half."""
        beyond = self.segment.point(end * (self.segment.half + _CLEAR_WIDTHS * self.width))
        return self.residual.is_blank_at(*beyond)

    def is_blank_beside(self, left: float) -> bool:
        """Whether a parallel line, this far to the left, runs outside the data."""
        line = self.segment.shifted(left)
        places = (line.point(k * line.half) for k in (0, -0.6, 0.6))
        return all(self.residual.is_blank_at(*place, NO_DATA | DEFECT) for place in places)

    @cached_property
    def as_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Along the segment: u, the filtered image, and what an even streak would put in it."""
        residual, sigma = self.residual, self.residual.filtered.sigma
        segment = self.matched.segment._replace(sigma=sigma)
        size = segment.length / max(round(segment.length / sigma), 1)
        half = segment.half + 3 * size
        bins = bins_along(residual, segment, -half, half, size)
        taps = np.exp(-0.5 * (np.arange(-3, 4) * size / sigma) ** 2) / (np.sqrt(np.pi) * sigma)
        even = np.where(np.abs(bins.u) < segment.half, bins.weight, 0)
        seen, weight, even = (
            np.convolve(a, taps, "valid") for a in (bins.signal, bins.weight, even)
        )
        # As in the filtered image, a sample with little weight keeps a variance near 1.
        boost = np.sqrt(weight.max() / np.maximum(weight, _LEAST_WEIGHT * weight.max() + 1e-9))
        return bins.u[3:-3], seen * boost, np.sqrt(weight * even) * boost

    def spots(self, most: int) -> list[float]:
        """The places of the strongest star-like peaks along the segment."""
        u, seen, _ = self.as_points
        seen, found = seen.copy(), list[float]()
        while len(found) < most and seen.max() > self.threshold / 2:
            found.append(float(u[seen.argmax()]))
            seen[np.abs(u - found[-1]) < _CLEAR_WIDTHS * self.width] = 0
        return found


def best_shape(bins: Bins, shapes: np.ndarray) -> LightCurve:
    """Of the rows of `shapes`, the one whose multiple explains the most."""
    signal = np.maximum(shapes @ bins.signal, 0)
    gains = signal**2 / np.maximum(shapes**2 @ bins.weight, 1e-9)
    return LightCurve(float(gains.max()), shapes[gains.argmax()])
