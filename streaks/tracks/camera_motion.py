"""How fast the sky turned past each camera, which moves the place of a timed end.

A WCS holds at mid-exposure. In a fixed camera, a pixel saw stars of a lower RA when the shutter
opened, and of a higher one when it closed.
"""

from collections import defaultdict

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.frames.frame import FIXED, SIDEREAL
from streaks.tracks import columns

# The search finds the stars trailed once a fixed camera draws them out by more than this.
_UNSEEN_TRAIL_FWHM = 3.0
_MOVE_TOLERANCE = 0.1  # of the sky's turn between two frames, by which their centres may miss


def sky_rates(streaks: Table, frames: Table | None, pixel_rad: np.ndarray) -> np.ndarray:
    """Radians of RA a second for each streak: 0 if its camera tracked, and NaN if unknown."""
    if frames is None:
        return np.full(len(streaks), np.nan)
    of_streak = columns.frame_rows(streaks, frames)
    from_stars = _rates(columns.texts(of_streak, "tracking"))
    by_series = dict(
        zip(columns.keys(frames, columns.FRAME_KEY), _from_series(frames), strict=True)
    )
    from_series = np.array(
        [by_series[key] for key in columns.keys(streaks, columns.FRAME_KEY)], float
    )
    turn = sphere.SKY_TURN_RAD_S * columns.numbers(streaks, "exposure")
    trail_px = turn * np.cos(np.radians(columns.numbers(streaks, "dec_mid"))) / pixel_rad
    fwhm = np.fmin(columns.numbers(of_streak, "fwhm"), columns.numbers(streaks, "fwhm"))
    # A telescope may move between exposures and yet track during them. So the series counts only
    # where the stars of a fixed camera would look round too.
    rates = np.where(np.isnan(from_stars), 0.0, from_stars)
    may_look_round = trail_px < _UNSEEN_TRAIL_FWHM * fwhm
    rates = np.where(
        may_look_round, np.where(np.isnan(from_series), from_stars, from_series), rates
    )
    return np.where(columns.has_flag(of_streak, "trailed_stars"), from_stars, rates)


def _rates(words: list[str]) -> np.ndarray:
    known = {SIDEREAL: 0.0, FIXED: sphere.SKY_TURN_RAD_S}
    return np.array([known.get(word, np.nan) for word in words], float)


def _from_series(frames: Table) -> np.ndarray:
    """For each frame, from where the frames before and after it point. NaN if they disagree."""
    centres = sphere.from_degrees(*(columns.numbers(frames, f"centre_{n}") for n in ("ra", "dec")))
    solved = np.flatnonzero(np.isfinite(centres).all(axis=1))
    seen = np.zeros((2, len(frames)), bool)  # to have kept its place among the stars, and on Earth
    if len(solved) > 1:
        times = np.full(len(frames), np.nan)
        times[solved] = columns.mid_times(frames[solved])
        chips = columns.keys(frames, ("camera", "hdu", "site_lat", "site_lon"))
        series = defaultdict(list)
        for row in solved[np.argsort(times[solved], kind="stable")]:
            series[chips[row]].append(row)
        for rows in map(np.array, series.values()):
            a, b = rows[:-1], rows[1:]
            turned = sphere.turned_east(centres[a], sphere.SKY_TURN_RAD_S * (times[b] - times[a]))
            allowed = _MOVE_TOLERANCE * sphere.separation(turned, centres[a])
            for kind, expected in enumerate((centres[a], turned)):
                fits = sphere.separation(expected, centres[b]) < allowed
                seen[kind, a[fits]] = seen[kind, b[fits]] = True
    return np.where(seen[0] == seen[1], np.nan, seen[1] * sphere.SKY_TURN_RAD_S)
