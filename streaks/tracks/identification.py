"""Naming the object behind each streak."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from astropy.table import Table

from streaks.common.order_statistics import median
from streaks.frames.settings import checked_site
from streaks.tracks import columns
from streaks.tracks.brightness import SATURATED, brightness_columns, dwell_s
from streaks.tracks.catalogue import Catalogue, Orbit, nearest_orbits
from streaks.tracks.clock import with_clock_offset
from streaks.tracks.joint import named_jointly
from streaks.tracks.linking import direction_columns, link
from streaks.tracks.matching import Match, Sky, orbits_for
from streaks.tracks.minor_planets import minor_planet
from streaks.tracks.mosaics import Trails
from streaks.tracks.sightings import Sightings
from streaks.tracks.stated import FROM_HEADER, orbits_called, parse_object
from streaks.tracks.viewpoint import DAY_S, Viewpoint

FORMAT_VERSION = 1
STALE_DAYS = 7.0

_DECISIVE_COST = 2 * math.log(20)  # one explanation has to be 20 times as likely as the next
_LOWEST_ELEVATION_DEG = -3.0
_ANGLES = ("altitude", "sun_altitude", "elongation")
_JOINTLY = "told from its neighbours by the pattern that it makes with another streak"
_DAYTIME = "the Sun is up: check the site's longitude, and that the clock is not on local time"


@dataclass(frozen=True)
class _Verdict:
    status: str
    best: Match | None = None
    note: str = ""
    untested: tuple[int | None, str, str] = (None, "", "")  # a stated number, name and designator

    @property
    def identity(self) -> tuple[int | None, str, str]:
        orbit = self.best and self.best.orbit
        return (orbit.norad_id, orbit.name, orbit.designator) if orbit else self.untested


def identify(
    streaks: Table,
    catalogue: Catalogue,
    frames: Table | None = None,
    *,
    site: tuple[float, float, float] | None = None,
    tolerance: float = 1.0,
    stated: str | None = None,
) -> Table:
    """Match each streak to a catalogue of orbits. A trail across a mosaic is matched as one.

    Args:
        streaks: The table of streaks.ecsv, or of `Result.to_table`.
        catalogue: From `read_catalogue`.
        frames: The run's frames.ecsv, which gives each frame's camera and site.
        site: Latitude and east longitude in degrees, and elevation in metres. It replaces that of
            `frames`, and is needed without them.
        tolerance: A factor on the errors that the orbits are allowed.
        stated: The object that the frames were taken of: its number, designator or name, or
            "header" for each frame's OBJECT.

    Returns:
        A row for each streak, with the columns and units of identities.ecsv. Warnings, such as of
        stale elements, are listed in its `meta["warnings"]`. Where the named objects agree on it,
        `meta["clock_offset_s"]` is the seconds to add to the frames' times.

    Example:
        >>> found = streaks.detect("fits_samples/faint.fits").to_table()
        >>> catalogue = read_catalogue("fits_samples/simulated.tle")
        >>> identify(found, catalogue, site=(28.3, -16.5, 2400))["status"].tolist()
        ['uncorrelated']
    """
    if not 0 < tolerance <= 100:
        raise ValueError(f"tolerance must be over 0 and at most 100, not {tolerance}")
    trails = Trails(pieces := streaks)
    streaks = trails.whole
    sightings = Sightings.from_table(streaks, frames)
    of_streak = columns.frame_rows(streaks, frames)
    sites = columns.sites(of_streak)
    is_misplaced = columns.numbers(of_streak, "wcs_stars") == 0
    is_from_header = stated == FROM_HEADER
    wanted = columns.texts(of_streak, "object") if is_from_header else [stated or ""] * len(streaks)
    if site is not None:
        sites[:] = checked_site(site)
    sites[:, 2] = np.nan_to_num(sites[:, 2])

    verdicts: dict[int, _Verdict] = {}
    exposures = defaultdict(list)
    for row in range(len(streaks)):
        if sightings.is_false[row]:
            verdicts[row] = _Verdict("skipped", note="marked false")
        elif lack := _lack(sightings[row], sites[row], is_misplaced[row]):
            verdicts[row] = _Verdict("skipped", note=lack)
        else:
            exposures[sightings.time[row], *sites[row]].append(row)

    cameras = columns.keys(streaks, ("file", "plane"))
    angles = np.full((len(streaks), len(_ANGLES)), np.nan)
    catalogue_age = 0.0
    called = cache(lambda text: orbits_called(text, nearest_orbits(catalogue, 0.0)))
    for (time, *place), rows in sorted(exposures.items()):
        view = Viewpoint(place, time)
        for row, line in zip(rows, view.from_astrometric(sightings.middle[rows]), strict=True):
            altitude, _ = view.horizontal_deg(line)
            angles[row] = altitude, view.sun_altitude_deg, view.elongation_deg(line)
        if not len(catalogue):
            verdicts |= dict.fromkeys(rows, _Verdict("uncorrelated"))
            continue
        orbits = orbits_for(catalogue, time)
        catalogue_age = max(catalogue_age, median(abs(time - orbits.epochs)) / DAY_S)
        sky = Sky(orbits, view, tolerance)
        matches = {row: sky.matches(sightings[row]) for row in rows}
        for row in rows:
            others = [
                m for r in rows if r != row and cameras[r] == cameras[row] for m in matches[r]
            ]
            if angles[row, 0] < _LOWEST_ELEVATION_DEG:
                verdicts[row] = _Verdict("skipped", note="below the horizon: check site and time")
            elif view.sun_altitude_deg > 0 and not matches[row]:
                verdicts[row] = _Verdict("uncorrelated", note=_DAYTIME)
            else:
                verdicts[row] = _verdict(matches[row], others, wanted[row])
        for camera in {cameras[row] for row in rows if verdicts[row].status == "ambiguous"}:
            verdicts |= _jointly({r: matches[r] for r in rows if cameras[r] == camera}, verdicts)

    in_frame = defaultdict(list)
    for row in np.flatnonzero(~sightings.is_false).tolist():
        if wanted[row]:
            in_frame[cameras[row]].append(row)
    tested = {row for rows in exposures.values() for row in rows}
    for rows in in_frame.values():
        text = wanted[rows[0]]
        # A header's OBJECT is more often the name of a field than that of a satellite.
        is_mere_name = is_from_header and parse_object(text)[1] and not minor_planet(text)
        is_an_object = not is_mere_name or called(text)
        if is_an_object and not (called(text) and tested.issuperset(rows)):
            verdicts |= _on_trust(text, called(text), {r: verdicts[r] for r in rows}, sightings)

    table = _tabulate(
        [verdicts[row] for row in range(len(streaks))], angles, trails, pieces, frames
    )
    table.meta.update(format_version=FORMAT_VERSION, warnings=_warnings(table, catalogue_age))
    if site is not None:
        table.meta["site"] = list(map(float, site))
    with_clock_offset(table, frames)
    return table


def rests_on_others(identities: Table) -> np.ndarray:
    """Which rows were decided by another streak of their exposure."""
    return np.array(["another streak" in note for note in columns.texts(identities, "note")], bool)


def _lack(streak: Sightings, site: np.ndarray, is_misplaced: bool) -> str:
    needs = {
        "no WCS": streak.on_sky,
        "the WCS is in doubt": not is_misplaced,
        "no time": np.isfinite(streak.time),
        "no exposure time": np.isfinite(streak.exposure),
        "no site": np.isfinite(site).all(),
    }
    return ", ".join(lack for lack, met in needs.items() if not met)


def _verdict(matches: list[Match], of_other_streaks: list[Match], stated: str) -> _Verdict:
    """Decide between the orbits that fit a streak, given those that fit the rest of its frame."""

    def lead(match: Match) -> float:
        """By how much the object fits this streak better than any other that excludes it."""
        rivals = (other.cost for other in of_other_streaks if _exclusive(match, other))
        return min(rivals, default=math.inf) - match.cost

    if matches and all(match.is_in_shadow for match in matches):
        label = matches[0].orbit.label
        return _Verdict("uncorrelated", note=f"{label} fits, but is in the Earth's shadow")
    matches = [match for match in matches if not match.is_in_shadow]
    matches = [m for m in matches if stated and orbits_called(stated, [m.orbit])] or matches
    left = [match for match in matches if lead(match) > -_DECISIVE_COST]
    if not left:
        note = f"{matches[0].orbit.label} fits another streak better" if matches else ""
        return _Verdict("uncorrelated", note=note)
    close = [match for match in left if match.cost - left[0].cost < _DECISIVE_COST]
    if len(close) > 1:
        labels = [match.orbit.label for match in close[:5]] + ["..."] * (len(close) > 5)
        return _Verdict("ambiguous", note="one of " + ", ".join(labels))
    if lead(left[0]) < _DECISIVE_COST:
        return _Verdict("ambiguous", note=f"{left[0].orbit.label} fits another streak as well")
    return _identified(left[0])


def _identified(match: Match, *notes: str) -> _Verdict:
    if match.orbit.errors:  # The wider they are, the likelier is a stranger to fit by chance.
        notes += (f"by a fitted orbit, which may be {match.allowed[0]:.0f} s early or late",)
    if docked := ", ".join(orbit.label for orbit in match.orbit.docked):
        notes += (f"with {docked}, which share its orbit",)
    return _Verdict("identified", match, "; ".join(notes))


def _jointly(matches: dict[int, list[Match]], verdicts: dict[int, _Verdict]) -> dict[int, _Verdict]:
    """Names for those ambiguous streaks of one frame that their group's pattern decides."""
    lit = {row: [m for m in each if not m.is_in_shadow] for row, each in matches.items()}
    groups: list[tuple[set[int], list[int]]] = []  # the objects, and the streaks that share them
    for row in filter(lit.get, lit):
        objects, rows = {id(match.orbit) for match in lit[row]}, [row]
        for group in [group for group in groups if group[0] & objects]:
            groups.remove(group)
            objects, rows = objects | group[0], group[1] + rows
        groups.append((objects, rows))
    named = {}
    for _, rows in groups:
        pairs = ((a, b) for i, j in combinations(rows, 2) for a in lit[i] for b in lit[j])
        if len(rows) > 1 and all(_exclusive(a, b) for a, b in pairs if a.orbit is b.orbit):
            for row, match in zip(rows, named_jointly([lit[row] for row in rows]), strict=True):
                if match and verdicts[row].status == "ambiguous":
                    named[row] = _identified(match, _JOINTLY)
    return named


def _on_trust(
    text: str, orbits: list[Orbit], verdicts: dict[int, _Verdict], sightings: Sightings
) -> dict[int, _Verdict]:
    """Give a stated object that no orbit can test to the one streak of a frame that it can be."""
    rows = [
        row for row, verdict in verdicts.items() if verdict.status in ("skipped", "uncorrelated")
    ]
    # What a telescope was pointed at begins and ends in the frame.
    rows = [row for row in rows if sightings[row].complete] or rows * (len(verdicts) == 1)
    if len(rows) > 1:
        return dict.fromkeys(rows, _Verdict("ambiguous", note=f"{text} may be another streak"))
    listed = [(orbit.norad_id, orbit.name, orbit.designator) for orbit in orbits]
    identity = listed[0] if len(listed) == 1 else parse_object(text)
    note = "as stated, and not tested against an orbit"
    return dict.fromkeys(rows, _Verdict("identified", None, note, identity))


def _exclusive(a: Match, b: Match) -> bool:
    """Whether one object cannot have drawn both, as it can two pieces on either side of a gap."""
    if a.orbit is not b.orbit or b.is_in_shadow:
        return False
    overlap = min(a.span_s[1], b.span_s[1]) - max(a.span_s[0], b.span_s[0])
    shorter = min(a.span_s[1] - a.span_s[0], b.span_s[1] - b.span_s[0])
    # Pieces with timed ends agree on how late the object is. NaN, for no timed end, agrees.
    return overlap > shorter / 2 or abs(a.along_s - b.along_s) > max(shorter / 2, 0.5)


def _tabulate(
    verdicts: list[_Verdict],
    angles: np.ndarray,
    trails: Trails,
    pieces: Table,
    frames: Table | None,
) -> Table:
    """`verdicts` and `angles` are of whole trails, and each piece gets those of its trail."""

    def of_best(read: Callable[[Match], float | None]) -> np.ndarray:
        return np.array([read(v.best) if v.best else None for v in verdicts], dtype=float)

    def add(name: str, values: np.ndarray, unit: str | None = None, dtype: type = float) -> None:
        table[name] = columns.number_column(values[trails.of_piece], unit, dtype)

    def add_text(name: str, values: list[str]) -> None:
        table[name] = columns.text_column(values)[trails.of_piece]

    streaks, tracks = trails.whole, link(pieces, frames)
    sightings, own = Sightings.from_table(streaks, frames), Sightings.from_table(pieces)
    table = tracks[[*columns.STREAK_KEY, "track"]]
    table["time_mid"] = columns.text_column([columns.iso(time) for time in own.time])
    for name in ("ra_mid", "dec_mid"):
        table[name] = columns.number_column(columns.numbers(pieces, name), "deg")
    table["status"] = np.array([verdict.status for verdict in verdicts], dtype=str)[trails.of_piece]
    identities = [verdict.identity for verdict in verdicts]
    add("norad_id", np.array([identity[0] for identity in identities], float), dtype=int)
    add_text("name", [identity[1] for identity in identities])
    add_text("designator", [identity[2] for identity in identities])
    add("along_track", of_best(lambda m: m.along_s), "s")
    add("cross_track", of_best(lambda m: m.cross_arcsec), "arcsec")
    add("elements_age", (sightings.time - of_best(lambda m: m.orbit.epoch)) / DAY_S, "d")
    by_orbit = of_best(lambda m: m.first_end)
    by_track = columns.numbers(tracks, "first_end")[trails.leads]
    first_end = np.where(by_orbit + by_track == 1, np.nan, np.fmax(by_orbit, by_track))
    table.update(direction_columns(own, trails.first_ends(first_end)))
    add_text("note", _notes(verdicts, streaks))

    of_streak, rates = columns.frame_rows(streaks, frames), of_best(lambda m: m.rate)
    # Among trailed stars, an orbit's rate is that across the frame only if the camera was fixed.
    rates[columns.has_flag(of_streak, "trailed_stars") & ~(sightings.sky_rate > 0)] = np.nan
    light = brightness_columns(streaks, of_streak, sightings, dwell_s(sightings, first_end, rates))
    ranges = of_best(lambda m: m.range_km)
    add("range", ranges, "km")
    add("phase_angle", 180 - angles[:, _ANGLES.index("elongation")] + 0 * ranges, "deg")
    add("mag_1000km", columns.numbers(light, "mag") - 5 * np.log10(ranges / 1000), "mag")
    table.update(light[trails.of_piece])
    for name, values in zip(_ANGLES, angles.T, strict=True):
        add(name, values, "deg")
    return table


def _notes(verdicts: list[_Verdict], streaks: Table) -> list[str]:
    is_clipped = columns.has_flag(streaks, SATURATED) & np.isfinite(columns.numbers(streaks, "mag"))
    return [
        "; ".join(filter(None, [verdict.note, "saturated, so it has no magnitude"]))
        if clipped and verdict.status == "identified"
        else verdict.note
        for verdict, clipped in zip(verdicts, is_clipped, strict=True)
    ]


def _warnings(table: Table, catalogue_age: float) -> list[str]:
    if catalogue_age > STALE_DAYS:
        return [
            f"stale elements: half of the catalogue is {catalogue_age:.1f} days or more from the "
            f"time of the frames, so names may be missing or wrong; use elements of that night"
        ]
    ages = np.abs(columns.numbers(table, "elements_age"))
    if stale := np.count_nonzero(ages > STALE_DAYS):
        return [
            f"stale elements: {stale} of the identities rest on elements up to "
            f"{np.nanmax(ages):.1f} days from the time of their frames; see elements_age"
        ]
    return []
