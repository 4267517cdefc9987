"""Naming streaks as they are found, from files of orbital elements that may change meanwhile."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack

from streaks.common.text import counted
from streaks.export.identities import current_rows, read_identities, write_identities
from streaks.runs.records import Outcome
from streaks.tables.columns import POINTS
from streaks.tables.ecsv import Tables, TablesError
from streaks.tables.rows import build_table, frames_table, storable, streaks_table
from streaks.tracks import Catalogue, CatalogueError, columns, identify, link, read_catalogue
from streaks.tracks.clock import CLOCK_OFFSET, with_clock_offset
from streaks.tracks.points import with_points


class Namer:
    def __init__(self, paths: Sequence[Path], note: Callable[[str], None]) -> None:
        self._paths, self._note = paths, note
        self._said: set[str] = set()
        self._catalogue: Catalogue | None = None
        self._read_at: list | None = None
        self.reread_if_changed()

    @property
    def is_waiting(self) -> bool:
        return self._catalogue is None

    def reread_if_changed(self) -> None:
        """A file that cannot be used, such as a failed download, is waited for."""
        if (stamps := [_stamp(path) for path in self._paths]) == self._read_at:
            return
        self._read_at = stamps
        try:
            self._catalogue = read_catalogue(*self._paths)
        except CatalogueError as error:
            meanwhile = (
                "waiting for elements that can be read, and searching meanwhile"
                if self.is_waiting
                else "the elements read before stay in use"
            )
            self._note(f"warning: {error}; {meanwhile}")
            return
        skipped = len(self._catalogue.warnings)
        self._note(
            f"read {counted(len(self._catalogue), 'element set')}"
            + (f"; {skipped} in doubt, first {self._catalogue.warnings[0]}" if skipped else "")
        )
        self._said.clear()

    def named(self, outcome: Outcome) -> Outcome:
        """The outcome with `norad_id` and `name` in the streaks and points that have them."""
        if not (outcome.streaks or outcome.points):
            return outcome
        self.reread_if_changed()
        if self._catalogue is None:
            return outcome
        file, hdu, plane = outcome.address
        frame = {"file": storable(str(file.path)), "hdu": hdu, "plane": plane}
        streaks = streaks_table(row | frame for row in outcome.streaks)
        streaks = with_points(streaks, build_table(POINTS, (row | frame for row in outcome.points)))
        found = identify(streaks, self._catalogue, frames_table([outcome.measures | frame]))
        for warning in found.meta["warnings"]:
            self._warn_once(warning.partition(":")[0], warning)
        for lack in found["note"][found["status"] == "skipped"]:
            self._warn_once(lack, f"a streak cannot be named: {lack}")
        names = zip(found["norad_id"].tolist(), found["name"].tolist(), strict=True)
        rows = [
            row | {"norad_id": number, "name": name}
            for row, (number, name) in zip(outcome.streaks + outcome.points, names, strict=True)
        ]
        count = len(outcome.streaks)
        return replace(outcome, streaks=rows[:count], points=rows[count:])

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._note(f"warning: {text}")

    def write_identities(self, tables: Tables, folder: Path) -> None:
        """Bring identities.ecsv up to date. A streak keeps the name that it was given before."""
        if (catalogue := self._catalogue) is None:
            return
        streaks = with_points(tables.streaks, tables.points)
        earlier = _reusable(folder, identify(streaks[:0], catalogue).colnames)
        rows = np.full(len(streaks), -1)
        if earlier is not None:
            rows = current_rows(earlier, streaks, tables.frames)
        # The streaks of one exposure compete for its objects, so they are named together.
        exposures = columns.keys(streaks, ("file", "plane"))
        changed = {exposures[row] for row in np.flatnonzero(rows < 0)}
        is_new = np.array([exposure in changed for exposure in exposures], bool)
        table = identify(streaks[is_new], catalogue, tables.frames)
        if earlier is not None and not is_new.all():
            rows[is_new] = len(earlier) + np.arange(is_new.sum())
            warnings = [
                text for text in table.meta["warnings"] if not text.startswith(CLOCK_OFFSET)
            ]
            table = vstack([earlier[table.colnames], table], metadata_conflicts="silent")[rows]
            table["track"] = link(streaks, tables.frames)["track"]
            table.meta["warnings"] = warnings
            with_clock_offset(table, tables.frames)
        for warning in table.meta["warnings"]:
            self._warn_once(warning.partition(":")[0], warning)
        write_identities(table, tables, folder)


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_mode


def _reusable(folder: Path, names: list[str]) -> Table | None:
    try:
        table = read_identities(folder)
    except TablesError:
        return None
    return table if table is not None and set(names) <= set(table.colnames) else None
