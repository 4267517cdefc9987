"""A frame's stars, round or trailed, from which its WCS and zero point are found."""

from dataclasses import dataclass

import numpy as np

from streaks.clutter.residual import Residual
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason


@dataclass(frozen=True)
class FieldStars:
    """Brightest first. Places are good to a fraction of the FWHM; a trail's is its midpoint."""

    x: np.ndarray
    y: np.ndarray
    snr: np.ndarray
    length: np.ndarray  # of the trail, in pixels; 0 for a star that is a single peak
    angle: np.ndarray  # of the trail, in radians from +x toward +y
    fwhm: float


def field_stars(findings: list[Finding], residual: Residual) -> FieldStars:
    """The compact sources, and the findings that were turned down as trailed stars."""
    sources = residual.sources
    zeros = np.zeros(len(sources.x))
    peaks = np.c_[sources.x, sources.y, sources.peak, zeros, zeros][~sources.is_ridge]
    trails = [
        (f.segment.x, f.segment.y, f.snr, f.segment.length, f.segment.angle)
        for f in findings
        if f.reason == Reason.TRAILED_STAR
    ]
    rows = np.vstack([peaks, np.reshape(trails, (-1, 5))])
    x, y, snr, length, angle = rows[np.argsort(-rows[:, 2], kind="stable")].T
    return FieldStars(x, y, snr, length, angle, residual.fwhm)
