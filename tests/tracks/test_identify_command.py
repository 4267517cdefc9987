import numpy as np
import pytest
from astropy.table import Table
from support.tracks import Night, elements, overhead, run, streak, tle_text, write_json


@pytest.fixture(scope="module")
def record():
    return overhead(44001, np.random.default_rng(1))


def test_identities_are_printed_and_written(tmp_path, record):
    folder = Night().observe([record], late_s=1.5).add([streak(1, 1, 50, 50)]).write(tmp_path)
    (tmp_path / "a.tle").write_text(tle_text([record]) + "1 00005U 58002B   24061.50000000  .000")
    other = write_json(tmp_path / "b.json", [elements(7, EPOCH="2024-03-01T00:00:00")])
    result = run("identify", folder, "--tle", tmp_path / "a.tle", "--tle", other)
    assert result.exit_code == 0
    assert "frame000.fits #1: 44001 SAT 44001, along-track -1.50 s" in result.stdout
    assert "1 identified, 0 ambiguous, 0 uncorrelated, 1 skipped" in result.stdout
    assert "a.tle: line 4 is skipped" in result.stderr
    table = Table.read(folder / "identities.ecsv")
    assert table["status"].tolist() == ["identified", "skipped"]
    assert (table["along_track"].unit, table["cross_track"].unit) == ("s", "arcsec")


def test_an_object_gets_one_line_with_its_time_place_and_magnitude(tmp_path, record):
    night = Night()
    for start in (0, 5, 10):
        night.observe([record], start, zero_point=20.0)
    night.add([streak(1, 1, 50, 50)], 60).write(tmp_path)
    result = run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))
    named, unnamed, tally, _ = result.stdout.splitlines()
    place = "RA {ra_mid:.4f} Dec {dec_mid:+.4f}".format_map(night.streak_rows[0])
    assert named.startswith(
        f"2024-03-01 17:30:01  {place}  mag 10.0  frame000.fits #1 and 2 more: 44001 SAT 44001"
    )
    assert unnamed == "2024-03-01 17:31:01  frame003.fits #1: skipped, no WCS"
    assert tally.startswith("2 objects in 4 sightings: 3 identified")


def test_stale_elements_are_warned_of(tmp_path, record):
    old = write_json(tmp_path / "gp.json", [record | {"EPOCH": "2023-03-01T00:00:00"}])
    result = run("identify", Night().observe([record]).write(tmp_path), "--tle", old)
    assert result.exit_code == 0
    assert "warning: stale elements" in result.stderr


def test_a_name_cannot_drive_the_terminal(tmp_path, record):
    names = write_json(tmp_path / "gp.json", [record | {"OBJECT_NAME": "\x1b[2J[b]\ud800"}])
    result = run("identify", Night().observe([record]).write(tmp_path), "--tle", names)
    assert r"\x1b[2J[b]\ud800" in result.stdout


def test_a_missing_site_names_the_option(tmp_path, record):
    folder = Night().observe([record], site=None).write(tmp_path)
    call = ("identify", folder, "--tle", write_json(tmp_path / "gp.json", [record]))
    for site in ((), ("--site", "44,11"), ("--site", "144,11,0")):
        result = run(*call, *site)
        assert result.exit_code == 2
        assert "--site" in result.stderr
    assert "1 identified" in run(*call, "--site", "44.26,11.33,785").stdout


def test_wrong_paths_are_wrong_calls(tmp_path, record):
    result = run("identify", tmp_path, "--tle", write_json(tmp_path / "gp.json", [record]))
    assert (result.exit_code, "streaks.ecsv is missing" in result.stderr) == (2, True)
    result = run("identify", Night().write(tmp_path), "--tle", tmp_path / "absent.tle")
    assert (result.exit_code, "absent.tle" in result.stderr) == (2, True)


def test_a_run_without_streaks(tmp_path, record):
    result = run("identify", Night().write(tmp_path), "--tle", write_json(tmp_path / "g", [record]))
    assert result.exit_code == 0
    assert len(Table.read(tmp_path / "identities.ecsv")) == 0
    assert run("export", tmp_path, "--format", "csv").exit_code == 0
