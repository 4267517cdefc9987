"""The tables and the report, made from the store."""

from contextlib import closing
from dataclasses import asdict
from os import PathLike
from pathlib import Path

from streaks.files import write_atomically
from streaks.quality.alarms import find_alarms
from streaks.report.page import write_report
from streaks.runs.folder import explained_errors
from streaks.runs.store.database import Store
from streaks.tables import Row
from streaks.tables.columns import ALARMS, COLUMNS, FRAMES
from streaks.tables.ecsv import ecsv_lines
from streaks.tables.rows import build_table, frames_table, plain_row, rejected_table, streaks_table

# An archive's table of frames is large, and this text, of no use to the alarms, is most of it.
_LONG_TEXT = ("message", "picture", "time_keys")


def quality_alarms(store: Store) -> list[Row]:
    frames = build_table([c for c in FRAMES if c.name not in _LONG_TEXT], store.frames())
    return [plain_row(ALARMS, asdict(alarm)) for alarm in find_alarms(frames)]


def export_tables(store: Store, alarms: list[Row]) -> None:
    """frames.ecsv goes last: whoever finds a frame there finds its streaks too."""
    store.commit()
    contents = {
        "streaks": store.streaks(),
        "rejected": store.rejected(),
        "alarms": iter(alarms),
        "frames": store.frames(),
    }
    files = {
        store.folder / f"{name}.ecsv": ecsv_lines(COLUMNS[name], rows)
        for name, rows in contents.items()
    }
    write_atomically(files, durable=True, sole_writer=True)


def export_report(store: Store, alarms: list[Row]) -> Path:
    with store.snapshot():
        frames = frames_table(store.frames())
        streaks = streaks_table(store.streaks())
        rejected = rejected_table(store.rejected())
    alarms_table = build_table(ALARMS, alarms)
    return write_report(store.folder, frames, streaks, rejected, alarms_table, store.views)


def rebuild_report(out_dir: str | PathLike[str]) -> Path:
    """Write the report of a run again, even while it goes on. Raises RunError."""
    folder = Path(out_dir)
    with explained_errors(folder), closing(Store(folder)) as store:
        return export_report(store, quality_alarms(store))
