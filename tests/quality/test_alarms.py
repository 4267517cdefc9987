import numpy as np
import pytest
from astropy.table import MaskedColumn, Table, vstack
from support.nights import night, step

from streaks.quality.alarms import find_alarms

COUNT = 200


def frame(file):
    return int(file[:6])


def cloudy(seed=0, **options):
    clear = night(seed)[:COUNT]
    dimmed = night(
        seed, transparency=step(500, 60, 0.4, **options), glow=step(500, 60, 1.3, **options)
    )
    return vstack([clear[:60], dimmed[60:COUNT]])


def test_cloud_from_frame_60_alarms_within_5_frames():
    for seed in range(20):
        (alarm,) = find_alarms(cloudy(seed))
        assert 60 <= frame(alarm.raised_file) < 65
        assert abs(frame(alarm.file) - 60) <= 1
        assert (alarm.cause, alarm.camera, alarm.filter) == ("cloud", "camera", "R")
        assert "n_stars" in alarm.measures
        assert "star count" in alarm.message


def test_fewer_than_1_in_20_clear_nights_alarm():
    assert sum(bool(find_alarms(night(seed))) for seed in range(1000, 1100)) < 5


def test_drift_between_sparse_frames_raises_no_alarm():
    assert sum(bool(find_alarms(night(seed, 60, interval_s=500))) for seed in range(40)) <= 2


@pytest.mark.parametrize("glow", [1.5, 0.7])
def test_each_spell_has_one_alarm_and_an_end(glow):
    spells = step(500, 60, np.e, last=110) * step(500, 200, np.e, last=230)
    alarms = find_alarms(night(4, transparency=1 / spells, glow=glow ** np.log(spells))[:300])
    found = [(frame(a.file), frame(a.ended_file), a.n_frames) for a in alarms]
    np.testing.assert_allclose(found, [(60, 110, 50), (200, 230, 30)], atol=2)
    assert all("sky" in alarm.measures for alarm in alarms)


def test_defocus_and_creeping_dew_are_seen():
    (alarm,) = find_alarms(night(4, blur=step(500, 60, 2.5))[:COUNT])
    assert (frame(alarm.file), alarm.cause) == (60, "defocus")
    assert "fwhm" in alarm.measures
    (alarm,) = find_alarms(night(4, transparency=step(500, 60, 0.2, ramp=40))[:COUNT])
    assert 60 <= frame(alarm.file) <= frame(alarm.raised_file) < 90


def test_a_bright_sky_does_not_hide_the_cloud_that_follows():
    table = night(4, transparency=step(500, 80, 0.3))[:COUNT]
    table["sky"][60:] *= 2
    first, second = find_alarms(table)
    assert (first.cause, second.cause) == ("bright_sky", "cloud")
    assert 80 <= frame(second.raised_file) < 85


def test_clearing_and_two_spoilt_frames_raise_no_alarm():
    assert find_alarms(night(4, transparency=0.3 * step(500, 60, 3))[:COUNT]) == []
    assert find_alarms(night(4, transparency=step(500, 60, 0.1, last=62))[:COUNT]) == []


def test_a_slew_to_a_poorer_field_is_no_cloud():
    table = night(4)[:COUNT]
    table["n_stars"][60:] //= 3
    assert len(find_alarms(table)) == 1
    table["pointing_ra"], table["pointing_dec"] = step(COUNT, 60, 40.0), 10.0
    assert find_alarms(table) == []


def test_the_next_night_starts_afresh():
    table = cloudy()
    table["time_mid"][60:] = [time.replace("01-10", "01-11") for time in table["time_mid"][60:]]
    assert find_alarms(table) == []


@pytest.mark.parametrize(
    ("name", "value"), [("camera", "second"), ("filter", "B"), ("exposure", 5)]
)
def test_series_are_kept_apart_in_any_order(name, value):
    other = night(2)[:COUNT]
    other[name] = value
    mixed = vstack([cloudy(), other])
    assert find_alarms(mixed[np.random.default_rng(0).permutation(len(mixed))]) == find_alarms(
        cloudy()
    )


def test_the_chips_of_a_mosaic_raise_one_alarm():
    chips = [cloudy(seed) for seed in (0, 3, 6)]
    for hdu, chip in enumerate(chips, start=1):
        chip["hdu"], chip["exposure"] = hdu, 30.0
    assert [(frame(alarm.file), alarm.hdu) for alarm in find_alarms(vstack(chips))] == [(60, 1)]


def test_gaps_in_the_table_and_any_units_are_borne():
    table = cloudy()
    table["sky"] = (table["sky"] - np.median(table["sky"][:60])) * 1e-20
    table["noise"] *= 1e-20
    table["n_stars"][60:] = 0
    for name in "time_mid", "exposure", "camera", "fwhm":
        table[name] = MaskedColumn(table[name], mask=True)
    table["status"][::7] = "no"
    assert [(frame(a.file), a.exposure, a.time_mid) for a in find_alarms(table)] == [(60, None, "")]
    assert find_alarms(table[:0]) == find_alarms(table[:5]) == find_alarms(Table()) == []


@pytest.mark.parametrize(
    ("trait", "values"), [("width", (1024, 4096)), ("site_lon", (11.3, -70.8))]
)
def test_cameras_without_a_name_are_told_apart_by_what_else_is_known(trait, values):
    frames = vstack([night(0)[:60], night(0, transparency=0.3, glow=2)[60:120]])
    frames["camera"] = ""
    assert find_alarms(frames)
    frames[trait] = np.repeat(values, 60)
    assert not find_alarms(frames)
