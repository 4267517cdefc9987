"""Naming streaks as they are found, from files of orbital elements that may change meanwhile."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack

from streaks.export.identities import FILE_NAME, read_identities, write_identities
from streaks.runs.records import Outcome, SetupError
from streaks.tables.columns import POINTS
from streaks.tables.ecsv import Tables, TablesError
from streaks.tables.rows import build_table, frames_table, storable, streaks_table
from streaks.text import counted
from streaks.tracks import CatalogueError, columns, identify, link, read_catalogue
from streaks.tracks.points import with_points

_KEY = (*columns.STREAK_KEY, "ra_mid", "dec_mid")


class Namer:
    def __init__(self, paths: Sequence[Path], note: Callable[[str], None]) -> None:
        self._paths, self._note = paths, note
        self._said: set[str] = set()
        self._read_at = self._stamps()
        try:
            self._read()
        except CatalogueError as error:
            raise SetupError(str(error)) from None

    def _stamps(self) -> list[tuple[int, int]] | None:
        try:
            return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, self._paths)]
        except OSError:
            return None

    def _read(self) -> None:
        self._catalogue = read_catalogue(*self._paths)
        skipped = len(self._catalogue.warnings)
        self._note(
            f"read {counted(len(self._catalogue), 'element set')}"
            + (f"; {skipped} in doubt, first {self._catalogue.warnings[0]}" if skipped else "")
        )
        self._said.clear()

    def reread_if_changed(self) -> None:
        if (stamps := self._stamps()) != self._read_at:
            self._read_at = stamps
            try:
                self._read()
            except CatalogueError as error:
                self._note(f"warning: {error}; the elements read before stay in use")

    def named(self, outcome: Outcome) -> Outcome:
        """The outcome with `norad_id` and `name` in the streaks and points that have them."""
        if not (outcome.streaks or outcome.points):
            return outcome
        self.reread_if_changed()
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
        streaks, catalogue = with_points(tables.streaks, tables.points), self._catalogue
        earlier = _reusable(folder, identify(streaks[:0], catalogue).colnames)
        row_of = {} if earlier is None else {key: n for n, key in enumerate(_keys(earlier))}
        rows = np.array([row_of.get(key, -1) for key in _keys(streaks)], int)
        is_new = rows < 0
        table = identify(streaks[is_new], catalogue, tables.frames)
        if earlier is not None and not is_new.all():
            rows[is_new] = len(earlier) + np.arange(is_new.sum())
            table = vstack([earlier, table], metadata_conflicts="silent")[rows]
            table["track"] = link(streaks, tables.frames)["track"]
        write_identities(table, folder / FILE_NAME)


def _keys(table: Table) -> list[tuple]:
    times = np.nan_to_num(columns.mid_times(table)).round(3).tolist()
    return list(zip(columns.keys(table, _KEY), times, strict=True))


def _reusable(folder: Path, names: list[str]) -> Table | None:
    try:
        table = read_identities(folder)
    except TablesError:
        return None
    if table is None or table.colnames != names:
        return None
    return table[table["status"] != "skipped"]  # a site may have been given since
