"""One trail across several chips is one object."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from support.runs import QUIET, detect, invoke, out, pool
from support.tracks import Night, astrometric, overhead, run, seconds_after_start, write_json

import streaks
from streaks.runs.control import Stopped
from streaks.runs.records import FrameAddress, InputFile, Outcome, Signature
from streaks.runs.store.database import Store
from streaks.runs.tasks.requests import Seek
from streaks.runs.watch.live_tables import LiveTables
from streaks.simulation import Observation, Scene
from streaks.tables.ecsv import read_tables
from streaks.tracks import identify, link, read_catalogue, summarise, tabulate
from streaks.tracks.mosaics import Trails

__all__ = ["out", "pool"]


@pytest.fixture(scope="module")
def low():
    return overhead(44001, np.random.default_rng(1), lowest_deg=50)


@pytest.mark.parametrize("apart", [False, True], ids=["one file", "a file a chip"])
def test_pieces_share_a_number_a_name_and_a_magnitude(low, tmp_path, apart):
    found, frames = Night().observe_mosaic([low], apart=apart, zero_point=15.0).tables
    joined = Trails(found).trail_columns()
    assert joined["trail"].tolist() == [1, 1, 1]
    assert joined["trail_flux"].tolist() == pytest.approx([1e4] * 3, rel=0.01)
    names = identify(found, read_catalogue(write_json(tmp_path / "gp.json", [low])), frames)
    assert names["norad_id"].tolist() == [44001] * 3
    assert names["mag"].tolist() == pytest.approx([5.0] * 3, abs=0.01)
    times = [seconds_after_start(t) for n in (0, 1) for t in names[f"time{n}"].compressed()]
    assert sorted(times) == pytest.approx([0, 10])
    assert summarise(found, frames, names).n_streaks == 1


def test_parallel_trails_and_other_exposures_are_kept_apart(low):
    beside = low | {"RA_OF_ASC_NODE": low["RA_OF_ASC_NODE"] + 0.005}
    found, _ = Night().observe_mosaic([low, beside]).observe_mosaic([low], 12).tables
    assert Trails(found).trail_columns()["trail"].tolist() == [1, 2] * 3 + [3] * 3
    found["verdict"] = ["false"] + [""] * 8
    assert Trails(found).trail_columns()["trail"].mask.tolist() == [True] + [False] * 8


@pytest.mark.parametrize(("exposures", "due"), [(2, [0, 10, 12, 22]), (1, [5])])
def test_ends_on_different_chips_are_timed(low, tmp_path, exposures, due):
    night = Night()
    for number in range(exposures):
        night.observe_mosaic([low], 12 * number)
    assert link(*night.tables)["track"].tolist() == [1 if exposures > 1 else None] * 3 * exposures
    run("export", night.write(tmp_path), "--format", "tdm", "--station", "TEST")
    text = (tmp_path / "export/streaks.tdm").read_text()
    ras, decs = (re.findall(rf"^ANGLE_{axis} = (\S+) (\S+)", text, re.M) for axis in (1, 2))
    seconds = [seconds_after_start(time) for time, _ in ras]
    assert seconds == pytest.approx(due)
    sent = SkyCoord([float(ra) for _, ra in ras], [float(dec) for _, dec in decs], unit="deg")
    # The middle of a long arc is not quite where the object was at mid-exposure.
    assert sent.separation(astrometric(low, seconds)).arcsec.max() < (5 if exposures > 1 else 400)


def write_mosaic(path, snrs):
    """Chips of 160 x 120 pixels, 10 apart. A trail crosses the first two and ends on the third."""
    seen, hdus = Observation(), [fits.PrimaryHDU()]
    for number, snr in enumerate(snrs):
        scene, left = Scene((120, 160), seed=number), 170 * number
        if snr:
            start, stop = max(-8, -left - 8), min(168, 440 - left)
            scene.add_streak(
                start, 30 + 0.12 * (start + left), stop, 30 + 0.12 * (stop + left), snr=snr
            )
        header = seen.header((120, 500))
        header["CRPIX1"] -= left
        hdus.append(fits.ImageHDU(scene.render(), header))
    fits.HDUList(hdus).writeto(path)
    return path


def test_a_piece_too_faint_for_its_chip_is_sought_along_the_line(tmp_path, pool, out):
    path = write_mosaic(tmp_path / "mosaic.fits", (80, 6.5, 0))
    assert "1 streak (1 across chips, in 2 pieces)" in detect(path, out=out).output
    found = read_tables(out).streaks
    assert found["hdu"].tolist() == [1, 2]
    assert found["trail"].tolist() == [1, 1]
    assert "sought" in found["flags"][1]
    assert sum(isinstance(task, Seek) for task in pool.tasks) == 2
    pool.tasks.clear()
    detect(path, out=out)
    assert pool.tasks == []

    config = streaks.Config.from_dict({"search": {"false_alarms": 1e-6}})
    results = [streaks.detect(chip, config=config) for chip in streaks.read_frames(path)]
    assert [len(result.streaks) for result in results] == [1, 0, 0]
    in_python, _ = tabulate(results, config=config)
    assert in_python["trail_flux"].tolist() == pytest.approx(found["trail_flux"].tolist())


def test_a_run_that_stops_before_seeking_takes_it_up_again(tmp_path, pool, out):
    def interrupt(task):
        if isinstance(task, Seek):
            raise Stopped

    path, pool.interfere = write_mosaic(tmp_path / "mosaic.fits", (80, 6.5)), interrupt
    invoke("detect", path, "--out", out, *QUIET)
    assert len(read_tables(out).streaks) == 1
    pool.interfere = lambda task: None
    detect(path, out=out)
    assert read_tables(out).streaks["trail"].tolist() == [1, 1]


def test_the_tables_of_a_watch_join_chips_that_arrive_one_by_one(low, tmp_path):
    night = Night().observe_mosaic([low], apart=True)
    with closing(Store(tmp_path, create=True)) as store:
        live = LiveTables(store, print)
        for row, measures in zip(night.streak_rows, night.frame_rows, strict=True):
            file = InputFile(Path(row["file"]), Signature(1, 1))
            store.expect(file, [(0, 0)])
            store.record(Outcome(FrameAddress(file), "ok", measures=measures, streaks=[row]))
            live.write()
    assert read_tables(tmp_path).streaks["trail"].tolist() == [1, 1, 1]
