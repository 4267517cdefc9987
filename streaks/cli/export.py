"""`streaks export`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import astuple, fields
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streaks.cli.terminal import SOME_FAILED, fail, say, warn

if TYPE_CHECKING:
    from astropy.table import Table

    from streaks.export.observations import Omission, Target
    from streaks.export.tables import Tables


class Format(StrEnum):
    CSV = "csv"
    FITS = "fits"
    JSON = "json"
    DS9 = "ds9"
    IOD = "iod"
    TDM = "tdm"
    ADES = "ades"
    MASK = "mask"


_DEFAULT_NAMES = {Format.DS9: "regions", Format.MASK: "masks", Format.ADES: "streaks.psv"}


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out folder of streaks detect or watch.")
    ],
    kind: Annotated[Format, typer.Option("--format", case_sensitive=False, help="What to write.")],
    out: Annotated[
        Path | None,
        _option("PATH", "The file, or for ds9 and mask the folder. [default: in DIR/export]"),
    ] = None,
    sky: Annotated[
        bool, typer.Option("--sky", help="ds9: ICRS in place of image coordinates.")
    ] = False,
    station: Annotated[
        str | None, _option("ID", "iod: the station's number. tdm: its name. Needed by both.")
    ] = None,
    conditions: Annotated[
        str, _option("CODE", "iod: the sky, from best to worst E, G, F, P, B or T.")
    ] = "G",
    originator: Annotated[
        str | None, _option("NAME", "tdm: who sends the message. [default: the station]")
    ] = None,
    observatory_code: Annotated[
        str | None, _option("CODE", "ades, needed: the Minor Planet Center's code for the site.")
    ] = None,
    submitter: Annotated[str | None, _option("NAME", "ades, needed: such as 'A. Name'.")] = None,
    measurer: Annotated[
        list[str] | None, _option("NAME", "ades: may be repeated. [default: the submitter]")
    ] = None,
    telescope: Annotated[str | None, _option("DESIGN", "ades, needed: such as reflector.")] = None,
    aperture: Annotated[float | None, _option("METRES", "ades, needed: the telescope's.")] = None,
    detector: Annotated[str | None, _option("CCD|CMOS", "ades, needed: the camera's.")] = None,
    star_catalogue: Annotated[
        str, _option("CODE", "ades: the catalogue behind the WCS, such as Gaia3.")
    ] = "UNK",
    band: Annotated[
        str | None, _option("CODE", "ades: the zero point's band, without which no magnitudes.")
    ] = None,
    wcs_error: Annotated[
        float | None,
        _option("ARCSEC", "iod, tdm, ades: the WCS's 1-sigma error. [default: 0.1 pixel]"),
    ] = None,
    time_error: Annotated[
        float | None, _option("SECONDS", "iod, ades: the clock's 1-sigma error.")
    ] = None,
) -> None:
    """Write a run's streaks as a table, DS9 regions, observations or masks.

    Streaks are linked into tracks first, and carry their names if streaks identify has been run.
    iod, tdm and ades hold only positions whose time is known, and say what was left out.

    \b
    Examples:
      streaks export results/ --format csv
      streaks export results/ --format iod --station 9999 --out tonight.iod
    """
    for_ades = {
        "--observatory-code": observatory_code,
        "--submitter": submitter,
        "--telescope": telescope,
        "--aperture": aperture,
        "--detector": detector,
    }
    for_station = {"--station": station}
    needs: dict[Format, Mapping[str, object]]
    needs = {Format.IOD: for_station, Format.TDM: for_station, Format.ADES: for_ades}
    needed = needs.get(kind, {})
    if missing := [name for name, value in needed.items() if not str(value or "").strip()]:
        fail(f"--format {kind} needs {', '.join(missing)}")
    if wcs_error is not None and not 0 <= wcs_error <= 3600:
        fail(f"--wcs-error must be from 0 to 3600 arcsec, not {wcs_error:g}")
    if time_error is not None and not 0 < time_error <= 90:
        fail(f"--time-error must be over 0 and at most 90 seconds, not {time_error:g}")

    from streaks.export import ades, iod, tdm
    from streaks.export.tables import read_tables

    path = out or folder / "export" / _DEFAULT_NAMES.get(kind, f"streaks.{kind}")
    try:
        tables = read_tables(folder)
        _check_target(path, kind, folder, tables)
        if kind is Format.MASK:
            _write_masks(tables, path)
            return
        streaks = _widened(folder, tables)
        if kind is Format.DS9:
            _write_regions(streaks, path, sky)
            return
        if kind in (Format.CSV, Format.FITS, Format.JSON):
            _write_table(streaks, path, kind)
            return
        render: Callable[[list[Target]], bytes]
        if kind is Format.IOD:
            render = partial(
                iod.to_iod, station=str(station), conditions=conditions, time_err_s=time_error
            )
        elif kind is Format.TDM:
            render = partial(tdm.to_tdm, station=str(station), originator=originator)
        else:
            submission = ades.Submission(
                observatory_code=str(observatory_code),
                submitter=str(submitter),
                measurers=tuple(measurer or [str(submitter)]),
                telescope=str(telescope),
                aperture=float(aperture or 0),
                detector=str(detector),
                star_catalogue=star_catalogue,
                band=band,
            )
            render = partial(ades.to_ades, submission=submission, time_err_s=time_error)
            if not band and not streaks["mag"].mask.all():
                warn("warning: magnitudes are left out, since ADES needs their --band")
        _write_observations(streaks, tables.frames, path, render, wcs_error)
    except ValueError as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror or error}", SOME_FAILED)


def _check_target(path: Path, kind: Format, folder: Path, tables: Tables) -> None:
    if not path.exists():
        return
    if path.is_dir() != (kind in (Format.DS9, Format.MASK)):
        fail(f"--out {path} must be a {'file' if path.is_dir() else 'folder'} for {kind}")
    target = path.resolve()
    is_of_run = target.parent == folder.resolve() and target.suffix in (".ecsv", ".sqlite", ".html")
    namesakes = (Path(f) for f in tables.frames["file"].tolist() if Path(f).name == path.name)
    if is_of_run or any(frame.resolve() == target for frame in namesakes):
        fail(f"--out {path} is a frame or a result of the run, and is not overwritten")


def _widened(folder: Path, tables: Tables) -> Table:
    from streaks.export.identities import FILE_NAME, read_identities, widened

    identities = read_identities(folder)
    streaks = widened(tables, identities)
    if identities is not None and (newer := streaks["status"].mask.sum()):
        warn(f"warning: {FILE_NAME} lacks {newer} of the streaks: run streaks identify again")
    return streaks


def _write_masks(tables: Tables, path: Path) -> None:
    from streaks.export.masks import write_masks

    written, problems = write_masks(tables.streaks, tables.frames, path)
    for problem in problems:
        warn(f"error: {problem}")
    say(f"Wrote {_count(len(written), 'mask')} to {path}")
    if problems:
        raise typer.Exit(SOME_FAILED)


def _write_regions(streaks: Table, path: Path, sky: bool) -> None:
    from streaks.export.ds9 import region_files
    from streaks.export.files import write_whole

    files, omissions = region_files(streaks, sky=sky)
    for name, content in files.items():
        write_whole(path / name, content)
    _report_omissions(omissions, path / "left-out.csv")
    say(f"Wrote {_count(len(files), 'region file')} to {path}")


def _write_table(streaks: Table, path: Path, kind: Format) -> None:
    from streaks.export.files import write_whole
    from streaks.export.table_formats import to_csv, to_fits, to_json

    render = {Format.CSV: to_csv, Format.FITS: to_fits, Format.JSON: to_json}[kind]
    write_whole(path, render(streaks))
    say(f"Wrote {_count(len(streaks), 'streak')} to {path}")


def _write_observations(
    streaks: Table,
    frames: Table,
    path: Path,
    render: Callable[[list[Target]], bytes],
    wcs_error: float | None,
) -> None:
    from streaks.export.files import write_whole
    from streaks.export.observations import timed_positions

    targets, omissions = timed_positions(streaks, frames, wcs_error)
    content = render(targets)
    sites = {(round(t.site[0], 2), round(t.site[1], 2)) for t in targets if t.site}
    if len(sites) > 1:
        warn(f"warning: frames from {len(sites)} sites are all written under one station")
    is_stream = path.exists() and not path.is_file()
    _report_omissions(omissions, None if is_stream else Path(f"{path}.left-out.csv"))
    if not targets:
        fail(f"no position has a known time, so {path} is not written", SOME_FAILED)
    write_whole(path, content)
    positions = _count(sum(len(target.positions) for target in targets), "position")
    say(f"Wrote {positions} of {_count(len(targets), 'object')} to {path}")


def _report_omissions(omissions: list[Omission], listing: Path | None) -> None:
    from streaks.export.files import write_whole
    from streaks.export.observations import Omission
    from streaks.export.table_formats import csv_bytes

    first = {omission.reason: omission for omission in reversed(omissions)}
    for reason, count in Counter(omission.reason for omission in omissions).items():
        one = first[reason]
        others = f" and {count - 1:,} more" * (count > 1)
        warn(f"left out: {Path(one.file).name} streak {one.id}{others}: {reason}")
    if listing and omissions:
        write_whole(listing, csv_bytes([f.name for f in fields(Omission)], map(astuple, omissions)))
        warn(f"left out: the full list is in {listing}")
    elif listing:
        listing.unlink(missing_ok=True)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
