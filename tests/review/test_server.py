"""The command that serves the review page, and its server's guards, all on the loopback address."""

import http.client
import json
import os
import signal
import socket
import subprocess
import threading
from contextlib import closing
from urllib.parse import urlsplit

import psutil
import pytest
from support.browser import browser, needs_chromium, page
from support.runs import (
    COMMAND,
    FAINT,
    covers_the_faint_streak,
    detect,
    out,
    pool,
    write_faint_frame,
    write_frame,
)

from streaks.review.server import ReviewServer
from streaks.runs.records import SetupError
from streaks.tables.ecsv import read_tables

__all__ = ["browser", "out", "page", "pool"]


@pytest.fixture
def served(tmp_path, out, pool):
    write_faint_frame(tmp_path / "night/a.fits")
    write_frame(tmp_path / "night/empty.fits", 1, streak=False)
    detect(tmp_path / "night", out=out)
    environment = os.environ | {"BROWSER": "true"}
    with subprocess.Popen(
        [*COMMAND, "review", out], stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.kill()


@needs_chromium
def test_a_night_is_corrected_by_keyboard_and_mouse(served, out, page):
    process, url = served
    page.open(url + "#list=streaks").press("F")
    page.wait_for("#status", "a.fits:1 is false")
    assert read_tables(out).streaks["verdict"].tolist() == ["false"]

    page.press("ArrowRight")
    page.wait_for("#detail", "Rejected candidate r1")
    page.press("t")
    page.wait_for("#status", "a.fits:2 was measured")

    page.press("d")
    page.wait_for("#board", "the first end, 64.0, 64.0")
    page.press(*["ArrowLeft"] * 2, *["ArrowUp"] * 5)
    page.press("ArrowUp", shift=True)
    page.press("Enter")
    page.wait_for("#board", "the other end, 60.0, 75.0")
    on_screen = f"(m => [m.e + m.a * {FAINT[2]}, m.f - m.d * {FAINT[3]}])(node.getScreenCTM())"
    page.click_at(*page.all("#board svg", on_screen)[0])
    page.wait_for("#status", "a.fits:3 was measured")
    page.click("#status .link")
    page.wait_for("#detail", "Empty line")

    page.click("#tab-frames")
    page.press("ArrowDown", "d")
    page.wait_for("#board", "empty.fits: the first end")
    page.press("Enter", "Enter")
    page.wait_for("#refusals", "Not saved: the line in empty.fits: the line")

    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
    page.press("ArrowRight", "t")
    page.wait_for("#refusals", "streaks review is no longer running")
    streaks = read_tables(out).streaks
    assert streaks["verdict"].tolist() == ["false", "true", "true"]
    assert covers_the_faint_streak(streaks[2])
    assert '"verdict":["false","true","true"]' in (out / "report.html").read_text()


def test_a_port_is_free_at_once_after_a_stop_and_not_before(tmp_path):
    with ReviewServer(tmp_path) as server:
        address = server.server_address
        threading.Thread(target=server.handle_request).start()
        with socket.create_connection(address) as client, client.makefile("rb") as answer:
            client.sendall(b"GET / HTTP/1.0\r\n\r\n")
            assert answer.read()  # The server closes first, so it is its end that lingers.
        with pytest.raises(SetupError, match="cannot listen on port"):
            ReviewServer(tmp_path, address[1])
    with ReviewServer(tmp_path, address[1]) as again:
        assert again.server_address == address


def test_only_its_own_page_on_this_machine_is_answered(served, out):
    process, url = served
    listening = psutil.Process(process.pid).net_connections()
    assert [connection.laddr.ip for connection in listening] == ["127.0.0.1"]
    address, streak = urlsplit(url), read_tables(out).streaks[0]
    ends = [streak[end] for end in ("x0", "y0", "x1", "y1")]
    verdict = {"file": streak["file"], "hdu": 0, "plane": 0, "ends": ends}

    def status(path=f"{address.path}false", body=verdict, **headers):
        with closing(http.client.HTTPConnection(address.netloc)) as connection:
            method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
            connection.request(method, path, text, headers)
            return connection.getresponse().status

    assert status(Origin="https://other.example") == status(Origin="null") == 403
    assert status(Host="other.example") == status(**{"Sec-Fetch-Site": "cross-site"}) == 403
    assert status("/false") == status("/", None) == status(f"{address.path[:-1]}x/", None) == 403
    assert status(body=None) == status(f"{address.path}../streaks.sqlite", None) == 400
    for wrong in [], {}, verdict | {"hdu": []}, verdict | {"ends": [1, 2, 3, 4]}:
        assert status(body=wrong) == 400
    for change in None, 0, -1, "0":
        assert status(f"{address.path}undo", verdict | {"change": change}) == 400
    assert read_tables(out).streaks["verdict"].tolist() == [None]
    assert status(Origin=f"http://{address.netloc}") == 200
    assert read_tables(out).streaks["verdict"].tolist() == ["false"]
