"""The report, served to a browser on this machine, with a way back for verdicts."""

import json
import os
import secrets
import socketserver
import traceback
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from streaks.report.page import review_page
from streaks.review.session import ACTIONS, Session
from streaks.runs.folder import log_failure
from streaks.runs.records import RunError, SetupError
from streaks.tables import Row

_LOOPBACK = "127.0.0.1"
_MOST_BYTES = 1 << 16  # of a request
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
    # This frees the port at once after a stop. On Windows it is free anyway, and the option would
    # let two servers share it.
    allow_reuse_address = os.name == "posix"

    def __init__(self, folder: Path, port: int = 0) -> None:
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise SetupError(f"cannot listen on port {port}: {error.strerror}") from None
        self.session, self.secret = Session(folder), secrets.token_urlsafe(16)
        self.url = f"http://{_LOOPBACK}:{self.server_address[1]}/{self.secret}/"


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
            kind, content = self._answer(self.path.split("/", 2)[2], body)
        except RunError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:
            with suppress(OSError):
                log_failure(self.server.session.folder, f"review: {error}", traceback.format_exc())
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"unexpected {error!r}")
        else:
            self._send(HTTPStatus.OK, kind, content)

    do_POST = do_GET

    def _is_from_our_page(self) -> bool:
        """Host guards against DNS rebinding, and the other headers against other sites' pages."""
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

    def _answer(self, name: str, body: Row | None) -> tuple[str, bytes]:
        """Returns the type of the content, and the content."""
        session = self.server.session
        if body is None and not name:
            return "text/html; charset=utf-8", review_page(session.data())
        if body is None and name in session.pictures and session.pictures[name].is_file():
            return "image/png", session.pictures[name].read_bytes()
        if body is None:
            key = name.removeprefix("views/").removesuffix(".views.js")
            return "text/javascript", session.views(key)
        if name in ACTIONS:
            answer = session.act(name, body)
        elif name == "board":
            answer = session.board(body)
        elif name == "data":
            answer = session.data()
        elif name == "edition":
            answer = {"edition": session.edition()}
        else:
            raise SetupError("no such page")
        return "application/json", json.dumps(answer).encode()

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
