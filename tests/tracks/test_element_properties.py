"""The parsers of orbital elements, against those of sgp4."""

from datetime import datetime

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec
from support.properties import seeded
from support.tracks import elements, model, tle_text, write_json

from streaks.tracks import read_catalogue
from streaks.tracks.catalogue import nearest_orbits

# sgp4 writes the numbers of two blocks with I and O, which Alpha-5 does not have.
ALPHA5 = st.integers(100_000, 269_999).filter(lambda number: number // 10_000 not in (18, 23))
ANGLES = st.floats(0, 359.99)
CHANGES = st.fixed_dictionaries(
    {
        "EPOCH": st.datetimes(datetime(1958, 1, 1), datetime(2056, 1, 1)).map(
            lambda time: time.isoformat(timespec="microseconds")
        ),
        "MEAN_MOTION": st.floats(0.5, 14),
        "ECCENTRICITY": st.floats(0, 0.05),
        "INCLINATION": st.floats(0, 179),
        "BSTAR": st.integers(-99999, 99999).map(lambda digits: digits * 1e-8),
    }
    | dict.fromkeys(("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), ANGLES)
)


@seeded
@given(st.integers(1, 69_999) | ALPHA5, CHANGES)
def test_both_formats_give_the_orbit_that_sgp4_reads(tmp_path_factory, number, changes):
    record, path = elements(number, **changes), tmp_path_factory.getbasetemp() / "elements"
    text = tle_text([record], names=False)
    for write, theirs in (
        (lambda: path.write_text(text), Satrec.twoline2rv(*text.splitlines())),
        (lambda: write_json(path, [record]), model(record)),
    ):
        write()
        (orbit,) = nearest_orbits(read_catalogue(path), 0)
        assert orbit.norad_id == number
        day_after = theirs.jdsatepoch + 1, theirs.jdsatepochF
        places = orbit.model.sgp4(*day_after)[1], theirs.sgp4(*day_after)[1]
        np.testing.assert_allclose(*places, atol=0.01, rtol=0)  # km
