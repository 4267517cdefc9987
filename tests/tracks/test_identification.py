import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import TEME, EarthLocation, SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers
from support.tracks import (
    SITE,
    START,
    Night,
    astrometric,
    elements,
    field,
    overhead,
    seconds_after_start,
    streak,
    teme_km,
    write_json,
)

from streaks.tracks import identify, read_catalogue

GEOSTATIONARY = {"MEAN_MOTION": 1.0027, "INCLINATION": 0.05, "BSTAR": 0.0}
ORBITS = {
    "low": ({}, 2.0),
    "polar": ({"MEAN_MOTION": 14.2, "INCLINATION": 98.7}, 5.0),
    "navigation": ({"MEAN_MOTION": 2.0056, "INCLINATION": 55.0}, 20.0),
    "geostationary": (GEOSTATIONARY, 60.0),
    "molniya": ({"MEAN_MOTION": 2.006, "ECCENTRICITY": 0.7, "ARG_OF_PERICENTER": 270.0}, 60.0),
}


@pytest.fixture
def match(tmp_path):
    def against(night, records, **options):
        catalogue = read_catalogue(write_json(tmp_path / "gp.json", records))
        streaks, frames = night.tables
        return identify(streaks, catalogue, frames, **options)

    return against


@pytest.fixture(scope="module")
def low():
    return overhead(44001, np.random.default_rng(1), lowest_deg=50)


def shifted(record, number, *, ahead_s=0.0, node_deg=0.0, **changes):
    anomaly = record["MEAN_ANOMALY"] + ahead_s * record["MEAN_MOTION"] / 240
    node = record["RA_OF_ASC_NODE"] + node_deg
    moved = {"MEAN_ANOMALY": anomaly % 360, "RA_OF_ASC_NODE": node % 360, "NORAD_CAT_ID": number}
    return record | moved | changes


@pytest.mark.parametrize("orbit", ORBITS)
def test_geometry_agrees_with_astropy(match, orbit):
    changes, exposure = ORBITS[orbit]
    record = overhead(40000, np.random.default_rng(2), **changes)
    night = Night().observe([record], exposure_s=exposure)
    (row,) = match(night, [record])
    assert (row["status"], row["norad_id"], row["name"]) == ("identified", 40000, "SAT 40000")
    # Skyfield's bundled tables hold no polar motion, which moves the site by about 10 m.
    allowed_arcsec = 5 if record["MEAN_MOTION"] > 10 else 0.2
    assert abs(row["cross_track"]) < allowed_arcsec
    assert abs(row["along_track"]) * night.streak_rows[0]["rate"] < allowed_arcsec
    first = row["first_end"]
    start = astrometric(record, [0.0])[0]
    assert night.streak_rows[0][f"dec{first}"] == pytest.approx(start.dec.deg, abs=1e-6)
    assert seconds_after_start(row[f"time{first}"]) == pytest.approx(0, abs=1e-5)


def test_a_late_object_has_a_negative_along_track_residual(match, low):
    (row,) = match(Night().observe([low], late_s=3.0), [low])
    assert row["along_track"] == pytest.approx(-3.0, abs=0.005)
    assert abs(row["cross_track"]) < 5


def test_cross_track_is_positive_to_the_left_of_the_motion(match):
    # A geostationary object moves east, and on the sky with north up, its left is south.
    record = overhead(40000, np.random.default_rng(2), **GEOSTATIONARY)
    night = Night().observe([record], exposure_s=60)
    for name in ("dec0", "dec1", "dec_mid"):
        night.streak_rows[0][name] -= 30 / 3600
    assert match(night, [record])["cross_track"][0] == pytest.approx(30, abs=0.3)


def test_decoys_are_passed_over_and_alone_leave_a_streak_uncorrelated(match, low):
    decoys = [
        shifted(low, 1, ahead_s=25),
        shifted(low, 2, ahead_s=-25),
        shifted(low, 3, node_deg=0.5),
        shifted(low, 4, INCLINATION=53.5),
        shifted(low, 5, ahead_s=2868),  # on the far side of the Earth
    ]
    night = Night().observe([low], late_s=1.0)
    assert match(night, [*decoys, low])["norad_id"][0] == 44001
    (row,) = match(night, decoys)
    assert row["status"] == "uncorrelated"
    assert row["norad_id"] is np.ma.masked
    assert row["first_end"] is np.ma.masked


@pytest.mark.parametrize(("turn_deg", "stretch"), [(5, 1), (90, 1), (0, 0.7), (0, 1.3)])
def test_the_right_place_is_not_enough(match, low, turn_deg, stretch):
    night = Night().observe([low])
    row, middle = night.streak_rows[0], astrometric(low, [1.0])[0]
    for end, side in ((0, 180), (1, 0)):
        angle = (row["position_angle"] + side + turn_deg) * u.deg
        point = middle.directional_offset_by(angle, row["rate"] * stretch * u.arcsec)
        row |= {f"ra{end}": point.ra.deg, f"dec{end}": point.dec.deg}
    assert match(night, [low])["status"][0] == "uncorrelated"


def test_two_objects_that_fit_alike_are_ambiguous(match, low):
    (row,) = match(Night().observe([low]), [low, shifted(low, 7, ahead_s=1)])
    assert (row["status"], row["note"]) == ("ambiguous", "one of 44001, 7")
    assert row["norad_id"] is np.ma.masked


def test_one_object_does_not_name_two_streaks_of_a_frame(match, low):
    middle = astrometric(low, [1.0])[0]
    wide = field((middle.ra.deg, middle.dec.deg), 60)
    table = match(Night().observe([low, shifted(low, 7, ahead_s=8.5)], wcs=wide), [low])
    assert table["status"].tolist() == ["identified", "uncorrelated"]
    assert table["note"][1] == "44001 fits another streak better"
    table = match(Night().observe([low, shifted(low, 7, ahead_s=2)], wcs=wide), [low])
    assert table["status"].tolist() == ["ambiguous", "ambiguous"]


def test_a_streak_through_the_frame_is_named_but_not_timed(match, low):
    (row,) = match(Night().observe([low], start_s=-20, exposure_s=40), [low])
    assert row["status"] == "identified"
    assert all(row[name] is np.ma.masked for name in ("along_track", "time0", "time1"))


def test_an_identity_times_the_one_end_inside(match, low):
    start = astrometric(low, [0.0])[0]
    night = Night().observe([low], exposure_s=20, wcs=field((start.ra.deg, start.dec.deg)))
    (row,) = match(night, [low])
    first = row["first_end"]
    assert row["along_track"] == pytest.approx(0, abs=0.005)
    assert seconds_after_start(row[f"time{first}"]) == pytest.approx(0, abs=1e-5)
    assert row[f"time{1 - first}"] is np.ma.masked


def test_passes_are_found_among_thousands_of_objects(match):
    rng = np.random.default_rng(3)
    crowd = [
        elements(n, RA_OF_ASC_NODE=rng.uniform(0, 360), MEAN_ANOMALY=rng.uniform(0, 360))
        for n in range(1, 5001)
    ]
    seen = [overhead(50000 + n, rng, lowest_deg=15) for n in range(8)]
    night = Night()
    for record in seen:
        night.observe([record], late_s=rng.normal(0, 2))
    assert match(night, crowd + seen)["norad_id"].tolist() == list(range(50000, 50008))
    # In so dense a shell, one pass in thirty fits another object by chance.
    assert match(night, crowd)["status"].tolist().count("uncorrelated") >= 6


def test_the_element_set_nearest_in_time_is_used(match, low):
    old = shifted(low, 44001, EPOCH="2024-02-01T12:00:00.000000")
    table = match(Night().observe([low]), [old, low, low, old])
    assert table["elements_age"][0] == pytest.approx(5.5 / 24, abs=1e-3)
    assert table.meta["warnings"] == []


def test_stale_elements_are_warned_of(match):
    old = overhead(1, np.random.default_rng(4), EPOCH="2024-02-10T17:30:00.000000")
    night = Night().observe([old])
    assert "half of the catalogue is 20.0 days" in match(night, [old]).meta["warnings"][0]
    (warning,) = match(night, [old, elements(2), elements(3, MEAN_ANOMALY=9)]).meta["warnings"]
    assert "1 of the identities rest on elements up to 20.0 days" in warning


def test_a_decayed_object_is_passed_over(match, low):
    decayed = elements(9, MEAN_MOTION=16.4, BSTAR=0.05, EPOCH="2024-01-01T00:00:00.000000")
    assert match(Night().observe([low]), [decayed, low])["norad_id"][0] == 44001


def test_tolerance_widens_the_search(match, low):
    night = Night().observe([low], late_s=20)
    assert match(night, [low])["status"][0] == "uncorrelated"
    assert match(night, [low], tolerance=3)["along_track"][0] == pytest.approx(-20, abs=0.01)


def test_what_a_frame_lacks_is_named(match, low):
    night = Night().observe([low], site=None).observe([low], time_mid=None)
    night.add([streak(10, 10, 90, 90)])
    table = match(night, [low])
    assert set(table["status"]) == {"skipped"}
    assert table["note"].tolist() == ["no site", "no time", "no WCS"]
    assert match(night, [low], site=SITE)["status"][0] == "identified"
    assert "below the horizon" in match(night, [low], site=(-44.0, -169.0, 0.0))["note"][0]


def test_a_site_will_do_in_place_of_the_frames(tmp_path, low):
    streaks, _ = Night().observe([low], 0).observe([low], 5).tables
    catalogue = read_catalogue(write_json(tmp_path / "gp.json", [low]))
    table = identify(streaks, catalogue, site=SITE)
    assert (table["norad_id"].tolist(), table["track"].tolist()) == ([44001] * 2, [1, 1])
    assert identify(streaks, catalogue)["note"].tolist() == ["no site"] * 2


def test_no_streaks(match, low):
    table = match(Night().add([]), [low])
    assert len(table) == 0
    assert "norad_id" in table.colnames


def test_an_object_in_the_earths_shadow_is_no_candidate(match):
    # Six hours on it is midnight, and the site has turned by a quarter.
    rng, late = np.random.default_rng(5), 6 * 3600
    record = overhead(1, rng, lowest_deg=60, at_s=late)
    (row,) = match(Night().observe([record], late), [record])
    assert (row["status"], row["note"]) == ("uncorrelated", "1 fits, but is in the Earth's shadow")


def test_range_phase_and_standard_magnitude(match, low):
    night = Night().observe([low], zero_point=15.0).observe([low], 5, 40, zero_point=15.0)
    whole, partial = match(night, [low])
    with iers.conf.set_temp("auto_download", False):
        time = Time(START) + 1 * u.s
        site = EarthLocation.from_geodetic(SITE[1], SITE[0], SITE[2]).get_itrs(time)
        site = site.transform_to(TEME(obstime=time)).cartesian.xyz.to_value("km")
        sun = get_sun(time)
    distance = np.linalg.norm(teme_km(low, 1)[0] - site)
    elongation = astrometric(low, [1.0]).separation(SkyCoord(sun.ra, sun.dec)).deg[0]
    assert whole["range"] == pytest.approx(distance, abs=0.2)
    assert whole["phase_angle"] == pytest.approx(180 - elongation, abs=0.05)
    assert whole["mag_1000km"] == pytest.approx(5 - 5 * np.log10(distance / 1000), abs=0.001)
    assert whole["elongation"] == pytest.approx(elongation, abs=0.05)
    assert partial["mag"] < 4  # It left the same light in a fraction of the exposure.


def test_a_stated_object_settles_a_tie_but_must_fit(match, low):
    twin, far = shifted(low, 7, ahead_s=1, OBJECT_NAME="TWIN (B)"), shifted(low, 8, ahead_s=900)
    night = Night().observe([low], target="twin")
    for stated, number in ("7", 7), ("header", 7), ("SAT 44001", 44001):
        assert match(night, [low, twin, far], stated=stated)["norad_id"][0] == number
    assert match(night, [far], stated="8")["status"][0] == "uncorrelated"


def test_without_a_wcs_a_stated_object_is_the_one_whole_streak(match, low):
    whole, passing = streak(10, 10, 90, 90), streak(0, 50, 99, 60, flags=("end0_outside",))
    night = Night().add([passing, whole], target="44001").add([whole, whole], target="44001")
    table = match(night.add([whole], target="M 31"), [low], stated="header")
    assert table["status"].tolist() == ["skipped", "identified", *["ambiguous"] * 2, "skipped"]
    assert (table["name"][1], table["cross_track"][1]) == ("SAT 44001", np.ma.masked)


def test_a_false_streak_is_neither_named_nor_a_rival(match, low):
    middle = astrometric(low, [1.0])[0]
    wide = field((middle.ra.deg, middle.dec.deg), 60)
    night = Night().observe([low, shifted(low, 7, ahead_s=2)], wcs=wide)
    night.streak_rows[0]["verdict"] = "false"
    assert match(night, [low])["status"].tolist() == ["skipped", "identified"]


def test_two_launches_with_one_provisional_number_stay_apart(match, low):
    ours = shifted(low, 72000, OBJECT_NAME="G6-19 STACK")
    later = shifted(low, 72000, ahead_s=900, OBJECT_NAME="G7-1", EPOCH="2024-03-01T17:00:00.0")
    (row,) = match(Night().observe([low]), [ours, later])
    assert (row["name"], row["norad_id"]) == ("G6-19 STACK", np.ma.masked)
