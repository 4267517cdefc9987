"""A frame's streaks, gathered into trails of parallel lanes and subtracted one by one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from streaks.common.constants import FWHM_PER_SIGMA
from streaks.measure.light.canvas import Canvas
from streaks.measure.light.fit import LaneFit
from streaks.measure.light.lanes import FAINTEST, CrossSection, Lane, companions, lane_of, near_to
from streaks.measure.light.moffat import ridge_height
from streaks.measure.light.pieces import joined
from streaks.measure.light.strip import Strip, grey, place_on
from streaks.measure.places import point_on
from streaks.measure.streak import Streak

_FIRST_SIDE_FWHM, _LEAST_SIDE_PX = 10.0, 36.0  # of a strip: room for lanes and strobes
_WIDEST_FIRST_PX = 8.0  # FWHM: a broader streak is mostly several lanes, and needs no more room
_MOST_STRIPS = 7  # that are tried for one trail, each better placed or wider than the last
_MOST_SWEEPS = 4  # times that trails which touch are measured again
_SETTLED = 0.02  # of its flux: a trail that a sweep changes less is settled
_LEAST_EXTENSION_PX = 150.0  # past each end, in which light that the search missed is sought
_REACH_SHARE = 0.7  # of the room beside the lanes, that their wings may fill
_NEGLIGIBLE = 0.01  # of the noise: a pixel with less light keeps its very value
_STROBE_ERROR = 0.1  # of a flash, which is neither quite round nor quite like the others

# A hole is where too much light was subtracted.
_HOLE_SIGMA = 5.0  # by which it is darker than the sky
_HOLE_CONTRAST = 1.5  # times the darkest sky nearby, which it must also exceed
_HOLE_FWHM = 10.0  # the length over which that sky is taken
_HOLE_DEPTH = 5.0  # times its smoothed depth: the misfit that its pixels are given
_BRIGHT = 10.0  # times the noise: a steady lane that is fainter leaves no hole


@dataclass(frozen=True)
class Trail:
    """The light of one or more streaks, on their strip and in units of its noise."""

    streaks: Sequence[Streak]
    strip: Strip
    lanes: Sequence[Lane]
    sides: tuple[float, float]  # across the strip, within which the lanes' light lies
    light: np.ndarray
    strobes: np.ndarray  # the part of that which is of flashes beside the lanes
    variance: np.ndarray  # of what the subtraction leaves, over that of the sky
    misfit: np.ndarray  # the RMS of the part of that which is no noise

    @property
    def flux(self) -> float:
        return float((self.light * self.strip.noise[self.strip.channel]).sum())

    @property
    def is_lit(self) -> np.ndarray:
        return np.any(self.light > 0, axis=0) & self.strip.is_inside

    def add(self, times: float) -> None:
        """Add its light to the frame, or take it out."""
        strip, is_lit = self.strip, self.is_lit
        y, x = strip.y[is_lit], strip.x[is_lit]
        light = self.light[:, is_lit] * strip.per_cell(strip.noise, is_lit)
        strip.canvas.put(y, x, strip.canvas.get(y, x) + times * light)


def subtract_trails(canvas: Canvas, streaks: Iterable[Streak]) -> list[Trail]:
    """Measure each trail, strongest first, and take it out of the frame."""

    def subtracted(group: Sequence[Streak], seeks_lanes: bool) -> Trail:
        trail = _measure(canvas, group, seeks_lanes)
        trail.add(-1)
        return trail

    waiting = joined(streak for streak in streaks if streak.length >= 1)
    waiting.sort(key=lambda streak: -np.nan_to_num(streak.snr))
    trails = []
    while waiting:
        group = [waiting[0], *companions(waiting[0], waiting[1:])]
        waiting = _without(waiting, group)
        trails.append(subtracted(group, True))
        # The streaks that no steady lane explains have a shape and a light curve of their own.
        trails += [subtracted([streak], False) for streak in _without(group, trails[-1].streaks)]

    # Where trails cross or run together, each took some of the others' light for sky.
    unsettled = _touching(trails, canvas.planes.shape[2])
    for _ in range(_MOST_SWEEPS):
        for index in unsettled.copy():
            old = trails[index]
            old.add(1)
            trails[index] = subtracted(old.streaks, len(old.lanes) > 1)
            if abs(trails[index].flux - old.flux) <= _SETTLED * old.flux:
                unsettled.remove(index)
    return trails


def _without(streaks: Sequence[Streak], others: Sequence[Streak]) -> list[Streak]:
    return [streak for streak in streaks if all(streak is not other for other in others)]


def _touching(trails: list[Trail], width: int) -> list[int]:
    """The trails that share pixels with another, if there is light enough for that to matter."""
    if len(trails) < 2:
        return []
    lit = [
        (trail.strip.y * width + trail.strip.x)[trail.strip.is_inside & (grey(trail.light) > 1)]
        for trail in trails
    ]
    near = [
        trail.strip.y[:, rows] * width + trail.strip.x[:, rows]
        for trail in trails
        for rows in [trail.strip.between(*trail.sides)]
    ]
    pixels, counts = np.unique(np.concatenate(lit), return_counts=True)
    return [
        index
        for index, (own, around) in enumerate(zip(lit, near, strict=True))
        if counts[np.isin(pixels, around)].sum() > len(own)
    ]


def _measure(canvas: Canvas, group: Sequence[Streak], seeks_lanes: bool) -> Trail:
    leader = axis = max(group, key=lambda streak: streak.length)
    side = max(_FIRST_SIDE_FWHM * min(leader.fwhm, _WIDEST_FIRST_PX) + leader.fwhm, _LEAST_SIDE_PX)
    lanes: list[Lane] = []
    for attempt in range(_MOST_STRIPS):
        reported = [lane_of(streak, axis)[0] for streak in group]
        span = min(lane.start for lane in reported), max(lane.stop for lane in reported)
        centres = [lane.centre for lane in lanes or reported]
        strip, section = _strip_along(
            canvas, axis, span, (min(centres) - side, max(centres) + side)
        )
        if attempt == 0 and any(errors := section.misalignment()):
            axis = _straightened(axis, span, *errors)
            continue
        steady = near_to(section.steady_lanes(), reported) if seeks_lanes else []
        lanes, streaks = _matched(steady, reported, group)
        if not streaks:
            own = replace(lane_of(axis, axis)[0], fwhm=leader.fwhm)
            lanes, streaks = [replace(own, peak=_peak(strip, section, own, leader))], [leader]
        if len(lanes) == 1:
            lanes = [replace(lanes[0], beta=section.beta(lanes[0]))]
        reach, centres = section.reach(lanes), [lane.centre for lane in lanes]
        room = min(min(centres) - strip.rows[0], strip.rows[-1] - max(centres)) - strip.flank_px
        fwhm, widest = min(lane.fwhm for lane in lanes), min(canvas.planes.shape[1:]) / 2
        is_resolved = fwhm < axis.fwhm / 2
        if not is_resolved and (reach < _REACH_SHARE * room or side >= widest):
            break
        axis = replace(axis, fwhm=fwhm) if is_resolved else axis
        side = max(min(2 * reach + _FIRST_SIDE_FWHM / 2 * fwhm, widest), _LEAST_SIDE_PX)

    fit = LaneFit(strip, lanes, reach)
    light = fit.light + fit.strobes
    light *= light > _NEGLIGIBLE
    misfit = np.hypot(fit.scatter.misfit(fit.light), _STROBE_ERROR * fit.strobes)
    misfit = np.maximum(np.maximum(misfit, fit.unknown_light()), _holes(fit, grey(light)))
    variance = fit.scatter.noise_variance(light) + misfit**2
    return Trail(streaks, strip, fit.lanes, fit.sides, light, fit.strobes, variance, misfit)


def _holes(fit: LaneFit, light: np.ndarray) -> np.ndarray:
    """The depth, in each plane, of what has become darker than the sky beside it ever is."""
    strip, fwhm = fit.strip, fit.star_fwhm
    sigma, is_lit = fwhm / FWHM_PER_SIGMA, light > 1
    dark = -strip.smoothed(grey(fit.left), sigma, sigma).clip(max=0)
    beside = ndimage.maximum_filter1d((dark * ~is_lit).max(axis=1), round(_HOLE_FWHM * fwhm) | 1)
    noise = np.sqrt(fit.scatter.noise_variance(light) / (4 * math.pi * sigma**2))
    is_suspect = is_lit if any(lane.is_flashing for lane in fit.lanes) else light > _BRIGHT
    is_hole = is_suspect & (
        dark > np.maximum(_HOLE_SIGMA * noise, _HOLE_CONTRAST * beside[:, None])
    )
    if not is_hole.any():
        return np.zeros_like(light)
    depth = ndimage.maximum_filter(dark * is_hole, 2 * round(fwhm) + 1)
    return np.minimum(_HOLE_DEPTH * depth, light) / np.float32(math.sqrt(len(fit.left)))


def _strip_along(
    canvas: Canvas, axis: Streak, span: tuple[float, float], sides: tuple[float, float]
) -> tuple[Strip, CrossSection]:
    extension = max(span[1] - span[0], _LEAST_EXTENSION_PX)
    strip = Strip(canvas, axis, (span[0] - extension, span[1] + extension), sides)
    values, is_known = strip.values()
    flank = min(strip.flank_px, (sides[1] - sides[0]) / 6)
    sky = strip.sky(values, is_known, sides[0] + flank, sides[1] - flank)
    return strip, CrossSection(strip, grey(np.where(is_known, values - sky, np.nan)), *span)


def _straightened(axis: Streak, span: tuple[float, float], tilt: float, bow: float) -> Streak:
    places = np.array([span[0], sum(span) / 2, span[1]])
    (x0, x, x1), (y0, y, y1) = point_on(axis, places, np.array([-tilt, bow, tilt]))
    chord = replace(axis, x0=x0, y0=y0, x1=x1, y1=y1, bow=0.0)
    return replace(chord, bow=float(place_on(chord, x, y)[1]))


def _matched(
    steady: list[Lane], reported: list[Lane], group: Sequence[Streak]
) -> tuple[list[Lane], list[Streak]]:
    """The steady lanes with what the search knows of each, and the streaks that they explain."""
    lanes, explained = [], set()
    for lane in steady:
        own = [
            k
            for k, each in enumerate(reported)
            if abs(each.centre - lane.centre) < max(each.fwhm, lane.fwhm) / 2 + 1
        ]
        is_flashing = any(reported[k].is_flashing and reported[k].fwhm < 2 * lane.fwhm for k in own)
        lanes.append(replace(lane, is_flashing=is_flashing))
        explained.update(own)
    return lanes, [group[k] for k in sorted(explained)]


def _peak(strip: Strip, section: CrossSection, lane: Lane, streak: Streak) -> float:
    """A first guess. A streak that is mostly dark has no median, but the search gave it a flux."""
    noise = strip.noise.mean() * math.sqrt(len(strip.canvas.planes))
    return max(section.peak(lane), ridge_height(streak) / noise, FAINTEST)
