"""How `streaks export` writes each kind of format, and what it says of that."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np
import typer
from astropy.table import Table

from streaks.cli.terminal import SOME_FAILED, fail, say, warn
from streaks.common.files import is_stream, write_whole
from streaks.common.text import counted
from streaks.export import score
from streaks.export.ds9 import region_files
from streaks.export.earlier import EarlierExport
from streaks.export.identities import FILE_NAME, parted, read_identities, widened
from streaks.export.masks import write_masks
from streaks.export.observations import Omission, Rules, Target, timed_positions
from streaks.export.passes import read_passes
from streaks.export.searched_files import by_file
from streaks.export.selection import Selection
from streaks.export.table_formats import csv_bytes, to_csv, to_fits, to_json
from streaks.tables.ecsv import Tables, TablesError
from streaks.tracks import columns


@dataclass(frozen=True)
class Chosen:
    """What the user's verdicts and filters leave of a run."""

    folder: Path
    streaks: Table  # with the columns of tracks and identities
    frames: Table
    points: Table  # likewise
    sightings: Table  # both, with each point as the streak that it drew against the stars
    tables: Tables  # all of the run

    @classmethod
    def of(cls, folder: Path, tables: Tables, selection: Selection) -> "Chosen":
        identities = read_identities(folder)
        streaks = widened(tables, identities)
        if identities is not None and (newer := streaks["status"].mask.sum()):
            lack = f"lacks or is out of date for {newer} of the streaks"
            warn(f"warning: {FILE_NAME} {lack}: run streaks identify again")
        kept, false = selection.of_streaks(streaks), columns.has_verdict(streaks, False).sum()
        unlikely = (replace(selection, min_probability=None).of_streaks(streaks) & ~kept).sum()
        for count, why in (
            (false, "marked false"),
            (unlikely, f"with a probability under {selection.min_probability} and no verdict"),
            ((~kept).sum() - false - unlikely, "by the filters"),
        ):
            if count:
                warn(f"left out: {counted(count, 'streak')} {why}")
        wide = parted(streaks, tables)
        of_streaks, of_points = np.split(kept, [len(tables.streaks)])
        frames = tables.frames[selection.of_frames(tables.frames)]
        points = wide.points[of_points]
        return cls(folder, wide.streaks[of_streaks], frames, points, streaks[kept], tables)


def export_masks(run: Chosen, path: Path) -> None:
    every = by_file(run.streaks[:0], run.tables.frames)
    with closing(EarlierExport(run.folder, "mask", path)) as earlier:
        written, problems = write_masks(by_file(run.streaks, run.frames), every, earlier)
    conclude(f"Wrote {counted(len(written), 'mask')} to {path}", problems)


def export_regions(run: Chosen, path: Path, sky: bool) -> None:
    earlier = EarlierExport(run.folder, "ds9", path)
    if path == run.folder / "export" / "regions":  # the first release kept no record
        earlier.files |= dict.fromkeys(path.rglob("*.reg"))
    files, omissions = region_files(run.sightings, sky=sky)
    for name, content in files.items():
        write_whole(path / name, content)
    earlier.remove_all_but(path / name for name in files)
    earlier.close()
    _report_omissions(omissions, path / "left-out.csv")
    say(f"Wrote {counted(len(files), 'region file')} to {path}")


def export_table(run: Chosen, path: Path, kind: str) -> None:
    render = {"csv": to_csv, "fits": to_fits, "json": to_json}[kind]
    _deliver(path, render(run.streaks), counted(len(run.streaks), "streak"))
    beside = path.with_name(f"{path.stem}.points{path.suffix}")
    if len(run.points) and is_stream(path):
        warn(f"left out: {counted(len(run.points), 'point')}, which need a file of their own")
    elif len(run.points) or (beside.is_file() and not is_stream(path)):  # none stay from before
        _deliver(beside, render(run.points), counted(len(run.points), "point"))


def export_observations(
    run: Chosen, path: Path, render: Callable[[list[Target]], bytes], rules: Rules
) -> list[Target]:
    targets, omissions = timed_positions(run.sightings, run.frames, rules)
    content = render(targets)
    sites = {(round(t.site[0], 2), round(t.site[1], 2)) for t in targets if t.site}
    if len(sites) > 1:
        warn(f"warning: frames from {len(sites)} sites are all written under one station")
    positions = counted(sum(len(target.positions) for target in targets), "position")
    what = f"{positions} of {counted(len(targets), 'object')}"
    _send(path, content if targets else None, what, omissions, "position")
    return targets


def export_score(run: Chosen, path: Path, observer: score.Observer, selection: Selection) -> None:
    identities = read_identities(run.folder)
    if identities is None or "mag_err" not in identities.colnames:  # as an early release wrote it
        fail(f"--format score takes named objects: run streaks identify {run.folder} first")
    frames = run.tables.frames.copy(copy_data=False)
    for name, value in zip(columns.SITE, identities.meta.get("site", ()), strict=False):
        frames[name] = np.full(len(frames), value)
    rows, omissions = score.measured_rows(run.sightings, frames, observer)
    try:
        passes = read_passes(run.folder, identities, run.tables)
        unseen = score.unseen_rows(passes[selection.of_passes(passes)], frames, observer)
    except TablesError as error:
        unseen = []
        warn(f"left out: the objects that were not seen, since {error}")
    what = f"{counted(len(rows), 'magnitude')} and {counted(len(unseen), 'non-detection')}"
    _send(
        path,
        score.to_score(rows + unseen) if rows or unseen else None,
        what,
        omissions,
        "magnitude",
    )
    if observer.lacks:
        warn(
            f"warning: SCORE takes the file once it names you: pass {' and '.join(observer.lacks)}"
        )


def _send(
    path: Path, content: bytes | None, what: str, omissions: list[Omission], kind: str
) -> None:
    """Write a file that is meant for others. Without content, say why and leave no earlier one."""
    _report_omissions(omissions, None if is_stream(path) else Path(f"{path}.left-out.csv"))
    if content is None:
        commonest = Counter(omission.reason for omission in omissions).most_common(1)
        cause = commonest[0][0] if commonest else "there is no streak to export"
        was_there = path.is_file() and path.stat().st_size > 0
        if was_there:
            path.unlink()
        outcome = "removed, lest it be sent again" if was_there else "not written"
        fail(f"no {kind} can be sent, so {path} is {outcome}: {cause}", SOME_FAILED)
    _deliver(path, content, what)


def conclude(summary: str, problems: list[str]) -> None:
    for problem in problems:
        warn(f"error: {problem}")
    say(summary)
    if problems:
        raise typer.Exit(SOME_FAILED)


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
