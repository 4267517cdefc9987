"""Where the objects of a catalogue will be, as seen from one site."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from astropy.table import Table
from astropy.time import Time
from sgp4.api import SatrecArray

from streaks.common import sphere
from streaks.common.text import counted
from streaks.frames.settings import checked_site
from streaks.orbits.observations import Site
from streaks.tables.rows import storable
from streaks.tracks import columns
from streaks.tracks.catalogue import Catalogue, Orbit, nearest_orbits
from streaks.tracks.identification import STALE_DAYS
from streaks.tracks.stated import orbits_called
from streaks.tracks.viewpoint import DAY_S, STEADY_S, Viewpoint, line_of_sight, propagate

FORMAT_VERSION = 1
MAX_HOURS = 24 * 366
MAX_PLACES = 20_000_000  # objects times steps

_PLACES_AT_ONCE = 200_000  # which bounds the memory
_UNITS = {
    **dict.fromkeys(("ra", "dec", "altitude", "azimuth"), "deg"),
    "is_sunlit": None,
    "sun_altitude": "deg",
    "range": "km",
    "rate": "arcsec / s",
    "along_err": "s",
    "cross_err": "deg",
}


def predict(
    catalogue: Catalogue,
    site: Site,
    start: str | datetime | Time,
    hours: float,
    step_s: float = 60.0,
    *,
    objects: Sequence[str] = (),
    min_altitude: float = 0.0,
) -> Table:
    """Tabulate where each object is, at each step for which it is up.

    Args:
        catalogue: From `read_catalogue`, or `FittedOrbit.catalogue`.
        site: Latitude and east longitude in degrees, and elevation in metres.
        start: The first step. Text is ISO 8601, and a time without a zone is UTC.
        hours: For how long.
        step_s: The seconds from step to step.
        objects: Only these numbers, designators or names.
        min_altitude: In degrees.

    Returns:
        Rows by object and then by time, with the columns that `streaks predict` writes. Warnings,
        such as of stale elements, are listed in its `meta["warnings"]`.

    Example:
        >>> elements = read_catalogue("fits_samples/simulated.tle")
        >>> rows = predict(elements, (28.3, -16.5, 2400), "2025-03-01T23:00:00", 1, 600)
        >>> len(rows), bool(rows["is_sunlit"].all())
        (7, True)
    """
    site, first = checked_site(site), _posix(start)
    if not 0 < hours <= MAX_HOURS:
        raise ValueError(f"hours must be over 0 and at most {MAX_HOURS:,}, not {hours:g}")
    if not 0 < step_s < math.inf:
        raise ValueError(f"the step must be over 0 seconds, not {step_s:g}")
    if not abs(min_altitude) <= 90:
        raise ValueError(f"the least altitude must be from -90 to 90 degrees, not {min_altitude:g}")
    orbits = _chosen(nearest_orbits(catalogue, first + 1800 * hours), objects)
    count = round(3600 * hours / step_s, 6) // 1 + 1
    if not count * len(orbits) <= MAX_PLACES:
        raise ValueError(
            f"{counted(len(orbits), 'object')} at {count:,.0f} steps are over the limit of "
            f"{MAX_PLACES:,} places: choose objects, or take fewer hours or a longer step"
        )
    times = first + step_s * np.arange(count)
    models, blocks = SatrecArray([orbit.model for orbit in orbits]), []
    at_once = max(min(_PLACES_AT_ONCE // len(orbits), int(STEADY_S / step_s)), 1)
    is_lost = np.zeros(len(orbits), bool)
    for begin in range(0, len(times), at_once):
        block, lost = _block(models, site, times[begin : begin + at_once], min_altitude)
        blocks.append(block)
        is_lost |= lost
    values = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    order = np.argsort(values["object"], kind="stable")
    table = _tabulate({name: column[order] for name, column in values.items()}, orbits)
    warnings = _warnings(orbits, times, is_lost)
    table.meta.update(format_version=FORMAT_VERSION, site=list(map(float, site)), warnings=warnings)
    return table


def _posix(start: str | datetime | Time) -> float:
    if isinstance(start, Time):
        start = start.utc.isot
    try:
        time = datetime.fromisoformat(start.strip()) if isinstance(start, str) else start
    except ValueError:
        raise ValueError(f"the start must be like 2026-03-01T21:30:00, not {start!r}") from None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def _chosen(orbits: list[Orbit], objects: Sequence[str]) -> list[Orbit]:
    called = {text: orbits_called(text, orbits) for text in objects}
    if absent := [text for text in called if not called[text]]:
        raise ValueError(f"the elements hold no object {absent[0]!r}")
    if not orbits:
        raise ValueError("the catalogue is empty")
    orbits = list({id(o): o for each in called.values() for o in each}.values()) or orbits
    return sorted(orbits, key=lambda orbit: (orbit.norad_id or math.inf, orbit.name))


def _block(
    models: SatrecArray, site: Site, times: np.ndarray, min_altitude: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The rows of at most an hour, and which objects SGP4 has lost in it."""
    view = Viewpoint(site, float(times.mean()))
    offsets = times - view.time
    places, velocities = propagate(models, times)
    direction, motion, distance = line_of_sight(places, velocities, view.site_km(offsets))
    altitude, azimuth = view.horizontal_deg(direction, offsets)
    up = objects, steps = np.nonzero(altitude >= min_altitude)
    ra, dec = sphere.to_degrees(view.to_astrometric(direction[up]))
    block = {
        "object": objects,
        "time": times[steps],
        "ra": ra,
        "dec": dec,
        "altitude": altitude[up],
        "azimuth": azimuth[up],
        "is_sunlit": view.is_sunlit(places[up]),
        "sun_altitude": view.horizontal_deg(view.sun, offsets)[0][steps].round(1),
        "range": distance[up],
        "rate": np.linalg.norm(motion[up], axis=-1) * sphere.ARCSEC_PER_RADIAN,
    }
    return block, np.isnan(distance).any(axis=1)


def _tabulate(values: dict[str, np.ndarray], orbits: list[Orbit]) -> Table:
    objects, errors = values["object"], np.full((2, len(values["object"])), np.nan)
    for index, orbit in enumerate(orbits):
        if orbit.errors:
            errors[:, objects == index] = orbit.errors.at(
                values["time"][objects == index] - orbit.epoch
            )
    values["along_err"] = errors[0]
    values["cross_err"] = np.degrees(np.arctan2(errors[1], values["range"]))
    numbers = np.array([orbit.norad_id for orbit in orbits], dtype=float)
    times, steps = np.unique(values["time"], return_inverse=True)
    table = Table({"norad_id": columns.number_column(numbers[objects], dtype=int)})
    table["name"] = columns.text_column([storable(orbit.name) for orbit in orbits])[objects]
    table["time"] = np.array([columns.iso(time) for time in times], dtype=str)[steps]
    for name, unit in _UNITS.items():
        table[name] = columns.number_column(values[name].round(6), unit) if unit else values[name]
    return table


def _warnings(orbits: list[Orbit], times: np.ndarray, is_lost: np.ndarray) -> list[str]:
    ages = np.array([abs(times[[0, -1]] - orbit.epoch).max() for orbit in orbits]) / DAY_S
    warnings = []
    if stale := np.count_nonzero(ages > STALE_DAYS):
        warnings.append(
            f"stale elements: those of {counted(int(stale), 'object')} are up to {ages.max():.1f} "
            f"days from these times, by when a low one may be minutes early or late"
        )
    if is_lost.any():
        warnings.append(
            f"SGP4 has {counted(int(is_lost.sum()), 'object')} decay, first "
            f"{orbits[is_lost.argmax()].label}: there are no rows after that"
        )
    return warnings
