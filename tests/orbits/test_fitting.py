"""Orbits from simulated positions, whose truth comes from astropy, and from real ones."""

import math

import numpy as np
import pytest
from astropy.table import vstack
from sgp4.api import Satrec
from support.orbits import miss_km, observations, passes_on
from support.tracks import elements, overhead, write_json

from streaks.orbits import OrbitError, fit_orbit, read_iod
from streaks.tracks import read_catalogue

DAY = 86400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_short_arc_gets_a_circular_orbit_and_a_warning(rng):
    record = overhead(1, rng, lowest_deg=50)
    orbit = fit_orbit(observations(record, np.linspace(-5, 5, 6), rng))
    assert orbit.is_circular
    assert orbit.tle.splitlines()[-1][26:33] == "0000000"
    assert "circular orbit is assumed" in orbit.warnings[0]
    assert miss_km(orbit.tle, record, 605) < min(orbit.error_km(1 / 6), 30)


@pytest.mark.parametrize(
    ("changes", "hours"),
    [
        ({"MEAN_MOTION": 2.006, "ECCENTRICITY": 0.72, "INCLINATION": 63.4}, 1.5),
        ({"MEAN_MOTION": 1.0027, "ECCENTRICITY": 0.0002, "INCLINATION": 0.03}, 4),
    ],
)
def test_high_orbits_need_no_first_guess(rng, changes, hours):
    record = overhead(1, rng, lowest_deg=35, **changes)
    orbit = fit_orbit(observations(record, np.linspace(0, 3600 * hours, 20), rng, error=0.5))
    assert orbit.residuals["is_used"].all()
    assert miss_km(orbit.tle, record, 3600 * (hours + 12)) < orbit.error_km(12, 0.999) < 1000


def test_outliers_are_dropped_wherever_they_stand(rng):
    record = overhead(1, rng, lowest_deg=50)
    seen = observations(record, np.linspace(-60, 60, 20), rng)
    seen["dec"][[0, 7, 8, 19]] += [-2, 0.02, 0.3, 0.05]
    orbit = fit_orbit(seen[::-1])
    assert np.flatnonzero(~orbit.residuals["is_used"][::-1]).tolist() == [0, 7, 8, 19]
    dropped = orbit.residuals[11]
    assert np.hypot(dropped["along_track"], dropped["cross_track"]) == pytest.approx(1080, abs=15)
    assert miss_km(orbit.tle, record, 660) < 20


@pytest.mark.parametrize("drag", [2e-4, -1e-2])
def test_nights_are_joined_over_the_right_number_of_revolutions(rng, drag):
    record = overhead(1, rng, BSTAR=drag)
    seconds = passes_on(record, (0, 2, 3))
    orbit = fit_orbit(observations(record, seconds, rng))
    assert orbit.warnings == []
    assert miss_km(orbit.tle, record, seconds[-1] + DAY) < 5


def test_a_pass_of_another_object_is_left_out(rng):
    record, other = overhead(1, rng), overhead(2, rng, INCLINATION=80.0)
    seconds = passes_on(record, (0, 1, 2))
    stray = observations(other, passes_on(other, [3], span_s=120), rng)
    orbit = fit_orbit(vstack([observations(record, seconds, rng), stray]))
    assert orbit.residuals["is_used"].tolist() == [True] * 24 + [False] * 8
    assert "manoeuvre" in orbit.warnings[0]
    assert miss_km(orbit.tle, record, seconds[-1] + DAY) < 5


def test_last_nights_rough_orbit_serves_as_the_guess(rng):
    record = overhead(1, rng, lowest_deg=50)
    first = fit_orbit(observations(record, np.linspace(-20, 20, 8), rng), name="FIND")
    seconds = passes_on(record, [1])
    second = fit_orbit(observations(record, seconds, rng), first.catalogue)
    assert second.tle.splitlines()[1] == "FIND"
    assert miss_km(second.tle, record, seconds[-1] + DAY) < second.error_km(24) < 500


def test_a_guess_of_another_object_lends_neither_elements_nor_name(rng, tmp_path):
    record = overhead(1, rng, lowest_deg=50)
    guess = read_catalogue(write_json(tmp_path / "other.json", [elements(7, INCLINATION=98.0)]))
    orbit = fit_orbit(observations(record, np.linspace(-60, 60, 12), rng), guess)
    assert "the first guess does not fit" in orbit.warnings[0]
    assert orbit.tle.splitlines()[1] == "UNKNOWN"
    assert miss_km(orbit.tle, record, 660) < 20


@pytest.mark.parametrize("fault", ["scattered", "two objects", "a star"])
def test_what_no_orbit_explains_is_refused(rng, fault):
    seconds = np.linspace(-60, 60, 12)
    seen = observations(overhead(1, rng, lowest_deg=50), seconds, rng)
    if fault == "scattered":
        seen["ra"] += rng.normal(0, 2, len(seen))
    elif fault == "two objects":
        seen = vstack(
            [seen[:6], observations(overhead(2, rng, INCLINATION=80.0), seconds[6:], rng)]
        )
    else:
        seen["ra"], seen["dec"] = seen["ra"][0], seen["dec"][0]
    with pytest.raises(OrbitError, match="no orbit"):
        fit_orbit(seen)


def test_understated_errors_widen_the_bound(rng):
    seen = observations(overhead(1, rng, lowest_deg=50), np.linspace(-60, 60, 30), rng, error=10)
    honest = fit_orbit(seen)
    seen["ra_err"] = seen["dec_err"] = 1.0
    orbit = fit_orbit(seen)
    assert "times their stated errors" in orbit.warnings[-1]
    assert orbit.error_km(1) == pytest.approx(honest.error_km(1), rel=0.3)


def test_the_stated_error_is_neither_too_small_nor_too_large(rng):
    """Half of the misses should be within the 50% bound. benchmarks/orbits.py has many more."""
    shares = []
    for number in range(16):
        record = overhead(number + 1, rng, 40, ECCENTRICITY=round(abs(rng.normal(0, 0.005)), 6))
        orbit = fit_orbit(observations(record, np.linspace(-50, 50, 12), rng))
        shares.append(miss_km(orbit.tle, record, 50 + 7200) / orbit.error_km(2, 0.5))
    assert 0.4 < np.median(shares) < 2.2


@pytest.mark.parametrize("is_guessed", [True, False])
def test_real_observations_predict_the_next_nights(shared, is_guessed):
    sites = {
        4171: (52.8344, 6.3785, 10),
        4172: (52.3713, 5.2580, -3),
        8336: (36.1397, -95.9838, 205),
    }
    seen = read_iod(shared / "orbits/37386.iod", sites)
    guess = read_catalogue(shared / "orbits/37386.tle") if is_guessed else None
    early, whole = fit_orbit(seen[:19], guess), fit_orbit(seen, guess)
    assert whole.residuals["is_used"].all()
    assert np.abs(whole.residuals["cross_track"]).max() < 200
    models = [Satrec.twoline2rv(*orbit.tle.splitlines()[-2:]) for orbit in (early, whole)]
    then = models[1].jdsatepoch, models[1].jdsatepochF
    hours = 24 * (sum(then) - models[0].jdsatepoch - models[0].jdsatepochF)
    assert math.dist(*(model.sgp4(*then)[1] for model in models)) < early.error_km(hours) < 20
    assert whole.tle.splitlines()[-2].startswith("1 37386U 11014A")
