import pytest
from astropy.coordinates import SkyCoord

from streaks.orbits import OrbitError, read_iod

SITE = (52.0, 6.0, 10.0)
HEAD = "37386 11 014A   4171 G 20190507205224671 17"
LINE = f"{HEAD} 25 1656431-025146 37 S"


def read(tmp_path, text, sites=SITE, **options):
    (tmp_path / "seen.iod").write_bytes(text if isinstance(text, bytes) else text.encode())
    if isinstance(sites, str):
        (tmp_path / "sites.csv").write_text(sites)
        sites = tmp_path / "sites.csv"
    return read_iod(tmp_path / "seen.iod", sites, **options)


@pytest.mark.parametrize(
    ("angles", "error"),
    [
        ("15 1656259-025128 29", 20),
        ("25 1656431-025146 37", 18),
        ("35 1656431-028577 55", 18),
        ("75 1656259-028577 55", 18),
        ("24 1653815-024679 37", 18),  # B1950
        ("20 1657443-025322 37", 18),  # of date
    ],
)
def test_each_angle_format_and_equinox_gives_one_place(tmp_path, angles, error):
    (row,) = read(tmp_path, f"{HEAD} {angles} S")
    true = SkyCoord("16h56m25.86s", "-2d51m27.6s")
    assert SkyCoord(row["ra"], row["dec"], unit="deg").separation(true).arcsec < 3
    assert (row["time"], row["time_err"]) == (
        "2019-05-07T20:52:24.671000",
        pytest.approx(0.1, 0.01),
    )
    assert row["ra_err"] == pytest.approx(error, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        f"\ufeff\r\n{LINE}\r\n\r\n",
        f"{LINE}\n".encode("utf-16"),
        "> " + "\t".join(LINE.split()),
        f"# tonight\n{LINE}\n{LINE}+070 01\n",
    ],
)
def test_a_line_is_read_however_it_was_saved_or_mailed(tmp_path, text):
    found = read(tmp_path, text)
    assert (found["ra", "dec"] == read(tmp_path, LINE)["ra", "dec"]).tolist() == [True]
    assert (found.meta["designator"], found.meta["warnings"]) == ("2011-014A", [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (LINE.replace("0507", "0537"), "not a time"),
        (LINE.replace("1656431", "1676431"), "over 60"),
        (LINE.replace(" 25 ", " 55 "), "angle format 5"),
        ("Clear skies", "not an IOD line"),
    ],
)
def test_a_damaged_line_is_named(tmp_path, line, cause):
    (warning,) = read(tmp_path, f"{LINE}\n{line}\n").meta["warnings"]
    assert "seen.iod: line 2 is skipped" in warning
    assert cause in warning
    with pytest.raises(OrbitError, match=f"seen.iod: no usable IOD line.*{cause}"):
        read(tmp_path, line)


def test_one_of_several_objects_must_be_chosen(tmp_path):
    text = f"{LINE}\n{LINE.replace('37386 11 014A', '90003 19 627A')}\n"
    with pytest.raises(OrbitError, match=r"37386 \(1\), 90003 \(1\)"):
        read(tmp_path, text)
    meta = read(tmp_path, text, numbers=[90003]).meta
    assert (meta["name"], meta["designator"]) == ("UNKNOWN 2019-627A", "")


@pytest.mark.parametrize(
    "sites",
    [
        "station,lat,lon,elevation\n4171,52.5,-6.5,10\n",
        "Ours\n\nName;Elevation (m);Station;Latitude;Longitude\nHome;10;4171;52,5;-6,5\n;;;;\n",
    ],
)
def test_sites_are_found_by_their_headings(tmp_path, sites):
    (row,) = read(tmp_path, LINE, sites)
    assert (row["site_lat"], row["site_lon"], row["site_elevation"]) == (52.5, -6.5, 10)


@pytest.mark.parametrize(
    ("sites", "cause"),
    [
        ("station,lat,lon,elevation\n4172,52.5,6.5,10\n", "no site is known for station 4171"),
        ("station,lat,lon,elevation\n4171,152.5,6.5,10\n", "sites.csv: station 4171: site must"),
        ("station,lat,lon,elevation\n4171,52,6,1\n4171,53,6,1\n", "given two places"),
        ("4171,52.5,6.5,10\n", "sites.csv: it needs a row of names"),
    ],
)
def test_a_station_without_one_sound_site_is_refused(tmp_path, sites, cause):
    with pytest.raises(OrbitError, match=cause):
        read(tmp_path, LINE, sites)
