import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.time import Time
from support.frames import described

START, MIDDLE, END = (f"2021-07-29T20:06:{second}.000" for second in (10, 15, 20))
MJD = 59424 + (20 * 3600 + 6 * 60 + 10) / 86400
SECOND = 1 / 86400


@pytest.mark.parametrize(
    ("cards", "keys"),
    [
        ({"DATE-OBS": START}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29T20:06:10.0000000Z"}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": "2021/07/29 20:06:10,0"}, "DATE-OBS,EXPTIME"),
        ({"DATEOBS": "2021-07-29T20.06.10.000"}, "DATEOBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29_20_06_10"}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29", "UT": "20h06m10s"}, "DATE-OBS,UT,EXPTIME"),
        ({"DATE-OBS": "2021-07-29", "UT": "20.06.10"}, "DATE-OBS,UT,EXPTIME"),
        ({"DATE-OBS": "20210729T200610"}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": ("2021-07-29T13:06:10-0700", "local time")}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-30T01:36:10+05:30"}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29", "TIME-OBS": "20:06:10"}, "DATE-OBS,TIME-OBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29T00:00:00", "UT": "20:06:10"}, "DATE-OBS,UT,EXPTIME"),
        ({"DATE-OBS": "29/07/21", "UT": " 20:06:10.00"}, "DATE-OBS,UT,EXPTIME"),
        ({"DATE-OBS": "29/07/121", "UTSTART": "20:06:10"}, "DATE-OBS,UTSTART,EXPTIME"),
        ({"DATE-OBS": "07/29/2021", "UT": (72370.0, "[s]")}, "DATE-OBS,UT,EXPTIME"),
        ({"MJD-OBS": MJD}, "MJD-OBS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29", "JD": str(MJD + 2400000.5)}, "JD,EXPTIME"),
        ({"JD_UTC": MJD + 2400000.5 + 5 * SECOND}, "JD_UTC"),
        ({"DATE-OBS": "2021-07-29T20:06:47", "TIMESYS": "TAI"}, "DATE-OBS,TIMESYS,EXPTIME"),
        ({"MJD-OBS": MJD + 69.184 * SECOND, "TIMESYS": "TT"}, "MJD-OBS,TIMESYS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29T20:06:28", "TIMESYS": "GPS"}, "DATE-OBS,TIMESYS,EXPTIME"),
        ({"DATE-OBS": "2021-07-29T20:06:10.3", "DATE-AVG": MIDDLE}, "DATE-AVG"),
        ({"DATE-OBS": (END, "end of exposure")}, "DATE-OBS,EXPTIME"),
        ({"DATE-OBS": END, "DATE-END": END}, "DATE-END,EXPTIME"),
        ({"DATE-OBS": START, "DATE-END": "2021-07-29T20:06:50"}, "DATE-OBS,EXPTIME"),
        ({"SHUTOPEN": START, "SHUTCLSD": END, "OBSMJD": MJD - SECOND / 2}, "SHUTOPEN,SHUTCLSD"),
        ({"EXPSTART": MJD, "EXPEND": MJD + 10 * SECOND}, "EXPSTART,EXPEND"),
    ],
)
def test_spellings_of_the_time(cards, keys):
    info = described({"EXPTIME": 10} | cards)
    assert (info.time_mid.isot, info.time_mid.scale, info.time_keys) == (MIDDLE, "utc", keys)
    assert all("site" in warning for warning in info.warnings)


@pytest.mark.parametrize(
    "cards",
    [
        {"EXPOSURE": "10,0"},
        {"EXPTIME": 0, "EXPOSURE": 10},
        {"EXPTIME": (10000, "exposure in milliseconds")},
        {"EXPTIME": (1e7, "[us]")},
        {"EXPTIME": (10, "seconds, good to 1 ms")},
        {"EXPTIME": "10 s"},
        {"EXPOSURE": (1 / 6, "Exposure Minutes")},
        {"EXPTIME": (10, "Exposure time, min 0.001 s")},
        {"EXPTIME": (10, "shutter time (min 1 ms, max 2 hours)")},
        {"EXPTIME": (10, "accurate to milliseconds")},
        {"EXPTIME": (1 / 360, "[h] exposure")},
        {"EXPOSURE": (10 * SECOND, "[d] time on source")},
        {"XPOSURE": 10 * SECOND, "TIMEUNIT": "d"},
        {"EXPTIME": 10, "TIMEUNIT": "d"},
        {"EXPOSURE": ("1", "Exposure request number"), "EFFEXPTM": 10},
        {"EXPTIME": 8, "DEADC": 0.8, "DATE-END": END},
        {"EXPTIME": (8, "live time"), "TELAPSE": 10},
        {"DATE-END": END},
    ],
)
def test_spellings_of_the_exposure(cards):
    info = described({"DATE-OBS": START} | cards)
    assert info.exposure_s == pytest.approx(10)
    assert info.time_mid.isot == MIDDLE


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"DATE": START}, "DATE-OBS is missing"),
        ({"DATE-OBS": "2021-07-29"}, "TIME-OBS is missing"),
        ({"DATE-OBS": "2021-07-29", "MJD-OBS": 59424.0}, "TIME-OBS is missing"),
        ({"DATE-OBS": "2021-02-30T01:00:00"}, "DATE-OBS is not a date"),
        ({"DATE-OBS": "2021-07-29", "UT": "25:61:00"}, "UT is not a time"),
        ({"DATE-OBS": "03/04/2021", "UT": "20:06:10"}, "DATE-OBS is ambiguous"),
        ({"DATE-OBS": (START, "local time")}, "DATE-OBS is not in UTC"),
        ({"JD": (2459425.3, "heliocentric")}, "JD is not in UTC"),
        ({"DATE-OBS": START, "TIMESYS": "LOCAL"}, "TIMESYS is 'LOCAL'"),
        ({"DATE-OBS": START, "EXPTIME": "N/A"}, "EXPTIME is missing"),
        ({"DATE-OBS": (START, "start"), "DATE-AVG": START}, "DATE-OBS and DATE-AVG"),
    ],
)
def test_a_doubtful_time_is_unknown_and_its_key_is_named(cards, cause):
    info = described({"EXPTIME": 10} | cards)
    assert (info.time_mid, info.time_keys) == (None, "")
    assert [cause in w for w in info.warnings if w.startswith("no time")] == [True]


@pytest.mark.parametrize(
    ("cards", "is_used"),
    [
        ({}, True),
        ({"GPS_SFLG": 3, "GPS_EFLG": 2}, True),
        ({"GPS_SFLG": 3, "GPS_EFLG": 1}, False),
        ({"GPS_STAT": "NotLocked"}, False),
        ({"GPS_SUTC": "1995-10-10T00:01:00", "GPS_EUTC": "1995-10-10T00:01:10"}, False),
    ],
)
def test_gps_times_count_only_with_a_lock(cards, is_used):
    stamps = {"DATE-OBS": "2021-07-29T20:06:09.5", "GPS_SUTC": START, "GPS_EUTC": END}
    info = described({"EXPTIME": 10} | stamps | cards)
    assert info.time_mid.isot == (MIDDLE if is_used else "2021-07-29T20:06:14.500")
    assert any("no lock" in warning for warning in info.warnings) != is_used


@pytest.mark.parametrize(
    ("cards", "is_stack"),
    [
        ({"NCOMBINE": 1, "TOTALEXP": 10, "SUBEXP": 10}, False),
        ({"DATE-END": "2021-07-29T20:07:20"}, False),
        ({"NCOMBINE": 5}, True),
        ({"TOTALEXP": 600}, True),
        ({"SUBEXP": 2}, True),
        ({"DATE-AVG": "2021-07-29T20:06:45", "DATE-END": "2021-07-29T20:07:20"}, True),
        ({"DATE-END": "2021-07-29T20:16:20"}, True),
    ],
)
def test_a_stack_is_told_from_one_exposure(cards, is_stack):
    assert described({"DATE-OBS": START, "EXPTIME": 10} | cards).is_combined == is_stack


def test_text_is_read_whole():
    name = "The 'long' name & / " * 9 + "end"
    info = described({"FILTER": "Na", "OBJECT": name, "INSTRUME": "N/A"})
    assert (info.filter, info.target, info.camera) == ("Na", name, "")


def test_keys_that_disagree_are_named():
    info = described({"DATE-OBS": START, "EXPTIME": 10, "MJD-OBS": MJD + 2 / 24})
    assert info.time_mid.isot == MIDDLE
    assert "DATE-OBS and MJD-OBS disagree" in info.warnings[0]


@pytest.mark.parametrize(
    "tai", ["1999-01-01T00:00:20", "2017-01-01T00:00:40", "2016-12-31T12:00:00"]
)
def test_leap_seconds_agree_with_erfa(tai):
    import erfa

    utc = described({"DATE-AVG": tai, "TIMESYS": "TAI"}).time_mid
    back = Time(*erfa.utctai(utc.jd1, utc.jd2), format="jd", scale="tai")
    assert back.isot == tai + ".000"


def test_the_configuration_overrides_the_header():
    cards = {"DATE-OBS": START, "DAY": "2020-01-01", "CLOCK": "03:00:00", "EXPTIME": 10, "SHUT": 4}
    info = described(
        cards | {"SITELAT": 1, "SITELONG": 2},
        time_key="day + clock",
        time_marks="end",
        exposure_key="shut",
        clock_offset_s=-0.25,
        site=(10, 350, 5),
    )
    assert (info.time_mid.isot, info.time_keys) == ("2020-01-01T02:59:57.750", "DAY,CLOCK,SHUT")
    assert tuple(vars(info.site).values()) == (10, -10, 5)
    late = described(cards | {"DATE-AVG": MIDDLE}, time_marks="end")
    assert late.time_mid.isot == "2021-07-29T20:06:05.000"
    assert described(cards, exposure_s=2).time_mid.isot == "2021-07-29T20:06:11.000"
    assert "ABSENT is missing" in described(cards, time_key="ABSENT").warnings[0]


def test_later_planes_have_a_time_only_if_the_header_gives_their_cycle():
    cards = {"DATE-OBS": START, "EXPTIME": 2}
    assert described(cards, plane=2).time_mid is None
    for cycle in {"KCT": 2.0}, {"CTYPE3": "TIME", "CDELT3": 2000, "CUNIT3": "ms"}:
        assert described(cards | cycle, plane=2).time_mid.isot == MIDDLE


CHILE = EarthLocation.from_geodetic(-70.8, -30.2, 2200)
# From 70.8 W, this field stands 77.25 degrees high, at a sidereal time of 6:15.
IN_THE_SKY = {"DATE-AVG": "2020-03-06T00:03:42", "RA": "05:36:49", "DEC": "-21:12:16"}


@pytest.mark.parametrize(
    "cards",
    [
        {"SITELAT": -30.2, "SITELONG": -70.8},
        {"SITELAT": "-30 12 00", "SITELONG": "-70 48 00"},
        {"SITELAT": "-30:12:00:00", "SITELONG": "70d48m00s W"},
        {"SITELAT": "30.2 S", "SITELONG": "-70,8"},
        {"SITELAT": -30.2, "SITELONG": 289.2},
        {"SITELAT": -30.2, "SITELONG": "+70 48 00", "SWCREATE": "TheSkyX Version 10.5"},
        {"SITELAT": -30.2, "SITELONG": "+70 48 00", "OBSGEO-B": -30.2, "OBSGEO-L": -70.8},
        {"LATITUDE": -30.2, "LONGITUD": (70.8, "degrees west")},
        {"LATITUDE": -30.2, "LONGITUD": (70.8, "west positive, east negative")},
        {"LATITUDE": -30.2, "LONGITUD": (-70.8, "east positive, west negative")},
        {"LATITUDE": -30.2, "LONGITUD": (-70.8, "negative west")},
        {"LATITUDE": -30.2, "LONGITUD": (-70.8, "west is negative, east positive")},
        {"LATITUDE": -30.2, "LONGITUD": (-70.8, "[deg] E/W")},
        {"LATITUDE": -30.2, "LONGITUD": 70.8, "TELALT": 77.25} | IN_THE_SKY,
        {"LATITUDE": -30.2, "LONGITUD": 70.8, "LST": "06:17:00"} | IN_THE_SKY,
        {"LATITUDE": -30.2, "LONGITUD": -70.8, "LST": "11:00:00"} | IN_THE_SKY,
        {"OBS-LAT": -30.2, "OBS-LONG": (70.8, "east longitude"), "INSTRUME": "DECam"},
        {"OBS-LAT": -30.2, "OBS-LONG": (70.8, "east longitude")} | IN_THE_SKY,
        {"OBS-LAT": -30.2, "OBS-LONG": -70.8},
        {f"OBSGEO-{axis}": part.value for axis, part in zip("XYZ", CHILE.geocentric, strict=True)},
    ],
)
def test_spellings_and_signs_of_the_site(cards):
    site = described(cards | {"SITEELEV": 2200}).site
    np.testing.assert_allclose(list(vars(site).values()), [-30.2, -70.8, 2200], atol=1e-6)


def test_a_sign_survives_zero_degrees_and_an_altitude_is_no_elevation():
    info = described({"SITELAT": "-00:30:00", "SITELONG": "-0 15 0", "ALTITUDE": 45.0})
    assert tuple(vars(info.site).values()) == (-0.5, -0.25, 0)
    assert "SITEELEV is missing" in info.warnings[-1]


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({}, "SITELAT and SITELONG are missing"),
        ({"SITELAT": 0, "SITELONG": 0}, "both 0"),
        ({"SITELAT": 120, "SITELONG": 40}, "not a latitude"),
        ({"OBS-LAT": -30.2, "OBS-LONG": 70.8}, "OBS-LONG may count east or west"),
    ],
)
def test_a_doubtful_site_is_unknown(cards, cause):
    info = described(cards)
    assert info.site is None
    assert cause in info.warnings[-1]


@pytest.mark.parametrize(
    ("cards", "settings", "zero_point"),
    [
        ({"MAGZP": 26.0}, {}, 26),
        ({"MAGZP": (21.0, "for 1 ADU/s")}, {}, 26),
        ({"MAGZPT": 21.0}, {}, 26),
        ({"MAGZPT": 21.0, "BUNIT": "e-/s"}, {}, 21),
        ({"FLUXMAG0": 1e10}, {}, 25),
        ({"BUNIT": "nanomaggy"}, {}, 22.5),
        # ACS's F606W, whose AB zero point is 26.5.
        ({"PHOTFLAM": 7.8e-20, "PHOTPLAM": 5920.0, "BUNIT": "ELECTRONS"}, {}, 31.5),
        ({"MAGZP": 99.0, "MAGZERO": 0.0}, {}, None),
        ({"MAGZP": 26.0}, {"zero_point": 20}, 20),
        ({"MAGZP": 26.0}, {"zero_point_per_second": 20}, 25),
    ],
)
def test_the_zero_point_is_for_the_total_flux(cards, settings, zero_point):
    info = described(cards | {"EXPTIME": 100}, **settings)
    assert info.zero_point == pytest.approx(zero_point, abs=0.01)


@pytest.mark.parametrize("ra", ["10 00 00.0", "10h00m00s", 150.0, (10.0, "[hours]")])
def test_spellings_of_the_pointing(ra):
    assert described({"RA": ra, "DEC": "-00:30:00"}).pointing_deg == (150, -0.5)


def test_a_letter_may_stand_for_the_decimal_point_of_a_site():
    site = described({"SITELAT": "N42d56m11s9", "SITELONG": "W76d54m30s5"}).site
    assert (site.latitude_deg, site.longitude_deg) == pytest.approx((42.936639, -76.908472))
