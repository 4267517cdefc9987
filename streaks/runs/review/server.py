"""The report, served to a browser on this machine, with a way back for verdicts."""

import base64
import json
import math
import secrets
import socketserver
import threading
import traceback
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from streaks.detection import detect
from streaks.report.page import Address, review_page, views_script
from streaks.report.views import drawing_board
from streaks.runs.folder import log_failure
from streaks.runs.lines import Ends, ends_of
from streaks.runs.outputs import alarms_of, as_reported, stored_tables
from streaks.runs.records import Outcome, RunError, SetupError
from streaks.runs.review.desk import Desk, open_desk
from streaks.runs.store.provenance import stored_config
from streaks.runs.tasks.revising import in_pixels
from streaks.tables import Row
from streaks.tables.rows import storable

_LOOPBACK = "127.0.0.1"
_MOST_BYTES = 1 << 16  # of a request
_SAME_ENDS_PX = 0.05  # the page holds ends in single precision
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class ReviewServer(socketserver.ThreadingMixIn, socketserver.TCPServer):
    """Its address holds a secret, which keeps out the machine's other users too."""

    daemon_threads = True  # a browser holds idle connections open

    def __init__(self, folder: Path, port: int = 0) -> None:
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise SetupError(f"cannot listen on port {port}: {error.strerror}") from None
        self.folder, self.secret = folder, secrets.token_urlsafe(16)
        self.url = f"http://{_LOOPBACK}:{self.server_address[1]}/{self.secret}/"
        self.views: dict[str, Address] = {}
        self.one_at_a_time = threading.Lock()
        self.has_changed = False


class _Handler(BaseHTTPRequestHandler):
    server: ReviewServer
    timeout = 60

    def log_message(self, *_: Any) -> None:
        pass

    def do_GET(self) -> None:
        if not self._is_from_our_page():
            self._refuse(HTTPStatus.FORBIDDEN, "open the address that streaks review printed")
            return
        try:
            body = self._body() if self.command == "POST" else None
            with self.server.one_at_a_time, open_desk(self.server.folder) as desk:
                kind, content = self._answer(desk, self.path.split("/", 2)[2], body)
        except RunError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:
            with suppress(OSError):
                log_failure(self.server.folder, f"review: {error}", traceback.format_exc())
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"unexpected {error!r}")
        else:
            self._send(HTTPStatus.OK, kind, content)

    do_POST = do_GET

    def _is_from_our_page(self) -> bool:
        """Host tells of a foreign name that leads here, and the others of a foreign page."""
        host = self.headers.get("Host", "")
        return (
            host.partition(":")[0] in (_LOOPBACK, "localhost")
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
            and secrets.compare_digest(
                self.path.encode()[: len(self.server.secret) + 2],
                f"/{self.server.secret}/".encode(),
            )
        )

    def _body(self) -> Row:
        with suppress(ValueError, RecursionError):
            size = int(self.headers.get("Content-Length", ""))
            body = 0 < size <= _MOST_BYTES and json.loads(self.rfile.read(size))
            if isinstance(body, dict):
                return body
        raise SetupError(f"expected a JSON object of at most {_MOST_BYTES} bytes")

    def _answer(self, desk: Desk, name: str, body: Row | None) -> tuple[str, bytes]:
        if body is not None and name == "board":
            return "application/json", json.dumps(_board(desk, body)).encode()
        if body is not None and name in ("true", "false", "undo", "draw"):
            self.server.has_changed = True
            return "application/json", json.dumps(_change(desk, name, body)).encode()
        key = name.removeprefix("views/").removesuffix(".views.js")
        if key in self.server.views:
            return "text/javascript", views_script(key, desk.store.views(*self.server.views[key]))
        if name:
            raise SetupError("no such page")
        tables = stored_tables(desk.store)
        shown = as_reported(tables, alarms_of(tables.frames), self.server.folder)
        page, views = review_page(
            shown.frames, shown.streaks, shown.rejected, shown.alarms, shown.points
        )
        self.server.views |= views
        return "text/html; charset=utf-8", page

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        self._send(status, "application/json", json.dumps({"error": cause}).encode())

    def _send(self, status: HTTPStatus, kind: str, content: bytes) -> None:
        with suppress(ConnectionError):  # the page was closed
            self.send_response(status)
            sized = {"Content-Type": kind, "Content-Length": str(len(content))}
            for header in (_HEADERS | sized).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)


def _change(desk: Desk, action: str, body: Row) -> Row:
    """Returns the streak that it concerned, and the verdicts of the whole frame."""
    with desk.store.transaction(alone=True):
        outcome, ends = _outcome(desk, body), _ends(body)
        if action == "draw":
            outcome, row = desk.draw(outcome, ends)
        else:
            rows = _listed(outcome).get(str(body.get("kind")), outcome.streaks)
            same = [row for row in rows if math.dist(ends_of(row), ends) < _SAME_ENDS_PX]
            if not same:
                raise SetupError("the frame has been searched again since: reload the page")
            if action == "undo":
                outcome, row = desk.undo(outcome, same[0])
            else:
                outcome, row = desk.judge(outcome, same[0], action == "true")
    desk.publish()
    return {"id": row.get("id")} | {
        kind: [row["verdict"] or "" for row in rows] for kind, rows in _listed(outcome).items()
    }


def _listed(outcome: Outcome) -> dict[str, list[Row]]:
    return {"streaks": outcome.streaks, "points": outcome.points, "rejected": outcome.rejected}


def _board(desk: Desk, body: Row) -> Row:
    frame = desk.frame(_outcome(desk, body).address)
    image, box = drawing_board(detect(frame, config=in_pixels(stored_config(desk.store))))
    return {"image": base64.b64encode(image).decode(), "box": box, "shape": frame.pixels.shape}


def _outcome(desk: Desk, body: Row) -> Outcome:
    place = [storable(str(body.get(key))) for key in ("file", "hdu", "plane")]
    found = desk.store.addresses("name = ? AND hdu = ? AND plane = ?", *place)
    if not found:
        raise SetupError("the run no longer holds this frame: reload the page")
    return desk.store.outcome(found[0])


def _ends(body: Row) -> Ends:
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        x0, y0, x1, y1 = map(float, body["ends"])
        return x0, y0, x1, y1
    raise SetupError("expected ends as four numbers")
