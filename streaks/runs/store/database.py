"""The SQLite store in the output folder: every frame's outcome, and the settings that gave it."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import streaks
from streaks.runs.records import UNREACHABLE, InputFile, Outcome, SetupError, Signature
from streaks.tables import Row
from streaks.tables.rows import storable

STORE_NAME = "streaks.sqlite"
STORE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"STRK")
_LOCK_NAME = ".lock"
_PATIENCE_S = 120  # for a reader, or for a writer's commit

# Rows are JSON, so that a new column of a table needs no new version of the store. Paths are
# bytes, because a file's name need not be valid Unicode; `name` is how the tables spell it.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {STORE_VERSION};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (
    id INTEGER PRIMARY KEY, path BLOB NOT NULL UNIQUE, name TEXT NOT NULL,
    size INTEGER NOT NULL, mtime_ns INTEGER NOT NULL, wcs_mtime_ns INTEGER NOT NULL,
    fingerprint TEXT
);
CREATE INDEX files_by_name ON files (name);
CREATE INDEX files_by_fingerprint ON files (fingerprint);
CREATE TABLE frames (
    id INTEGER PRIMARY KEY, file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE,
    hdu INTEGER NOT NULL, plane INTEGER NOT NULL,
    status TEXT NOT NULL CHECK (status IN ('pending', 'ok', 'failed', 'skipped')),
    record TEXT NOT NULL DEFAULT '{{}}', UNIQUE (file, hdu, plane)
);
CREATE TABLE streaks (
    frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE,
    rank INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (frame, rank)
);
CREATE TABLE rejected (
    frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE,
    rank INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (frame, rank)
);
CREATE TABLE views (
    frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE,
    name TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (frame, name)
);
COMMIT;
"""
# CROSS JOIN fixes the order of the loops, so that rows stream along the indexes unsorted.
_FRAMES = "files CROSS JOIN frames ON frames.file = files.id"


class Store:
    """One connection. Changes last from the next `commit`, and a kill undoes only those since.

    It keeps SQLite's rollback journal, since a write-ahead log fails on network file systems.
    """

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        self.folder = folder
        path = folder / STORE_NAME
        if not create and not path.is_file():
            raise SetupError(f"{folder} holds no results: {STORE_NAME} is missing")
        self._db = sqlite3.connect(path, timeout=_PATIENCE_S)
        try:
            self._check_format(path, create)
        except BaseException:
            self._db.close()
            raise
        self._db.execute("PRAGMA foreign_keys = ON")

    def _check_format(self, path: Path, create: bool) -> None:
        try:
            empty = not self._value("SELECT count(*) FROM sqlite_master")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
                raise
            empty = False
        else:
            if empty and create:
                self._db.executescript(_SCHEMA)
            if self._value("PRAGMA application_id") == _APPLICATION_ID:
                if (version := self._value("PRAGMA user_version")) > STORE_VERSION:
                    raise SetupError(
                        f"{path} is a store of version {version}, and streaks "
                        f"{streaks.__version__} reads up to version {STORE_VERSION}: "
                        f"upgrade streaks"
                    )
                return
        raise SetupError(f"{path} is {'empty' if empty else 'not a store of streaks'}")

    def commit(self) -> None:
        self._db.commit()

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Read one state of the store, whatever another process is writing."""
        self._db.commit()
        self._db.execute("BEGIN")
        try:
            yield
        finally:
            self._db.rollback()

    def _value(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]

    def settings(self) -> Row:
        return json.loads(self._value("SELECT value FROM meta WHERE key = 'settings'") or "{}")

    def save_settings(self, settings: Row) -> None:
        self._db.executemany(
            "INSERT OR REPLACE INTO meta VALUES (?, ?)",
            [("settings", json.dumps(settings)), ("version", streaks.__version__)],
        )

    def signature(self, path: Path) -> Signature | None:
        query = "SELECT size, mtime_ns, wcs_mtime_ns FROM files WHERE path = ?"
        row = self._db.execute(query, [os.fsencode(path)]).fetchone()
        return row and Signature(*row)

    def frames_of(self, path: Path) -> dict[tuple[int, int], tuple[str, Row]]:
        """The status and the record of each frame of a file, by HDU and plane."""
        query = f"SELECT hdu, plane, status, record FROM {_FRAMES} WHERE path = ?"
        found = self._db.execute(query, [os.fsencode(path)])
        return {(hdu, plane): (status, json.loads(text)) for hdu, plane, status, text in found}

    def paths(self) -> list[Path]:
        return [Path(os.fsdecode(path)) for (path,) in self._db.execute("SELECT path FROM files")]

    def twins(self, fingerprint: str) -> list[Path]:
        """The last few files that had this content."""
        query = "SELECT path FROM files WHERE fingerprint = ? ORDER BY id DESC LIMIT 8"
        return [Path(os.fsdecode(path)) for (path,) in self._db.execute(query, [fingerprint])]

    def forget(self, path: Path) -> None:
        self._db.execute("DELETE FROM files WHERE path = ?", [os.fsencode(path)])

    def forget_unreachable(self) -> None:
        self._db.execute("DELETE FROM files WHERE size = ?", [UNREACHABLE.size])

    def expect(
        self, file: InputFile, frames: Iterable[tuple[int, int]], fingerprint: str | None = None
    ) -> None:
        """Note which frames a file holds. Those without a lasting outcome become pending."""
        path = os.fsencode(file.path)
        self._db.execute(
            "INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?, ?) "
            "ON CONFLICT (path) DO UPDATE SET fingerprint = excluded.fingerprint",
            [path, storable(str(file.path)), *file.signature, fingerprint],
        )
        file_id = self._value("SELECT id FROM files WHERE path = ?", path)
        self._db.execute("DELETE FROM frames WHERE file = ? AND status = 'failed'", [file_id])
        self._db.executemany(
            "INSERT OR IGNORE INTO frames (file, hdu, plane, status) VALUES (?, ?, ?, 'pending')",
            [(file_id, *frame) for frame in frames],
        )

    def record(self, outcome: Outcome, **notes: object) -> None:
        """Keep the outcome of an expected frame, in place of any earlier one."""
        file, hdu, plane = outcome.address
        file_id = self._value("SELECT id FROM files WHERE path = ?", os.fsencode(file.path))
        key = [file_id, hdu, plane]
        self._db.execute("DELETE FROM frames WHERE file = ? AND hdu = ? AND plane = ?", key)
        record = outcome.measures | {"message": storable(outcome.message)} | notes
        frame = self._db.execute(
            "INSERT INTO frames VALUES (NULL, ?, ?, ?, ?, ?)",
            [*key, outcome.status, _as_json(record)],
        ).lastrowid
        for table, rows in ("streaks", outcome.streaks), ("rejected", outcome.rejected):
            self._db.executemany(
                f"INSERT INTO {table} VALUES (?, ?, ?)",
                [(frame, rank, _as_json(row)) for rank, row in enumerate(rows)],
            )
        self._db.executemany(
            "INSERT INTO views VALUES (?, ?, ?)", [(frame, *view) for view in outcome.views.items()]
        )

    def frames(self) -> Iterator[Row]:
        """The rows of frames.ecsv, by path, HDU and plane."""
        return self._rows(
            f"SELECT name, hdu, plane, status, record FROM {_FRAMES} "
            f"WHERE status != 'pending' ORDER BY path, hdu, plane"
        )

    def streaks(self) -> Iterator[Row]:
        return self._findings("streaks", "path, hdu, plane, rank")

    def rejected(self) -> Iterator[Row]:
        return self._findings("rejected", "path, hdu, plane, rank")

    def strongest_streaks(self, count: int) -> list[Row]:
        order = f"json_extract(found.record, '$.snr') DESC, path LIMIT {count:d}"
        return list(self._findings("streaks", order))

    def _findings(self, table: str, order: str) -> Iterator[Row]:
        return self._rows(
            f"SELECT name, hdu, plane, status, found.record FROM {_FRAMES} "
            f"CROSS JOIN {table} AS found ON found.frame = frames.id ORDER BY {order}"
        )

    def _rows(self, query: str) -> Iterator[Row]:
        for name, hdu, plane, status, record in self._db.execute(query):
            yield json.loads(record) | {"file": name, "hdu": hdu, "plane": plane, "status": status}

    def views(self, file: str, hdu: int, plane: int) -> dict[str, bytes]:
        query = (
            f"SELECT views.name, data FROM {_FRAMES} CROSS JOIN views ON views.frame = frames.id "
            f"WHERE files.name = ? AND hdu = ? AND plane = ?"
        )
        return dict(self._db.execute(query, [str(file), int(hdu), int(plane)]))

    def counts(self) -> dict[str, int]:
        """How many frames have each status, and how many `streaks` there are."""
        counts = dict(self._db.execute("SELECT status, count(*) FROM frames GROUP BY status"))
        return counts | {"streaks": self._value("SELECT count(*) FROM streaks")}

    def versions(self) -> set[str]:
        """The versions of streaks that searched the frames."""
        query = "SELECT DISTINCT json_extract(record, '$.version') FROM frames WHERE status = 'ok'"
        return {version for (version,) in self._db.execute(query)}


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
