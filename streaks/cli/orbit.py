"""`streaks orbit`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streaks.cli.options import option, parse_site
from streaks.cli.out_file import check_out_file, write_out_file
from streaks.cli.terminal import SOME_FAILED, fail, warn, warn_of_records

if TYPE_CHECKING:
    from collections.abc import Iterator

    from astropy.table import Table

    from streaks.orbits import FittedOrbit

_MOST_LINES = 60
_AHEAD_HOURS = {"10 minutes": 1 / 6, "1 hour": 1, "6 hours": 6, "1 day": 24, "3 days": 72}


def command(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A folder of results, or a file of IOD lines.")
    ],
    out: Annotated[Path, option("FILE", "The TLE to write.")],
    track: Annotated[
        list[int] | None,
        option("N", "The track, or the object's number in IOD lines. May be repeated."),
    ] = None,
    tle: Annotated[Path | None, option("FILE", "A first guess: earlier elements.")] = None,
    sites: Annotated[
        Path | None, option("FILE", "For IOD lines: a CSV of station,lat,lon,elevation.")
    ] = None,
    site: Annotated[
        str | None, option("LAT,LON,METRES", "The only site, in degrees, east positive.")
    ] = None,
    name: Annotated[str | None, option("NAME", "What to call the object.", "--name")] = None,
    residuals: Annotated[
        Path | None, option("FILE", "Write every position's residuals here, as ECSV.")
    ] = None,
) -> None:
    """Fit an orbit to the positions of one object, and write it as a TLE.

    It drops outliers, shows the residuals, and says how far the prediction can be trusted. Where
    no orbit fits, or several do, nothing is written. streaks predict and streaks identify read
    the result.

    \b
    Examples:
      streaks orbit results/ --track 3 --out new.tle
      streaks orbit week.iod --sites sites.csv --tle old.tle --out new.tle
    """
    from streaks.orbits import OrbitError, fit_orbit, read_iod, read_track
    from streaks.tables.ecsv import ecsv_bytes
    from streaks.tracks import read_catalogue

    if site and sites:
        fail("pass --site or --sites, not both")
    place = None if site is None else parse_site(site)
    check_out_file("--out", out, [source, sites])
    if residuals:
        check_out_file("--residuals", residuals, [source, sites, tle, out])
    try:
        if source.is_dir():
            observations = read_track(source, track or (), site=place)
        else:
            observations = read_iod(source, sites or place or {}, track or ())
        guess = read_catalogue(tle) if tle else None
    except ValueError as error:
        fail(error)
    if tle and guess and len(guess) > 1:  # One object's earlier elements may be brought up to date.
        check_out_file("--out", out, [tle])
    warn_of_records([*observations.meta["warnings"], *(guess.warnings if guess else ())])
    try:
        orbit = fit_orbit(observations, guess, name=name)
    except OrbitError as error:
        fail(f"{source}: {error}; {out} is not written", SOME_FAILED)
    if residuals:
        write_out_file(residuals, ecsv_bytes(orbit.residuals), [])
    write_out_file(out, orbit.tle.encode(), [*_residual_lines(orbit.residuals), *_summary(orbit)])
    for warning in orbit.warnings:
        warn(f"warning: {warning}")


def _residual_lines(residuals: Table) -> Iterator[str]:
    """Of many positions, the outliers come first and the rest are thinned evenly."""
    every = -(-len(residuals) // _MOST_LINES)
    shown = [row for row in residuals if not row["is_used"]][:_MOST_LINES]
    shown += [row for row in residuals[::every] if row["is_used"]]
    yield f"{'UTC':23}  {'along':>9} {'across':>9}  (arcsec, observed less predicted)"
    for row in sorted(shown, key=lambda row: row["time"]):
        misses = " ".join(f"{float(row[f'{way}_track']):+9.1f}" for way in ("along", "cross"))
        yield f"{row['time'][:23]}  {misses}  {row['source']}" + ": dropped" * (not row["is_used"])
    if len(shown) < len(residuals):
        yield f"... and {len(residuals) - len(shown):,} more, which --residuals writes"


def _summary(orbit: FittedOrbit) -> Iterator[str]:
    from streaks.tracks.catalogue import parse_orbits
    from streaks.tracks.viewpoint import EARTH_RADIUS_KM

    used = orbit.residuals[orbit.residuals["is_used"]]
    along, across = ((used[f"{way}_track"] ** 2).mean() ** 0.5 for way in ("along", "cross"))
    yield (
        f"Used {len(used):,} of {len(orbit.residuals):,} positions. RMS of the residuals: "
        f"{along:.1f} arcsec along the track, {across:.1f} across it"
    )
    yield from orbit.tle.splitlines()[1:]
    model = parse_orbits(orbit.tle)[0][0].model
    yield (
        f"Height {EARTH_RADIUS_KM * model.altp:,.0f} to {EARTH_RADIUS_KM * model.alta:,.0f} km, "
        f"period {math.tau / model.no_kozai:.2f} minutes, "
        f"inclination {math.degrees(model.inclo):.2f} degrees"
    )
    errors = zip(_AHEAD_HOURS, orbit.error_km(list(_AHEAD_HOURS.values())), strict=True)
    yield "Error of the prediction, not exceeded 19 times in 20: " + ", ".join(
        f"{km:,.0f} km after {ahead}" for ahead, km in errors
    )
