"""The columns of streaks.ecsv that join a trail's pieces, which no one frame's rows can hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from streaks.measure.astrometry import UNTIMED_END_FLAGS
from streaks.runs.store.database import Store, as_row
from streaks.tables import Row
from streaks.tables.columns import STREAKS
from streaks.tables.rows import build_table, path_of, storable
from streaks.tracks.columns import STREAK_KEY, posix
from streaks.tracks.exposures import group_exposures
from streaks.tracks.mosaics import Trails

_NEEDED = (
    "file hdu plane id time_mid exposure flags verdict ra_mid dec_mid x0 y0 x1 y1 ra0 dec0 ra1 "
    "dec1 along0_err along1_err cross_err flux mag"
)
_COLUMNS = [column for column in STREAKS if column.name in _NEEDED.split()]

Key = tuple  # the values of STREAK_KEY
Trail = tuple[list[Key], Row]  # its pieces, and its light


class TrailColumns:
    """Keeps the streaks that may be pieces, and joins again only the exposures that change."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._pieces: dict[str, list[Row]] = defaultdict(list)  # by file
        self._trails: dict[tuple[Key, ...], list[Trail]] = {}  # by the pieces of an exposure
        self._take(store.records("streaks"))
        self._values = self._joined()

    def counts(self) -> dict[str, int]:
        trails = {values["trail"] for values in self._values.values()}
        return {"trails": len(trails), "pieces": len(self._values)}

    def added_to(self, rows: Iterable[Row]) -> Iterator[Row]:
        return (row | self._values.get(_key(row), {}) for row in rows)

    def update(self, paths: list[Path]) -> set[Path]:
        """Take in these files again. Returns all in which a streak's columns have changed."""
        files = {storable(str(path)) for path in paths}
        had_pieces = [self._pieces.pop(file, None) for file in files]
        self._take(record for path in paths for record in self._store.records("streaks", path))
        if not any(had_pieces) and files.isdisjoint(self._pieces):
            return set()
        kept = (keys for keys in self._trails if files.isdisjoint(key[0] for key in keys))
        self._trails = {keys: self._trails[keys] for keys in kept}
        before, self._values = self._values, self._joined()
        keys = before.keys() | self._values.keys()
        return {path_of(key[0]) for key in keys if before.get(key) != self._values.get(key)}

    def _take(self, records: Iterable[tuple]) -> None:
        for record in records:
            if any(flag in record[-1] for flag in UNTIMED_END_FLAGS):
                row = as_row(record)
                if "ra_mid" in row and row.get("verdict") != "false":
                    piece = {column.name: row.get(column.name) for column in _COLUMNS}
                    self._pieces[row["file"]].append(piece | {"time": posix(row.get("time_mid"))})

    def _joined(self) -> dict[Key, Row]:
        rows = [row for file in sorted(self._pieces) for row in self._pieces[file]]
        stamps = [(row["time"], row["exposure"] or 0, row["file"], row["plane"]) for row in rows]
        exposures = {
            tuple(_key(rows[index]) for index in members): [rows[index] for index in members]
            for members in group_exposures(stamps)
            if len({_key(rows[index])[:-1] for index in members}) > 1
        }
        new = {keys: pieces for keys, pieces in exposures.items() if keys not in self._trails}
        self._trails |= {keys: [] for keys in new}
        if pieces := [(keys, row) for keys in new for row in new[keys]]:
            trails = Trails(build_table(_COLUMNS, (row for _, row in pieces)))
            light = {f"trail_{name}": trails.whole[name].tolist() for name in ("flux", "mag")}
            for chain in trails.chains:
                values = {name: light[name][trails.of_piece[chain.lead]] for name in light}
                members = [_key(pieces[index][1]) for index in chain.rows]
                self._trails[pieces[chain.lead][0]].append((members, values))
        in_order = enumerate((trail for keys in exposures for trail in self._trails[keys]), start=1)
        return {key: light | {"trail": n} for n, (members, light) in in_order for key in members}


def _key(row: Row) -> Key:
    return tuple(row[name] for name in STREAK_KEY)
