"""What a person has said of lines in a frame.

A verdict belongs to a place in an exposure, not to a row. So it finds its streak again after a
new search has moved the ends or changed the numbers, and after the file was renamed.
"""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from streaks.runs.lines import Ends, ends_of, lies_on
from streaks.runs.records import Outcome
from streaks.runs.store.database import Store
from streaks.tables import Row


class Verdict(NamedTuple):
    id: int
    is_true: bool
    lines: list[Ends]  # the one that was pointed at, and perhaps what was measured there


class Verdicts:
    def __init__(self, store: Store) -> None:
        self._store = store

    def give(self, outcome: Outcome, row: Row, is_true: bool, asked: Ends | None = None) -> None:
        """`row` is one of `outcome`'s, measured where `asked` if that is given."""
        earlier = self.withdraw(outcome, row)
        lines = [*(earlier.lines if earlier else ()), *([asked] if asked else ()), ends_of(row)]
        self._store.db.execute(
            "INSERT INTO verdicts (path, fingerprint, time_mid, hdu, plane, is_true, lines) "
            "VALUES (:path, :fingerprint, :time, :hdu, :plane, :is_true, :lines)",
            self._exposure(outcome)
            | {"is_true": is_true, "lines": json.dumps(list(dict.fromkeys(lines)))},
        )

    def withdraw(self, outcome: Outcome, row: Row) -> Verdict | None:
        """Drop the verdict that was given on this row, and return it."""
        verdict = _ruling(self._of(outcome), row)
        if verdict is None:
            return None
        rows = outcome.streaks + outcome.points if "id" in row else outcome.rejected
        if min([row, *rows], key=lambda other: _distance(verdict, other)) is not row:
            return None  # it was given on a longer line, of which this is a piece
        self._store.db.execute("DELETE FROM verdicts WHERE id = ?", [verdict.id])
        return verdict

    def applied(self, outcome: Outcome) -> Outcome:
        """The outcome with `verdict` filled in its rows."""
        verdicts = self._of(outcome)
        # Follow a file whose header or clock has been corrected.
        self._store.db.executemany(
            "UPDATE verdicts SET fingerprint = :fingerprint, time_mid = :time "
            "WHERE id = :id AND path = :path",
            [self._exposure(outcome) | {"id": verdict.id} for verdict in verdicts],
        )

        def judged(row: Row) -> Row:
            verdict = _ruling(verdicts, row)
            return row | {"verdict": verdict and ("true" if verdict.is_true else "false")}

        return replace(
            outcome,
            streaks=list(map(judged, outcome.streaks)),
            points=list(map(judged, outcome.points)),
            rejected=list(map(judged, outcome.rejected)),
        )

    def unmeasured(self, outcome: Outcome) -> list[Ends]:
        """The lines that were called true, and are not among the streaks. A point is no line."""
        return [
            verdict.lines[0]
            for verdict in self._of(outcome)
            if verdict.is_true
            and verdict.lines[0][:2] != verdict.lines[0][2:]
            and not any(_ruling([verdict], row) for row in outcome.streaks)
        ]

    def _of(self, outcome: Outcome) -> list[Verdict]:
        # A camera may write each exposure under one name, so the name alone proves nothing.
        found = self._store.db.execute(
            "SELECT id, is_true, lines FROM verdicts WHERE hdu = :hdu AND plane = :plane "
            "AND (fingerprint = :fingerprint OR path = :path AND time_mid = :time) ORDER BY id",
            self._exposure(outcome),
        )
        return [
            Verdict(number, bool(is_true), list(map(tuple, json.loads(lines))))
            for number, is_true, lines in found
        ]

    def _exposure(self, outcome: Outcome) -> Row:
        file, hdu, plane = outcome.address
        return {
            "path": os.fsencode(file.path),
            "fingerprint": self._store.fingerprint(file.path),
            "time": outcome.measures.get("time_mid"),
            "hdu": hdu,
            "plane": plane,
        }


def _ruling(verdicts: Sequence[Verdict], row: Row) -> Verdict | None:
    near = [verdict for verdict in verdicts if _distance(verdict, row) < math.inf]
    return min(reversed(near), key=lambda verdict: _distance(verdict, row), default=None)


def _distance(verdict: Verdict, row: Row) -> float:
    """How far the row's ends are from the verdict's, in pixels; infinite for another line."""
    x0, y0, x1, y1 = ends_of(row)
    return min(
        (
            min(math.dist(line, (x0, y0, x1, y1)), math.dist(line, (x1, y1, x0, y0)))
            for line in verdict.lines
            if lies_on(row, line)
        ),
        default=math.inf,
    )
