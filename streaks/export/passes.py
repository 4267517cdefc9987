"""passes.ecsv, and whether it still holds for a run's tables and identities."""

from pathlib import Path

from astropy.table import Table

from streaks.common.derived import changed_sources, made_from
from streaks.common.files import write_whole
from streaks.tables.ecsv import Tables, TablesError, ecsv_bytes, read_ecsv
from streaks.tracks import columns
from streaks.tracks.passes import FORMAT_VERSION

FILE_NAME = "passes.ecsv"

_FRAME_SOURCES = (
    "time_mid exposure site_lat site_lon outline tracking zero_point noise limiting_snr"
)


def write_passes(passes: Table, identities: Table, tables: Tables, folder: Path) -> None:
    table = passes.copy(copy_data=False)
    table.meta["made_from"] = made_from(**_sources(identities, tables))
    write_whole(folder / FILE_NAME, ecsv_bytes(table))


def read_passes(folder: Path, identities: Table, tables: Tables) -> Table:
    """Raises TablesError unless the file is there, and was made from these."""
    path, remedy = folder / FILE_NAME, "run streaks identify again"
    if not path.is_file():
        raise TablesError(f"{path} is missing: {remedy}")
    table = read_ecsv(path)
    if table.meta.get("format_version") != FORMAT_VERSION:
        raise TablesError(f"{path} is of another version: {remedy}")
    if changed := changed_sources(table.meta.get("made_from"), **_sources(identities, tables)):
        raise TablesError(f"{path} is out of date, as the {changed[0]} have changed: {remedy}")
    return table


def _sources(identities: Table, tables: Tables) -> dict[str, object]:
    def standing(table: Table) -> list[tuple[str, ...]]:
        return columns.keys(table[~columns.has_verdict(table, False)], columns.STREAK_KEY)

    return {
        "frames": columns.keys(tables.frames, [*columns.FRAME_KEY, *_FRAME_SOURCES.split()]),
        "streaks": standing(tables.streaks) + standing(tables.points),
        "identities": columns.keys(identities, ("status", "norad_id", "cross_track")),
    }
