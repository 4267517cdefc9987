"""Noticing that streaks.ecsv was edited, before it is written anew."""

from collections.abc import Callable
from pathlib import PurePath

from streaks.common.text import counted
from streaks.runs.store.database import Store
from streaks.tables.ecsv import TablesError, read_tables


def warn_of_deleted_rows(store: Store, note: Callable[[str], None]) -> bool:
    """Say so if rows were taken out of streaks.ecsv. Returns whether it was edited at all."""
    folder = store.folder
    try:
        streaks, frames = ((folder / f"{name}.ecsv").stat() for name in ("streaks", "frames"))
        if streaks.st_mtime_ns <= frames.st_mtime_ns:  # the order in which they are written
            return False
        tables = read_tables(folder)
    except (FileNotFoundError, TablesError):
        return True
    listed = set(tables.frames[["file", "hdu", "plane"]].iterrows())
    kept = set(tables.streaks[["file", "hdu", "plane", "id"]].iterrows())
    keys = (
        (row["file"], row["hdu"], row["plane"], row["id"])
        for row in store.rows("streaks")
        if row.get("verdict") != "false"
    )
    if gone := [key for key in keys if key[:3] in listed and key not in kept]:
        file, hdu, plane, number = gone[0]
        name = PurePath(file).name + f"[{hdu},{plane}]" * bool(hdu or plane)
        note(
            f"warning: {counted(len(gone), 'row')} deleted from streaks.ecsv will come back, since "
            f"the tables are written from the store. To drop a streak for good: "
            f"streaks review {folder} --reject {name}:{number}"
        )
    return True
