import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from astropy.io import fits
from support.runs import (
    by_name,
    contents,
    detect,
    invoke,
    out,
    pool,
    review,
    write_frame,
    write_night,
)

import streaks
from streaks.config import Config
from streaks.runs.folder import STORE_NAME
from streaks.runs.store import schema
from streaks.runs.store.database import Store, sole_writer
from streaks.runs.store.provenance import differences, shaping_settings
from streaks.runs.store.verdicts import Verdicts
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
pytestmark = pytest.mark.usefixtures("pool")


@pytest.fixture
def night(tmp_path):
    return write_night(tmp_path / "night", 3)


def test_a_second_run_does_only_new_changed_and_failed_files(night, out, pool, monkeypatch):
    (night / "bad.fits").touch()
    detect(night, out=out, status=1)
    pool.take_surveyed()
    write_frame(night / "000.fits", streak=False)
    write_frame(night / "new.fits", 4)
    monkeypatch.chdir(night)
    detect(".", out=out, status=1)
    assert pool.take_surveyed() == ["000.fits", "bad.fits", "new.fits"]
    detect(night, out=out.with_name("fresh"), status=1)
    assert contents(out) == contents(out.with_name("fresh"))


def test_a_wcs_file_that_comes_later_counts_as_a_change(night, out, pool):
    detect(night, out=out)
    pool.take_surveyed()
    fits.getheader(night / "001.fits").tofile(night / "001.wcs")
    detect(night, out=out)
    assert pool.take_surveyed() == ["001.fits"]


def test_results_outlive_their_file_but_a_mistyped_path_is_forgotten(night, out):
    detect(night, night / "typo.fits", out=out, status=1)
    (night / "000.fits").unlink()
    detect(night / "000.fits", night / "001.fits", out=out, status=1)
    statuses = by_name(read_tables(out).frames, "status")
    assert statuses == {"000.fits": "ok", "001.fits": "ok", "002.fits": "ok"}


def test_a_moved_file_is_listed_once_and_a_copied_one_twice(night, out):
    detect(night, out=out)
    (night / "000.fits").rename(night / "moved.fits")
    shutil.copy(night / "002.fits", night / "copy.fits")
    detect(night, out=out)
    assert set(by_name(read_tables(out).streaks, "id")) == {"002.fits", "copy.fits", "moved.fits"}
    assert len(list(out.glob("pictures/*/*"))) == 3


def test_other_settings_are_refused_by_name_until_overwrite_is_given(night, out):
    detect(night, out=out)
    before = contents(out)
    refusal = detect(night, out=out, options=["--fwhm", 4], status=2).stderr
    assert "clutter.fwhm was unset and is now 4.0" in refusal
    detect(night, out=out, options=["--workers", 3, "--no-report"])
    assert contents(out) == before
    detect(night / "002.fits", out=out, options=["--fwhm", 4, "--overwrite"])
    assert by_name(read_tables(out).frames, "fwhm") == {"002.fits": 4}
    assert len(list(out.glob("pictures/*/*"))) == 1


def test_a_master_frame_counts_by_its_content(tmp_path):
    def settings(name, content):
        (tmp_path / name).write_text(content)
        return shaping_settings(Config.from_dict({"frames": {"dark": tmp_path / name}}))

    first = settings("a.fits", "one")
    assert differences(first, settings("b.fits", "one")) == {}
    (change,) = differences(first, settings("a.fits", "two"))[None]
    assert change.startswith("frames.dark was")


def test_a_new_version_of_the_product_goes_on_and_says_so(night, out, monkeypatch):
    earlier = streaks.__version__
    detect(night / "000.fits", out=out)
    monkeypatch.setattr(streaks, "__version__", "99.0")
    assert f"holds results of streaks {earlier}" in detect(night, out=out).stderr
    assert list(read_tables(out).frames["version"]) == [earlier, "99.0", "99.0"]


def test_a_second_writer_is_refused_while_the_report_can_still_be_made(night, out):
    detect(night, out=out)
    with sole_writer(out):
        assert "another run is writing" in detect(night, out=out, status=2).stderr
        assert invoke("report", out).exit_code == 0
    detect(night, out=out)


def test_a_store_of_version_1_is_read_and_resumed(out, tmp_path):
    write_version_1(out)
    detect(write_frame(tmp_path / "new.fits"), out=out)
    tables = read_tables(out)
    assert by_name(tables.frames, "status") == {"old.fits": "ok", "cut.fits": "failed"} | {
        "new.fits": "ok"
    }
    assert by_name(tables.streaks, "x1")["old.fits"] == 100.25
    assert by_name(tables.rejected, "reason")["old.fits"] == "cosmic_ray"
    with closing(Store(out)) as store:
        assert store.views("/night/old.fits", 0, 0) == {"0.jpg": b"\xff\xd8"}


def write_version_1(out):
    out.mkdir()
    with closing(sqlite3.connect(out / STORE_NAME)) as database:
        database.executescript(Path(__file__).with_name("store_version_1.sql").read_text())


def test_the_verdicts_of_a_store_of_version_2_still_hold(out):
    write_version_1(out)
    with closing(sqlite3.connect(out / STORE_NAME)) as database:
        database.executescript(Path(__file__).with_name("store_version_2.sql").read_text())
    with closing(Store(out)) as store:
        (address,) = store.addresses("1")
        (streak,) = Verdicts(store).applied(store.outcome(address)).streaks
    assert streak["verdict"] == "false"


def dump(out):
    with closing(sqlite3.connect(out / STORE_NAME)) as database:
        return set(database.iterdump()), database.execute("PRAGMA user_version").fetchone()[0]


def test_a_migration_is_whole_or_leaves_no_trace(out, monkeypatch):
    write_version_1(out)
    before, _ = dump(out)
    with monkeypatch.context() as broken:
        broken.setattr(schema, "_STEPS", (*schema._STEPS, "a power cut"))
        with pytest.raises(sqlite3.OperationalError):
            Store(out)
    assert dump(out) == (before, 1)
    Store(out).close()
    after, version = dump(out)
    assert (before < after, version) == (True, schema.STORE_VERSION)
    review(out, "--reject", "old.fits:1")
    assert read_tables(out).streaks["verdict"].tolist() == ["false"]


def test_points_are_kept_replaced_and_forgotten_with_their_frame(night, out):
    detect(night, out=out)
    point = {"id": 1, "x": 3.5, "y": 4.5, "snr": 9.0}
    with closing(Store(out)) as store:
        address = store.addresses("1")[1]
        for _ in range(2):
            store.record(replace(store.outcome(address), points=[point]))
        assert store.outcome(address).points == [point]
        (row,) = store.rows("points")
        assert row.items() >= (point | {"file": str(night / "001.fits"), "hdu": 0}).items()
        store.forget(address.file.path)
        assert list(store.rows("points")) == []


@pytest.mark.parametrize(
    ("statement", "cause"),
    [("user_version = 99", "upgrade streaks"), ("application_id = 5", "not a store of streaks")],
)
def test_a_newer_or_foreign_store_is_left_alone(night, out, statement, cause):
    detect(night / "001.fits", out=out)
    with closing(sqlite3.connect(out / STORE_NAME)) as database:
        database.execute(f"PRAGMA {statement}")
    before = (out / STORE_NAME).read_bytes()
    assert cause in detect(night, out=out, status=2).stderr
    assert (out / STORE_NAME).read_bytes() == before


def test_a_store_that_is_no_database_or_is_cut_short_gets_one_line(night, out):
    detect(night / "001.fits", out=out)
    store = out / STORE_NAME
    store.write_bytes(store.read_bytes()[:6000])
    assert "is damaged" in detect(night, out=out, status=1).stderr
    store.write_text("some other file\n" * 100)
    assert "not a store of streaks" in detect(night, out=out, status=2).stderr
