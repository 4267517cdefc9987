"""The user's table of stars, and the Gaia archive as a stand-in on the loopback address."""

import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest
from astropy.table import Table
from support.fields import Field

from streaks import Config, detect, sphere
from streaks.calibration.frame import check_settings
from streaks.calibration.star_tables import read_stars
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


@pytest.fixture
def archive(monkeypatch):
    """Answers a synchronous TAP query for a cone as the archive's manual describes it."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            server.requests.append((self.path, form["REQUEST"], form["LANG"], form["FORMAT"]))
            (query,) = form["QUERY"]
            *centre, radius = map(float, re.search(r"CIRCLE\('ICRS',(.*?)\)", query)[1].split(","))
            ra, dec, mag = server.field.stars.itercols()
            apart = sphere.separation(sphere.from_degrees(ra, dec), sphere.from_degrees(*centre))
            rows = np.c_[ra, dec, mag][np.degrees(apart) < radius].tolist()
            names = re.search(r"TOP \d+ (.*) FROM gaiadr3.gaia_source", query)[1].replace(" ", "")
            table = "\n".join([names, *(f"{a},{d},{m},,,2016.0" for a, d, m in rows)])
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write((server.page or table).encode())

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.page, server.field = [], 200, "", Field(6, 0.2)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def info_from(archive, **settings):
    url = f"http://127.0.0.1:{archive.server_port}/tap"
    config = Config(frames=FrameSettings(gaia_url=url, **settings))
    return detect(archive.field.hdu(archive.field.hints()), config=config).frame.info


def test_the_archive_is_asked_only_on_request_and_only_once(archive):
    assert (info_from(archive).wcs, archive.requests) == (None, [])
    for _ in range(2):
        info = info_from(archive, gaia_query=True)
        assert info.calibration.wcs_source == "gaia_archive"
        assert archive.field.miss_px(info.wcs) < 0.1
    assert archive.requests == [("/tap/sync", ["doQuery"], ["ADQL"], ["csv"])]


@pytest.mark.parametrize(
    ("status", "cause"), [(503, "HTTP Error 503"), (200, "answered with no table of stars")]
)
def test_a_failed_query_is_explained_and_not_kept(archive, status, cause):
    archive.status, archive.page = status, "<html>Down for maintenance</html>"
    assert cause in info_from(archive, gaia_query=True).warnings[-1]
    archive.status, archive.page = 200, ""
    assert info_from(archive, gaia_query=True).wcs is not None
