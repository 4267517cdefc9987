"""Magnitudes by an orbit's rate, objects that were not seen, joint names, and the night's sums."""

import csv

import numpy as np
import pytest
from astropy.table import Table
from sgp4.api import SatrecArray
from support.tracks import (
    SITE,
    START,
    Night,
    astrometric,
    elements,
    field,
    model,
    overhead,
    piece_of,
    run,
    write_json,
)

from streaks.common import sphere
from streaks.export.score import COLUMNS
from streaks.measure.footprints import streak_mask
from streaks.measure.streak import Streak
from streaks.tables.rows import measured
from streaks.tracks import find_passes, identify, read_catalogue, summarise
from streaks.tracks.columns import posix
from streaks.tracks.sieve import REACH_S, Sieve
from streaks.tracks.viewpoint import Viewpoint, propagate

GEOSTATIONARY = {"MEAN_MOTION": 1.0027, "INCLINATION": 0.05, "BSTAR": 0.0}


@pytest.fixture(scope="module")
def low():
    """At 1,200 km it is in sunlight."""
    return overhead(44001, np.random.default_rng(1), 60, MEAN_MOTION=13.2, OBJECT_NAME="ONEWEB-1")


def beside(record, number, node=0.0, anomaly=0.0):
    moved = {"RA_OF_ASC_NODE": node, "MEAN_ANOMALY": anomaly}
    named = {"NORAD_CAT_ID": number, "OBJECT_NAME": f"ONEWEB-{number}"}
    return record | named | {key: record[key] + change for key, change in moved.items()}


def census(night, records, tmp_path):
    catalogue, (found, frames) = (
        read_catalogue(write_json(tmp_path / "gp.json", records)),
        night.tables,
    )
    names = identify(found, catalogue, frames)
    return names, find_passes(found, names, catalogue, frames)


@pytest.mark.parametrize("centred_at", [15, 1], ids=["no end", "one end"])
def test_a_streak_that_leaves_the_frame_gives_the_objects_magnitude(low, tmp_path, centred_at):
    centre = astrometric(low, [centred_at])
    wcs = field((centre.ra.deg[0], centre.dec.deg[0]), scale_arcsec=3)
    night = Night().add([piece_of(low, wcs, 0, 30)], 0, 30, wcs=wcs, zero_point=15.0)
    (row,), _ = census(night, [low], tmp_path)
    assert night.streak_rows[0]["mag"] > 6.5
    assert row["mag"] == pytest.approx(5, abs=0.01)
    assert row["mag_err"] == pytest.approx(1.086 * np.hypot(0.02, 0.02), abs=0.001)
    assert row["mag_1000km"] == pytest.approx(5 - 5 * np.log10(row["range"] / 1000), abs=0.01)
    area = night.streak_rows[0]["length"] * 3 * 3**2
    assert row["surface_brightness"] == pytest.approx(
        night.streak_rows[0]["mag"] + 2.5 * np.log10(area), abs=0.01
    )

    assert census(night, [elements(7)], tmp_path)[0]["mag"].mask.all()
    night.streak_rows[0]["flags"] += ",saturated"
    (row,), _ = census(night, [low], tmp_path)
    assert all(row[name] is np.ma.masked for name in ("mag", "mag_1000km", "surface_brightness"))
    assert "saturated" in row["note"]


def test_an_unseen_object_gets_the_limit_of_its_own_streak(low, tmp_path):
    night = Night().observe([low], zero_point=15.0)
    others = [beside(low, 2, node=0.15), beside(low, 3, node=4.0)]
    names, passes = census(night, [low, *others], tmp_path)
    assert passes["norad_id", "seen"].as_array().tolist() == [(44001, True), (2, False)]
    flux = 1.3 * 7 * np.sqrt(6 * (night.streak_rows[0]["length"] + 6))
    assert passes["limiting_mag"].tolist() == pytest.approx(
        [15 - 2.5 * np.log10(flux)] * 2, abs=0.03
    )
    assert passes["mag"].tolist() == [names["mag"][0], None]


def test_no_limit_is_claimed_where_it_might_not_hold(low, tmp_path):
    centre = astrometric(low, [1])
    pointing = centre.ra.deg[0], centre.dec.deg[0]
    night = Night().add([], wcs=field(pointing, 0.1), zero_point=15.0)
    night.add([], wcs=field(pointing))
    night.add([], wcs=field(pointing), zero_point=15.0, frame_flags=("trailed_stars",))
    night.add([])
    _, passes = census(night, [low], tmp_path)
    assert passes["limiting_mag"].mask.all()
    for note, cause in zip(
        passes["note"], ("missed the frame", "zero point", "trailed"), strict=True
    ):
        assert cause in note
    assert "1 frame, for lack of an outline" in passes.meta["warnings"][0]

    _, passes = census(
        Night().observe([low], zero_point=15.0), [low, beside(low, 2, 1e-3, 0.01)], tmp_path
    )
    assert passes["seen"].tolist() == passes["limiting_mag"].tolist() == [None, None]


def test_an_object_in_the_earths_shadow_has_no_pass(tmp_path):
    midnight = 6 * 3600
    record = overhead(5, np.random.default_rng(0), 50, at_s=midnight)
    centre = astrometric(record, [midnight + 1])
    night = Night().add([], midnight, wcs=field((centre.ra.deg[0], centre.dec.deg[0])))
    assert len(census(night, [record], tmp_path)[1]) == 0


def test_the_sieve_loses_no_object_that_sgp4_puts_in_the_field():
    rng, time = np.random.default_rng(0), posix(START.isoformat())
    kinds = [(15.5, 0.001), (12.0, 0.15), (2.0, 0.73), (1.0, 0.0)] * 500
    angles = "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"
    models = SatrecArray(
        [
            model(
                elements(
                    1,
                    MEAN_MOTION=n,
                    ECCENTRICITY=e,
                    **dict(zip(angles, rng.uniform(0, 360, 3), strict=True)),
                )
            )
            for n, e in kinds
        ]
    )
    site, sieve = Viewpoint(SITE, time).site_km(), Sieve(models, time + REACH_S)
    sights = sphere.normalised(propagate(models, np.array([time]))[0][:, 0] - site)
    for row in np.flatnonzero(sights @ site > 0):
        near = sieve.near(site, sights[row], 1e-4, time, 1.0)
        assert row in near
        assert len(near) < 0.2 * len(kinds)


@pytest.mark.parametrize("late_s", [0, 6])
def test_colocated_satellites_are_named_by_their_pattern(tmp_path, late_s):
    first = overhead(1, np.random.default_rng(0), 25, **GEOSTATIONARY)
    records = [first, beside(first, 2, anomaly=0.018), beside(first, 3, anomaly=0.046)]
    centre = astrometric(first, [2])
    wcs = field((centre.ra.deg[0], centre.dec.deg[0]), 1)
    names, _ = census(Night().observe(records, 0, 4, wcs=wcs, late_s=late_s), records, tmp_path)
    assert names["norad_id"].tolist() == [1, 2, 3]
    alone, _ = census(Night().observe(records[1:2], 0, 4, wcs=wcs), records, tmp_path)
    assert alone["status"].tolist() == ["ambiguous"]


def test_a_pattern_that_fits_in_two_ways_names_none(tmp_path):
    first = overhead(1, np.random.default_rng(0), 25, **GEOSTATIONARY)
    records = [beside(first, n + 1, anomaly=0.02 * n) for n in range(3)]
    centre = astrometric(first, [2])
    wcs = field((centre.ra.deg[0], centre.dec.deg[0]), 1)
    names, _ = census(Night().observe(records[1:], 0, 4, wcs=wcs, late_s=2), records, tmp_path)
    assert names["status"].tolist() == ["ambiguous"] * 2


@pytest.fixture
def survey(low, tmp_path):
    """Two 2 s frames with a named object, a stranger and an unseen one; and an empty frame."""
    night, stranger = Night(), beside(low, 9, node=-0.2)
    for start in (0, 10):
        night.observe([low, stranger], start, zero_point=15.0, camera="=SCOPE")
    night.add([], 20, wcs=field((0, 89)), camera="=SCOPE")
    return night, [low, beside(low, 2, node=0.2)]


def test_the_night_is_summed_up(survey, tmp_path):
    night, records = survey
    summary = summarise(*night.tables, census(night, records, tmp_path)[0])
    assert (summary.n_streaks, summary.streaks_per_hour) == (4, pytest.approx(4 / 6 * 3600))
    assert summary.streaks_per_hour_and_square_degree == pytest.approx(
        2400 / (20_000 / 3600) ** 2, rel=0.01
    )
    masks = [streak_mask((2000, 2000), [measured(Streak, row)], 1.0) for row in night.streak_rows]
    assert summary.lost_share == pytest.approx(np.sum(masks) / 12e6, rel=0.03)
    assert summary.constellations["name", "objects", "sightings", "mag"].as_array().tolist() == [
        ("ONEWEB", 1, 2, 5.0)
    ]
    assert summary.unknown == [[1, 3]]


def test_score_gets_magnitudes_and_non_detections(survey, tmp_path):
    night, records = survey
    folder = night.write(tmp_path / "out")
    assert "run streaks identify" in run("export", folder, "--format", "score").output
    run("identify", folder, "--tle", write_json(tmp_path / "gp.json", records))
    assert Table.read(folder / "passes.ecsv")["seen"].tolist() == [True, False] * 2

    def exported(*options):
        said = run("export", folder, "--format", "score", *options).output
        return said, list(csv.DictReader((folder / "export/score.csv").read_text().splitlines()))

    said, (unseen, seen, *later) = exported()
    assert "pass --email and --orcid" in said
    assert (tuple(seen), len(seen), len(later)) == (COLUMNS, 27, 2)
    assert (seen["norad_cat_id"], seen["observation_time_utc"]) == (
        "44001",
        "2024-03-01T17:30:01.250Z",
    )
    assert (float(seen["apparent_magnitude"]), seen["instrument"]) == (5.0, "'=SCOPE")
    assert float(seen["satellite_declination_deg"]) == pytest.approx(
        astrometric(records[0], [1]).dec.deg[0], abs=0.002
    )
    assert (unseen["apparent_magnitude"], unseen["comments"]) == ("", "non-detection")
    assert 7 < float(unseen["limiting_magnitude"]) < 10

    orcid = "0000-0002-1825-0097"
    _, rows = exported("--email", "a@b.org", "--orcid", orcid, "--detector", "cmos", "--object", 2)
    assert [
        (row["norad_cat_id"], row["observer_orcid"], row["observing_mode"]) for row in rows
    ] == [("2", orcid, "CMOS")] * 2
    assert run("export", folder, "--format", "score", "--orcid", "me").exit_code == 2

    night.frame_rows[0]["limiting_snr"] = 20.0
    night.write(folder)
    said, rows = exported()
    assert "passes.ecsv is out of date" in said
    assert [row["comments"] for row in rows] == ["", ""]
