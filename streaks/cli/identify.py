"""`streaks identify`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streaks.cli.options import RunFolder
from streaks.cli.terminal import SOME_FAILED, fail, frame_label, say, warn
from streaks.text import counted

if TYPE_CHECKING:
    from astropy.table import Table

_MOST_WARNINGS = 5
_MOST_LINES = 50
_NEXT_STEPS = {
    "WCS": "run detect with --solve or --stars FILE, or state the object with --object",
    "no site": "pass --site",
}


def command(
    folder: RunFolder,
    tle: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Orbital elements: TLE, 3LE, or OMM as CSV, JSON, XML or KVN. May be repeated.",
        ),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(
            metavar="LAT,LON,METRES",
            help="The site in degrees, east positive, in place of that in the frames' headers.",
        ),
    ] = None,
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="FACTOR", help="Scale the errors allowed to the orbits, along and across."
        ),
    ] = 1.0,
    stated: Annotated[
        str | None,
        typer.Option(
            "--object",
            metavar="ID",
            help="What the frames were taken of: a number, a designator, a name, or 'header' for "
            "each frame's OBJECT.",
        ),
    ] = None,
) -> None:
    """Name the satellite behind each streak, and each point that the telescope followed.

    Each streak is identified, ambiguous, uncorrelated, or skipped for want of a WCS, a time or
    a site. The result goes to DIR/identities.ecsv, where streaks export finds it.

    \b
    Example:
      streaks identify results/ --tle active.tle
    """
    from streaks.export.identities import FILE_NAME, write_identities
    from streaks.tables.ecsv import read_tables
    from streaks.tracks import Catalogue, identify, read_catalogue
    from streaks.tracks.points import with_points

    if not (tle or stated):
        fail("pass --tle FILE with orbital elements, or state the object with --object")
    if not 0 < tolerance <= 100:
        fail(f"--tolerance must be over 0 and at most 100, not {tolerance:g}")
    place = None if site is None else _parse_site(site)
    try:
        tables = read_tables(folder)
        catalogue = read_catalogue(*tle) if tle else Catalogue([])
        sighted = with_points(tables.streaks, tables.points)
        identities = identify(
            sighted, catalogue, tables.frames, site=place, tolerance=tolerance, stated=stated
        )
    except ValueError as error:
        fail(error)
    for warning in catalogue.warnings[:_MOST_WARNINGS]:
        warn(f"warning: {warning}")
    if len(catalogue.warnings) > _MOST_WARNINGS:
        warn(f"warning: and {len(catalogue.warnings) - _MOST_WARNINGS} more such records")
    for warning in identities.meta["warnings"]:
        warn(f"warning: {warning}")

    skipped = Counter(identities["note"][identities["status"] == "skipped"].tolist())
    if skipped.total() == len(identities) and "no site" in skipped:
        fail("the frames' headers give no site: pass --site LAT,LON,METRES")
    for reason, count in skipped.items():
        steps = "".join(f"; {step}" for lack, step in _NEXT_STEPS.items() if lack in reason)
        warn(f"warning: {count} skipped: {reason}{steps}")
    try:
        write_identities(identities, folder / FILE_NAME)
    except OSError as error:
        fail(f"cannot write {folder / FILE_NAME}: {error.strerror}", SOME_FAILED)
    _show(identities, len(tables.streaks))
    say(f"Matched against {counted(len(catalogue), 'element set')}; wrote {folder / FILE_NAME}")


def _parse_site(text: str) -> tuple[float, float, float]:
    from streaks.frames.settings import checked_site

    try:
        latitude, longitude, elevation = map(float, text.split(","))
    except ValueError:
        fail(f"--site takes LAT,LON,METRES such as 44.2592,11.3344,785, not {text!r}")
    try:
        return checked_site((latitude, longitude, elevation))
    except ValueError as error:
        fail(f"--{error}")


def _show(identities: Table, n_streaks: int) -> None:
    from streaks.export.table_formats import rows_of

    for index, row in enumerate(rows_of(identities[:_MOST_LINES])):
        if row["status"] == "identified":
            along = "unknown" if row["along_track"] is None else f"{row['along_track']:+.2f} s"
            known = [str(row[key]) for key in ("norad_id", "name") if row[key]]
            verdict = f"{' '.join(known) or row['designator']}, " + (
                row["note"]
                if row["cross_track"] is None
                else f"along-track {along}, cross-track {row['cross_track']:+.1f} arcsec"
            )
        else:
            verdict = row["status"] + (f" ({row['note']})" if row["note"] else "")
        frame = frame_label(Path(row["file"]).name, row["hdu"], row["plane"])
        say(f"{frame} {'streak' if index < n_streaks else 'point'} {row['id']}: {verdict}")
    if len(identities) > _MOST_LINES:
        say(f"... and {len(identities) - _MOST_LINES:,} more")
    counts = Counter(identities["status"].tolist())
    statuses = ("identified", "ambiguous", "uncorrelated", "skipped")
    say(", ".join(f"{counts[status]:,} {status}" for status in statuses))
