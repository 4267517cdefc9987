"""What a person has said of lines in a frame.

A verdict belongs to a place in an exposure, not to a row. So it finds its streak again after a
new search has moved the ends or changed the numbers, and after the file was renamed.
"""

import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from streaks.common.derived import sampled_part
from streaks.runs.lines import Ends, ends_of, has_flag, is_manual, lies_on, reach_of
from streaks.runs.records import Outcome
from streaks.runs.store.database import Store
from streaks.tables import Row


@dataclass(frozen=True)
class Verdict:
    """Two verdicts that say the same of the same lines are equal, whatever their ids."""

    is_true: bool
    lines: tuple[Ends, ...]  # the one that was pointed at, and perhaps what was measured there
    spared: tuple[Ends, ...] = ()  # other rows along those lines, to which it does not apply
    is_stacked: bool = False  # it was given on a piece that only a stack found
    id: int | None = field(default=None, compare=False)

    def distance(self, row: Row) -> float:
        """How far the row's ends are from the verdict's, in pixels; infinite for another row."""
        nearest = _least_distance(row, self.lines)
        return nearest if nearest < _least_distance(row, self.spared) else math.inf


class Verdicts:
    def __init__(self, store: Store) -> None:
        self._store = store

    def give(self, outcome: Outcome, row: Row, is_true: bool, asked: Ends | None = None) -> None:
        """`row` is one of `outcome`'s, measured where `asked` if that is given."""
        rows = _rows(outcome)
        earlier = self.withdraw(outcome, row)
        for candidate in outcome.rejected:
            if ends_of(candidate) == asked:
                self.withdraw(outcome, candidate)
        # An added streak and the candidate that it came from keep one verdict between them.
        joint = [other for other in rows if earlier and _is_added_or_source(earlier, other, rows)]
        inherited = earlier.lines if earlier and row in joint else ()
        lines = tuple(dict.fromkeys([*inherited, *([asked] if asked else ()), ends_of(row)]))
        spared = tuple(
            ends_of(other)
            for other in rows
            if 0 < _least_distance(other, lines) < math.inf and other not in joint
        )
        self.add(outcome, Verdict(is_true, lines, spared, has_flag(row, "stacked")))

    def withdraw(self, outcome: Outcome, row: Row) -> Verdict | None:
        """Leave this row without a verdict, and other rows with theirs.

        Returns the verdict if nothing is left of it.
        """
        withdrawn, rows = None, _rows(outcome)
        # When the nearest verdict goes, one that was given on a longer line may take its place.
        while verdict := _verdict_on(verdicts := self.of(outcome), row):
            self.remove(verdict)
            others = [r for r in rows if r is not row and _verdict_on(verdicts, r) is verdict]
            # A candidate is true only by way of the streak that it belongs to.
            is_needed = any("id" in other or not verdict.is_true for other in others)
            if is_needed and not _is_added_or_source(verdict, row, [row, *others]):
                self.add(outcome, replace(verdict, spared=(*verdict.spared, ends_of(row))))
            else:
                withdrawn = withdrawn or verdict
        return withdrawn

    def add(self, outcome: Outcome, verdict: Verdict) -> None:
        context = {"spared": verdict.spared, "stacked": verdict.is_stacked}
        self._store.db.execute(
            "INSERT INTO verdicts "
            "(path, fingerprint, time_mid, hdu, plane, is_true, lines, context) "
            "VALUES (:path, :fingerprint, :time, :hdu, :plane, :is_true, :lines, :context)",
            self._exposure(outcome)
            | {"is_true": verdict.is_true}
            | {"lines": json.dumps(verdict.lines), "context": json.dumps(context)},
        )

    def remove(self, verdict: Verdict) -> None:
        self._store.db.execute("DELETE FROM verdicts WHERE id = ?", [verdict.id])

    def applied(self, outcome: Outcome) -> Outcome:
        """The outcome with `verdict` filled in its rows."""
        verdicts = self.of(outcome)
        # Follow a file whose header or clock has been corrected.
        self._store.db.executemany(
            "UPDATE verdicts SET fingerprint = :fingerprint, time_mid = :time "
            "WHERE id = :id AND path = :path",
            [self._exposure(outcome) | {"id": verdict.id} for verdict in verdicts],
        )

        def judged(row: Row) -> Row:
            verdict = _verdict_on(verdicts, row)
            return row | {"verdict": verdict and ("true" if verdict.is_true else "false")}

        return replace(
            outcome,
            streaks=list(map(judged, outcome.streaks)),
            points=list(map(judged, outcome.points)),
            rejected=list(map(judged, outcome.rejected)),
        )

    def unmeasured(self, outcome: Outcome) -> list[Ends]:
        """The lines that were called true, and are not among the streaks.

        A point is no line, and a piece of a stack is too faint to be measured in its own frame.
        """
        return [
            verdict.lines[0]
            for verdict in self.of(outcome)
            if verdict.is_true
            and not verdict.is_stacked
            and verdict.lines[0][:2] != verdict.lines[0][2:]
            and not any(_verdict_on([verdict], row) for row in outcome.streaks)
        ]

    def of(self, outcome: Outcome) -> list[Verdict]:
        """The verdicts on a frame, oldest first."""
        exposure = self._exposure(outcome)
        sampled = exposure["fingerprint"] and sampled_part(exposure["fingerprint"])
        # A camera may write each exposure under one name, so the name alone proves nothing.
        found = self._store.db.execute(
            "SELECT path, fingerprint, id, is_true, lines, context FROM verdicts "
            "WHERE hdu = :hdu AND plane = :plane AND (fingerprint IN (:fingerprint, :sampled) "
            "OR path = :path AND time_mid = :time) ORDER BY id",
            exposure | {"sampled": sampled},
        )
        # Earlier releases took a fingerprint from samples, which different files can share. It
        # counts for another path only if nothing is left there, as after a renaming.
        return [
            _stored_verdict(*columns)
            for path, fingerprint, *columns in found
            if fingerprint != sampled or path == exposure["path"] or not os.path.lexists(path)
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


def _stored_verdict(number: int, is_true: int, lines: str, context: str) -> Verdict:
    known = json.loads(context)
    return Verdict(
        bool(is_true),
        tuple(map(tuple, json.loads(lines))),
        tuple(map(tuple, known.get("spared", ()))),
        known.get("stacked", False),
        number,
    )


def _rows(outcome: Outcome) -> list[Row]:
    return outcome.streaks + outcome.points + outcome.rejected


def _verdict_on(verdicts: Sequence[Verdict], row: Row) -> Verdict | None:
    """The nearest verdict, and of equally near ones the latest."""
    near = [verdict for verdict in verdicts if verdict.distance(row) < math.inf]
    return min(reversed(near), key=lambda verdict: verdict.distance(row), default=None)


def _is_added_or_source(verdict: Verdict, row: Row, rows: Sequence[Row]) -> bool:
    """Whether the row is a streak that this verdict added, or the candidate that it came from."""
    added = [other for other in rows if is_manual(other) and verdict.distance(other) < math.inf]
    is_source = "id" not in row and verdict.distance(row) <= reach_of(row)
    return row in added or (is_source and bool(added))


def _least_distance(row: Row, lines: Iterable[Ends]) -> float:
    """From the row's ends to those of the nearest line on which it lies."""
    x0, y0, x1, y1 = ends_of(row)
    return min(
        (
            min(math.dist(line, (x0, y0, x1, y1)), math.dist(line, (x1, y1, x0, y0)))
            for line in lines
            if lies_on(row, line)
        ),
        default=math.inf,
    )
