"""Flashes that the search reported one by one, as the one streak that they are."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streaks.measure.places import point_on
from streaks.measure.streak import Streak

_OFF_LINE_FWHM, _OFF_LINE_PX = 0.5, 1.5  # how far from their common line pieces may lie
_LONGEST_GAP = 6.0  # over the length that the pieces span so far
_FEWEST_FLASHES = 3


def joined(streaks: Iterable[Streak]) -> list[Streak]:
    """A short piece has a poor direction, so each line is fitted anew as its pieces are added."""
    waiting = sorted(streaks, key=lambda streak: -streak.length)
    result = []
    while waiting:
        pieces = [waiting.pop(0)]
        points = _points(pieces[0])
        while waiting:
            others = np.array([_points(streak) for streak in waiting])
            gaps = np.abs(others[:, :, None] - points).min(axis=(1, 2))
            near = np.argsort(gaps)[
                : np.sum(gaps < _LONGEST_GAP * abs(np.diff(_line(points)[0])[0]))
            ]
            # By the narrowest, or a broad report of an aircraft would swallow its own lanes.
            widths = np.minimum([each.fwhm for each in waiting], min(each.fwhm for each in pieces))
            tolerances = np.maximum(_OFF_LINE_FWHM * widths, _OFF_LINE_PX)
            fitting = (k for k in near if _line(np.append(points, others[k]))[1] < tolerances[k])
            if (index := next(fitting, None)) is None:
                break
            pieces.append(waiting.pop(index))
            points = np.append(points, others[index])
        result.append(pieces[0] if len(pieces) == 1 else _as_one(pieces, _line(points)[0]))
    return result


def _points(streak: Streak) -> np.ndarray:
    """Its ends and its middle, as x + iy."""
    x, y = point_on(streak, np.linspace(0, streak.length, 3))
    return x + 1j * y


def _line(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The ends of the best line through some points, and the farthest that one lies from it."""
    offsets = points - points.mean()
    direction = np.exp(0.5j * np.angle(np.sum(offsets**2)))
    turned = offsets / direction
    ends = points.mean() + direction * np.array([turned.real.min(), turned.real.max()])
    return ends, float(np.abs(turned.imag).max())


def _as_one(pieces: list[Streak], ends: np.ndarray) -> Streak:
    flags = {flag for piece in pieces for flag in piece.flags}
    flags |= {"flashing"} if len(pieces) >= _FEWEST_FLASHES else set()
    (x0, x1), (y0, y1) = ends.real, ends.imag
    snr, flux = np.linalg.norm([each.snr for each in pieces]), sum(each.flux for each in pieces)
    line = replace(pieces[0], x0=x0, y0=y0, x1=x1, y1=y1, bow=0.0)
    fwhm = float(np.median([each.fwhm for each in pieces]))  # A nebula widens the piece on it.
    return replace(line, snr=float(snr), flux=flux, fwhm=fwhm, flags=tuple(sorted(flags)))
