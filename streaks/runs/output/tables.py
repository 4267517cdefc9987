"""The tables and the report, made from the store."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict
from os import PathLike
from pathlib import Path

from astropy.table import Table

from streaks.common.derived import changed_sources, made_from
from streaks.common.files import write_atomically
from streaks.export.table_formats import rows_of
from streaks.quality.alarms import find_alarms
from streaks.report.page import write_report
from streaks.runs.folder import STORE_NAME, explained_errors
from streaks.runs.hand_edits import warn_of_deleted_rows
from streaks.runs.output.trails import TrailColumns
from streaks.runs.records import RunError
from streaks.runs.store.database import Store, as_row
from streaks.tables import Row
from streaks.tables.columns import ALARMS, COLUMNS, FRAMES, Column
from streaks.tables.ecsv import Tables, TablesError, ecsv_lines, read_tables
from streaks.tables.rows import build_table, plain_row

STORED_TABLES = tuple(name for name in COLUMNS if name != "alarms")

# An archive's table of frames is large, and this text is most of it.
_REPORTED = COLUMNS | {
    "frames": [c for c in FRAMES if c.name not in ("picture", "time_keys", "wcs", "fingerprint")]
}


def quality_alarms(frames: Iterable[Row]) -> list[Row]:
    return alarms_of(build_table([c for c in _REPORTED["frames"] if c.name != "message"], frames))


def alarms_of(frames: Table) -> list[Row]:
    return [plain_row(ALARMS, asdict(alarm)) for alarm in find_alarms(frames)]


def export_tables(store: Store, alarms: list[Row]) -> dict[str, int]:
    """Returns how many `trails` cross the chips of a mosaic, and in how many `pieces`."""
    with store.transaction(alone=True):
        trails = TrailColumns(store)
        rows = {name: store.rows(name) for name in STORED_TABLES} | {"alarms": iter(alarms)}
        rows["streaks"] = trails.added_to(rows["streaks"])
        write_tables(store.folder, {name: table_lines(store, name, rows[name]) for name in rows})
    return trails.counts()


def table_lines(store: Store, name: str, rows: Iterable[Row]) -> Iterator[bytes]:
    """frames.ecsv is written last, so it holds the record of what all the tables were made from."""
    meta = {"made_from": made_from(results=store.revision())} if name == "frames" else {}
    return ecsv_lines(COLUMNS[name], rows, **meta)


def current_tables(folder: Path, note: Callable[[str], None]) -> Tables:
    """A folder's tables, which are first written again if they are behind its store.

    That happens when a run or a review is killed. Raises TablesError.
    """
    tables = read_tables(folder)
    if not (folder / STORE_NAME).is_file():  # The tables were copied without it.
        return tables
    record = tables.frames.meta.get("made_from")
    try:
        with explained_errors(folder), closing(Store(folder)) as store:
            if not changed_sources(record, results=store.revision()):
                return tables
            if record is None and _shows_verdicts(tables, store):
                return _with_fingerprints(tables, store)
            warn_of_deleted_rows(store, note)
            export_tables(store, quality_alarms(store.rows("frames")))
    except RunError as error:
        if record is not None:
            raise TablesError(f"the tables cannot be brought up to date: {error}") from None
        note(f"warning: the tables are used without a check against the store: {error}")
    return read_tables(folder)


def _shows_verdicts(tables: Tables, store: Store) -> bool:
    """The check for the tables of early releases, which do not record what they were made from."""
    key = ["file", "hdu", "plane", "id", "verdict"]
    shown = [*rows_of(tables.streaks[key]), *rows_of(tables.points[key])]
    stored = [*store.rows("streaks"), *store.rows("points")]
    return [[row[name] for name in key] for row in shown if row["verdict"]] == [
        [row[name] for name in key] for row in stored if row.get("verdict")
    ]


def _with_fingerprints(tables: Tables, store: Store) -> Tables:
    known = {row["file"]: row["fingerprint"] for row in store.rows("frames")}
    rows = ({"fingerprint": known.get(file)} for file in tables.frames["file"].tolist())
    tables.frames.update(build_table([Column("fingerprint", str)], rows))
    return tables


def write_tables(folder: Path, lines: Mapping[str, Iterable[bytes]], durable: bool = True) -> None:
    """frames.ecsv goes last: whoever finds a frame there finds its streaks too.

    The caller is alone in the store, which keeps a run and a review from writing at once.
    """
    names = sorted(lines, key=lambda name: name == "frames")
    files = {folder / f"{name}.ecsv": lines[name] for name in names}
    write_atomically(files, durable=durable, sole_writer=True)


def stored_tables(store: Store) -> Tables:
    """What the report and the naming of streaks need of the tables, with no alarms yet."""
    with store.transaction():  # brief, since it keeps a run from committing
        records = {name: list(store.records(name)) for name in STORED_TABLES}
    return Tables(
        *(build_table(_REPORTED[n], map(as_row, records.pop(n, ()))) for n in Tables._fields)
    )


def as_reported(tables: Tables, alarms: list[Row], folder: Path) -> Tables:
    """With the alarms, and with the streaks' tracks and names."""
    tables = tables._replace(alarms=build_table(ALARMS, alarms))
    if not len(tables.streaks) + len(tables.points):
        return tables
    from streaks.export.identities import parted, read_identities, widened

    try:
        identities = read_identities(folder)
    except TablesError:  # `streaks export` says what is wrong with them
        identities = None
    return parted(widened(tables, identities), tables)


def export_report(store: Store, shown: Tables) -> Path:
    """`shown` is from `as_reported`."""
    return write_report(
        store.folder,
        shown.frames,
        shown.streaks,
        shown.rejected,
        shown.alarms,
        store.views,
        shown.points,
    )


def rebuild_report(out_dir: str | PathLike[str]) -> Path:
    """Write the report of a run again, even while it goes on. Raises RunError."""
    folder = Path(out_dir)
    with explained_errors(folder), closing(Store(folder)) as store:
        tables = stored_tables(store)
        return export_report(store, as_reported(tables, alarms_of(tables.frames), folder))
