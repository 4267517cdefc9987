"""How `streaks export` writes cleaned frames, and what it says of them."""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from streaks.cli.export_writers import Chosen, conclude
from streaks.cli.terminal import warn
from streaks.common.files import write_whole
from streaks.common.text import counted
from streaks.export.cleaned import Copy, copy_names, read_planes
from streaks.export.comparisons import Comparisons
from streaks.export.earlier import EarlierExport
from streaks.export.searched_files import (
    AS_STORED,
    Found,
    by_file,
    fingerprint_of,
    open_searched,
)
from streaks.export.table_formats import rows_of
from streaks.frames.frame import FrameError
from streaks.frames.reader import ImageEntry, list_images
from streaks.measure.footprints import streak_mask
from streaks.report.page import PAGE
from streaks.runs.output.tables import rebuild_report
from streaks.runs.planning.neighbours import choose_neighbours
from streaks.runs.records import RunError
from streaks.tables.rows import path_of
from streaks.tracks import columns

_Address = tuple[Path, int, int]


def export_cleaned(run: Chosen, folder: Path, *, as_nan: bool, neighbours: int | None) -> None:
    tables = run.tables
    # The filters choose what is cleaned. They change neither a copy's name nor what a frame holds.
    every = by_file(tables.streaks[~columns.has_verdict(tables.streaks, False)], tables.frames)
    names, others = copy_names(every), _Neighbours(run, every, neighbours)
    spellings = {path_of(file): file for file in tables.frames["file"].tolist()}
    comparisons = Comparisons(run.folder, tables)
    copied, doubtful, problems = [], [], []
    with closing(EarlierExport(run.folder, "cleaned", folder)) as earlier:
        for source, found in by_file(run.streaks, run.frames).items():
            target = folder / names[source]
            try:
                with open_searched(source, found) as file:
                    near = partial(others.of, source)
                    copy = Copy(file, source, found, as_nan=as_nan, neighbours=near)
                    _write(copy, source, target, fingerprint_of(found), earlier)
            except FrameError as error:
                problems.append(f"{error}" + "; the earlier copy stays" * (target in earlier.files))
                continue
            copied.append(source)
            for place in found.keys() - copy.frames.keys():
                comparisons.remove((spellings[source], *place))
            for (hdu, plane), frame in copy.frames.items():
                doubt = "; ".join(frame.problems)
                address = spellings[source], hdu, plane
                comparisons.write(address, frame.picture, target, frame.changed, doubt)
                if doubt:
                    part = f", HDU {hdu}, plane {plane}" * (len(found) > 1)
                    warn(f"warning: {target}{part}: {doubt}")
                    doubtful.append(source)

    streaked = [file for file in copied if any(each.streaks for each in every[file].values())]
    # A file of which a part could not be searched is not known to be free of streaks.
    unsure = {*streaked, *by_file(run.streaks[:0], run.frames, status="failed")}
    lists = {
        "with-streaks": streaked,
        "without-streaks": [file for file in copied if file not in unsure],
        "doubtful": list(dict.fromkeys(doubtful)),
    }
    if copied or not earlier.files:
        for name, files in lists.items():
            write_whole(folder / f"{name}.txt", b"".join(os.fsencode(f) + b"\n" for f in files))
    if (run.folder / PAGE).is_file():
        try:
            rebuild_report(run.folder)
        except RunError as error:
            warn(f"warning: the report does not show the cleaned frames: {error}")
    summary = f"Wrote {counted(len(copied), 'file')} to {folder}; {len(streaked):,} had streaks"
    failed = f", and {len(lists['doubtful']):,} failed the check" * bool(doubtful)
    conclude(summary + failed, problems)


def _write(
    copy: Copy, source: Path, target: Path, fingerprint: str | None, earlier: EarlierExport
) -> None:
    """A file that is in the way could be a raw frame, or the only copy of another."""
    content = copy.content()
    if target.exists() and target.samefile(source):
        raise FrameError(f"{source}: its copy must not replace it: choose another --out")
    if target.exists() and not earlier.may_replace(target, source, fingerprint):
        content = iter([whole := b"".join(content)])
        if target.stat().st_size != len(whole) or target.read_bytes() != whole:
            raise FrameError(f"{target} is not this run's copy of {source}, and is not overwritten")
    earlier.write(target, content, source, fingerprint)


class _Neighbours:
    """Chosen as for the search: as many for each frame as that had, unless `count` is given."""

    def __init__(self, run: Chosen, every: dict[Path, Found], count: int | None) -> None:
        self._every = every
        self._counts = {
            (path_of(row["file"]), row["hdu"], row["plane"]): (row["n_neighbours"] or 0)
            if count is None
            else count
            for row in rows_of(run.frames)
        }

    def of(self, source: Path, hdu: int, plane: int) -> Iterator[np.ndarray]:
        if not (count := self._counts.get((source, hdu, plane))):
            return
        for path, *place in self._chosen.get((source, hdu, plane), [])[:count]:
            found = self._every[path]
            # A file that is gone or has changed is reported in its own turn.
            with suppress(FrameError), open_searched(path, found) as file:
                planes = read_planes(file, *place).astype(np.float32)
                if (searched := found[place[0], place[1]]).streaks:
                    grey = planes.sum(axis=0)
                    planes[:, streak_mask(grey.shape, searched.streaks, searched.noise, grey)] = (
                        np.nan
                    )
                yield planes

    @cached_property
    def _chosen(self) -> dict[_Address, list[_Address]]:
        entries: dict[_Address, ImageEntry] = {}
        for path, found in self._every.items():
            with suppress(FrameError):
                listed = {(e.info.hdu, e.info.plane): e for e in list_images(path, AS_STORED)}
                entries |= {(path, *place): listed[place] for place in found if place in listed}
        addresses = list(entries)
        chosen = choose_neighbours(entries.values(), max(self._counts.values()))
        return {
            own: [addresses[k] for k in near] for own, near in zip(addresses, chosen, strict=True)
        }
