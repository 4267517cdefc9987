"""What crossed a night's frames, in a few numbers."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from streaks.measure.footprints import spoilt_radius
from streaks.measure.streak import Streak
from streaks.tables import Row
from streaks.tables.columns import Column
from streaks.tables.rows import build_table
from streaks.tracks import columns
from streaks.tracks.exposures import exposures_of
from streaks.tracks.mosaics import Trails
from streaks.tracks.objects import object_keys
from streaks.tracks.outlines import Outline

_SQUARE_DEGREES_PER_SR = math.degrees(1) ** 2
_STREAK_FIELDS = "x0 y0 x1 y1 along0_err along1_err cross_err fwhm snr flux flux_err"
_DEBRIS = {"DEB": "Debris", "R/B": "Rocket bodies"}  # the catalogues' marks, after a name
_CONSTELLATIONS = (
    Column("name", str),
    *(Column(name, int) for name in ("objects", "sightings")),
    *(Column(name, float, "mag") for name in ("mag", "brightest", "faintest", "mag_1000km")),
)


@dataclass(frozen=True)
class Summary:
    """What `summarise` returns. A trail across a mosaic counts once, and what is unknown is None.

    Attributes:
        n_streaks: Those that were not marked false.
        hours: For which the shutter was open.
        streaks_per_hour: Of open shutter.
        streaks_per_hour_and_square_degree: In the frames that have an outline on the sky.
        lost_share: Of all pixels, within reach of a streak's wings.
        constellations: The named objects by the first word of their names, with debris and rocket
            bodies apart: `name`, the counts of `objects` and `sightings`, their median `mag`, its
            `brightest` and `faintest`, and the median `mag_1000km`.
        unknown: The rows of the table of streaks that hold each object which no orbit fits.

    Example:
        >>> summary = summarise(*tabulate([streaks.detect("fits_samples/star_field.fits")]))
        >>> summary.n_streaks, round(summary.streaks_per_hour), summary.unknown
        (3, 1080, [])
    """

    n_streaks: int
    hours: float
    streaks_per_hour: float | None
    streaks_per_hour_and_square_degree: float | None
    lost_share: float | None
    constellations: Table
    unknown: list[list[int]]


def summarise(streaks: Table, frames: Table, identities: Table | None = None) -> Summary:
    """Sum a night up.

    Args:
        streaks: The table of streaks.ecsv.
        frames: That of frames.ecsv.
        identities: What `identify` returned for those streaks.

    Returns:
        The rate of streaks, their cost in pixels, and the objects that drew them.

    Example:
        >>> found, frames = tabulate([streaks.detect("fits_samples/star_field.fits")])
        >>> identities = identify(found, read_catalogue("fits_samples/simulated.tle"), frames)
        >>> summary = summarise(found, frames, identities)
        >>> len(summary.unknown), 0.005 < summary.lost_share < 0.1
        (3, True)
    """
    if identities is not None and len(identities) != len(streaks):
        raise ValueError(f"there are {len(identities)} identities for {len(streaks)} streaks")
    frames = frames[np.array([status == "ok" for status in columns.texts(frames, "status")], bool)]
    is_standing, leads = ~columns.has_verdict(streaks, False), Trails(streaks).leads
    is_line = is_standing & ~columns.has_flag(streaks, columns.FOLLOWED)
    index = {key: row for row, key in enumerate(columns.keys(frames, columns.FRAME_KEY))}
    frame_of = np.array([index[key] for key in columns.keys(streaks, columns.FRAME_KEY)], int)
    counted = frame_of[leads[is_line[leads]]]

    hours = np.nan_to_num(columns.numbers(frames, "exposure")) / 3600
    open_hours = _open_hours(frames, hours)
    texts = columns.texts(frames, "outline")
    areas = {text: outline.area_sr for text in set(texts) if (outline := Outline.parse(text))}
    covered = hours * _SQUARE_DEGREES_PER_SR * np.array([areas.get(text, 0) for text in texts])
    pixels = np.nan_to_num(columns.numbers(frames, "width") * columns.numbers(frames, "height"))
    lost = _lost_pixels(streaks, is_line, columns.numbers(frames, "noise")[frame_of])
    lost = np.minimum(np.bincount(frame_of, lost, len(frames)), pixels)
    named, unknown = _objects(identities, leads[is_standing[leads]])
    return Summary(
        n_streaks=len(counted),
        hours=open_hours,
        streaks_per_hour=_ratio(np.count_nonzero(hours[counted]), open_hours),
        streaks_per_hour_and_square_degree=_ratio(
            np.count_nonzero(covered[counted]), covered.sum()
        ),
        lost_share=_ratio(lost.sum(), pixels.sum()),
        constellations=named,
        unknown=unknown,
    )


def _ratio(part: float | np.integer, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


def _open_hours(frames: Table, hours: np.ndarray) -> float:
    """The chips of one camera share a shutter, and two cameras do not."""
    cameras = columns.texts(frames, "camera")
    return float(
        sum(hours[rows[0]] * len({cameras[n] for n in rows}) for rows in exposures_of(frames))
    )


def _lost_pixels(streaks: Table, is_line: np.ndarray, noise: np.ndarray) -> np.ndarray:
    values = np.column_stack([columns.numbers(streaks, name) for name in _STREAK_FIELDS.split()])
    lost = np.zeros(len(streaks))
    for row in np.flatnonzero(is_line & (noise > 0)).tolist():
        streak = Streak(*values[row].tolist())
        radius = spoilt_radius(streak, noise[row])
        lost[row] = radius * (2 * streak.length + math.pi * radius)
    return np.nan_to_num(lost)


def _objects(identities: Table | None, rows: np.ndarray) -> tuple[Table, list[list[int]]]:
    if identities is None:
        return build_table(_CONSTELLATIONS, []), []
    names = "status", "track", "norad_id", "name", "designator"
    each = zip(*(identities[name].tolist() for name in names), strict=True)
    values = [dict(zip(names, row, strict=True)) for row in each]
    keys, members = object_keys(values), defaultdict(list)
    for row in rows.tolist():
        members[keys[row]].append(row)
    groups, unknown = defaultdict(list), []
    for (unnamed, _, name, _), own in members.items():
        if unnamed is None:
            groups[_constellation(name or "")].append(own)
        elif all(values[row]["status"] == "uncorrelated" for row in own):
            unknown.append(own)
    mags = np.column_stack([columns.numbers(identities, name) for name in ("mag", "mag_1000km")])
    totals: list[Row] = []
    for name, objects in groups.items():
        mag, standard = (v[np.isfinite(v)] for v in mags[np.concatenate(objects)].T)
        total = {"name": name, "objects": len(objects), "sightings": sum(map(len, objects))}
        if len(mag):
            total |= {"mag": np.median(mag), "brightest": mag.min(), "faintest": mag.max()}
        totals.append(total | {"mag_1000km": np.median(standard) if len(standard) else None})
    totals.sort(key=lambda total: (-total["objects"], total["name"]))
    return build_table(_CONSTELLATIONS, totals), sorted(unknown, key=len, reverse=True)


def _constellation(name: str) -> str:
    words = re.split(r"[-\s(_]+", name.upper().strip())
    debris = next((_DEBRIS[word] for word in words if word in _DEBRIS), "")
    return debris or (words[0] if words[0][:1].isalpha() else "Others")
