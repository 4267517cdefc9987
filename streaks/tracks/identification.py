"""Naming the object behind each streak."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np
from astropy.table import Table

from streaks.common.order_statistics import median
from streaks.frames.settings import checked_site
from streaks.tracks import columns
from streaks.tracks.brightness import brightness_columns, dwell_s
from streaks.tracks.catalogue import Catalogue, nearest_orbits
from streaks.tracks.clock import with_clock_offset
from streaks.tracks.current_orbits import orbits_for
from streaks.tracks.decisions import Decision, decide, decide_as_stated, decide_jointly
from streaks.tracks.linking import direction_columns, link
from streaks.tracks.matching import Match, Sky
from streaks.tracks.minor_planets import minor_planet
from streaks.tracks.mosaics import Trails
from streaks.tracks.sightings import Sightings
from streaks.tracks.stated import FROM_HEADER, orbits_called, parse_object
from streaks.tracks.viewpoint import DAY_S, Viewpoint

FORMAT_VERSION = 1
STALE_DAYS = 7.0  # Older elements are warned of.

_LOWEST_ALTITUDE_DEG = -3.0  # Refraction and a high site show a little below the horizon.
_ANGLES = ("altitude", "sun_altitude", "elongation")
_DAYTIME = "the Sun is up: check the site's longitude, and that the clock is not on local time"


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

    decisions: dict[int, Decision] = {}
    exposures = defaultdict(list)
    for row in range(len(streaks)):
        if sightings.is_false[row]:
            decisions[row] = Decision("skipped", note="marked false")
        elif missing := _what_is_missing(sightings[row], sites[row], is_misplaced[row]):
            decisions[row] = Decision("skipped", note=missing)
        else:
            exposures[sightings.time[row], *sites[row]].append(row)

    images = columns.keys(streaks, ("file", "plane"))
    angles = np.full((len(streaks), len(_ANGLES)), np.nan)
    catalogue_age = 0.0
    called = cache(lambda text: orbits_called(text, nearest_orbits(catalogue, 0.0)))
    for (time, *place), rows in sorted(exposures.items()):
        view = Viewpoint(place, time)
        for row, line in zip(rows, view.from_astrometric(sightings.middle[rows]), strict=True):
            altitude, _ = view.horizontal_deg(line)
            angles[row] = altitude, view.sun_altitude_deg, view.elongation_deg(line)
        if not len(catalogue):
            decisions |= dict.fromkeys(rows, Decision("uncorrelated"))
            continue
        orbits = orbits_for(catalogue, time)
        catalogue_age = max(catalogue_age, median(abs(time - orbits.epochs)) / DAY_S)
        sky = Sky(orbits, view, tolerance)
        matches = {row: sky.matches(sightings[row]) for row in rows}
        for row in rows:
            others = [m for r in rows if r != row and images[r] == images[row] for m in matches[r]]
            if angles[row, 0] < _LOWEST_ALTITUDE_DEG:
                decisions[row] = Decision("skipped", note="below the horizon: check site and time")
            elif view.sun_altitude_deg > 0 and not matches[row]:
                decisions[row] = Decision("uncorrelated", note=_DAYTIME)
            else:
                decisions[row] = decide(matches[row], others, wanted[row])
        for image in {images[row] for row in rows if decisions[row].status == "ambiguous"}:
            decisions |= decide_jointly(
                {r: matches[r] for r in rows if images[r] == image}, decisions
            )

    in_frame = defaultdict(list)
    for row in np.flatnonzero(~sightings.is_false).tolist():
        if wanted[row]:
            in_frame[images[row]].append(row)
    tested = {row for rows in exposures.values() for row in rows}
    for rows in in_frame.values():
        text = wanted[rows[0]]
        # A header's OBJECT is more often the name of a field than that of a satellite.
        is_mere_name = is_from_header and parse_object(text)[1] and not minor_planet(text)
        is_an_object = not is_mere_name or called(text)
        if is_an_object and not (called(text) and tested.issuperset(rows)):
            decisions |= decide_as_stated(
                text, called(text), {r: decisions[r] for r in rows}, sightings
            )

    table = _tabulate(
        [decisions[row] for row in range(len(streaks))], angles, trails, pieces, frames
    )
    table.meta.update(format_version=FORMAT_VERSION, warnings=_warnings(table, catalogue_age))
    if site is not None:
        table.meta["site"] = list(map(float, site))
    with_clock_offset(table, frames)
    return table


def rests_on_others(identities: Table) -> np.ndarray:
    """Which rows were decided by another streak of their exposure."""
    return np.array(["another streak" in note for note in columns.texts(identities, "note")], bool)


def _what_is_missing(streak: Sightings, site: np.ndarray, is_misplaced: bool) -> str:
    needs = {
        "no WCS": streak.on_sky,
        "the WCS is in doubt": not is_misplaced,
        "no time": np.isfinite(streak.time),
        "no exposure time": np.isfinite(streak.exposure),
        "no site": np.isfinite(site).all(),
    }
    return ", ".join(missing for missing, is_met in needs.items() if not is_met)


def _tabulate(
    decisions: list[Decision],
    angles: np.ndarray,
    trails: Trails,
    pieces: Table,
    frames: Table | None,
) -> Table:
    """`decisions` and `angles` are of whole trails, and each piece gets those of its trail."""

    def of_best(read: Callable[[Match], float | None]) -> np.ndarray:
        return np.array([read(d.best) if d.best else None for d in decisions], dtype=float)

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
    statuses = np.array([decision.status for decision in decisions], dtype=str)
    table["status"] = statuses[trails.of_piece]
    identities = [decision.identity for decision in decisions]
    add("norad_id", np.array([identity[0] for identity in identities], float), dtype=int)
    add_text("name", [identity[1] for identity in identities])
    add_text("designator", [identity[2] for identity in identities])
    add("along_track", of_best(lambda m: m.along_s), "s")
    add("cross_track", of_best(lambda m: m.cross_arcsec), "arcsec")
    add("elements_age", (sightings.time - of_best(lambda m: m.orbit.epoch)) / DAY_S, "d")
    by_orbit = of_best(lambda m: m.first_end)
    by_track = columns.numbers(tracks, "first_end")[trails.leads]
    # The direction is unknown where the orbit and the track disagree.
    first_end = np.where(by_orbit + by_track == 1, np.nan, np.fmax(by_orbit, by_track))
    table.update(direction_columns(own, trails.first_ends(first_end)))
    add_text("note", _notes(decisions, streaks))

    of_streak, rates = columns.frame_rows(streaks, frames), of_best(lambda m: m.rate)
    # Among trailed stars, an orbit's rate is that across the frame only if the camera was fixed.
    rates[columns.has_flag(of_streak, "trailed_stars") & ~(sightings.sky_rate > 0)] = np.nan
    light = brightness_columns(streaks, of_streak, sightings, dwell_s(sightings, first_end, rates))
    ranges = of_best(lambda m: m.range_km)
    add("range", ranges, "km")
    phase_angles = 180 - angles[:, _ANGLES.index("elongation")]
    add("phase_angle", np.where(np.isnan(ranges), np.nan, phase_angles), "deg")
    add("mag_1000km", columns.numbers(light, "mag") - 5 * np.log10(ranges / 1000), "mag")
    table.update(light[trails.of_piece])
    for name, values in zip(_ANGLES, angles.T, strict=True):
        add(name, values, "deg")
    return table


def _notes(decisions: list[Decision], streaks: Table) -> list[str]:
    is_clipped = columns.has_flag(streaks, columns.SATURATED)
    is_clipped &= np.isfinite(columns.numbers(streaks, "mag"))
    return [
        "; ".join(filter(None, [decision.note, "saturated, so it has no magnitude"]))
        if clipped and decision.status == "identified"
        else decision.note
        for decision, clipped in zip(decisions, is_clipped, strict=True)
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
