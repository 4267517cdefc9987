"""The period of a flashing streak."""

import math
from dataclasses import dataclass

import numpy as np

_FALSE_ALARM = 1e-4  # for one streak, over all the periods tried
_MIN_CYCLES = 2.8  # Three flashes span little more than two periods and their own width.
_MIN_AMPLITUDE = 0.12  # of the mean: pixel phase and flat errors make smaller periodic ripple
_MAX_HARMONICS = 8  # enough to draw flashes that fill a tenth of their period
_OVERSAMPLING = 8  # of the periodogram, so that a parabola fits each of its peaks
_FUNDAMENTAL_POWER = 0.4  # of the highest peak's, which all lower harmonics of brief flashes have
_HARMONIC_WIDTH = 0.75  # cycles over the whole streak, within which power is a harmonic's own
_FIT_STEP = 0.04  # cycles over the whole streak, between the frequencies that are fitted
_DARK = 0.4  # of the flashes' peak: a drop this deep may be taken for the streak's end


@dataclass(frozen=True)
class Flashes:
    period: float  # in samples
    period_err: float
    dark_fraction: float  # the part of a cycle in which the object is dim


def find_flashes(light: np.ndarray, weight: np.ndarray, shortest: float) -> Flashes | None:
    """The period of evenly spaced samples, if a peak of their periodogram stands out.

    It has to stand above the power at nearby frequencies as well as above the stated noise, since
    scintillation and a single flare put power at every low frequency. A missing sample has weight
    0, and `shortest` is the shortest period to try, in samples.
    """
    count = len(light)
    mean = np.average(light, weights=weight)
    size = _OVERSAMPLING * 2 ** math.ceil(math.log2(count))
    cycles = np.fft.rfftfreq(size) * count
    tried = np.flatnonzero((cycles >= _MIN_CYCLES) & (cycles <= count / shortest))
    if len(tried) < 3:
        return None
    power = _periodogram(light - mean, weight, size)
    peak = tried[np.argmax(power[tried])]
    # Peaks between the independent frequencies about triple the number of trials.
    log_trials = math.log(3 * count / shortest / _FALSE_ALARM)
    amplitude = 2 * math.sqrt(power[peak] / weight.sum())
    if power[peak] < log_trials or amplitude < _MIN_AMPLITUDE * mean:
        return None

    fundamental = _fundamental(power, peak, tried[0])
    orders = np.arange(1, min(_MAX_HARMONICS, tried[-1] // fundamental) + 1)
    frequency = _refined(power, fundamental, orders) / size
    model = _harmonic_fit(light, weight, frequency * orders)

    harmonic = cycles / (frequency * count)
    off_harmonic = np.abs(harmonic - harmonic.round()) * frequency * count > _HARMONIC_WIDTH
    nearby = off_harmonic & (np.abs(cycles - cycles[peak]) < max(10, cycles[peak] / 3))
    independent = nearby.sum() * count / size
    if independent < 2:
        return None
    floor = max(1.0, _periodogram(light - model, weight, size)[nearby].mean())
    if power[peak] / floor < independent * math.expm1(log_trials / independent):
        return None
    frequency = _best_fitting(light, weight, frequency, orders)
    cycles_err = math.sqrt(1.5 * floor / power[fundamental]) / math.pi
    return Flashes(
        period=1 / frequency,
        period_err=cycles_err / count / frequency**2,
        dark_fraction=float(np.mean(model < _DARK * model.max())),
    )


def _periodogram(residual: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    """Scaled so that noise of the stated size has mean power 1."""
    return np.abs(np.fft.rfft(residual * weight, size)) ** 2 / weight.sum()


def _fundamental(power: np.ndarray, peak: int, lowest: int) -> int:
    """Brief flashes have harmonics about as strong as the fundamental, so the peak may be one."""
    for order in range(min(_MAX_HARMONICS, peak // lowest), 1, -1):
        lower = np.rint(np.arange(1, order) * peak / order).astype(int)
        if power[lower].min() > _FUNDAMENTAL_POWER * power[peak]:
            return int(lower[0])
    return int(peak)


def _refined(power: np.ndarray, index: int, orders: np.ndarray) -> float:
    """The fractional index near `index` whose harmonics hold the most power."""
    trials = index + np.linspace(-2, 2, 81)
    exact = np.outer(trials, orders)
    nearest = np.clip(exact.round().astype(int), 1, len(power) - 2)
    below, at, above = power[nearest - 1], power[nearest], power[nearest + 1]
    offset = exact - nearest
    parabola = at + offset * (above - below) / 2 + offset**2 * (above + below - 2 * at) / 2
    return float(trials[np.argmax(parabola.sum(axis=1))])


def _best_fitting(
    light: np.ndarray, weight: np.ndarray, frequency: float, orders: np.ndarray
) -> float:
    """The nearby frequency of least squares. Masked stretches pull a periodogram's peak aside."""
    step = _FIT_STEP / len(light)
    trials = frequency + step * np.arange(-4, 5)
    misfits = [weight @ (light - _harmonic_fit(light, weight, f * orders)) ** 2 for f in trials]
    best = int(np.clip(np.argmin(misfits), 1, len(trials) - 2))
    below, at, above = misfits[best - 1 : best + 2]
    curvature = below + above - 2 * at
    offset = np.clip((below - above) / (2 * curvature), -1, 1) if curvature > 0 else 0
    return float(trials[best] + step * offset)


def _harmonic_fit(light: np.ndarray, weight: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    phases = 2 * np.pi * np.outer(np.arange(len(light)), frequencies)
    design = np.column_stack([np.ones(len(light)), np.cos(phases), np.sin(phases)])
    weighted = design.T * weight
    return design @ np.linalg.lstsq(weighted @ design, weighted @ light, rcond=1e-6)[0]
