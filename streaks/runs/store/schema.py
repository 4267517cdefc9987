"""The store's format, as the steps that lead from an empty file to each version."""

import sqlite3
from pathlib import Path

import streaks
from streaks.runs.records import SetupError

_APPLICATION_ID = int.from_bytes(b"STRK")
_OF_A_FRAME = "frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE"
_RANKED_ROWS = (
    f"{_OF_A_FRAME}, rank INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (frame, rank)"
)

# Rows are JSON, so that a new column of a table needs no new version of the store. Paths are
# bytes, because a file's name need not be valid Unicode; `name` is how the tables spell it.
_VERSION_1 = f"""
PRAGMA application_id = {_APPLICATION_ID};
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
CREATE TABLE streaks ({_RANKED_ROWS});
CREATE TABLE rejected ({_RANKED_ROWS});
CREATE TABLE views (
    {_OF_A_FRAME}, name TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (frame, name)
)
"""
# `stale` lists the frames that need no new search, but a new calibration or a line measured.
# A verdict refers to no row of `frames`, since it has to outlast them all.
_VERSION_2 = f"""
CREATE TABLE points ({_RANKED_ROWS});
CREATE TABLE stars ({_OF_A_FRAME}, data BLOB NOT NULL, PRIMARY KEY (frame));
CREATE TABLE stale ({_OF_A_FRAME}, level INTEGER NOT NULL, PRIMARY KEY (frame));
CREATE TABLE verdicts (
    id INTEGER PRIMARY KEY, path BLOB NOT NULL, fingerprint TEXT, time_mid TEXT,
    hdu INTEGER NOT NULL, plane INTEGER NOT NULL, is_true INTEGER NOT NULL, lines TEXT NOT NULL
);
CREATE INDEX verdicts_by_path ON verdicts (path);
CREATE INDEX verdicts_by_fingerprint ON verdicts (fingerprint);
CREATE TABLE events (id INTEGER PRIMARY KEY, line TEXT NOT NULL, tries INTEGER NOT NULL DEFAULT 0);
CREATE TABLE told_alarms (identity TEXT PRIMARY KEY)
"""
# `context` is JSON on what else lay along the line when the verdict was given.
_VERSION_3 = "ALTER TABLE verdicts ADD COLUMN context TEXT NOT NULL DEFAULT '{}'"
_STEPS = (_VERSION_1, _VERSION_2, _VERSION_3)
STORE_VERSION = len(_STEPS)


def bring_up_to_date(db: sqlite3.Connection, path: Path, create: bool) -> None:
    """Make or migrate the tables in one transaction. What is not ours is left untouched."""
    if _version(db, path, create) == STORE_VERSION:
        return
    with db:
        db.execute("BEGIN IMMEDIATE")
        for step in _STEPS[_version(db, path, create) :]:  # another process may have been first
            for statement in step.split(";"):
                db.execute(statement)
        db.execute(f"PRAGMA user_version = {STORE_VERSION}")


def _version(db: sqlite3.Connection, path: Path, create: bool) -> int:
    query = (
        "SELECT (SELECT count(*) FROM sqlite_master), application_id, user_version "
        "FROM pragma_application_id, pragma_user_version"
    )
    try:
        tables, application, version = db.execute(query).fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
            raise
        raise SetupError(f"{path} is not a store of streaks") from None
    if not tables and create:
        return 0
    if application != _APPLICATION_ID:
        raise SetupError(f"{path} is {'not a store of streaks' if tables else 'empty'}")
    if version > STORE_VERSION:
        raise SetupError(
            f"{path} is a store of version {version}, and streaks {streaks.__version__} reads up "
            f"to version {STORE_VERSION}: upgrade streaks"
        )
    return version
