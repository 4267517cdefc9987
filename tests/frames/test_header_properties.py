"""The parsers of cards, angles and dates, against astropy's."""

from datetime import datetime

import pytest
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from support.properties import seeded

from streaks.frames.fits.header import Header, parse_sexagesimal
from streaks.frames.frame import FrameInfo
from streaks.frames.metadata.dates import MJD_ZERO, parse_stamp
from streaks.frames.metadata.description import describe
from streaks.frames.settings import FrameSettings

ASCII = st.characters(min_codepoint=32, max_codepoint=126)
TIMES = st.datetimes(datetime(1972, 1, 2), datetime(2028, 1, 1))


def parsed(value, comment=""):
    return Header.from_text(fits.Card("KEY", value, comment).image)


@seeded
@given(st.text(ASCII, max_size=200))
def test_strings_of_any_length(text):
    value = f"<{text}>"
    assert parsed(value).text("KEY") == value


@seeded
@given(
    st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63),
    st.text(ASCII, max_size=40),
)
def test_numbers_and_comments(value, comment):
    card = fits.Card.fromstring(fits.Card("KEY", value, comment).image)
    header = parsed(value, comment)
    assert (header.integer if isinstance(value, int) else header.number)("KEY") == card.value
    assert header.comment("KEY") == card.comment.strip()


@seeded
@given(st.floats(-90, 90), st.sampled_from([" ", ":", "dms"]))
def test_angles(degrees, separator):
    text = Angle(degrees, "deg").to_string(sep=separator, precision=4)
    assert parse_sexagesimal(text) == pytest.approx(Angle(text, "deg").deg, abs=1e-10)


@seeded
@given(TIMES, st.sampled_from(["isot", "iso", "fits", "mjd", "jd"]))
def test_dates(moment, spelling):
    time = Time(moment, scale="tai", precision=6)  # a scale whose days all have one length
    stamp = parse_stamp(str(getattr(time, spelling)))
    assert abs((stamp.day + stamp.clock - moment).total_seconds()) < 1e-4
    assert stamp.day > MJD_ZERO


KEYS = (
    "DATE-OBS DATE-END DATE-AVG TIME-OBS MJD-OBS EXPTIME TIMEUNIT TELAPSE DEADC GPS_SUTC GPS_EUTC"
)
KEYS += " GPS_SFLG TIMESYS NCOMBINE TOTALEXP SITELAT SITELONG RA DEC FOCALLEN XPIXSZ MAGZPT"
VALUES = st.text(ASCII, max_size=20) | st.floats().map(str) | TIMES.map(datetime.isoformat)


@seeded
@given(st.dictionaries(st.sampled_from(KEYS.split()), VALUES, min_size=8))
def test_no_header_is_an_error_and_what_is_unknown_is_explained(cards):
    info = describe(FrameInfo(), Header.from_mapping(cards), FrameSettings())
    assert (info.time_mid is None) == any(note.startswith("no time") for note in info.warnings)
