"""The light across a set of lanes, for each channel: Moffat lanes, corrected by a spline."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solveh_banded

from streaks.measure.light.lanes import Lane
from streaks.measure.light.moffat import WIDEST_BETA, line_profile
from streaks.measure.light.strip import Strip

_SAMPLES_PER_FWHM = 60  # of the table
_CORRECTION = 0.3  # of the widest wings: the sigma of the prior on what the Moffat lanes miss
# The knots are this share of a lane's width apart at an SNR of 1, and closer by this power of it,
# which balances the error of a straight piece against its noise.
_KNOT_FWHM, _KNOT_POWER, _CLOSEST_KNOT_FWHM = 1.2, 0.4, 0.05
_WING_KNOT = 0.25  # of their distance beyond a lane's core, by which knots lie further apart
_TIE = 1e-3  # of the mean weight: it ties a knot without pixels to its neighbours
_TAPER = 0.25  # of the reach, over which the light is brought to 0


class Profile:
    def __init__(self, strip: Strip, lanes: Sequence[Lane]) -> None:
        self._strip, self._lanes = strip, lanes
        self._step = min(lane.fwhm for lane in lanes) / _SAMPLES_PER_FWHM
        self._places = np.arange(strip.rows[0], strip.rows[-1], self._step)
        self._shapes = np.array(
            [line_profile(self._places - each.centre, each.fwhm, each.beta) for each in lanes]
        )
        peaks = np.array([lane.peak for lane in lanes]) / np.sqrt(len(strip.canvas.planes))
        self._tables = np.tile(peaks @ self._shapes, (len(strip.channels), 1)).astype(np.float32)

    def at(
        self, across: np.ndarray, rows: slice = slice(None), *, slope: bool = False
    ) -> np.ndarray:
        """The light, or its slope, at the places `across` of these rows of the strip."""
        tables = (
            np.gradient(self._tables, axis=1) / np.float32(self._step) if slope else self._tables
        )
        channel = self._strip.channel
        place = ((across - np.float32(self._places[0])) / np.float32(self._step)).clip(
            0, tables.shape[1] - 2
        )
        index = place.astype(np.intp)
        share = place - index.astype(np.float32)
        index = index + (channel[..., rows] if channel.shape[2] > 1 else channel) * tables.shape[1]
        return tables.take(index) + share * np.diff(tables, append=np.float32(0)).take(index)

    def fit(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        gain: np.ndarray,
        across: np.ndarray,
        low: float,
        high: float,
    ) -> None:
        """Fit `values` above the sky as `gain` times the profile, between `low` and `high`."""
        strip, rows = self._strip, self._strip.between(low, high)
        gain, size = gain[:, rows], len(self._places)
        index = (
            np.rint((across[:, rows] - self._places[0]) / self._step)
            .astype(np.intp)
            .clip(0, size - 1)
        )
        weight, signal = np.zeros((2, len(strip.channels), size))
        for k, (plane, own) in enumerate(strip.channels):
            weighted_gain = weights[plane][:, rows] * own[:, rows] * gain
            weight[k] = np.bincount(index.ravel(), (weighted_gain * gain).ravel(), size)
            signal[k] = np.bincount(
                index.ravel(), (weighted_gain * values[plane][:, rows]).ravel(), size
            )
        knots = self._knots(
            low, high, float(np.sqrt(np.sum(weight * self._tables**2) / len(self._lanes)))
        )
        centres = [lane.centre for lane in self._lanes]
        fade = _TAPER * min(min(centres) - low, high - max(centres))
        taper = (np.minimum(self._places - low, high - self._places) / fade).clip(0, 1)
        for k in range(len(strip.channels)):
            self._tables[k] = self._solve(weight[k], signal[k], knots).clip(0) * taper

    def _knots(self, low: float, high: float, snr: float) -> np.ndarray:
        share = np.clip(_KNOT_FWHM * max(snr, 1) ** -_KNOT_POWER, _CLOSEST_KNOT_FWHM, 0.5)
        knots = [low]
        while knots[-1] < high:
            steps = (
                share * lane.fwhm
                + _WING_KNOT * max(abs(knots[-1] - lane.centre) - 2 * lane.fwhm, 0)
                for lane in self._lanes
            )
            knots.append(knots[-1] + min(steps))
        return np.array(knots)

    def _solve(self, weight: np.ndarray, signal: np.ndarray, knots: np.ndarray) -> np.ndarray:
        normal = (self._shapes * weight) @ self._shapes.T
        normal += np.eye(len(normal)) * (1e-6 * normal.max() + 1e-12)
        peaks = np.linalg.solve(normal, self._shapes @ signal).clip(0)
        lanes = peaks @ self._shapes
        widest = sum(
            peak * line_profile(knots - lane.centre, lane.fwhm, WIDEST_BETA)
            for peak, lane in zip(peaks, self._lanes, strict=True)
        )
        # Least squares for straight pieces between the knots.
        place = np.interp(self._places, knots, np.arange(len(knots))).clip(max=len(knots) - 1.001)
        piece, share = place.astype(int), place % 1
        misfit = signal - weight * lanes

        def on_knots(before: np.ndarray, after: np.ndarray | None = None) -> np.ndarray:
            total = np.bincount(piece, before, len(knots))
            return total if after is None else total + np.bincount(piece + 1, after, len(knots))

        diagonal = on_knots(weight * (1 - share) ** 2, weight * share**2)
        diagonal += 1 / (_CORRECTION * widest + 1e-9) ** 2
        links = on_knots(weight * share * (1 - share))[:-1]
        # A streak along a row fills few of the places, and knots between them follow their sides.
        tie = np.full(len(links), _TIE * weight.mean())
        diagonal += np.append(tie, 0) + np.append(0, tie)
        bands = np.array([np.append(0, links - tie), diagonal])
        correction = solveh_banded(bands, on_knots(misfit * (1 - share), misfit * share))
        return lanes + np.interp(self._places, knots, correction)
