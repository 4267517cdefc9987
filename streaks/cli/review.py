"""`streaks review`."""

from __future__ import annotations

import threading
import time
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streaks.cli.options import RunFolder, option
from streaks.cli.run_options import supervised
from streaks.cli.terminal import fail, frame_label, say, warn

if TYPE_CHECKING:
    from streaks.review.editor import Editor
    from streaks.runs.control import StopSwitch
    from streaks.runs.records import Outcome
    from streaks.tables import Row

Targets = list[str] | None


def command(
    folder: RunFolder,
    reject: Annotated[Targets, option("NAME:ID", "Mark this streak false.")] = None,
    accept: Annotated[
        Targets, option("NAME:ID", "Mark this streak true, or measure and keep this candidate.")
    ] = None,
    draw: Annotated[
        Targets, option("NAME:X0,Y0,X1,Y1", "Measure and keep a missed streak along this line.")
    ] = None,
    undo: Annotated[Targets, option("NAME:ID", "Take this verdict back.")] = None,
    port: Annotated[
        int, option("N", "The port to serve the page on. Default: a free one.", min=0, max=65535)
    ] = 0,
) -> None:
    """Mark streaks true or false, and add those that were missed.

    With no verdict among the options, it opens the report in a browser and takes verdicts there
    until Ctrl-C. Verdicts outlast reruns and rule every export.

    NAME is a file's name or path, followed by [HDU] or [HDU,PLANE] if it holds several frames. ID
    is a streak's or a point's id, or r1, r2 and so on for the frame's rejected candidates. The
    options may be repeated.

    \b
    Examples:
      streaks review results/
      streaks review results/ --reject m31_017.fits:2 --accept m31_018.fits:r1
    """
    from streaks.report.page import PAGE
    from streaks.review.editor import open_editor
    from streaks.runs.hand_edits import warn_of_deleted_rows
    from streaks.runs.output.tables import rebuild_report

    if both := set(reject or ()) & set(accept or ()):
        fail(f"{min(both)} is given to both --reject and --accept")
    actions = {"clear": undo, "false": reject, "true": accept, "draw": draw}
    with supervised() as stop:
        with open_editor(folder) as editor:
            has_changed = any(actions.values())
            if has_changed:
                _give(editor, [(action, t) for action in actions for t in actions[action] or ()])
            else:
                warn_of_deleted_rows(editor.store, warn)
        if (has_changed or _serve(folder, port, stop)) and (folder / PAGE).exists():
            rebuild_report(folder)


def _give(editor: Editor, actions: list[tuple[str, str]]) -> None:
    """All of the verdicts are kept, or none."""
    from streaks.review.targets import find_line, find_row
    from streaks.runs.hand_edits import warn_of_deleted_rows

    store, lines = editor.store, []
    with store.transaction(alone=True):
        for action, target in actions:
            if action == "draw":
                done = editor.draw(*find_line(store, target))
            else:
                done = editor.act(action, *find_row(store, target))
            verdict = {"clear": "no verdict", "draw": "true"}.get(action, action)
            lines.append(f"{_described(*done)}: {verdict}")
    warn_of_deleted_rows(store, warn)
    editor.write_tables()
    for line in lines:
        say(line)


def _described(outcome: Outcome, row: Row) -> str:
    file, hdu, plane = outcome.address
    what = "streak {id}" if "id" in row else "candidate"
    what += ", ({x0:.1f}, {y0:.1f}) to ({x1:.1f}, {y1:.1f})"
    if "x" in row:
        what = "point {id}, ({x:.1f}, {y:.1f})"
    return f"{frame_label(file.path, hdu, plane)} {what.format_map(row)}, SNR {row['snr']:.1f}"


def _serve(folder: Path, port: int, stop: StopSwitch) -> bool:
    """Returns whether any verdict was given."""
    from streaks.review.server import ReviewServer

    with ReviewServer(folder, port) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        say(f"Review at {server.url}")
        say("Each verdict is saved at once. Ctrl-C ends the review.")
        # A browser that runs in the terminal would not return.
        threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        while not stop.pressed:
            time.sleep(0.1)
        server.shutdown()
        with server.session.busy:  # a verdict that is being saved is finished first
            return bool(server.session.changes)
