"""`streaks identify`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streaks.cli.options import RunFolder, parse_site
from streaks.cli.terminal import SOME_FAILED, fail, frame_label, say, warn, warn_of_records
from streaks.common.text import counted

if TYPE_CHECKING:
    from astropy.table import Table

    from streaks.tracks.objects import SeenObject

_MOST_LINES = 50
_NEXT_STEPS = {
    "WCS": "follow the frame's message in frames.ecsv, or state the object with --object",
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
            help="What the frames were taken of: a number, a designator, a name, an asteroid such "
            "as '2024 PT5' or '(99942)', or 'header' for each frame's OBJECT.",
        ),
    ] = None,
) -> None:
    """Name the satellite behind each streak, and each point that the telescope followed.

    Each streak is identified, ambiguous, uncorrelated, or skipped for want of a WCS, a time or
    a site. The result goes to DIR/identities.ecsv, where streaks export finds it, and into
    the report. One line is printed for each object. DIR/passes.ecsv lists every sunlit object
    that the elements put in a frame, with a limit on the brightness of those that were not seen.

    \b
    Example:
      streaks identify results/ --tle active.tle
    """
    from streaks.export.identities import FILE_NAME, write_identities
    from streaks.export.passes import write_passes
    from streaks.runs.output.tables import current_tables
    from streaks.tracks import Catalogue, find_passes, identify, read_catalogue
    from streaks.tracks.points import with_points

    if not (tle or stated):
        fail("pass --tle FILE with orbital elements, or state the object with --object")
    if not 0 < tolerance <= 100:
        fail(f"--tolerance must be over 0 and at most 100, not {tolerance:g}")
    place = None if site is None else parse_site(site)
    try:
        tables = current_tables(folder, warn)
        catalogue = read_catalogue(*tle) if tle else Catalogue([])
        sighted = with_points(tables.streaks, tables.points)
        identities = identify(
            sighted, catalogue, tables.frames, site=place, tolerance=tolerance, stated=stated
        )
        passes = find_passes(
            sighted, identities, catalogue, tables.frames, site=place, tolerance=tolerance
        )
    except ValueError as error:
        fail(error)
    warn_of_records(catalogue.warnings)
    for warning in identities.meta["warnings"]:
        warn(f"warning: {warning}")

    skipped = Counter(identities["note"][identities["status"] == "skipped"].tolist())
    if skipped.total() == len(identities) and "no site" in skipped:
        fail("the frames' headers give no site: pass --site LAT,LON,METRES")
    for reason, count in skipped.items():
        steps = "".join(f"; {step}" for lack, step in _NEXT_STEPS.items() if lack in reason)
        warn(f"warning: {count} skipped: {reason}{steps}")
    try:
        write_identities(identities, tables, folder)
        write_passes(passes, identities, tables, folder)
    except OSError as error:
        fail(f"cannot write {folder / FILE_NAME} and its passes: {error.strerror}", SOME_FAILED)
    _renew_report(folder)
    _show(identities, sighted)
    _show_passes(passes)
    say(f"Matched against {counted(len(catalogue), 'element set')}; wrote {folder / FILE_NAME}")


def _show(identities: Table, sighted: Table) -> None:
    from streaks.tracks.mosaics import Trails
    from streaks.tracks.objects import objects_of

    objects = objects_of(identities, sighted)
    identities = identities[Trails(sighted).leads]
    for each in objects[:_MOST_LINES]:
        say(_line(each))
    if len(objects) > _MOST_LINES:
        say(f"... and {counted(len(objects) - _MOST_LINES, 'more object')}")
    counts = Counter(identities["status"].tolist())
    statuses = ("identified", "ambiguous", "uncorrelated", "skipped")
    tally = ", ".join(f"{counts[status]:,} {status}" for status in statuses)
    say(f"{counted(len(objects), 'object')} in {counted(len(identities), 'sighting')}: {tally}")


def _show_passes(passes: Table) -> None:
    for warning in passes.meta["warnings"]:
        warn(f"warning: {warning}")
    seen = Counter(passes["seen"].tolist())
    if seen.total() > seen[True]:
        limited = sum(not row["seen"] for row in passes[~passes["limiting_mag"].mask])
        say(
            f"passes.ecsv: {seen[True]:,} seen, {seen[None]:,} in doubt and {seen[False]:,} not "
            f"seen, of which {limited:,} have a limiting magnitude"
        )


def _line(seen: SeenObject) -> str:
    """The time, place and file are those of its first sighting."""
    first = seen.first
    where = frame_label(Path(first["file"]).name, first["hdu"], first["plane"])
    known = [
        (first["time_mid"] or "")[:19].replace("T", " "),
        _stated("RA {:.4f}", first["ra_mid"]) + _stated(" Dec {:+.4f}", first["dec_mid"]),
        _stated("mag {:.1f}", seen.mag),
        f"{where} #{first['id']}" + f" and {seen.count - 1:,} more" * (seen.count > 1),
    ]
    verdict = [
        seen.label,
        _stated("along-track {:+.2f} s", seen.along_track),
        _stated("cross-track {:+.1f} arcsec", seen.cross_track),
        seen.note,
    ]
    return f"{'  '.join(filter(None, known))}: {', '.join(filter(None, verdict))}"


def _stated(template: str, value: float | None) -> str:
    return "" if value is None else template.format(value)


def _renew_report(folder: Path) -> None:
    """A report that is there shows the names at once."""
    from streaks.report.page import PAGE
    from streaks.runs.output.tables import rebuild_report
    from streaks.runs.records import RunError

    if (folder / PAGE).is_file():
        try:
            rebuild_report(folder)
        except RunError as error:
            warn(f"warning: {PAGE} lacks the new names: {error}")
