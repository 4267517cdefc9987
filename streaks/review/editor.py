"""The changes that a reviewer can make to a run's results, even while the run goes on."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from streaks.common.derived import has_fingerprint
from streaks.frames.frame import Frame, FrameError
from streaks.measure.streak import Streak
from streaks.runs.folder import explained_errors
from streaks.runs.lines import Ends, ends_of, has_flag, is_manual
from streaks.runs.output.tables import export_tables, quality_alarms
from streaks.runs.planning.reference_frames import ReferenceFrames
from streaks.runs.records import FrameAddress, Outcome, SetupError
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store
from streaks.runs.store.provenance import stored_config
from streaks.runs.store.verdicts import Verdict
from streaks.tables import Row
from streaks.tables.rows import measured


@dataclass(frozen=True)
class Change:
    """What one action did to a frame, and all that it takes to revert it."""

    address: FrameAddress
    added: frozenset[Verdict]
    removed: frozenset[Verdict]
    dropped_streaks: list[Row]


class Editor:
    """Raises SetupError for what cannot be done. Only measuring needs the frame's file.

    Each action returns the frame's new outcome and the row that the action concerned.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._checklist = Checklist(store, is_sole_writer=False)
        self._verdicts = self._checklist.verdicts

    def act(self, action: str, outcome: Outcome, row: Row) -> tuple[Outcome, Row]:
        """Mark a row "true" or "false", or "clear" its verdict. A true candidate is measured."""
        if action == "clear":
            self._verdicts.withdraw(outcome, row)
            return self._record_without_orphans(outcome), row
        if action == "true" and "id" not in row:
            return self.draw(outcome, ends_of(row))
        self._verdicts.give(outcome, row, action == "true")
        return self._checklist.record(outcome), row

    def draw(self, outcome: Outcome, line: Ends) -> tuple[Outcome, Row]:
        """Measure the streak along a line, and call it true."""
        from streaks.runs.tasks.calibrating import solved_from
        from streaks.runs.tasks.revising import with_line

        frame = self.frame(outcome.address)
        rows, columns = frame.pixels.shape
        x0, y0, x1, y1 = line
        # A rejected candidate may reach a little past the edge.
        if not (0 <= (x0 + x1) / 2 < columns and 0 <= (y0 + y1) / 2 < rows) or not (
            abs(x1 - x0) <= 2 * columns and abs(y1 - y0) <= 2 * rows
        ):
            raise SetupError(f"the line lies outside the frame's {columns} x {rows} pixels")
        config = stored_config(self.store)
        outcome, row = with_line(outcome, frame, line, config)
        outcome, references = ReferenceFrames(self.store, config.frames).choose(outcome)
        outcome = solved_from(references, outcome, frame, config.frames)
        row = next(streak for streak in outcome.streaks if streak["id"] == row["id"])
        self._verdicts.give(outcome, row, True, asked=line)
        return self._checklist.record(outcome), row

    def verdicts(self, outcome: Outcome) -> frozenset[Verdict]:
        return frozenset(self._verdicts.of(outcome))

    def change_since(self, before: Outcome, verdicts: frozenset[Verdict]) -> Change:
        """`verdicts` are those that the frame had when its outcome was `before`."""
        after = self.store.outcome(before.address)
        now, kept = self.verdicts(after), set(map(ends_of, after.streaks))
        dropped = [streak for streak in before.streaks if ends_of(streak) not in kept]
        return Change(before.address, now - verdicts, verdicts - now, dropped)

    def revert(self, change: Change) -> Outcome:
        """Put a frame's verdicts, and the streaks that they added, back as they were."""
        outcome = self.store.outcome_if_current(change.address)
        if outcome is None or not change.added <= self.verdicts(outcome):
            raise SetupError("it has been changed elsewhere since")
        taken = {row["id"] for row in outcome.streaks + outcome.points}
        if any(streak["id"] in taken for streak in change.dropped_streaks):
            raise SetupError("another streak has been added to its frame since")
        for verdict in self._verdicts.of(outcome):
            if verdict in change.added:
                self._verdicts.remove(verdict)
        for verdict in change.removed:
            self._verdicts.add(outcome, verdict)
        return self._record_without_orphans(outcome, change.dropped_streaks)

    def _record_without_orphans(self, outcome: Outcome, restored: Sequence[Row] = ()) -> Outcome:
        """A streak that a verdict added goes when that verdict does."""
        streaks = sorted([*outcome.streaks, *restored], key=lambda streak: streak["id"])
        judged = self._verdicts.applied(replace(outcome, streaks=streaks)).streaks
        kept = [streak for streak in judged if streak["verdict"] or not is_manual(streak)]
        if restored or len(kept) < len(judged):
            measures: Row = outcome.measures | {"n_streaks": len(kept)}
            if not kept and "picture" in measures:
                (self.store.folder / measures.pop("picture")).unlink(missing_ok=True)
            outcome = self._with_new_picture(replace(outcome, streaks=kept, measures=measures))
        return self._checklist.record(outcome)

    def _with_new_picture(self, outcome: Outcome) -> Outcome:
        """From the frame's pixels where they show all its streaks, and else from its views."""
        from streaks.report.stored_pictures import stored_picture
        from streaks.runs.tasks.revising import redrawn

        config = stored_config(self.store)
        if not (outcome.streaks and config.run.pictures):
            return outcome
        if not any(has_flag(streak, "stacked") for streak in outcome.streaks):
            with suppress(SetupError, FrameError):
                return redrawn(outcome, self.frame(outcome.address), config)
        file, hdu, plane = outcome.address
        streaks = {row["id"]: measured(Streak, row) for row in outcome.streaks}
        picture = stored_picture(outcome.views, streaks, file.path.name, hdu, plane)
        return replace(outcome, picture=picture)

    def frame(self, address: FrameAddress) -> Frame:
        from streaks.runs.tasks.calibrating import read_frame

        path = address.file.path
        if not has_fingerprint(path, self.store.fingerprint(path) or ""):
            raise SetupError(f"{path} is gone, or has changed since it was searched")
        return read_frame(address, stored_config(self.store).frames)

    def write_tables(self) -> None:
        export_tables(self.store, quality_alarms(self.store.rows("frames")))


@contextmanager
def open_editor(folder: Path) -> Iterator[Editor]:
    try:
        with explained_errors(folder), closing(Store(folder)) as store:
            yield Editor(store)
    except FrameError as error:
        raise SetupError(str(error)) from None
