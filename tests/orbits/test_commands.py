"""`streaks orbit` and `streaks predict`, and what `identify` makes of a fitted orbit."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_sun
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from support.orbits import iod_text, miss_km, observations
from support.tracks import SITE, START, Night, astrometric, overhead, run, teme_km, tle_text

from streaks.orbits import predict
from streaks.tracks import read_catalogue

WHERE = "--site", ",".join(map(str, SITE))


@pytest.fixture
def record():
    return overhead(44, np.random.default_rng(1), lowest_deg=50)


def test_iod_lines_give_a_tle_with_residuals_and_errors(record, tmp_path):
    seen = observations(record, np.linspace(-60, 60, 13), np.random.default_rng(0))
    seen["dec"][4] += 0.1
    (tmp_path / "seen.iod").write_text(iod_text(seen))
    files = "--out", tmp_path / "new.tle", "--residuals", tmp_path / "residuals.ecsv"
    done = run("orbit", tmp_path / "seen.iod", *WHERE, *files)
    assert done.exit_code == 0
    for words in ("line 5: dropped", "Used 12 of 13 positions", "km after 1 day"):
        assert words in done.output
    assert miss_km((tmp_path / "new.tle").read_text(), record, 660) < 20
    assert read_catalogue(tmp_path / "new.tle").warnings == ()
    assert Table.read(tmp_path / "residuals.ecsv")["is_used"].sum() == 12


def test_a_failed_fit_leaves_the_old_tle_and_the_input_alone(record, tmp_path):
    (tmp_path / "old.tle").write_text("as it was")
    source = tmp_path / "seen.iod"
    source.write_text(iod_text(observations(record, [0, 5], np.random.default_rng(0))))
    done = run("orbit", source, *WHERE, "--out", tmp_path / "old.tle")
    assert (done.exit_code, (tmp_path / "old.tle").read_text()) == (1, "as it was")
    assert "seen.iod: an orbit takes positions at 3 times or more" in done.output
    assert "is not overwritten" in run("orbit", source, *WHERE, "--out", source).output


def test_a_track_is_fitted_and_its_object_named_on_the_next_night(tmp_path):
    """By then it is minutes off, where a catalogue's object may be off by seconds."""
    rng = np.random.default_rng(2)
    high = {"MEAN_MOTION": 2.0056, "ECCENTRICITY": 0.003, "INCLINATION": 55.0}
    record, stranger = overhead(1, rng, 50, **high), overhead(2, rng, 50, **high)
    first, second = Night(), Night()
    for start in range(0, 120, 30):
        first.observe([record], start, 10)
        second.observe([record if start else stranger], 86164 + start, 10)
    folder, tle = first.write(tmp_path / "first"), tmp_path / "new.tle"
    assert "has no track 2" in run("orbit", folder, "--track", 2, "--out", tle).output
    assert run("orbit", folder, "--out", tle).exit_code == 0
    assert miss_km(tle.read_text(), record, 86164) > 300
    assert run("identify", second.write(tmp_path / "second"), "--tle", tle).exit_code == 0
    names = Table.read(tmp_path / "second/identities.ecsv")
    assert names["name"].tolist() == [None] + ["UNKNOWN 20240301-1"] * 3
    assert names["norad_id"].mask.all()


def test_predictions_agree_with_astropy(record, tmp_path):
    (tmp_path / "one.tle").write_text(tle_text([record]))
    span = "--start", START.isoformat(), "--hours", 8, "--step", 60
    done = run(
        "predict", "--tle", tmp_path / "one.tle", *WHERE, *span, "--out", tmp_path / "p.ecsv"
    )
    assert "17:33:00 to 17:35:00  44 SAT 44" in done.output
    rows = Table.read(tmp_path / "p.ecsv")
    times = Time(list(rows["time"]))
    seconds = (times - Time(START)).sec.round(3)
    places = SkyCoord(rows["ra"], rows["dec"])
    assert places.separation(astrometric(record, seconds)).arcsec.max() < 5
    with iers.conf.set_temp("auto_download", False):
        here = EarthLocation.from_geodetic(SITE[1], SITE[0], SITE[2])
        local = places.transform_to(AltAz(obstime=times, location=here))
    aimed = SkyCoord(rows["azimuth"], rows["altitude"])
    assert aimed.separation(SkyCoord(local.az, local.alt)).max() < 10 * u.arcsec
    assert 0 <= rows["altitude"].min() < 3

    km, away = teme_km(record, seconds), -get_sun(times).cartesian.xyz.value.T
    behind = np.sum(km * away, axis=1).clip(0) / np.sum(away**2, axis=1)
    clearance = np.linalg.norm(km - behind[:, None] * away, axis=1) - 6378
    assert {*rows["is_sunlit"]} == {True, False}
    assert (rows["is_sunlit"] == (clearance > 0))[abs(clearance) > 40].all()


def test_an_object_that_stays_down_gives_an_empty_table(record, tmp_path):
    (tmp_path / "one.tle").write_text(tle_text([record]))
    span = "--start", "2024-03-01T18:10:00Z", "--hours", 0.1
    done = run(
        "predict", "--tle", tmp_path / "one.tle", *WHERE, *span, "--out", tmp_path / "p.ecsv"
    )
    assert (done.exit_code, len(Table.read(tmp_path / "p.ecsv"))) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": "tonight"}, "the start must be like"),
        ({"hours": -1}, "hours must be over 0"),
        ({"step_s": 1e-6}, "over the limit of 20,000,000"),
        ({"objects": ["45"]}, "no object '45'"),
    ],
)
def test_a_prediction_that_cannot_be_made_says_why(record, tmp_path, changes, cause):
    (tmp_path / "one.tle").write_text(tle_text([record]))
    with pytest.raises(ValueError, match=cause):
        predict(
            read_catalogue(tmp_path / "one.tle"), SITE, **{"start": START, "hours": 1} | changes
        )
