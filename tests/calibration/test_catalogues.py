"""The user's table of stars."""

import numpy as np
import pytest
from astropy.table import Table

from streaks.calibration import delimited, star_tables
from streaks.calibration.frame import check_settings
from streaks.calibration.star_tables import read_stars
from streaks.common import sphere
from streaks.frames.settings import FrameSettings

STARS = Table({"ra": [150.25, 15.0], "dec": [-0.5, 20.125], "phot_g_mean_mag": [12.5, 9.0]})


def assert_are_the_stars(path):
    stars = read_stars(path)
    np.testing.assert_allclose(sphere.to_degrees(stars.directions), [[15, 150.25], [20.125, -0.5]])
    assert stars.mag.tolist() == [9, 12.5]


@pytest.mark.parametrize(
    "kind", ["fits", "votable", "ascii.ecsv", "ascii.csv", "ascii.basic", "ascii.ipac", "ascii.tab"]
)
def test_the_format_is_told_from_the_content(tmp_path, kind):
    STARS.write(tmp_path / "stars", format=kind)
    assert_are_the_stars(tmp_path / "stars")


@pytest.mark.parametrize(
    "content",
    [
        "Stars\r\n\r\nRA (deg);Dec;Mag\r\n150,25;-0,5;12,5\r\n;;\r\n15;20,125;9".encode("utf-16"),
        b"\xef\xbb\xbfRAJ2000,DE,e_Gmag,Gmag\n10 01 00,-00 30 00,1,12.5\n1:00:00,+20:07:30,1,9\n",
        b"# VizieR\nRA_ICRS|DE_ICRS|Vmag\ndeg|deg|mag\n--|--|--\n150.25|-0.5|12.5\n15|20.125|9\n",
        b"ra,dec,mag,name\n150.25,-0.5,12.5,\xe9\n15,20.125,9\n15,20.125,9\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "stars.csv").write_bytes(content)
    assert_are_the_stars(tmp_path / "stars.csv")


def test_stars_move_to_the_year_of_the_frame(tmp_path):
    (tmp_path / "stars.csv").write_text("ra,dec,mag,pmra,pmdec\n10,60,9,300,-400\n")
    stars = read_stars(tmp_path / "stars.csv")
    moved = sphere.offsets_arcsec(stars.directions, stars.in_year(2026).directions)
    assert moved[0] == pytest.approx([3, -4], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot be read"),
        ("", "it is empty"),
        ("ra,dec\n1,2\n", "no column of magnitude"),
        ("ra,dec,mag\n1,200,3\n", "row 1 is off the sky"),
        ("ra,dec,mag\n1,2.3.4,3\n", "'2.3.4' in the column dec"),
        ("ra,dec,mag\n1,5,2,5,3,5\n", "more values than names"),
        ("ra,dec,mag\n1,2,3\n", "fewer than 7 stars"),
    ],
)
def test_a_table_that_cannot_be_used_is_named_with_the_cause(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "stars.csv").write_text(text)
    with pytest.raises(ValueError, match=f"stars.csv: .*{cause}"):
        check_settings(FrameSettings(stars=tmp_path / "stars.csv"))


def test_a_large_table_is_read_in_pieces_and_parsed_by_one_process_only(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 100)
    monkeypatch.setattr(delimited, "_PIECE_CELLS", 50)
    monkeypatch.setattr(star_tables, "_CACHED_BYTES", 0)
    path = tmp_path / "stars.csv"
    rows = [f"{n},1.5,{n / 10},{n % 2 or ''},2" for n in range(100)]
    path.write_text("\r\n".join(["ra,dec,mag,pmra,pmdec", *rows]))
    parsed = read_stars(path)
    np.testing.assert_allclose(sphere.to_degrees(parsed.directions)[0], range(100), atol=1e-9)
    star_tables._read.cache_clear()
    with monkeypatch.context() as worker:
        worker.setattr(star_tables, "_parsed", None)
        assert np.array_equal(read_stars(path).motion, parsed.motion)
    path.write_text("\n".join(["ra,dec,mag,pmra,pmdec", *rows[:50]]))
    assert len(read_stars(path)) == 50


def test_the_units_of_an_ecsv_table_count(tmp_path):
    table = Table(STARS, units={"ra": "hourangle"})
    table["ra"] /= 15
    table.write(tmp_path / "stars.ecsv")
    assert_are_the_stars(tmp_path / "stars.ecsv")
