"""Where a trail that leaves its chip should cross the other chips of the exposure."""

from typing import NamedTuple

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.tracks import columns
from streaks.tracks.arcs import TURN_PER_RADIAN, angle_err
from streaks.tracks.mosaics import WCS_ERR_PX, Trails
from streaks.tracks.outlines import Outline
from streaks.tracks.sightings import Sightings

SOUGHT = "sought"  # the flag of a piece that was found along the line of others

_WORST_ERR_PX = 4.0  # Farther on, so many lines would be tried that nothing is gained.
_REACH = np.radians(20)  # how far a line is continued
_USUAL_BEND_SHARE = 0.25  # TURN_PER_RADIAN is that of the worst orbit, and most have this share.
_SHORTEST_PX = 10.0  # of a crossing, as at a chip's corner


class Continuation(NamedTuple):
    """A line across a chip, from the side of the piece that points to it."""

    ra: tuple[float, float]
    dec: tuple[float, float]
    err_px: tuple[float, float]  # across it
    fwhm_px: float


def continuations(
    streaks: Table, outlines: dict[tuple, Outline]
) -> dict[tuple, list[Continuation]]:
    """The lines to search on each chip of one exposure. Chips are named by `columns.keys`."""
    streaks = streaks[~columns.has_flag(streaks, SOUGHT) & ~columns.has_verdict(streaks, False)]
    sightings, trail_of = Sightings.from_table(streaks), Trails(streaks).of_piece
    frames, fwhm = columns.keys(streaks, columns.FRAME_KEY), columns.numbers(streaks, "fwhm")
    best: dict[tuple, tuple[float, Continuation]] = {}
    for end in (0, 1):
        leaves = columns.has_flag(streaks, f"end{end}_outside") & sightings.on_sky
        for row in np.flatnonzero(leaves).tolist():
            held = {frames[piece] for piece in np.flatnonzero(trail_of == trail_of[row])}
            for frame in outlines.keys() - held:
                if line := _across(sightings[row], end, outlines[frame], fwhm[row]):
                    key, surest = (frame, trail_of[row]), (line.err_px[1], line)
                    best[key] = min(best.get(key, surest), surest)
    lines: dict[tuple, list[Continuation]] = {}
    for (frame, _), (_, line) in sorted(best.items()):
        lines.setdefault(frame, []).append(line)
    return lines


def _across(piece: Sightings, end: int, chip: Outline, fwhm: float) -> Continuation | None:
    start = piece.ends[end]
    onward = sphere.normalised(np.cross(np.cross(piece.ends[1 - end], start), start))
    chord = np.array([start, start + np.tan(_REACH) * onward])
    shares = np.ravel(chip.crossings(chord))
    places = sphere.normalised(start + np.outer(shares, chord[1] - start))
    away = sphere.separation(places, piece.middle)
    bend = TURN_PER_RADIAN * (away**2 - piece.length**2 / 4) / 2
    off_line = np.hypot(angle_err(piece) * away, _USUAL_BEND_SHARE * bend)
    err = np.hypot(off_line / piece.pixel, WCS_ERR_PX)
    if sphere.separation(*places) < _SHORTEST_PX * piece.pixel or not err[0] < _WORST_ERR_PX:
        return None
    ra, dec = np.round(sphere.to_degrees(places), 7).tolist()
    first, last = np.minimum(err, _WORST_ERR_PX).round(2).tolist()
    return Continuation((ra[0], ra[1]), (dec[0], dec[1]), (first, last), round(float(fwhm), 2))
