"""The Gaia archive, as a stand-in on the loopback address."""

import gzip
import io
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest
from astropy.table import Table
from support import runs
from support.fields import Field
from support.runs import out, pool

from streaks import Config, detect
from streaks.calibration import gaia_archive
from streaks.calibration.catalogue import CatalogueError
from streaks.common import sphere
from streaks.frames.settings import FrameSettings
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
FIELD = Field(6, 0.2)


def as_text(table, kind):
    file = io.BytesIO() if kind == "votable" else io.StringIO()
    table.write(file, format=kind)
    return file.getvalue() if kind == "votable" else file.getvalue().encode()


def with_status(table, status):
    info = f'<INFO name="QUERY_STATUS" value="{status}">lost</INFO></RESOURCE>'
    return as_text(table, "votable").replace(b"</RESOURCE>", info.encode())


# The status and the body of each kind of reply.
REPLIES = {
    "whole": lambda table: (200, with_status(table, "OK")),
    "packed": lambda table: (200, gzip.compress(with_status(table, "OK"))),
    "csv": lambda table: (200, as_text(table, "csv")),
    "cut csv": lambda table: (200, as_text(table[:4], "csv")),
    "cut": lambda table: (200, as_text(table, "votable")[:5000]),
    "empty": lambda table: (200, with_status(table[:0], "OK")),
    "halted": lambda table: (200, with_status(table[:50], "ERROR")),
    "page": lambda _: (200, b"<html>Down for maintenance</html>"),
    "busy": lambda _: (503, b""),
    "absent": lambda _: (404, b""),
}


@pytest.fixture
def archive(monkeypatch):
    """Answers a synchronous TAP query for a cone. The last of its `replies` is repeated."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            server.requests.append((self.path, form["REQUEST"], form["LANG"], form["FORMAT"]))
            (query,) = form["QUERY"]
            *centre, radius = map(float, re.search(r"CIRCLE\('ICRS',(.*?)\)", query)[1].split(","))
            ra, dec, mag = FIELD.stars.itercols()
            apart = sphere.separation(sphere.from_degrees(ra, dec), sphere.from_degrees(*centre))
            names = re.search(r"TOP \d+ (.*) FROM gaiadr3.gaia_source", query)[1].split(", ")
            unknown = np.ma.masked_all(len(ra))
            table = Table([ra, dec, mag, unknown, unknown, 0 * ra + 2016], names=names)
            kind = server.replies.pop(0) if server.replies[1:] else server.replies[0]
            status, body = REPLIES[kind](table[np.degrees(apart) < radius])
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(gaia_archive, "_PAUSES_S", (0, 0))
    monkeypatch.setattr(gaia_archive, "_failed_at", {})
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.replies = [], ["whole"]
        server.url = f"http://127.0.0.1:{server.server_port}/tap"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def ask(url):
    return gaia_archive.query_gaia(url, sphere.from_degrees(*FIELD.centre), 0.2, 30).stars


@pytest.mark.parametrize("kind", ["whole", "csv"])
def test_the_archive_is_asked_only_on_request_and_only_once(archive, kind):
    def info(**settings):
        config = Config(frames=FrameSettings(gaia_url=archive.url, **settings))
        return detect(FIELD.hdu(FIELD.hints()), config=config).frame.info

    archive.replies = [kind]
    assert ("pass --gaia" in info().warnings[-1], archive.requests) == (True, [])
    for solved in info(gaia_query=True), info(gaia_query=True):
        assert solved.calibration.wcs_source == "gaia_archive"
        assert FIELD.miss_px(solved.wcs) < 0.1
    assert archive.requests == [("/tap/sync", ["doQuery"], ["ADQL"], ["votable"])]


@pytest.mark.parametrize(
    ("kind", "cause", "tries"),
    [
        ("busy", "HTTP Error 503", 3),
        ("absent", "HTTP Error 404", 1),
        ("page", "no table of stars", 3),
        ("empty", "an empty table", 3),
        ("cut", "cut short", 3),
        ("halted", "reported an error: lost", 3),
    ],
)
def test_a_failed_query_is_tried_again_explained_and_not_kept(archive, kind, cause, tries):
    archive.replies = [kind] * tries + ["whole"]
    with pytest.raises(CatalogueError, match=cause):
        ask(archive.url)
    assert len(archive.requests) == tries
    assert len(ask(archive.url)) > 100


def test_a_passing_fault_goes_unnoticed_and_each_address_has_its_own_cache(archive):
    archive.replies = ["busy", "packed"]
    for url in archive.url, archive.url, f"{archive.url}/mirror":
        assert len(ask(url)) > 100
    assert [path for path, *_ in archive.requests] == ["/tap/sync"] * 2 + ["/tap/mirror/sync"]


@pytest.mark.parametrize("kind", ["busy", "cut csv"])
def test_the_next_run_solves_what_the_archive_has_failed(archive, tmp_path, out, pool, kind):
    FIELD.hdu(FIELD.hints()).writeto(tmp_path / "a.fits")
    (tmp_path / "a.toml").write_text(f'[frames]\ngaia_url = "{archive.url}"')
    options = ["--gaia", "--config", tmp_path / "a.toml", "--no-report"]
    for archive.replies, source in ([kind], None), (["whole"], "gaia_archive"):
        runs.detect(tmp_path / "a.fits", out=out, options=options)
        assert read_tables(out).frames["wcs_source"].tolist() == [source]
    assert pool.take_surveyed() == ["a.fits"]
