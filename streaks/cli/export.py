"""`streaks export`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streaks.cli.options import RunFolder, option
from streaks.cli.terminal import SOME_FAILED, fail, warn

if TYPE_CHECKING:
    from streaks.tables.ecsv import Tables


class Format(StrEnum):
    CSV = "csv"
    FITS = "fits"
    JSON = "json"
    DS9 = "ds9"
    IOD = "iod"
    TDM = "tdm"
    ADES = "ades"
    MASK = "mask"
    CLEANED = "cleaned"
    SCORE = "score"


class Fill(StrEnum):
    SKY = "sky"
    NAN = "nan"


_LEAST_CLEANED_PROBABILITY = 0.5  # What is less likely to be a streak may be a galaxy.
_FOLDERS = {Format.DS9: "regions", Format.MASK: "masks", Format.CLEANED: "cleaned"}
_DEFAULT_NAMES = _FOLDERS | {Format.ADES: "streaks.psv", Format.SCORE: "score.csv"}


def command(
    folder: RunFolder,
    kind: Annotated[Format, typer.Option("--format", case_sensitive=False, help="What to write.")],
    out: Annotated[
        Path | None,
        option(
            "PATH", "The file, or for ds9, mask and cleaned the folder. Default: in DIR/export."
        ),
    ] = None,
    sky: Annotated[
        bool, typer.Option("--sky", help="ds9: ICRS in place of image coordinates.")
    ] = False,
    station: Annotated[
        str | None, option("ID", "iod: the station's number. tdm: its name. Needed by both.")
    ] = None,
    conditions: Annotated[
        str, option("CODE", "iod: the sky, from best to worst E, G, F, P, B or T. Default: G.")
    ] = "G",
    originator: Annotated[
        str | None, option("NAME", "tdm: who sends the message. Default: the station.")
    ] = None,
    observatory_code: Annotated[
        str | None, option("CODE", "ades (needed), score: the MPC's code for the site.")
    ] = None,
    submitter: Annotated[str | None, option("NAME", "ades, needed: such as 'A. Name'.")] = None,
    measurer: Annotated[
        list[str] | None, option("NAME", "ades: may be repeated. Default: the submitter.")
    ] = None,
    telescope: Annotated[
        str | None, option("DESIGN", "ades (needed), score: such as reflector.")
    ] = None,
    aperture: Annotated[float | None, option("METRES", "ades, needed: the telescope's.")] = None,
    detector: Annotated[
        str | None, option("CCD|CMOS", "ades (needed), score: the camera's.")
    ] = None,
    star_catalogue: Annotated[
        str, option("CODE", "ades: the catalogue behind a WCS that is not from Gaia. Default: UNK.")
    ] = "UNK",
    band: Annotated[
        str | None,
        option("CODE", "ades: the band of a zero point not from Gaia. score: the filter."),
    ] = None,
    wcs_error: Annotated[
        float | None,
        option("ARCSEC", "iod, tdm, ades: the WCS's 1-sigma error. Default: as measured."),
    ] = None,
    time_error: Annotated[
        float | None, option("SECONDS", "iod, ades, score: the clock's 1-sigma error.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="iod, tdm, ades: also what is doubtful, if it has a time.")
    ] = False,
    min_snr: Annotated[float | None, option("SNR", "Only streaks at least so strong.")] = None,
    min_probability: Annotated[
        float | None,
        option(
            "P",
            "Only streaks at least so likely. Default: 0.9 for iod, tdm, ades; 0.5 for cleaned.",
        ),
    ] = None,
    without_flag: Annotated[
        list[str] | None, option("FLAG", "No streak with this flag. May be repeated.")
    ] = None,
    file: Annotated[
        list[str] | None, option("PATTERN", "Only files with such a name or path. May be repeated.")
    ] = None,
    after: Annotated[str | None, option("TIME", "Only frames from this UTC on.")] = None,
    before: Annotated[str | None, option("TIME", "Only frames up to this UTC.")] = None,
    objects: Annotated[
        list[str] | None,
        option(
            "ID",
            "Only this number, designator or name, or 'identified' or 'unknown'. May be repeated.",
            "--object",
        ),
    ] = None,
    fill: Annotated[
        Fill,
        typer.Option(
            case_sensitive=False, help="cleaned: leave the sky under a streak, or no data."
        ),
    ] = Fill.SKY,
    neighbours: Annotated[
        int | None,
        option(
            "N", "cleaned: take what a bright streak hides from N frames. Default: as searched."
        ),
    ] = None,
    email: Annotated[str | None, option("ADDRESS", "score: the observer's.")] = None,
    orcid: Annotated[
        list[str] | None, option("ID", "score: of an observer to credit. May be repeated.")
    ] = None,
) -> None:
    """Write a run's tables, DS9 regions, observations, masks or cleaned frames.

    Streaks are linked into tracks first, and carry their names if streaks identify has been run.
    iod, tdm and ades hold only what is fit to send, and say what was left out. No format holds a
    streak that was marked false.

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
    if min_snr is not None and not min_snr >= 0:
        fail(f"--min-snr must be 0 or more, not {min_snr:g}")
    if min_probability is not None and not 0 <= min_probability <= 1:
        fail(f"--min-probability must be from 0 to 1, not {min_probability:g}")
    if neighbours is not None and neighbours < 0:
        fail(f"--neighbours must be 0 or more, not {neighbours}")
    if kind is Format.CLEANED and min_probability is None:
        min_probability = _LEAST_CLEANED_PROBABILITY

    from streaks.cli import export_writers
    from streaks.export import ades, iod, score, tdm
    from streaks.export.observations import Rules
    from streaks.export.selection import Selection
    from streaks.runs.output.tables import current_tables

    times = _posix("--after", after), _posix("--before", before)
    flags = tuple(flag.strip() for given in without_flag or () for flag in given.split(","))
    selection = Selection(
        min_snr, flags, tuple(file or ()), *times, tuple(objects or ()), min_probability
    )
    has_limit = min_snr is not None or min_probability is not None
    rules = Rules(wcs_error, only_fit=not everything, has_own_limit=has_limit)
    path = out or folder / "export" / _DEFAULT_NAMES.get(kind, f"streaks.{kind}")
    try:
        tables = current_tables(folder, warn)
        _check_target(path, kind, folder, tables)
        run = export_writers.Chosen.of(folder, tables, selection)
        if kind is Format.MASK:
            export_writers.export_masks(run, path)
        elif kind is Format.CLEANED:
            from streaks.cli.export_cleaned import export_cleaned

            export_cleaned(run, path, as_nan=fill is Fill.NAN, neighbours=neighbours)
        elif kind is Format.DS9:
            export_writers.export_regions(run, path, sky)
        elif kind in (Format.CSV, Format.FITS, Format.JSON):
            export_writers.export_table(run, path, kind)
        elif kind is Format.SCORE:
            orcids = tuple(each.strip().removeprefix("https://orcid.org/") for each in orcid or ())
            observer = score.Observer(
                email, orcids, telescope, detector, band, observatory_code, time_error
            )
            export_writers.export_score(run, path, observer, selection)
        elif kind is Format.IOD:
            render = partial(
                iod.to_iod, station=str(station), conditions=conditions, time_err_s=time_error
            )
            export_writers.export_observations(run, path, render, rules)
        elif kind is Format.TDM:
            render = partial(tdm.to_tdm, station=str(station), originator=originator)
            export_writers.export_observations(run, path, render, rules)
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
            rules = replace(rules, needs_two=True, needs_site=submission.is_roving)
            targets = export_writers.export_observations(run, path, render, rules)
            for warning in ades.ades_warnings(targets, submission):
                warn(f"warning: {warning}")
    except ValueError as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror or error}", SOME_FAILED)


def _posix(name: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        fail(f"{name} takes a time such as 2026-03-01T21:30:00, not {text!r}")
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def _check_target(path: Path, kind: Format, folder: Path, tables: Tables) -> None:
    if not path.exists():
        return
    if path.is_dir() != (kind in _FOLDERS):
        fail(f"--out {path} must be a {'file' if path.is_dir() else 'folder'} for {kind}")
    target = path.resolve()
    is_of_run = target.parent == folder.resolve() and target.suffix in (".ecsv", ".sqlite", ".html")
    namesakes = (Path(f) for f in tables.frames["file"].tolist() if Path(f).name == path.name)
    if is_of_run or any(frame.resolve() == target for frame in namesakes):
        fail(f"--out {path} is a frame or a result of the run, and is not overwritten")
