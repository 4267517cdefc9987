"""A set of lanes as a profile across them, times each lane's light curve along it.

The sky under a streak is no part of either. A profile is a mean over the whole length, in which
stars have no weight and a nebula has little. A light curve departs from steady only as far as the
data demand, and again gives little weight to where the sky is not smooth.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import median
from streaks.measure.light import spots
from streaks.measure.light.blurring import line_end, wing_transfer
from streaks.measure.light.curves import smoothest
from streaks.measure.light.lanes import Lane, least_reach
from streaks.measure.light.moffat import line_profile
from streaks.measure.light.periodic import repeated
from streaks.measure.light.profile import Profile
from streaks.measure.light.scatter import Scatter
from streaks.measure.light.strip import Strip, grey

_ROUNDS = 2, 6  # the fewest and the most
_SETTLED = 1.0  # of the scatter: the largest change of the light in a last round
_WIDEST_STAR_PX = 6.0  # of FWHM: a wider lane is defocused or saturated, unlike the stars
_WINDOW_FWHM = 3.0  # to each side of a lane, in which a cut's sky is taken for a parabola
_STRUCTURE_FWHM = 6.0  # the length over which a nebula's or a galaxy's error does not average out
_CURVATURE_ERROR = 0.4  # of the sky's curvature in a cut: the error of taking it for a parabola
_SHAPE_ERROR = 0.02, 0.15  # of a lane's light: the least and the most misfit that is its own
_SHAPE_SPREAD = 8.0  # of the square of that misfit: its greatest over its lower quartile
_MISFIT_SIGMA = 3.0  # by which a star on a streak stands out from the streak's own scatter
_FLASH_ERROR = 0.4  # of a flash: the most that a first fit leaves at its sharp edges
_SHAKEN_FWHM = 0.03  # the RMS of a lane's place, from which it is shaken
_BRIGHTEST_FLASH = 2.5  # times the usual one: a brighter spot on the line is a star
_FLARE = 2.0  # times a lane's usual light, from which it is flaring
_EDGE_FWHM = 2.0  # within which an end is at the frame's edge
_END_SIGMA = 4.0  # by which the light must go on past a reported end
_STEP_SIGMA = 4.0  # at which the largest step must be measurable, for a lane to be moved or widened
_MOST_SHIFT_FWHM, _MOST_WIDENING = 0.5, 0.25  # in one round, within which a step is linear
_FAINTEST_TAIL = 0.03  # of a lane's level: light past its end counts while it stays above this


def _past_the_edge(strip: Strip, lane: Lane) -> Lane:
    """A lane that ends at the frame's edge goes on, and its wings still reach in."""
    core = strip.between(lane.centre - lane.fwhm, lane.centre + lane.fwhm)
    inside = strip.cuts[strip.is_inside[:, core].all(axis=1)]
    if len(inside) and lane.start - _EDGE_FWHM * lane.fwhm < inside[0]:
        lane = replace(lane, start=min(lane.start, strip.cuts[0] - _EDGE_FWHM * lane.fwhm))
    if len(inside) and lane.stop + _EDGE_FWHM * lane.fwhm > inside[-1]:
        lane = replace(lane, stop=max(lane.stop, strip.cuts[-1] + _EDGE_FWHM * lane.fwhm))
    return lane


class _Cuts(NamedTuple):
    """What each cut shows of a lane. A pair holds the values and their inverse variances."""

    gain: tuple[np.ndarray, np.ndarray]
    shift: tuple[np.ndarray, np.ndarray]  # This and the next are changes, times the gain.
    widening: tuple[np.ndarray, np.ndarray]
    structure: np.ndarray  # the chi-squared of the sky's own unevenness
    is_seen: np.ndarray


def _sum_of_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each cut, summed over the planes and rows."""
    return np.einsum("pcr,pcr->c", first, second)


class LaneFit:
    """`light` is the fitted model, and `left` what it leaves of the strip above the sky."""

    scatter: Scatter

    def __init__(self, strip: Strip, lanes: Sequence[Lane], reach: float) -> None:
        self.strip, self._reach = strip, reach
        self.lanes = lanes = [_past_the_edge(strip, lane) for lane in lanes]
        self._values, self.is_known = strip.values()
        self.star_fwhm = min(_WIDEST_STAR_PX, *(lane.fwhm for lane in lanes))
        self._profile = Profile(strip, lanes)
        self.gain = np.array([self._extent(lane) for lane in lanes])
        self.shift, self._widening, self._gain_weights = np.zeros((3, *self.gain.shape))
        shares = np.array(
            [each.peak * line_profile(strip.rows - each.centre, each.fwhm) for each in lanes]
        )
        self._shares = (shares / shares.sum(axis=0)).astype(np.float32)
        away = np.abs([strip.rows - lane.centre for lane in lanes]).min(axis=0)
        self._pad = math.ceil(2 * away.max() / strip.cut_step)
        self._padded_size = fft.next_fast_len(len(strip.cuts) + 2 * self._pad, real=True)
        waves = 2 * np.pi * fft.rfftfreq(self._padded_size, strip.cut_step)
        self._transfer = wing_transfer(away, waves, self.star_fwhm, lanes[0].beta)
        self._is_sky = self.is_known
        self._flash_heights: dict[int, float] = {}  # by lane
        # The flashing lanes whose light repeats, and those that also flash out of that period.
        self._periodic: set[int] = set()
        self._irregular: set[int] = set()
        self.strobes = np.zeros_like(self._values)
        self._render()
        for count in range(1, _ROUNDS[1] + 1):
            before = self.light
            self._find_stars(seeks_strobes=count == 2)
            if count == 1:  # The first curves need a profile of the right shape and colour.
                self._fit_profile(is_first=True)
            for index in range(len(lanes)):
                self._fit_curves(index)
            self._render()
            self._fit_profile()
            rows = strip.between(*self.sides)
            light = self.light[..., rows]
            change = (light - before[..., rows]) ** 2 / self.scatter.noise_variance(light)
            if count >= _ROUNDS[0] and change.max(initial=0) < _SETTLED**2:
                break
        self.scatter = Scatter.measure(self.light, self.left, self._is_sky)

    @property
    def sides(self) -> tuple[float, float]:
        """The distances across the strip at which the light ends."""
        pairs = zip(self.lanes, self.gain.max(axis=1), strict=True)
        reach = max(self._reach, *(least_reach(lane, gain) for lane, gain in pairs))
        centres, rows = [lane.centre for lane in self.lanes], self.strip.rows
        low = max(min(centres) - reach, rows[0] + self.strip.flank_px / 2)
        return low, min(max(centres) + reach, rows[-1] - self.strip.flank_px / 2)

    def unknown_light(self) -> np.ndarray:
        """The error of the light where a star or a nebula hides what a flashing lane does."""
        errors = np.zeros_like(self.gain)
        for index, lane in enumerate(self.lanes):
            is_along = self._extent(lane) > 0.5
            if lane.is_flashing and index not in self._periodic and is_along.any():
                size = math.ceil(self.star_fwhm / self.strip.cut_step)
                weight = size * ndimage.uniform_filter1d(self._gain_weights[index], size)
                usual = self.gain[index, is_along].var()
                errors[index] = is_along * np.sqrt(usual / (1 + usual * weight.clip(0)))
        if not errors.any():
            return np.zeros_like(self.light)
        return (errors.T @ self._shares).astype(np.float32) * self._profile.at(self._across)

    def _extent(self, lane: Lane) -> np.ndarray:
        """1 between a lane's ends and 0 beyond them, blurred by the PSF."""
        cuts, psf = self.strip.cuts, (self.star_fwhm, lane.beta)
        return line_end(cuts - lane.stop, *psf) - line_end(cuts - lane.start, *psf)

    def _render(self) -> None:
        strip = self.strip
        away = np.array([strip.rows - lane.centre for lane in self.lanes])
        widths = np.array([[lane.fwhm] for lane in self.lanes])
        count, pad, size = len(strip.cuts), self._pad, self._padded_size
        padded = np.pad(self.gain, ((0, 0), (pad, size - count - pad)), "edge").astype(np.float32)
        rows = strip.between(*self.sides)
        spectra = (self._shares.T[rows] @ fft.rfft(padded)) * self._transfer[rows]
        gain = np.ascontiguousarray(fft.irfft(spectra, size)[:, pad : pad + count].T)
        gain += np.gradient(gain, axis=0) * (strip.skew[:, rows] / np.float32(strip.cut_step))
        self._gain = np.zeros_like(strip.across)
        self._gain[:, rows] = gain.clip(0)
        # A wider core leaves the far wings as they are.
        spread = self._shares * away * np.exp(-0.5 * (away / (_WINDOW_FWHM * widths)) ** 2)
        moved = self.shift.T @ self._shares + self._widening.T @ spread
        self._across = strip.across - moved.astype(np.float32)
        self._subtract()

    def _subtract(self) -> None:
        rows = self.strip.between(*self.sides)
        self.light = np.zeros_like(self._values)
        self.light[..., rows] = self._gain[:, rows] * self._profile.at(self._across[:, rows], rows)
        self.left = self._values - self.strobes
        self.left[..., rows] -= self.light[..., rows]
        self.left -= self.strip.sky(self.left, self._is_sky, *self.sides)
        self.left *= self.is_known

    def _find_stars(self, seeks_strobes: bool) -> None:
        strip, fwhm = self.strip, self.star_fwhm
        self.scatter = Scatter.measure(self.light, self.left, self._is_sky)
        found, self._noise_excess = spots.find_spots(strip, self.left, self.is_known, fwhm)
        # What the streak's own scatter could have made is no star.
        light = spots.brightest_near(strip, self.light, found, fwhm / 2)
        is_star = found.peak > _MISFIT_SIGMA * grey(self.scatter.misfit(light))
        noise = np.sqrt(self.scatter.noise_variance(light).mean(axis=0))
        is_star &= found.sigma > _MISFIT_SIGMA * noise
        is_beside = np.ones(len(is_star), bool)
        for index, lane in enumerate(self.lanes):
            is_on = spots.in_line(found, lane.centre + self.shift[index, found.cut], lane.fwhm)
            is_beside &= ~is_on
            is_star &= ~self._is_own(index, found, is_on, is_star)
        if seeks_strobes:
            is_beside &= found.along > min(lane.start for lane in self.lanes)
            is_beside &= found.along < max(lane.stop for lane in self.lanes)
            for flashes in spots.strobe_rows(strip, found[is_star & is_beside], fwhm):
                self.strobes += spots.strobe_light(strip, self.left, self.is_known, flashes, fwhm)
        is_covered = spots.covered(strip, found[is_star], fwhm) | (self.strobes > 1)
        variance = self.scatter.noise_variance(self.light).mean(axis=0)
        is_covered |= spots.hot_pixels(strip, self.left, variance, fwhm)
        self._is_sky = self.is_known & ~is_covered
        self._subtract()

    def _is_own(
        self, index: int, found: spots.Spots, is_on: np.ndarray, is_star: np.ndarray
    ) -> np.ndarray:
        """Which spots are a lane's flares, flashes or ends. Many in line make it a flashing one."""
        lane = self.lanes[index]
        is_along = (found.along > lane.start) & (found.along < lane.stop)
        to_end = np.minimum(np.abs(found.along - lane.start), np.abs(found.along - lane.stop))
        is_end = (to_end < 2 * lane.fwhm) & (found.peak < lane.peak * self.gain[index].max())
        starlike = is_along & is_star & found.is_plain & ~is_end
        if spots.are_flashes(self.strip, found, is_on & starlike, starlike, lane.fwhm):
            lane = self.lanes[index] = replace(lane, is_flashing=True)
            self._irregular |= self._periodic & {index}
        if index in self._periodic - self._irregular:
            light = grey(spots.brightest_near(self.strip, self.light, found, lane.fwhm))
            return (is_on & is_end) | (found.peak < np.where(is_on, 1, _FLASH_ERROR) * light)
        if lane.is_flashing:
            brightest = ndimage.maximum_filter1d(grey(self.light.max(axis=1)), 3)[found.row]
            if index not in self._flash_heights:  # Once they are fitted, they are no spots.
                self._flash_heights[index] = self._flash_height(lane, found[is_on & starlike])
            is_flash = (
                is_on & is_along & (found.peak < _BRIGHTEST_FLASH * self._flash_heights[index])
            )
            return is_flash | (is_on & is_end) | (found.peak < _FLASH_ERROR * brightest)
        # What is left of a flare, or of a line that the seeing shakes, is round in places.
        light = grey(spots.brightest_near(self.strip, self.light, found, lane.fwhm))
        is_lit = self._extent(lane) > 0.5
        is_shaken = is_lit.any() and self.shift[index, is_lit].std() > _SHAKEN_FWHM * lane.fwhm
        is_flaring = self.gain[index, found.cut] > _FLARE * median(self.gain[index, is_lit])
        is_left = (is_shaken | is_flaring) & (found.peak < _FLASH_ERROR * light)
        return is_left | (is_on & (is_end | (is_along & found.is_drawn_out)))

    def _flash_height(self, lane: Lane, flashes: spots.Spots) -> float:
        """That of long flashes, which fill a good part of the ridge, or else of short ones."""
        row = np.abs(self.strip.rows - lane.centre).argmin()
        ridge = grey(self.left[..., row] + self.light[..., row])[self._extent(lane) > 0.5]
        long = np.percentile(ridge, 90) if len(ridge) else 0.0
        # One or two spots on a lane that flashes smoothly are stars, and are not counted.
        short = median(flashes.peak) if len(flashes.peak) >= spots.FEWEST_FLASHES else 0.0
        return float(max(long, short))

    def _weights(self, rows: slice) -> np.ndarray:
        variance = self.scatter.noise_variance(self.light[..., rows])
        return self._is_sky[..., rows] / (variance * np.float32(self._noise_excess))

    def _structure(self, misfit: np.ndarray, weights: np.ndarray, fwhm: float) -> np.ndarray:
        """For each cut, the chi-squared of what is smooth in the misfit, beyond that of noise."""
        smooth = self.strip.smoothed(grey(misfit * np.sqrt(weights)), fwhm, fwhm / 2)
        of_noise = misfit.shape[2] / (2 * math.pi * fwhm**2)
        # Noise alone seldom gives over twice its mean.
        return ((smooth**2).sum(axis=1) - 2 * of_noise).clip(0)

    def _spread(self, structure: np.ndarray, length_px: float) -> np.ndarray:
        """Structure that is seen at one place is likely beside it too."""
        size = round(length_px / self.strip.cut_step) | 1
        return ndimage.uniform_filter1d(ndimage.maximum_filter1d(structure, size), size) * size

    def _fit_profile(self, *, is_first: bool = False) -> None:
        rows, fwhm = self.strip.between(*self.sides), self.star_fwhm
        weights = np.zeros_like(self.left)
        weights[..., rows] = self._weights(rows)
        structure = self._structure(self.left[..., rows], weights[..., rows], fwhm)
        sky_variance = 1 + self._spread(structure, _STRUCTURE_FWHM * fwhm).clip(0)
        is_lit = (self.gain.max(axis=0) > 0.5) & weights.any(axis=(0, 2))
        if is_first and is_lit.any():
            # What is amiss all along is the guessed shape, as for a streak that is out of focus.
            sky_variance = np.maximum(sky_variance / np.percentile(sky_variance[is_lit], 25), 1)
        weights /= sky_variance[:, None].astype(np.float32)
        self._profile.fit(self.left + self.light, weights, self._gain, self._across, *self.sides)
        self._subtract()

    def _measure_cuts(self, index: int) -> _Cuts:
        """Fit each cut by itself, as a parabola of sky and small changes to one lane."""
        strip, lane, fwhm = self.strip, self.lanes[index], self.star_fwhm
        half = _WINDOW_FWHM * lane.fwhm + np.abs(self.shift[index]).max()
        rows = strip.between(lane.centre - half, lane.centre + half)
        weights, across = self._weights(rows), self._across[:, rows]
        share = self._shares[index, rows]
        ridge = share * self._profile.at(across, rows)
        slope = -share * self._profile.at(across, rows, slope=True)
        away = np.broadcast_to(across - np.float32(lane.centre), ridge.shape)
        shapes = np.ones_like(ridge), away, away**2, ridge, slope, slope * away
        left, fits = self.left[..., rows], []
        basis: list[tuple[np.ndarray, np.ndarray]] = []
        for shape in shapes:  # Gram-Schmidt, in all cuts at once
            for earlier, weighted in basis:
                shape = shape - earlier * _sum_of_products(weighted, shape)[:, None]
            weighted = weights * shape
            norm = _sum_of_products(weighted, shape) + np.float32(1e-12)
            weighted /= norm[:, None]
            basis.append((shape, weighted))
            amount = _sum_of_products(weighted, left)
            fits.append((amount.astype(float), norm.astype(float)))
            if len(fits) < len(shapes):  # A galaxy would pass for a widening.
                left = left - shape * amount[:, None]
        (extra, norm), shift, widening = fits[-3:]
        gain = self.gain[index] + extra

        parabola, weighted = basis[2]
        sky = self.left[..., rows] - ridge * extra[:, None].astype(np.float32)
        bend = parabola * _sum_of_products(weighted, sky)[:, None]
        structure = self._structure(left + _CURVATURE_ERROR * bend, weights, fwhm)
        # A misfit that is found all along a bright lane is that of its own shape.
        usual = ndimage.gaussian_filter1d(gain * np.sqrt(norm), fwhm / strip.cut_step)
        is_lit = usual > max(np.percentile(usual, 90) / 4, 0)
        own = np.percentile(structure[is_lit] / usual[is_lit] ** 2, 25) if is_lit.any() else 0
        structure -= np.clip(_SHAPE_SPREAD * own, *np.square(_SHAPE_ERROR)) * usual**2
        # Beside a star that covers most of a cut, its wings would be taken for the lane.
        is_seen = _sum_of_products(self._is_sky[..., rows], ridge) > ridge.sum(axis=(0, 2)) / 2
        return _Cuts((gain, norm), shift, widening, structure.clip(0), is_seen)

    def _fit_curves(self, index: int) -> None:
        """Smooth a lane's gain, shift and widening along it."""
        strip, lane, fwhm = self.strip, self.lanes[index], self.star_fwhm
        (measured, norm), shift, widening, structure, is_seen = self._measure_cuts(index)
        trust, wide_trust = (
            is_seen / (1 + 2 * self._spread(structure, length * fwhm).clip(0))
            for length in (1, _STRUCTURE_FWHM)
        )
        periodic_gain, is_new = None, index not in self._periodic
        if lane.is_flashing and index not in self._irregular:
            along = trust * (self._extent(lane) > 0.5)
            periodic_gain = repeated(
                measured, norm * along, along, fwhm / FWHM_PER_SIGMA / strip.cut_step
            )
        self._periodic = (
            self._periodic - {index} if periodic_gain is None else self._periodic | {index}
        )
        # Irregular flashes cannot be interpolated, so their cuts are distrusted less widely.
        trust = trust if lane.is_flashing and periodic_gain is None else wide_trust
        self._gain_weights[index] = norm * trust
        if periodic_gain is not None and is_new:
            # The stars on the lane are found in what this leaves.
            measured = periodic_gain * self._extent(lane)
        gain = self.gain[index] = self._light_curve(index, measured, norm * trust, periodic_gain)
        moves = (
            (self.shift, shift, _MOST_SHIFT_FWHM * lane.fwhm),
            (self._widening, widening, _MOST_WIDENING),
        )
        for curves, (amount, norm), most in moves:
            measured = curves[index] + amount / np.maximum(gain, 1e-6)
            step_weights = norm * trust * gain**2
            # What is known no better than the largest step is left as it is.
            if step_weights.sum() * most**2 > _STEP_SIGMA**2:
                # What is the same all along belongs to the profile.
                curve = smoothest(
                    measured - np.average(measured, weights=step_weights), step_weights
                )
                curves[index] += (curve - curves[index]).clip(-most, most)

    def _light_curve(
        self,
        index: int,
        measured: np.ndarray,
        weights: np.ndarray,
        periodic_gain: np.ndarray | None,
    ) -> np.ndarray:
        lane, cuts = self.lanes[index], self.strip.cuts
        extent = self._extent(lane)
        level = max(np.sum(weights * extent * measured) / (np.sum(weights * extent**2) + 1e-12), 0)
        # The log-likelihood that each cut is lit. One that is far too bright counts for no more.
        highest = level + 3 / np.sqrt(weights + 1e-12)
        evidence = weights * level * (np.minimum(measured, highest) - level / 2)
        gained = np.append(0, np.cumsum(evidence))
        first, last = np.searchsorted(cuts, [lane.start, lane.stop])
        # The ends move to those of the likeliest steady stretch. Only a lane that was given the
        # length of its whole train may become shorter.
        gains = gained - np.minimum.accumulate(gained)
        stop = len(gains) - 1 - int(gains[::-1].argmax())
        start = int(gained[: stop + 1].argmin())
        least, may_shrink = _END_SIGMA**2 / 2, len(self.lanes) > 1 and not lane.is_flashing
        if gained[first] - gained[start] > least and start < last and (start < first or may_shrink):
            lane = replace(lane, start=cuts[start])
        if gained[stop] - gained[last] > least and stop > first and (stop > last or may_shrink):
            lane = replace(lane, stop=cuts[stop - 1])
        lane = self.lanes[index] = _past_the_edge(self.strip, lane)
        extent = self._extent(lane)
        is_beyond = extent < 0.5
        usual = extent * (level if periodic_gain is None else periodic_gain)
        gain = (usual + smoothest(measured - usual, weights, is_beyond)).clip(0)
        if lane.is_flashing:
            return np.where(is_beyond, gain.clip(max=gain[~is_beyond].max(initial=0)), gain)
        pieces = ndimage.label(~is_beyond | (gain > _FAINTEST_TAIL * level))[0]
        is_joined = np.isin(pieces, pieces[~is_beyond])
        return np.where(is_joined, gain, level * extent)
