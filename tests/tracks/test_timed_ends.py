"""Each timed end is where the object was, whatever the camera and its clock did."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from support.tracks import (
    SHAPE,
    Night,
    astrometric,
    clipped,
    field,
    overhead,
    run,
    seconds_after_start,
    write_json,
)

from streaks.common import sphere
from streaks.frames.frame import Calibration
from streaks.tracks import identify, read_catalogue

TURN_DEG_S = np.degrees(sphere.SKY_TURN_RAD_S)


@pytest.fixture(scope="module")
def record():
    return overhead(44001, np.random.default_rng(1))


def exported_ends(folder, record):
    """The miss in arcsec of each timed end of the CSV export, and its stated error in RA."""
    assert run("export", folder, "--format", "csv").exit_code == 0
    table = Table.read(folder / "export/streaks.csv")
    ra, dec, time, error = (
        np.concatenate([table[name.format(end)] for end in (0, 1)])
        for name in ("ra{}", "dec{}", "time{}", "ra{}_err")
    )
    truth = astrometric(record, [seconds_after_start(stamp) for stamp in time])
    return SkyCoord(ra, dec, unit="deg").separation(truth).arcsec, error


def fixed_camera(record, starts, exposure_s, scale_arcsec, tracking="", is_centred=True):
    night, middle = Night(), astrometric(record, [np.mean(starts) + exposure_s / 2])
    for start in starts:
        ra, dec = middle.ra.deg[0] + TURN_DEG_S * start, middle.dec.deg[0]
        wcs, path = field((ra, dec), scale_arcsec), astrometric(record, [start, start + exposure_s])
        drifted = path.ra.deg - TURN_DEG_S * exposure_s * np.array([-0.5, 0.5])
        ends = np.column_stack(wcs.world_to_pixel_values(drifted, path.dec.deg))
        centre = {"centre_ra": ra, "centre_dec": dec} if is_centred else {}
        calibration = Calibration(tracking=tracking, **centre)
        night.add([clipped(*ends)], start, exposure_s, wcs=wcs, calibration=calibration)
    return night


def test_a_fixed_camera_is_known_by_the_drift_between_its_frames(tmp_path, record):
    fixed_camera(record, (0, 11, 22), 10, 70).write(tmp_path)
    assert exported_ends(tmp_path, record)[0].max() < 0.01


def test_a_fixed_cameras_slow_object_is_named_and_placed(tmp_path):
    record = overhead(44002, np.random.default_rng(2), MEAN_MOTION=2.0)
    fixed_camera(record, (0,), 20, 2, tracking="fixed").write(tmp_path)
    run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))
    (row,) = Table.read(tmp_path / "identities.ecsv")
    assert (row["norad_id"], row["along_track"]) == (44002, pytest.approx(0, abs=0.02))
    assert exported_ends(tmp_path, record)[0].max() < 0.01


def test_errors_allow_for_a_camera_whose_motion_is_unknown(tmp_path, record):
    fixed_camera(record, (0, 11, 22), 10, 70, is_centred=False).write(tmp_path)
    misses, errors = exported_ends(tmp_path, record)
    assert misses.min() > 30
    assert (misses < 2.01 * errors).all()


@pytest.mark.parametrize("readout_s", [0.25, -0.25])
def test_each_end_has_the_time_of_its_row(tmp_path, record, readout_s):
    night, period = Night(), readout_s / (SHAPE[0] - 1)
    for start in (0, 5):
        middle = astrometric(record, [start + 1])
        wcs, delays = field((middle.ra.deg[0], middle.dec.deg[0] + 1)), np.zeros(2)
        for _ in range(5):
            x, y = wcs.world_to_pixel(astrometric(record, start + np.array([0, 2]) + delays))
            delays = period * y - min(readout_s, 0)
        header = {"wcs": wcs, "row_period_s": period, "n_rows": SHAPE[0]}
        night.add([clipped(*np.c_[x, y])], start, **header)
    night.write(tmp_path)
    assert exported_ends(tmp_path, record)[0].max() < 0.1
    run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))
    assert np.abs(Table.read(tmp_path / "identities.ecsv")["along_track"]).max() < 0.005


@pytest.mark.parametrize(
    ("late_s", "offset_s"),
    [
        ([0.31, 0.29, 0.3, 3.0], -0.3),  # the last has manoeuvred
        ([0.01, -0.01, 0.0], 0.0),
        ([0.3, 0.3], None),
        ([0.9, -0.6, 0.4, 0.1], None),
    ],
)
def test_objects_that_agree_give_the_clocks_error(tmp_path, late_s, offset_s):
    rng, night, records = np.random.default_rng(3), Night(), []
    for number, late in enumerate(late_s):
        records.append(overhead(44001 + number, rng, lowest_deg=40))
        night.observe(records[-1:], 3 * number, late_s=late)
    streaks, frames = night.tables
    found = identify(streaks, read_catalogue(write_json(tmp_path / "gp.json", records)), frames)
    assert set(found["status"]) == {"identified"}
    assert found.meta.get("clock_offset_s") == pytest.approx(offset_s, abs=0.01)
    told = ["add -0.30 to [frames] clock_offset_s" in text for text in found.meta["warnings"]]
    assert told == [True] * bool(offset_s)
