"""The SQLite store in the output folder: every frame's outcome, and the settings that gave it."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import streaks
from streaks.common.derived import sampled_part
from streaks.runs.folder import STORE_NAME
from streaks.runs.records import (
    UNREACHABLE,
    FrameAddress,
    InputFile,
    Outcome,
    SetupError,
    Signature,
    Stale,
)
from streaks.runs.store.schema import bring_up_to_date
from streaks.tables import Row
from streaks.tables.rows import storable

_LOCK_NAME = ".lock"
_BUSY_TIMEOUT_S = 120  # to wait for a reader, or for a writer's commit

_FINDINGS = ("streaks", "rejected", "points")
# CROSS JOIN fixes the order of the loops, so that rows stream along the indexes unsorted.
_FRAMES = "files CROSS JOIN frames ON frames.file = files.id"
STALE = "frames.id IN (SELECT frame FROM stale)"  # a condition for `addresses`
_NOT_MARKED_FALSE = "json_extract(found.record, '$.verdict') IS NOT 'false'"


class Store:
    """One connection. Changes last from the next `commit`, and a kill undoes only those since.

    It keeps SQLite's rollback journal, since a write-ahead log fails on network file systems.
    """

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        self.folder = folder
        path = folder / STORE_NAME
        if not create and not path.is_file():
            raise SetupError(f"{folder} holds no results: {STORE_NAME} is missing")
        self.db = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S)
        try:
            bring_up_to_date(self.db, path, create)
        except BaseException:
            self.db.close()
            raise
        self.db.execute("PRAGMA foreign_keys = ON")
        self.changed: set[Path] = set()  # the files whose rows this connection has altered

    def commit(self) -> None:
        self.db.commit()

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self, *, alone: bool = False) -> Iterator[None]:
        """See one state of the store. With `alone`, no other process starts to write meanwhile."""
        self.db.commit()
        with self.db:
            self.db.execute("BEGIN IMMEDIATE" if alone else "BEGIN")
            yield

    def hold(self) -> None:
        """Keep other processes from writing until the next `commit`."""
        if not self.db.in_transaction:
            self.db.execute("BEGIN IMMEDIATE")

    def _value(self, query: str, *values: object) -> Any:
        row = self.db.execute(query, values).fetchone()
        return row and row[0]

    def edition(self) -> int:
        """A number that changes whenever another connection commits."""
        return self._value("PRAGMA data_version")

    def revision(self) -> str | None:
        """A token that is new after every change to the rows of the tables."""
        return self._value("SELECT value FROM meta WHERE key = 'revision'")

    def _mark_changed(self, path: Path) -> None:
        self.changed.add(path)
        self.db.execute("INSERT OR REPLACE INTO meta VALUES ('revision', hex(randomblob(16)))")

    def noted(self, key: str) -> Row:
        return json.loads(self._value("SELECT value FROM meta WHERE key = ?", key) or "{}")

    def note(self, **records: Row) -> None:
        texts = {key: json.dumps(record) for key, record in records.items()}
        self.db.executemany(
            "INSERT OR REPLACE INTO meta VALUES (?, ?)",
            [*texts.items(), ("version", streaks.__version__)],
        )

    def fingerprint(self, path: Path) -> str | None:
        return self._value("SELECT fingerprint FROM files WHERE path = ?", os.fsencode(path))

    def signature(self, path: Path) -> Signature | None:
        query = "SELECT size, mtime_ns, wcs_mtime_ns FROM files WHERE path = ?"
        row = self.db.execute(query, [os.fsencode(path)]).fetchone()
        return row and Signature(*row)

    def frames_of(self, path: Path) -> dict[tuple[int, int], tuple[str, Row]]:
        """The status and the record of each frame of a file, by HDU and plane."""
        query = f"SELECT hdu, plane, status, record FROM {_FRAMES} WHERE path = ?"
        found = self.db.execute(query, [os.fsencode(path)])
        return {(hdu, plane): (status, json.loads(text)) for hdu, plane, status, text in found}

    def paths(self) -> list[Path]:
        return [Path(os.fsdecode(path)) for (path,) in self.db.execute("SELECT path FROM files")]

    def paths_with_content(self, fingerprint: str) -> list[Path]:
        """The last few files that had this content."""
        query = "SELECT path FROM files WHERE fingerprint IN (?, ?) ORDER BY id DESC LIMIT 8"
        found = self.db.execute(query, [fingerprint, sampled_part(fingerprint)])
        return [Path(os.fsdecode(path)) for (path,) in found]

    def forget(self, path: Path) -> None:
        self._mark_changed(path)
        self.db.execute("DELETE FROM files WHERE path = ?", [os.fsencode(path)])

    def forget_unreachable(self) -> None:
        self.db.execute("DELETE FROM files WHERE size = ?", [UNREACHABLE.size])

    def expect(
        self, file: InputFile, frames: Iterable[tuple[int, int]], fingerprint: str | None = None
    ) -> None:
        """Note which frames a file holds. Those without a lasting outcome become pending."""
        self._mark_changed(file.path)
        path = os.fsencode(file.path)
        self.db.execute(
            "INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?, ?) "
            "ON CONFLICT (path) DO UPDATE SET fingerprint = excluded.fingerprint",
            [path, storable(str(file.path)), *file.signature, fingerprint],
        )
        file_id = self._value("SELECT id FROM files WHERE path = ?", path)
        self.db.execute("DELETE FROM frames WHERE file = ? AND status = 'failed'", [file_id])
        self.db.executemany(
            "INSERT OR IGNORE INTO frames (file, hdu, plane, status) VALUES (?, ?, ?, 'pending')",
            [(file_id, *frame) for frame in frames],
        )

    def record(self, outcome: Outcome, **notes: object) -> None:
        """Keep the outcome of an expected frame, in place of any earlier one."""
        file, hdu, plane = outcome.address
        self._mark_changed(file.path)
        file_id = self._value("SELECT id FROM files WHERE path = ?", os.fsencode(file.path))
        key = [file_id, hdu, plane]
        self.db.execute("DELETE FROM frames WHERE file = ? AND hdu = ? AND plane = ?", key)
        record = outcome.measures | {"message": storable(outcome.message)} | notes
        frame = self.db.execute(
            "INSERT INTO frames VALUES (NULL, ?, ?, ?, ?, ?)",
            [*key, outcome.status, _as_json(record)],
        ).lastrowid
        for table in _FINDINGS:
            self.db.executemany(
                f"INSERT INTO {table} VALUES (?, ?, ?)",
                [(frame, rank, _as_json(row)) for rank, row in enumerate(getattr(outcome, table))],
            )
        self.db.executemany(
            "INSERT INTO views VALUES (?, ?, ?)", [(frame, *view) for view in outcome.views.items()]
        )
        if outcome.stars:
            self.db.execute("INSERT INTO stars VALUES (?, ?)", [frame, outcome.stars])
        if outcome.stale:
            self.db.execute("INSERT INTO stale VALUES (?, ?)", [frame, outcome.stale.value])

    def make_stale(self, level: Stale) -> None:
        self.db.execute(
            "INSERT INTO stale SELECT id, ? FROM frames WHERE status = 'ok' "
            "ON CONFLICT (frame) DO UPDATE SET level = max(level, excluded.level)",
            [level.value],
        )

    def outcome_if_current(self, address: FrameAddress) -> Outcome | None:
        """None if the frame's file has been dropped, or entered anew with other content."""
        is_same = self.signature(address.file.path) == address.file.signature
        return self.outcome(address) if is_same else None

    def outcome(self, address: FrameAddress) -> Outcome:
        """A frame's outcome as it was recorded, less the files that were written of it."""
        file, hdu, plane = address
        frame, name, status, text = self.db.execute(
            f"SELECT frames.id, name, status, record FROM {_FRAMES} "
            f"WHERE path = ? AND hdu = ? AND plane = ?",
            [os.fsencode(file.path), hdu, plane],
        ).fetchone()

        def kept(column: str, table: str) -> list[Any]:
            query = f"SELECT {column} FROM {table} WHERE frame = ? ORDER BY rowid"
            return [value for (value,) in self.db.execute(query, [frame])]

        record = json.loads(text)
        rows: Row = {table: list(map(json.loads, kept("record", table))) for table in _FINDINGS}
        return Outcome(
            address,
            status,
            record.pop("message", ""),
            record,
            **rows,
            views=self.views(name, hdu, plane),
            stars=next(iter(kept("data", "stars")), None),
            stale=Stale(max(kept("level", "stale"), default=0)),
        )

    def addresses(self, condition: str, *values: object) -> list[FrameAddress]:
        """The searched frames that meet a condition in SQL, with their files as they were then."""
        return [address for address, _ in self._searched(condition, "NULL", values)]

    def frames_with_stars(self) -> Iterator[tuple[FrameAddress, Row]]:
        """The frames whose stars are stored, with their records, except those to be solved anew."""
        listed = "SELECT frame FROM stars EXCEPT SELECT frame FROM stale WHERE level = ?"
        found = self._searched(f"frames.id IN ({listed})", "record", (Stale.SOLUTION.value,))
        return ((address, json.loads(record)) for address, record in found)

    def _searched(
        self, condition: str, column: str, values: tuple
    ) -> Iterator[tuple[FrameAddress, Any]]:
        for path, *signature, hdu, plane, value in self.db.execute(
            f"SELECT path, size, mtime_ns, wcs_mtime_ns, hdu, plane, {column} "
            f"FROM frames JOIN files ON frames.file = files.id "
            f"WHERE status = 'ok' AND ({condition}) ORDER BY path, hdu, plane",
            values,
        ):
            file = InputFile(Path(os.fsdecode(path)), Signature(*signature))
            yield FrameAddress(file, hdu, plane), value

    def rows(self, table: str, path: Path | None = None) -> Iterator[Row]:
        """The rows of frames, streaks, rejected or points, by path, HDU and plane."""
        return map(as_row, self.records(table, path))

    def records(self, table: str, path: Path | None = None) -> Iterator[tuple]:
        """Like `rows`, but not yet decoded by `as_row`, so that a transaction can be brief."""
        source, order = _FRAMES, "path, hdu, plane"
        record = "json_set(record, '$.fingerprint', fingerprint)"
        if table in _FINDINGS:
            source += f" CROSS JOIN {table} AS found ON found.frame = frames.id"
            record, order = "found.record", f"{order}, rank"
        return self.db.execute(
            f"SELECT name, hdu, plane, status, {record} FROM {source} "
            f"WHERE status != 'pending' {'AND path = ?' if path else ''} ORDER BY {order}",
            [os.fsencode(path)] if path else [],
        )

    def strongest_streaks(self, count: int) -> list[Row]:
        query = (
            f"SELECT name, hdu, plane, status, found.record FROM {_FRAMES} "
            f"CROSS JOIN streaks AS found ON found.frame = frames.id WHERE {_NOT_MARKED_FALSE} "
            f"ORDER BY json_extract(found.record, '$.snr') DESC, path LIMIT ?"
        )
        return list(map(as_row, self.db.execute(query, [count])))

    def views(self, file: str, hdu: int, plane: int) -> dict[str, bytes]:
        query = (
            f"SELECT views.name, data FROM {_FRAMES} CROSS JOIN views ON views.frame = frames.id "
            f"WHERE files.name = ? AND hdu = ? AND plane = ?"
        )
        return dict(self.db.execute(query, [str(file), int(hdu), int(plane)]))

    def counts(self) -> dict[str, int]:
        """How many frames have each status, and the `streaks` and `points` not marked false."""
        counts = dict(self.db.execute("SELECT status, count(*) FROM frames GROUP BY status"))
        for table in "streaks", "points":
            counts[table] = self._value(
                f"SELECT count(*) FROM {table} AS found WHERE {_NOT_MARKED_FALSE}"
            )
        return counts

    def versions(self) -> set[str]:
        """The versions of streaks that searched the frames."""
        query = "SELECT DISTINCT json_extract(record, '$.version') FROM frames WHERE status = 'ok'"
        return {version for (version,) in self.db.execute(query)}


def as_row(record: tuple) -> Row:
    name, hdu, plane, status, text = record
    return json.loads(text) | {"file": name, "hdu": hdu, "plane": plane, "status": status}


def _as_json(row: Row) -> str:
    known = {key: value for key, value in row.items() if value not in (None, "") and key != "file"}
    return json.dumps(known, separators=(",", ":"), allow_nan=False)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder.

    The lock is SQLite's, on an empty file: it works wherever the store does, and the operating
    system lifts it however the process ends.
    """
    with closing(sqlite3.connect(folder / _LOCK_NAME, timeout=1)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise SetupError(
                f"another run is writing to {folder}: wait for it, or choose another --out"
            ) from None
        yield
