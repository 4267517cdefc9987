"""What `watch` does for a new frame does not grow with the frames before it. Work is counted."""

from contextlib import closing
from pathlib import Path

import pytest
from support.nights import night, step

from streaks.runs import arrivals
from streaks.runs.output.tables import quality_alarms
from streaks.runs.records import FrameAddress, InputFile, Outcome, Signature
from streaks.runs.store import database
from streaks.runs.watch import live_tables
from streaks.tables.ecsv import read_tables


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


def rows_of(table):
    return [dict(zip(table.colnames, row, strict=True)) for row in table.as_array().tolist()]


def test_a_look_takes_in_few_files_and_still_finds_every_change(tmp_path, monkeypatch):
    for number in range(1000):
        (tmp_path / f"{number:04}.fits").touch()
    (tmp_path / "latest.fits").symlink_to("0000.fits")
    (tmp_path / "loop").symlink_to(tmp_path)
    folder = arrivals.Arrivals(tmp_path, tmp_path / "out", settle_s=1)
    folder.scan(0)
    assert len(folder.scan(1)) == 1000
    looks = counting(monkeypatch, arrivals, "signature")
    (tmp_path / "new.fits").touch()
    (tmp_path / "0500.fits").write_text("changed")
    ready = {file.path.name: now for now in range(2, 24) for file in folder.scan(now)}
    assert (set(ready), ready["new.fits"]) == ({"new.fits", "0500.fits"}, 3)
    assert len(looks) < 22 * 105


def test_a_new_frame_has_no_old_one_read_from_the_store_again(tmp_path, monkeypatch):
    def record(row):
        file = InputFile(Path("/night", row["file"]), Signature(1, 1))
        store.expect(file, [(0, 0)])
        store.record(Outcome(FrameAddress(file), "ok", measures=row))

    *earlier, last = rows_of(night(0, 1000))
    with closing(database.Store(tmp_path, create=True)) as store:
        for row in earlier:
            record(row)
        tables = live_tables.LiveTables(store, pytest.fail)
        tables.write()
        assert not tables.is_behind
        read = counting(monkeypatch, database, "as_row")
        record(last)
        assert tables.is_behind
        tables.write()
    assert len(read) == 1
    assert len(read_tables(tmp_path).frames) == 1000


def test_alarms_among_the_latest_frames_are_those_of_the_whole_night(monkeypatch):
    clouds = step(1000, 80, 0.3, last=480) * step(1000, 800, 0.3, last=840)
    rows = rows_of(night(1, 1000, transparency=clouds))
    whole = quality_alarms(rows)
    assert len(whole) >= 2
    sizes = []
    monkeypatch.setattr(
        live_tables,
        "quality_alarms",
        lambda frames: sizes.append(len(some := list(frames))) or quality_alarms(some),
    )
    live = live_tables.LiveAlarms()
    for start in range(0, 1000, 20):
        live.add(rows[start : start + 20])
    assert max(sizes) == 320
    live.extend(whole)
    assert live.rows == whole
