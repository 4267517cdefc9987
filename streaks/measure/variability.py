"""How a streak's brightness changes along it: flares, dropouts and flashes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from streaks.changepoint import change_point_posterior
from streaks.common.order_statistics import SIGMA_PER_MAD, median
from streaks.measure.astrometry import UNTIMED_END_FLAGS
from streaks.measure.flashes import find_flashes
from streaks.measure.streak import Event, Profiles, Streak, Variability

_MIN_BINS = 6  # of one FWHM each: a shorter streak is not judged
_EVENT_SIGMAS = 5.0  # by which a flare or a dropout must differ from the usual level
_OVER_LOG_RATIO = 12.5  # by which the evidence for an event has fallen where it is surely over
_SHORTEST_PERIOD_FWHM, _SHORTEST_PERIOD_SAMPLES = 1.2, 2.5  # The PSF smooths faster flashes away.
_SYSTEMATIC_ERROR = 0.03  # of the light: pixel phase, flat errors, the wings of masked stars
# An event has to differ from the usual level by a factor: that which scintillation of the
# streak's own scatter does not reach, within these limits.
_MIN_CONTRAST, _MAX_CONTRAST = 1.5, 4.0
_SCINTILLATION_SIGMAS = 5.0
_STAR_BINS = 2  # A flare this brief cannot be told from a star that the streak runs over.


@dataclass(frozen=True)
class _Bins:
    """The light curve in steps of about one FWHM, without the masked ones."""

    edges: np.ndarray  # (bins, 2), pixels from end 0
    light: np.ndarray
    variance: np.ndarray


def with_variability(streak: Streak, exposure_s: float | None) -> Streak:
    """The streak with `variability` and its flags, unless it is too short to tell."""
    if streak.profiles is None:
        return streak
    # The PSF rounds the ends off, and an uncertain end may hold nothing but sky.
    first = streak.fwhm + min(2 * streak.along0_err, streak.length / 10)
    last = streak.length - streak.fwhm - min(2 * streak.along1_err, streak.length / 10)
    unit = median(streak.profiles.light_err)  # A square of the frame's own unit may overflow.
    unit = unit if unit > 0 else 1.0
    along, light, weight = _samples(streak.profiles, first, last, unit)
    if np.count_nonzero(weight) < _MIN_BINS:
        return streak
    step = float(along[1] - along[0])
    bins = _binned(along, light, weight, max(1, round(streak.fwhm / step)))
    if len(bins.light) < _MIN_BINS:
        return streak
    modulation = _modulation(bins)

    shortest = max(_SHORTEST_PERIOD_SAMPLES, _SHORTEST_PERIOD_FWHM * streak.fwhm / step)
    flashes = find_flashes(light, weight, shortest)
    if flashes is None:
        events = tuple(replace(event, light=event.light * unit) for event in _find_events(bins))
        kinds = [event.kind for event in events]
        flags = sorted(set(kinds))
        found = Variability(modulation, kinds.count("flare"), kinds.count("dropout"), events=events)
        return replace(streak, variability=found, flags=(*streak.flags, *flags))

    spacing = flashes.period * step
    # The shutter may have moved at any moment of a dark spell, and the streak would look the same.
    hidden = spacing * math.sqrt(flashes.dark_fraction**3 / 3)
    errors = max(streak.along0_err, hidden), max(streak.along1_err, hidden)
    found = Variability(modulation, flash_spacing=spacing)
    if exposure_s and UNTIMED_END_FLAGS.isdisjoint(streak.flags):
        period = spacing / streak.length * exposure_s
        relative = math.hypot(flashes.period_err / flashes.period, sum(errors) / streak.length)
        found = replace(found, flash_period=period, flash_period_err=period * relative)
    return replace(
        streak,
        along0_err=errors[0],
        along1_err=errors[1],
        variability=found,
        flags=(*streak.flags, "flashing"),
    )


def _samples(profiles: Profiles, first: float, last: float, unit: float) -> tuple[np.ndarray, ...]:
    """Position, light and weight from `first` to `last`. A masked sample has weight 0."""
    inside = (profiles.along >= first) & (profiles.along <= last)
    light, error = (
        part[inside].astype(float) / unit for part in (profiles.light, profiles.light_err)
    )
    good = np.isfinite(light) & (error > 0)
    return profiles.along[inside], np.where(good, light, 0.0), np.where(good, error, np.inf) ** -2


def _binned(along: np.ndarray, light: np.ndarray, weight: np.ndarray, size: int) -> _Bins:
    starts = np.arange(0, len(along), size)
    total = np.add.reduceat(weight, starts)
    kept = total > 0
    step = along[1] - along[0]
    edges = along[0] + step * (np.column_stack([starts, starts + size]) - 0.5)
    summed = np.add.reduceat(light * weight, starts)
    return _Bins(edges[kept], summed[kept] / total[kept], 1 / total[kept])


def _modulation(bins: _Bins) -> float:
    weight = 1 / np.maximum(bins.variance, np.median(bins.variance))
    mean = np.average(bins.light, weights=weight)
    excess = np.average((bins.light - mean) ** 2 - bins.variance, weights=weight)
    return math.sqrt(max(excess, 0.0)) / max(float(mean), weight.sum() ** -0.5)


def _excess_variance(deviations: np.ndarray, variance: np.ndarray) -> float:
    """The variance of the quieter half of `deviations`, less what the noise explains."""
    return max(float((SIGMA_PER_MAD * np.median(abs(deviations))) ** 2 - np.median(variance)), 0.0)


def _find_events(bins: _Bins) -> tuple[Event, ...]:
    """Stretches well above or below the usual level, from moving windows of every length."""
    level = max(float(np.median(bins.light)), 0.0)
    flicker = _excess_variance((bins.light[2:] - bins.light[:-2]) / math.sqrt(2), bins.variance)
    weight = 1 / (bins.variance + flicker + (_SYSTEMATIC_ERROR * level) ** 2)
    scatter = math.sqrt(_excess_variance(bins.light - level, bins.variance))
    log_contrast = _SCINTILLATION_SIGMAS * scatter / level if level else math.inf
    contrast = max(math.exp(min(log_contrast, math.log(_MAX_CONTRAST))), _MIN_CONTRAST)

    count = len(weight)
    widths = np.unique(np.geomspace(1, count // 2, 2 * count.bit_length()).round().astype(int))
    starts = np.concatenate([np.arange(count - width + 1) for width in widths])
    stops = starts + np.repeat(widths, count - widths + 1)
    weights, sums = (np.concatenate([[0], np.cumsum(v)]) for v in (weight, weight * bins.light))
    total = weights[stops] - weights[starts]
    mean = (sums[stops] - sums[starts]) / total
    score = (mean - level) * np.sqrt(total)
    flares = (score > _EVENT_SIGMAS) & (mean > level * contrast)
    dropouts = (score < -_EVENT_SIGMAS) & (mean < level / contrast) & (level > 0)
    strength = np.where(flares | dropouts, np.abs(score), 0.0)

    events: list[Event] = []
    event_sign = np.zeros(count)  # the sign of the event that each bin belongs to
    while strength.any():
        best = int(np.argmax(strength))
        start, stop, sign = starts[best], stops[best], np.sign(score[best])
        strength[(starts < stop) & (stops > start)] = 0
        # A window beside a stronger one of its kind is that event's wing.
        is_wing = sign in event_sign[max(start - 1, 0) : stop + 1]
        if not (is_wing or (sign > 0 and stop - start <= _STAR_BINS)):
            log_ratios = weight * (mean[best] - level) * (bins.light - (mean[best] + level) / 2)
            centre = (start + stop) // 2
            before = _extent(log_ratios[centre::-1])
            after = _extent(log_ratios[centre:])
            events.append(
                Event(
                    kind="flare" if sign > 0 else "dropout",
                    start=float(np.interp(centre - before, np.arange(count), bins.edges[:, 0])),
                    stop=float(np.interp(centre + after, np.arange(count), bins.edges[:, 1])),
                    light=float(mean[best]),
                    significance=float(abs(score[best])),
                )
            )
        event_sign[start:stop] = sign
    return tuple(sorted(events, key=lambda event: event.start))


def _extent(log_ratios: np.ndarray) -> float:
    """The last bin of an event that holds the first: the posterior mean of that change point."""
    evidence = np.cumsum(log_ratios)
    # Stop where the event is surely over, or a stronger one further on would be taken in.
    over = np.flatnonzero(evidence < np.maximum.accumulate(evidence) - _OVER_LOG_RATIO)
    return float(change_point_posterior(evidence[: over[0]] if len(over) else evidence).mean)
