"""Points of light on and beside a streak: stars, which stay, and its own glints and strobes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.common.order_statistics import SIGMA_PER_MAD, median, medians, scatter
from streaks.measure.light.moffat import WIDE_BETA, spot_radius
from streaks.measure.light.periodic import PERIOD_TOLERANCE, partners
from streaks.measure.light.strip import Strip, grey

_SPOT_SIGMA = 4.0  # by which a spot must stand out
_SURROUND = 2.0  # the width of the Gaussian that stands for a spot's sky, over the spot's own
_ROUND = 0.35  # the least roundness of a spot; a flare has less
_PLAIN_SIGMA, _PLAINLY_ROUND = 6.0, 0.6  # which noise on a ridge of light does not reach
_DRAWN_OUT = 0.8  # of the stars' roundness: a spot with less is drawn out along the streak
_ROUNDNESS_ERROR = 2.5  # over a spot's significance: the allowance for noise in that test
_FEWEST_STARS = 4  # to tell how round the stars are
_STAR_EDGE = 0.3  # of the noise: a star is kept out of a fit down to this
_IN_LINE_FWHM, _IN_LINE_PX = 0.15, 0.5  # how far from their line the spots of one lamp lie
_ALIKE = 2.5  # the ratio of brightness within which spots may be flashes of one lamp
_CHANCE = 3e-4  # Spots are flashes if stars would line up so well less often than this.
_ODD_SIGMA = 2.5  # by which a flash differs from its lamp's others if the sky adds to it
FEWEST_FLASHES = 3  # One or two cannot be told from stars.
_HOT_SIGMA = 5.0  # by which a hot pixel stands out from the noise
_HOT_CONTRAST = 1.5  # and the ratio by which it is sharper than a star
_FAINTEST_WING = 0.1  # of the noise, to which a strobe is subtracted


@dataclass(frozen=True)
class Spots:
    cut: np.ndarray
    row: np.ndarray
    along: np.ndarray
    across: np.ndarray
    peak: np.ndarray  # in units of the noise
    sigma: np.ndarray  # how significant each is
    roundness: np.ndarray  # its curvature along the streak, over that across it

    @property
    def is_plain(self) -> np.ndarray:
        """Which are too strong and too round to be noise on a ridge of light."""
        return (self.sigma > _PLAIN_SIGMA) & (self.roundness > _PLAINLY_ROUND)

    @property
    def is_drawn_out(self) -> np.ndarray:
        """Which are longer along the streak than the field's stars are, as a flare is."""
        is_plain = self.is_plain
        usual = median(self.roundness[is_plain]) if is_plain.sum() >= _FEWEST_STARS else 1.0
        return self.roundness < min(usual, 1) * (_DRAWN_OUT - _ROUNDNESS_ERROR / self.sigma)

    def __getitem__(self, chosen: np.ndarray) -> Spots:
        return Spots(*(column[chosen] for column in vars(self).values()))


def find_spots(
    strip: Strip, values: np.ndarray, is_known: np.ndarray, fwhm: float
) -> tuple[Spots, float]:
    """The round peaks of all planes, and the sky's variance at their scale over white noise's."""
    sigma, image, is_known = fwhm / FWHM_PER_SIGMA, grey(values), np.all(is_known, axis=0)
    known = is_known.astype(np.float32)
    fine, wide = (
        strip.smoothed(image * known, s, s) / (strip.smoothed(known, s, s) + np.float32(1e-6))
        for s in (sigma, _SURROUND * sigma)
    )
    sharp = (fine - wide) * known
    ratio = _SURROUND**2
    white = math.sqrt((1 + 1 / ratio - 4 / (1 + ratio)) / (4 * math.pi * sigma**2))
    noise = max(white, np.nan_to_num(scatter(sharp[::3][is_known[::3]])))
    cut, row = np.nonzero(sharp[1:-1, 1:-1] > _SPOT_SIGMA * noise)
    cut, row = cut + 1, row + 1
    around = np.array([sharp[cut + i - 1, row + j - 1] for i, j in np.ndindex(3, 3)])
    is_peak = around.argmax(axis=0) == 4
    cut, row, around = cut[is_peak], row[is_peak], around[:, is_peak]

    def bend(cuts: int, rows: int) -> np.ndarray:
        sides = (
            fine[
                (cut + way * cuts).clip(0, len(fine) - 1),
                (row + way * rows).clip(0, fine.shape[1] - 1),
            ]
            for way in (-1, 1)
        )
        return (2 * fine[cut, row] - sum(sides)) / (
            cuts * strip.cut_step + rows * strip.row_step
        ) ** 2

    cuts, rows = (max(round(1.5 * sigma / step), 1) for step in (strip.cut_step, strip.row_step))
    roundness = bend(cuts, 0) / np.maximum(bend(0, rows), 1e-9)
    along, across = _centroids(strip, image - wide, cut, row, fwhm)
    height = around[4]
    peak = height / (1 / 2 - 1 / (1 + ratio))
    found = Spots(cut, row, along, across, peak, height / noise, roundness)
    return found[roundness > _ROUND], (noise / white) ** 2


def _centroids(
    strip: Strip, image: np.ndarray, cut: np.ndarray, row: np.ndarray, fwhm: float
) -> tuple[np.ndarray, np.ndarray]:
    """From the cells' exact places, since the shears move each by up to a pixel."""
    cuts, rows = (math.ceil(0.7 * fwhm / step) for step in (strip.cut_step, strip.row_step))
    i = (cut[:, None, None] + np.arange(-cuts, cuts + 1)[:, None]).clip(0, len(image) - 1)
    j = (row[:, None, None] + np.arange(-rows, rows + 1)).clip(0, image.shape[1] - 1)
    light = image[i, j].clip(1e-6)
    light /= light.sum(axis=(1, 2), keepdims=True)
    places = strip.cuts[i] + strip.skew[i, j], strip.across[i, j]
    along, across = ((light * place).sum(axis=(1, 2)) for place in places)
    return along, across


def brightest_near(strip: Strip, light: np.ndarray, spots: Spots, radius: float) -> np.ndarray:
    """For each plane and spot, the most light within about a radius of it."""
    steps = np.array([-1, 0, 1]) * math.ceil(radius)
    cuts = (spots.cut + steps[:, None, None]).clip(0, len(strip.cuts) - 1)
    rows = (spots.row + steps[:, None]).clip(0, len(strip.rows) - 1)
    return light[:, cuts, rows].max(axis=(1, 2))


def covered(strip: Strip, spots: Spots, fwhm: float) -> np.ndarray:
    """The cells that these spots light."""
    mask = np.zeros(strip.across.shape, bool)
    for cut, row, peak in zip(spots.cut, spots.row, spots.peak, strict=True):
        mask[_box(strip, cut, row, spot_radius(fwhm, peak / _STAR_EDGE))] = True
    return mask


def hot_pixels(strip: Strip, values: np.ndarray, variance: np.ndarray, fwhm: float) -> np.ndarray:
    """The cells that outshine the nearest others of their colour by more than a star can."""
    image, reach = grey(values), len(strip.canvas.pattern)
    cut, row = np.nonzero(image > _HOT_SIGMA * np.sqrt(variance))
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
    i, j = steps[:, steps.any(axis=0), None]
    around = np.abs(np.pad(image, reach)[cut + reach + i, row + reach + j]).max(axis=0)
    of_a_star = 2 ** (2 * reach / max(fwhm, reach)) ** 2
    is_hot = np.zeros(image.shape, bool)
    is_hot[cut, row] = image[cut, row] > _HOT_CONTRAST * of_a_star * around
    return is_hot


def _box(strip: Strip, cut: int, row: int, radius: float) -> tuple[slice, slice]:
    cuts, rows = round(radius / strip.cut_step), round(radius / strip.row_step)
    return np.s_[max(cut - cuts, 0) : cut + cuts + 1, max(row - rows, 0) : row + rows + 1]


def in_line(spots: Spots, across: float | np.ndarray, fwhm: float) -> np.ndarray:
    """Which spots lie on a line, to within the errors of their places."""
    return np.abs(spots.across - across) < _tolerance(fwhm) + fwhm / spots.sigma


def _tolerance(fwhm: float) -> float:
    return max(_IN_LINE_FWHM * fwhm, _IN_LINE_PX)


def are_flashes(
    strip: Strip,
    spots: Spots,
    chosen: np.ndarray,
    stars: np.ndarray,
    fwhm: float,
    trials: float = 1,
) -> bool:
    """Whether `chosen`, which are in line, are too many or too even to be some of the `stars`.

    `trials` is the number of lines on which they might have been found.
    """
    count = int(chosen.sum())
    if count < FEWEST_FLASHES:
        return False
    width = 2 * np.mean(_tolerance(fwhm) + fwhm / spots.sigma[chosen])
    expected = ((stars & ~chosen).sum() + 1) * width / max(np.ptp(strip.rows) - width, width)
    gaps = np.diff(np.sort(spots.along[chosen]))
    # A lamp may flash twice in each cycle, so every second gap is compared too.
    repeats = max(
        (np.abs(gaps[n:] - gaps[:-n]) < PERIOD_TOLERANCE * gaps[n:]).sum() for n in (1, 2)
    )
    evenness = special.bdtrc(repeats - 1, len(gaps) - 1, PERIOD_TOLERANCE)
    return bool(special.pdtrc(count - 1, expected) * evenness * trials < _CHANCE)


def strobe_rows(strip: Strip, spots: Spots, fwhm: float) -> list[Spots]:
    """The sets of like spots that run parallel to the streak."""
    rows, is_free = [], spots.is_plain
    for first in np.argsort(-spots.peak):
        if not is_free[first]:
            continue
        is_alike = is_free & (np.abs(np.log(spots.peak / spots.peak[first])) < math.log(_ALIKE))
        chosen = is_alike & in_line(spots, spots.across[first], fwhm)
        if not are_flashes(strip, spots, chosen, is_alike, fwhm, trials=np.ptp(strip.rows)):
            continue
        is_near = in_line(spots, median(spots.across[chosen]), 2 * fwhm)
        chosen |= is_alike & is_near
        rows.append(_periodic_flashes(spots[chosen | is_near], chosen[chosen | is_near]))
        is_free &= ~chosen
    return rows


def _periodic_flashes(spots: Spots, is_sure: np.ndarray) -> Spots:
    """Of the spots in a strobe's line, those that keep its period, if it has one.

    So a star or a galaxy's core in that line stays, and a flash that one of them distorts goes.
    """
    if (is_partner := partners(spots.along, is_sure)) is None:
        return spots[is_sure]
    usual = medians(np.where(is_partner, spots.peak[is_sure], np.nan))
    excess = spots.peak / usual - 1
    is_flash = np.where(
        is_sure, is_partner.any(axis=1), (is_partner.sum(axis=1) > 1) & (excess > -0.5)
    )
    is_odd = np.abs(excess) > _ODD_SIGMA * SIGMA_PER_MAD * median(np.abs(excess[is_sure]))
    return replace(spots, peak=np.where(is_odd, usual, spots.peak))[is_flash]


def strobe_light(
    strip: Strip, values: np.ndarray, is_known: np.ndarray, flashes: Spots, fwhm: float
) -> np.ndarray:
    """All flashes of a lamp get their median radial profile, which a star does not change."""
    usual = median(flashes.peak)
    radius = max(spot_radius(fwhm, usual / _FAINTEST_WING, WIDE_BETA), 1.5 * fwhm)
    boxes = [_box(strip, *at, 1.4 * radius) for at in zip(flashes.cut, flashes.row, strict=True)]
    distances = [
        np.hypot(strip.cuts[box[0], None] + strip.skew[box] - along, strip.across[box] - across)
        for box, along, across in zip(boxes, flashes.along, flashes.across, strict=True)
    ]
    scales = (flashes.peak / usual).clip(max=_ALIKE)
    light = np.zeros_like(values)
    for plane, own in strip.channels:
        samples = []
        for box, distance, scale in zip(boxes, distances, scales, strict=True):
            used = own[box] & is_known[plane][box]
            sky = median(values[plane][box][used & (distance > radius)])
            used &= (distance < radius) & np.isfinite(sky)
            samples.append([distance[used], (values[plane][box][used] - sky) / scale])
        away, height = np.concatenate(samples, axis=1)
        if not len(away):
            continue
        rings = np.floor(8 * np.log1p(away / fwhm)).astype(int)
        labels = np.unique(rings)
        radii = np.append(ndimage.mean(away, rings, labels), radius)
        profile = np.append(ndimage.median(height, rings, labels), 0).clip(0)
        for box, distance, scale in zip(boxes, distances, scales, strict=True):
            light[plane][box] += own[box] * scale * np.interp(distance, radii, profile)
    return light
