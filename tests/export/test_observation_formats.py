"""IOD, TDM and ADES, read back with other people's parsers where there are any."""

import csv

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from support.formats import OPTIONS, READERS, ades_rows, read_iod, read_tdm
from support.tracks import (
    Night,
    astrometric,
    clipped,
    field,
    overhead,
    run,
    seconds_after_start,
    streak,
    write_json,
)

from streaks.export.ades import Submission, ades_warnings
from streaks.export.identities import widened
from streaks.export.observations import Rules, timed_positions
from streaks.export.tdm import to_tdm
from streaks.frames.frame import Calibration, Site
from streaks.tables.ecsv import Tables

WCS = field((150, 20), 2)


def export(folder, kind, *options):
    path = folder / f"out.{kind}"
    return run("export", folder, "--format", kind, "--out", path, *OPTIONS[kind], *options), path


def times(folder, kind):
    result, path = export(folder, kind)
    assert result.exit_code == 0, result.output
    return [round(seconds_after_start(time), 3) for _, time, _, _ in READERS[kind](path)]


@pytest.fixture(scope="module")
def record():
    return overhead(44001, np.random.default_rng(1))


@pytest.mark.parametrize(
    ("kind", "unknown", "known"),
    [
        ("iod", "90000 24 561A  ", "44001 19 001A  "),
        ("tdm", "UNKNOWN-1", "44001"),
        ("ades", "S000001", "2019-001A"),
    ],
)
def test_each_position_is_where_the_satellite_was_at_its_time(
    tmp_path, record, kind, unknown, known
):
    night = Night()
    for start in (0, 5, 10):
        night.observe([record], start, zero_point=20.0)
    night.write(tmp_path)
    for name in (unknown, known):
        names, stamps, ra, dec = zip(*READERS[kind](export(tmp_path, kind)[1]), strict=True)
        seconds = [seconds_after_start(stamp) for stamp in stamps]
        assert set(names) == {name}
        assert seconds == [0, 2, 5, 7, 10, 12]
        misses = (
            SkyCoord(list(ra), list(dec), unit="deg")
            .separation(astrometric(record, seconds))
            .arcsec
        )
        assert misses.max() < (0.6 if kind == "iod" else 0.001)
        run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))


@pytest.mark.parametrize("kind", READERS)
def test_only_known_times_are_written_and_the_rest_is_explained(tmp_path, kind):
    night = Night().add([streak(100, 100, 200, 300)], wcs=WCS)
    night.add([streak(100, 100, 200, 300)], 4000)
    night.add([streak(100, 100, 200, 300)], wcs=WCS, time_mid=None)
    night.add([clipped((500, 500), (500, 2500)), clipped((9, -9), (700, 2500))], 8000, wcs=WCS)
    night.add([streak(100, 100, 200, 300, flags=("end1_faded",))], 12000, wcs=WCS)
    assert times(night.write(tmp_path), kind) == [1]
    result, path = export(tmp_path, kind)
    with path.with_name(f"{path.name}.left-out.csv").open() as listing:
        reasons = [row["reason"] for row in csv.DictReader(listing)]
    causes = ["no WCS", "no mid-exposure time", "one end leaves", "both ends", "one end fades"]
    for reason, cause in zip(reasons, causes, strict=True):
        assert cause in reason
        assert reason in result.stderr


@pytest.mark.parametrize("kind", READERS)
def test_nothing_is_written_without_a_timed_position(tmp_path, kind):
    result, path = export(Night().add([streak(1, 1, 90, 90)]).write(tmp_path), kind)
    assert (result.exit_code, path.exists()) == (1, False)
    assert "no WCS" in result.stderr


def test_pieces_of_one_line_are_not_timed(tmp_path):
    pieces = [streak(100, 100, 200, 300), streak(400, 700, 450, 800)]
    Night().add([*pieces, streak(120, 100, 220, 300)], wcs=WCS).write(tmp_path)
    assert times(tmp_path, "tdm") == [1]
    assert "streak 1 and 1 more: it is in line with another" in export(tmp_path, "tdm")[0].stderr


def crossing(starts, **options):
    night = Night()
    for start in starts:
        ends = [(900, -200 + 300 * time) for time in (start, start + 2)]
        night.add([clipped(*ends)], start, wcs=WCS, **options)
    return night


def test_a_track_times_the_inner_end_of_a_partial_streak(tmp_path):
    assert times(crossing([0, 3, 6]).write(tmp_path), "tdm") == [2, 3, 5, 6]


def test_back_to_back_exposures_repeat_no_time(tmp_path):
    assert times(crossing([1, 3, 5]).write(tmp_path), "tdm") == [1, 3, 5, 7]
    assert export(tmp_path, "tdm")[1].read_text().count("ANGLE_1") == 4


def test_among_trailed_stars_only_midpoints_are_timed(tmp_path):
    night = crossing([0, 3, 6], frame_flags=("trailed_stars",))
    assert times(night.write(tmp_path), "tdm") == [4]


def test_an_identity_does_not_pass_to_another_streak(tmp_path, record):
    Night().observe([record]).write(tmp_path)
    run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))
    assert times(tmp_path, "tdm") == [0, 2]
    Night().add([streak(100, 100, 200, 300)], wcs=WCS).write(tmp_path)
    result, path = export(tmp_path, "tdm")
    assert [name for name, *_ in read_tdm(path)] == ["UNKNOWN-1"]
    assert "run streaks identify again" in result.stderr


def lone(folder, **values):
    night = Night().add([streak(100, 100, 200, 300)], wcs=WCS, zero_point=17.0)
    night.streak_rows[0] |= values
    return night.write(folder)


def test_an_iod_line_column_by_column(tmp_path):
    values = {"ra_mid": 80.864, "dec_mid": 20.255, "time_mid": "2026-12-19T21:30:45.123000"}
    lone(tmp_path, **values, flash_spacing=30.0, flash_period=1.5, modulation=0.9)
    _, path = export(tmp_path, "iod", "--wcs-error", "12", "--time-error", "0.05")
    assert path.read_text() == (
        "90000 26 853A   4171 G 20261219213045123 56 25 0523456+201530 37 F+070 01   1500\n"
    )


def test_rounding_carries_over(tmp_path):
    lone(tmp_path, ra_mid=359.99999999, dec_mid=-0.9999999, time_mid="2024-12-31T23:59:59.999900")
    line = export(tmp_path, "iod")[1].read_text()
    assert (line[23:40], line[47:61]) == ("20250101000000000", "0000000-010000")
    for kind in ("tdm", "ades"):
        assert [ra for _, _, ra, _ in READERS[kind](export(tmp_path, kind)[1])] == [0]


@pytest.mark.parametrize(("number", "written"), [(5, "00005"), (123456, "C3456"), (10**8, "90000")])
def test_iod_numbers_fit_five_columns(tmp_path, record, number, written):
    Night().observe([record]).write(tmp_path)
    renumbered = write_json(tmp_path / "gp.json", [record | {"NORAD_CAT_ID": number}])
    run("identify", tmp_path, "--tle", renumbered)
    assert export(tmp_path, "iod")[1].read_text()[:13] == f"{written} 19 001A"


def test_ades_gives_the_error_ellipse_and_the_magnitude(tmp_path):
    long = streak(100, 100, 200, 200, along0_err=7.0, along1_err=7.0, cross_err=0.1)
    time = Time("2024-03-01T21:00:00")
    Night().add([long], wcs=WCS, zero_point=17.0, time_mid=time).write(tmp_path)
    (row,) = ades_rows(export(tmp_path, "ades", "--wcs-error", "0")[1])
    ra, dec, corr = (float(row[key]) for key in ("rmsRA", "rmsDec", "rmsCorr"))
    axes = np.linalg.eigvalsh([[ra**2, corr * ra * dec], [corr * ra * dec, dec**2]]) ** 0.5
    assert axes == pytest.approx([0.2, 2 * 7 / 2**0.5], rel=0.01)
    assert (row["mag"], row["band"], row["mode"], row["stn"]) == ("7.00", "V", "CMO", "598")


@pytest.mark.parametrize("kind", READERS)
def test_a_missing_value_names_its_option(tmp_path, kind):
    result = run("export", lone(tmp_path), "--format", kind)
    assert result.exit_code == 2
    assert OPTIONS[kind][0] in result.stderr


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        ("iod", "--station", "12345"),
        ("iod", "--conditions", "Q"),
        ("iod", "--time-error", "nan"),
        ("tdm", "--station", "A\nDATA_STOP"),
        ("tdm", "--originator", "Zürich"),
        ("ades", "--observatory-code", "12"),
        ("ades", "--measurer", "A|B"),
        ("ades", "--aperture", "1520"),
        ("ades", "--detector", "film"),
    ],
)
def test_a_value_that_the_format_cannot_hold_names_its_option(tmp_path, kind, option, value):
    result, path = export(lone(tmp_path), kind, option, value)
    assert (result.exit_code, path.exists()) == (2, False)
    assert option in result.stderr


def sent(folder, *options, kind="tdm"):
    """The times of the positions, and what was said."""
    path = folder / f"out.{kind}"
    words = [word for word in OPTIONS[kind] if word != "--all"]
    result = run("export", folder, "--format", kind, "--out", path, *words, *options)
    rows = READERS[kind](path) if path.exists() else ()
    return [round(seconds_after_start(time)) for _, time, _, _ in rows], result.stderr


@pytest.mark.parametrize(
    ("of_streak", "of_frame", "cause", "is_about_truth"),
    [
        ({"snr": 8.0}, {}, "SNR is under 10", True),
        ({"fwhm": 60.0}, {}, "under 5 FWHM long", True),
        ({}, {"flags": "slew"}, "is a slew", False),
        ({}, {"flags": "bayer,spectrum"}, "is a spectrum", False),
        ({}, {"wcs_stars": 0}, "WCS is in doubt", False),
    ],
)
def test_what_is_doubtful_is_sent_only_on_request(
    tmp_path, of_streak, of_frame, cause, is_about_truth
):
    night = Night().add([streak(100, 100, 200, 300)], wcs=WCS)
    night.streak_rows[0] |= of_streak
    night.frame_rows[0] |= of_frame
    assert sent(night.write(tmp_path), "--all")[0] == [1]
    times, said = sent(tmp_path)
    assert (times, cause in said, "lest it be sent again" in said) == ([], True, True)
    night.streak_rows[0]["verdict"] = "true"
    assert sent(night.write(tmp_path))[0] == [1] * is_about_truth


def test_a_track_confirms_a_faint_streak(tmp_path):
    night = crossing([1, 4])
    for row in night.streak_rows:
        row["snr"] = 8.0
    assert sent(night.write(tmp_path))[0] == [1, 3, 4, 6]


def test_a_false_streak_is_in_no_export_and_times_no_other(tmp_path):
    night = crossing([1, 4])
    night.streak_rows[0]["verdict"] = "false"
    assert sent(night.write(tmp_path), "--all") == ([5], "left out: 1 streak marked false\n")
    run("export", tmp_path, "--format", "csv")
    run("export", tmp_path, "--format", "ds9")
    assert "frame000" not in (tmp_path / "export/streaks.csv").read_text()
    assert [path.name for path in tmp_path.glob("export/regions/*")] == ["frame001.fits.reg"]


@pytest.mark.parametrize(
    ("options", "times"),
    [
        (["--min-snr", "5"], [0, 2, 4001, 8001]),
        (["--min-snr", "60"], [8001]),
        (["--without-flag", "broad"], [0, 2]),
        (["--file", "*002.fits"], [8001]),
        (["--file", "/data/frame000.fits"], [0, 2]),
        (["--after", "2024-03-01T18:00"], [8001]),
        (["--before", "2024-03-01T19:00+01:00"], [0, 2]),
        (["--object", "19001A"], [0, 2]),
        (["--object", "unknown"], [8001]),
    ],
)
def test_filters(tmp_path, record, options, times):
    night = Night().observe([record]).add([streak(100, 100, 200, 300, snr=7.0)], 4000, wcs=WCS)
    night.add([streak(100, 100, 200, 300, snr=90.0, flags=("broad",))], 8000, wcs=WCS)
    run("identify", night.write(tmp_path), "--tle", write_json(tmp_path / "gp.json", [record]))
    assert sent(tmp_path, *options)[0] == times


def test_one_exposure_stored_twice_is_one_observation(tmp_path):
    times, said = sent(crossing([1, 1, 4, 4]).write(tmp_path))
    assert (times, "the same exposure is in another file" in said) == ([1, 3, 4, 6], True)
    assert sent(crossing([1, 1]).write(tmp_path))[0] == [2]
    night = crossing([1]).add([streak(900, 100, 900, 700)], 1, wcs=WCS, site=Site(10, 10, 0))
    assert sent(night.write(tmp_path))[0] == [2, 2]


def test_the_obstacle_and_the_next_step_are_named(tmp_path):
    night = Night().add([streak(1, 1, 90, 90)])
    night.frame_rows[0]["message"] = "no site: x; set y; no WCS: too narrow: pass --stars; other"
    assert sent(night.write(tmp_path))[1].endswith("no WCS: too narrow: pass --stars\n")
    night = Night().add([streak(1, 1, 90, 90)], wcs=WCS, is_combined=True)
    assert "is a stack" in sent(night.write(tmp_path), "--all")[1]


def test_each_unknown_of_a_day_has_its_own_piece_letter(tmp_path):
    night = Night()
    for start in (*range(0, 26 * 60, 60), 86400):
        night.add([streak(100, 100, 200, 300)], start, wcs=WCS)
    names = [name for name, *_ in read_iod(export(night.write(tmp_path), "iod")[1])]
    pieces = [*"ABCDEFGHJKLMNPQRSTUVWXYZ", "AA", "AB"]
    assert [name[6:].strip() for name in names] == [*(f"24 561{p}" for p in pieces), "24 562A"]


def test_ades_leaves_out_single_positions_and_warns_of_values_that_the_mpc_dislikes(tmp_path):
    crossing([1, 4], zero_point=17.0).add([streak(9, 9, 99, 99)], 4000, wcs=WCS).write(tmp_path)
    times, said = sent(tmp_path, "--measurer", "Ann Name", kind="ades")
    assert times == [1, 3, 4, 6]
    for words in ("one position", "--star-catalogue UNK", "--band V", "not 'Ann Name'"):
        assert words in said
    good = "--band", "Vj", "--star-catalogue", "gaia2", "--measurer", "J.-L. van der Name"
    assert "warning" not in sent(tmp_path, *good, kind="ades")[1]


def test_ades_carries_the_calibration_and_a_roving_site(tmp_path):
    found = Calibration("gaia", 50, 3.0, "gaia", 40, 0.2)
    crossing([1, 4], zero_point=17.0, calibration=found).write(tmp_path)
    row = ades_rows(export(tmp_path, "ades", "--observatory-code", "247")[1])[0]
    assert (row["astCat"], row["photCat"], row["band"], row["rmsMag"]) == (
        "Gaia3",
        "Gaia3",
        "G",
        "0.2",
    )
    assert float(row["rmsRA"]) == pytest.approx(3, abs=0.05)
    assert (row["sys"], row["ctr"]) == ("WGS84", "399")
    assert [float(row[f"pos{n}"]) for n in (1, 2, 3)] == [11.33, 44.26, 785]


@pytest.mark.parametrize("name", ["lowell42_0130.fits", "neossat_slew.fits"])
def test_real_frames_without_a_timed_position_export_none(shared, tmp_path, name):
    run("detect", shared / "frames" / name, "--out", tmp_path, "--workers", 1, "--no-report")
    times, said = sent(tmp_path)
    assert (times, "no position can be sent" in said) == ([], True)


@pytest.mark.parametrize(
    ("stated", "fields"),
    [
        ("2024 PT5", {"provID": "2024 PT5"}),
        ("2024pt5", {"provID": "2024 PT5"}),
        ("(99942) Apophis", {"permID": "99942"}),
        ("C/2023 A3", {"provID": "C/2023 A3"}),
        ("header", {"provID": "2004 MN4"}),
        ("99942", {}),  # a satellite's temporary number
        ("25544", {}),
    ],
)
def test_a_stated_asteroid_is_sent_under_its_designation(tmp_path, stated, fields):
    Night().add([streak(100, 100, 200, 150)], wcs=WCS, target="2004 MN4").write(tmp_path)
    assert run("identify", tmp_path, "--object", stated).exit_code == 0
    (row,) = ades_rows(export(tmp_path, "ades")[1])
    assert {key: row[key] for key in ("permID", "provID", "artSat") if key in row} == fields


@pytest.mark.parametrize(
    ("name", "is_right"),
    [
        *((name, False) for name in ("J.M. Jarre", "M. OLDFIELD", "m. Oldfield", "Mike Oldfield")),
        *(
            (name, True)
            for name in ("J. M. Jarre", "J.-M. Jarre", "A. van Dijk", "Yu. O'Neil, Jr.")
        ),
    ],
)
def test_names_that_the_mpc_refuses_get_a_warning(name, is_right):
    submission = Submission("598", name, (name,), "reflector", 1.0, "CCD", "Gaia3", None)
    assert (ades_warnings([], submission) == []) is is_right


def test_tdm_gives_a_far_worse_position_a_segment_with_its_own_error(record):
    night = Night()
    for start in (0, 5):
        night.observe([record], start)
    night.streak_rows[1]["dec0_err"] = 60.0
    streaks, frames = night.tables
    wide = widened(Tables(streaks, frames, None, None, streaks[:0]), None)
    targets, _ = timed_positions(wide, frames, Rules())
    _, usual, worse = to_tdm(targets, station="A", originator=None).decode().split("META_START")
    assert (usual.count("ANGLE_1"), worse.count("ANGLE_1")) == (3, 1)
    assert ("Dec 60.0" in usual, "Dec 60.0" in worse) == (False, True)


def test_a_blend_of_two_streaks_gives_no_position(tmp_path):
    Night().add([streak(100, 100, 200, 150, flags=("blended",))], wcs=WCS).write(tmp_path)
    result, path = export(tmp_path, "ades")
    assert ("blended with another streak" in result.stderr, path.exists()) == (True, False)
