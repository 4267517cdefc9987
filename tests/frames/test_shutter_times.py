"""GPS time stamps and rolling shutters."""

import pytest
from support.frames import described

from streaks.frames.settings import FrameSettings

LATE = {"DATE-OBS": "2021-07-29T20:06:10.700", "EXPTIME": 10.0}
INDI = {"GPS_ST": "2021-07-29T20:06:10.000", "GPS_ET": "2021-07-29T20:06:20.000"}
NINA = INDI | {"GPS_SUTC": INDI["GPS_ST"], "GPS_EUTC": INDI["GPS_ET"]}


@pytest.mark.parametrize(
    ("cards", "is_locked"),
    [
        (INDI | {"GPS_SFLG": 0x33, "GPS_EFLG": 0x33}, True),
        (INDI | {"GPS_SFLG": 0x21, "GPS_EFLG": 0x30}, True),
        (INDI | {"GPS_SFLG": 0x03, "GPS_EFLG": 0x03}, False),
        (INDI | {"GPS_SFLG": 0x33, "GPS_EFLG": 0x13}, False),
        (NINA | {"GPS_SFLG": 3, "GPS_EFLG": 3}, True),
        (NINA | {"GPS_STAT": "9 sats"}, True),
        (NINA | {"GPS_STAT": "0 sats"}, False),
    ],
)
def test_gps_gives_the_time_only_with_a_lock(cards, is_locked):
    info = described(LATE | cards)
    assert info.time_mid.isot[-6:] == ("15.000" if is_locked else "15.700")
    assert sum("had no lock" in warning for warning in info.warnings) == (not is_locked)


def test_a_decimal_hour_is_no_time_with_dots():
    assert described({"DATE-OBS": "2021-07-29T20.06", "EXPTIME": 10.0}).time_mid is None


@pytest.mark.parametrize(
    ("cards", "period_s"),
    [
        ({"GPS_LP": 40_000}, 40e-6),
        ({"QHY_LP": 40_000, "YBINNING": 2, "ROWORDER": "TOP-DOWN"}, 80e-6),
        ({"GPS_LP": 40_000, "ROWORDER": "BOTTOM-UP"}, -40e-6),
        ({"QHY_LP": 40_000, "INSTRUME": "QHY174M-GPS"}, 0),
        ({"READTIME": (250, "[ms] rolling shutter"), "NAXIS2": 1001}, 250e-6),
        ({"READTIME": (20, "[s] CCD readout"), "NAXIS2": 1001}, 0),
    ],
)
def test_a_rolling_shutter_is_read_from_the_header(cards, period_s):
    assert described(cards).row_period_s == pytest.approx(period_s)


def test_a_readout_in_milliseconds_is_refused():
    with pytest.raises(ValueError, match="readout_s is in seconds"):
        FrameSettings(readout_s=250)
