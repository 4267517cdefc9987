"""What a reviewer can do to a run's results, even while the run goes on."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from streaks.derived import has_fingerprint
from streaks.frames.frame import Frame, FrameError
from streaks.runs.folder import explained_errors
from streaks.runs.lines import Ends, ends_of
from streaks.runs.outputs import export_tables, quality_alarms
from streaks.runs.records import FrameAddress, Outcome, SetupError
from streaks.runs.sharing import Sharing
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store
from streaks.runs.store.provenance import stored_config
from streaks.tables import Row


class Desk:
    """Raises SetupError for what cannot be done. Only measuring needs the frame's file."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._checklist = Checklist(store, is_sole_writer=False)
        self._verdicts = self._checklist.verdicts

    def judge(self, outcome: Outcome, row: Row, is_true: bool) -> tuple[Outcome, Row]:
        """Give a verdict on a streak, a point or a candidate, which if true is measured."""
        if is_true and "id" not in row:
            return self.draw(outcome, ends_of(row))
        self._verdicts.give(outcome, row, is_true)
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
        outcome, lenders = Sharing(self.store, config.frames).lenders(outcome)
        outcome = solved_from(lenders, outcome, frame, config.frames)
        row = next(streak for streak in outcome.streaks if streak["id"] == row["id"])
        self._verdicts.give(outcome, row, True, asked=line)
        return self._checklist.record(outcome), row

    def undo(self, outcome: Outcome, row: Row) -> tuple[Outcome, Row]:
        """Take a verdict back. A streak that only the verdict had added goes with it."""
        from streaks.runs.tasks.revising import is_manual, redrawn

        self._verdicts.withdraw(outcome, row)
        rows = self._verdicts.applied(outcome).streaks
        kept = [streak for streak in rows if streak["verdict"] or not is_manual(streak)]
        if len(kept) < len(rows):
            measures: Row = outcome.measures | {"n_streaks": len(kept)}
            outcome = replace(outcome, streaks=kept, measures=measures)
            if "picture" in measures and kept:
                outcome = redrawn(outcome, self.frame(outcome.address), stored_config(self.store))
            elif "picture" in measures:
                (self.store.folder / measures.pop("picture")).unlink(missing_ok=True)
        return self._checklist.record(outcome), row

    def frame(self, address: FrameAddress) -> Frame:
        from streaks.runs.tasks.calibrating import read_frame

        path = address.file.path
        if not has_fingerprint(path, self.store.fingerprint(path) or ""):
            raise SetupError(f"{path} is gone, or has changed since it was searched")
        return read_frame(address, stored_config(self.store).frames)

    def publish(self) -> None:
        export_tables(self.store, quality_alarms(self.store.rows("frames")))


@contextmanager
def open_desk(folder: Path) -> Iterator[Desk]:
    try:
        with explained_errors(folder), closing(Store(folder)) as store:
            yield Desk(store)
    except FrameError as error:
        raise SetupError(str(error)) from None
