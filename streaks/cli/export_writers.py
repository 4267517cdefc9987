"""How `streaks export` writes each kind of format, and what it says of that."""

from collections import Counter
from collections.abc import Callable
from dataclasses import astuple, fields
from pathlib import Path

import typer
from astropy.table import Table

from streaks.cli.terminal import SOME_FAILED, fail, say, warn
from streaks.export.ds9 import region_files
from streaks.export.identities import FILE_NAME, read_identities, widened
from streaks.export.masks import write_masks
from streaks.export.observations import Omission, Target, timed_positions
from streaks.export.table_formats import csv_bytes, to_csv, to_fits, to_json
from streaks.files import is_stream, write_whole
from streaks.tables.ecsv import Tables
from streaks.text import counted


def linked_and_named(folder: Path, tables: Tables) -> Table:
    identities = read_identities(folder)
    streaks = widened(tables, identities)
    if identities is not None and (newer := streaks["status"].mask.sum()):
        warn(f"warning: {FILE_NAME} lacks {newer} of the streaks: run streaks identify again")
    return streaks


def export_masks(tables: Tables, path: Path) -> None:
    written, problems = write_masks(tables.streaks, tables.frames, path)
    for problem in problems:
        warn(f"error: {problem}")
    say(f"Wrote {counted(len(written), 'mask')} to {path}")
    if problems:
        raise typer.Exit(SOME_FAILED)


def export_regions(streaks: Table, path: Path, sky: bool) -> None:
    files, omissions = region_files(streaks, sky=sky)
    for name, content in files.items():
        write_whole(path / name, content)
    _report_omissions(omissions, path / "left-out.csv")
    say(f"Wrote {counted(len(files), 'region file')} to {path}")


def export_table(streaks: Table, path: Path, kind: str) -> None:
    render = {"csv": to_csv, "fits": to_fits, "json": to_json}[kind]
    _deliver(path, render(streaks), counted(len(streaks), "streak"))


def export_observations(
    streaks: Table,
    frames: Table,
    path: Path,
    render: Callable[[list[Target]], bytes],
    wcs_error: float | None,
) -> None:
    targets, omissions = timed_positions(streaks, frames, wcs_error)
    content = render(targets)
    sites = {(round(t.site[0], 2), round(t.site[1], 2)) for t in targets if t.site}
    if len(sites) > 1:
        warn(f"warning: frames from {len(sites)} sites are all written under one station")
    _report_omissions(omissions, None if is_stream(path) else Path(f"{path}.left-out.csv"))
    if not targets:
        fail(f"no position has a known time, so {path} is not written", SOME_FAILED)
    positions = counted(sum(len(target.positions) for target in targets), "position")
    _deliver(path, content, f"{positions} of {counted(len(targets), 'object')}")


def _deliver(path: Path, content: bytes, what: str) -> None:
    write_whole(path, content)
    tell = warn if is_stream(path) else say  # the stream may be standard output
    tell(f"Wrote {what} to {path}")


def _report_omissions(omissions: list[Omission], listing: Path | None) -> None:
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
