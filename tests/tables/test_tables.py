from dataclasses import fields

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from astropy.time import Time

from streaks.frames.frame import FrameInfo
from streaks.measure.streak import Streak
from streaks.quality.alarms import QualityAlarm
from streaks.tables.columns import ALARMS, COLUMNS, STREAKS
from streaks.tables.ecsv import TablesError, ecsv_lines, read_tables
from streaks.tables.rows import streak_rows, streaks_table

STREAK = Streak(1.0, 2.0, 4.0, 6.0, 0.5, np.nan, 0.1, np.float32(3), 9.0, 1e-20, np.inf)


def write(folder, streaks=()):
    for name, columns in COLUMNS.items():
        lines = ecsv_lines(columns, streaks if name == "streaks" else ())
        (folder / f"{name}.ecsv").write_bytes(b"".join(lines))


def test_a_table_has_units_and_masks_what_is_unknown():
    info = FrameInfo(time_mid=Time("2020-01-01T00:00:37.25", scale="tai"))
    table = streaks_table(streak_rows([STREAK] * 1200, info))
    assert list(table["id"]) == list(range(1, 1201))
    assert table["length"].quantity[0] == 5 * units.pix
    assert table["rate"].unit == units.arcsec / units.s
    assert (table["time_mid"][0], table["flags"][0]) == ("2020-01-01T00:00:00.250000", "")
    assert all(table[name].mask.all() for name in ("along1_err", "flux_err", "ra0", "n_flares"))


@pytest.mark.parametrize("file", ["/a b/é.fits", '# "x" \\', "1e5", "a\u00a0b", "=1+1"])
def test_astropy_reads_back_what_was_written(tmp_path, file):
    rows = streak_rows([STREAK], FrameInfo(file=file))
    write(tmp_path, rows)
    assert Table.read(tmp_path / "streaks.ecsv", encoding="utf-8")["file"][0] == file
    read, built = read_tables(tmp_path).streaks, streaks_table(rows)
    assert read.as_array().tolist() == built.as_array().tolist()
    assert [column.unit for column in read.itercols()] == [c.unit for c in built.itercols()]


def test_each_column_stands_once_and_an_alarm_loses_no_field():
    assert len({column.name for column in STREAKS}) == len(STREAKS)
    assert [column.name for column in ALARMS] == [field.name for field in fields(QualityAlarm)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version: 1", "format_version: 2", "upgrade streaks"),
        ("snr", "sn", "lacks the columns snr"),
        ("%ECSV", "", "cannot be read"),
        ("datatype:\n", "datatype: [\n", "cannot be read"),
    ],
)
def test_a_table_that_cannot_be_used_is_named_with_the_cause(tmp_path, old, new, cause):
    write(tmp_path)
    path = tmp_path / "rejected.ecsv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(TablesError, match=f"rejected.ecsv.*{cause}"):
        read_tables(tmp_path)


@pytest.mark.parametrize("count", [0, 2])
def test_tables_of_the_first_release_open_with_later_columns_masked(tmp_path, count):
    for name, columns in COLUMNS.items():
        first = [column for column in columns if not column.is_later]
        rows = streak_rows([STREAK] * count, FrameInfo()) if name == "streaks" else ()
        (tmp_path / f"{name}.ecsv").write_bytes(b"".join(ecsv_lines(first, rows)))
    tables = read_tables(tmp_path)
    assert tables.streaks["verdict"].mask.tolist() == [True] * count
    assert tables.rejected.colnames[-3:] == ["evidence", "verdict", "probability"]
