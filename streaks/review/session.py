"""What the review page can ask for, and the changes that it has made so far."""

import base64
import math
import threading
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from streaks.clutter.removal import remove_clutter
from streaks.export.identities import FILE_NAME as IDENTITIES
from streaks.report.page import Address, page_data, views_script
from streaks.report.views import drawing_board
from streaks.review.editor import Change, Editor, open_editor
from streaks.runs.folder import STORE_NAME
from streaks.runs.lines import Ends, ends_of
from streaks.runs.output.tables import alarms_of, as_reported, stored_tables
from streaks.runs.records import Outcome, SetupError
from streaks.runs.store.provenance import stored_config
from streaks.tables import Row
from streaks.tables.rows import storable

ACTIONS = ("true", "false", "clear", "draw", "undo")
_SAME_ENDS_PX = 0.05  # the page holds ends in single precision


class Session:
    """Its methods may be called from several threads. They raise RunError with the cause."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # Views and the edition do without this lock, so a page can be browsed during a measurement.
        self.busy = threading.Lock()
        self.changes: list[Change] = []
        self.pictures: dict[str, Path] = {}  # of cleaned copies, by their addresses in the page
        self._views: dict[str, Address] = {}

    def edition(self) -> str:
        """A text that changes whenever the results may have, whoever changed them."""
        paths = self.folder / STORE_NAME, self.folder / IDENTITIES
        times = [path.stat().st_mtime_ns for path in paths if path.exists()]
        return "-".join(map(str, [len(self.changes), *times]))

    def data(self) -> Row:
        """All that the page shows."""
        with self.busy, open_editor(self.folder) as editor:
            edition, tables = self.edition(), stored_tables(editor.store)
            shown = as_reported(tables, alarms_of(tables.frames), self.folder)
        data, views = page_data(self.folder, shown)
        self._views |= views
        self.pictures |= {
            c["picture"]: self.folder / unquote(c["picture"]) for c in data["cleaned"]
        }
        return data | {"viewsFolder": "views", "edition": edition}

    def views(self, key: str) -> bytes:
        if key not in self._views:
            raise SetupError("no such page")
        with open_editor(self.folder) as editor:
            return views_script(key, editor.store.views(*self._views[key]))

    def board(self, request: Row) -> Row:
        """Pictures of a frame to draw on, each finer than the one before."""
        with self.busy, open_editor(self.folder) as editor:
            frame = editor.frame(_outcome(editor, request).address)
            residual = remove_clutter(frame, stored_config(editor.store).clutter)
        pictures = [
            {"image": base64.b64encode(image).decode(), "box": box, "binning": binning}
            for image, box, binning in drawing_board(residual.with_stars(), residual.fwhm)
        ]
        return {"pictures": pictures, "shape": frame.pixels.shape}

    def act(self, action: str, request: Row) -> Row:
        """Returns the number by which to undo it, and every row of the frame with its verdict."""
        with self.busy, open_editor(self.folder) as editor:
            with editor.store.transaction(alone=True):
                before = _outcome(editor, request)
                verdicts = editor.verdicts(before)
                outcome, row = self._apply(editor, action, before, request)
                change = editor.change_since(before, verdicts)
            self.changes.append(change)
            editor.write_tables()
            return {
                "change": len(self.changes) - 1,
                "id": row.get("id"),
                "isAdded": len(outcome.streaks) > len(before.streaks),
                "rows": {
                    kind: [{"ends": ends_of(r), "verdict": r["verdict"] or ""} for r in rows]
                    for kind, rows in _by_kind(outcome).items()
                },
            }

    def _apply(
        self, editor: Editor, action: str, outcome: Outcome, request: Row
    ) -> tuple[Outcome, Row]:
        if action == "undo":
            number = request.get("change")
            if not isinstance(number, int) or number not in range(len(self.changes)):
                raise SetupError("there is no such change")
            return editor.revert(self.changes[number]), {}
        ends = _ends(request)
        if action == "draw":
            return editor.draw(outcome, ends)
        rows = _by_kind(outcome).get(str(request.get("kind")), outcome.streaks)
        row = min(rows, key=lambda row: math.dist(ends_of(row), ends), default=None)
        if row is None or not math.dist(ends_of(row), ends) < _SAME_ENDS_PX:
            raise SetupError("it is no longer among the results")
        return editor.act(action, outcome, row)


def _by_kind(outcome: Outcome) -> dict[str, list[Row]]:
    return {"streaks": outcome.streaks, "points": outcome.points, "rejected": outcome.rejected}


def _outcome(editor: Editor, request: Row) -> Outcome:
    place = [storable(str(request.get(key))) for key in ("file", "hdu", "plane")]
    found = editor.store.addresses("name = ? AND hdu = ? AND plane = ?", *place)
    if not found:
        raise SetupError("the run no longer holds this frame")
    return editor.store.outcome(found[0])


def _ends(request: Row) -> Ends:
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        x0, y0, x1, y1 = map(float, request["ends"])
        return x0, y0, x1, y1
    raise SetupError("expected ends as four numbers")
