"""How a run shows its progress: a bar on a terminal, and plain lines anywhere else."""

import logging
import sys
import time
from typing import TYPE_CHECKING, Self

from streaks.cli.terminal import frame_label, object_name, printable, warn
from streaks.common.text import counted, utc_now
from streaks.runs.records import Outcome
from streaks.tables import Row

if TYPE_CHECKING:
    from rich.progress import Progress

_MOST_WARNINGS = 50  # different ones; frames.ecsv has them all
_PLAIN_INTERVAL_S = 60


def _label(outcome: Outcome) -> str:
    file, hdu, plane = outcome.address
    return frame_label(file.path, hdu, plane)


class _Messages(logging.Handler):
    """A line for each failure, and one for each different warning, logged ones included."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.failures, self._has_borrowed = 0, False
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        logging.getLogger("streaks").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("streaks").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._warn_once(record.getMessage())

    def note(self, text: str) -> None:
        warn(text)

    def expect(self, frames: int) -> None:
        pass

    def finished(self, outcome: Outcome) -> None:
        if outcome.status == "failed":
            self.failures += 1
            self.note(f"failed: {_label(outcome)}: {outcome.message}")
        self._pass_on_warnings(outcome)

    def revised(self, outcome: Outcome) -> None:
        self._pass_on_warnings(outcome)
        if outcome.measures.get("wcs_source") == "frame" and not self._has_borrowed:
            self._has_borrowed = True
            self.note(f"solved from the stars of other frames (first {_label(outcome)})")

    def _pass_on_warnings(self, outcome: Outcome) -> None:
        for warning in outcome.warnings:
            self._warn_once(warning, f" (first in {_label(outcome)})")

    def _warn_once(self, warning: str, place: str = "") -> None:
        if warning not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(warning)
            self.note(f"warning: {warning}{place}")


class BatchProgress(_Messages):
    def __init__(self) -> None:
        super().__init__()
        self._total = self._done = self._streaks = 0
        self._told = time.monotonic()
        self._bar: Progress | None = None

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self._bar:
            self._bar.stop()

    def note(self, text: str) -> None:
        if self._bar:
            self._bar.console.out(printable(text), highlight=False)
        else:
            warn(text)

    def expect(self, frames: int) -> None:
        # The bar has a thread, which would keep the workers from being forked if it began sooner.
        if not self._bar and sys.stderr.isatty():
            self._bar = _started_bar()
        self._total += frames
        self._show()

    def finished(self, outcome: Outcome) -> None:
        super().finished(outcome)
        if outcome.status == "skipped" and outcome.address.file.named:
            self.note(f"skipped: {_label(outcome)}: {outcome.message}")
        self._advance(outcome)

    def revised(self, outcome: Outcome) -> None:
        super().revised(outcome)
        self._advance(outcome)

    def _advance(self, outcome: Outcome) -> None:
        self._done += 1
        self._streaks += len(outcome.streaks)
        self._show()

    def _show(self) -> None:
        found = counted(self._streaks, "streak")
        if self._bar:
            (task,) = self._bar.task_ids
            self._bar.update(task, total=self._total, completed=self._done, description=found)
        elif self._done and time.monotonic() - self._told >= _PLAIN_INTERVAL_S:
            self._told = time.monotonic()
            self.note(f"{self._done} of {self._total} frames, {found}")


def _started_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("frames, {task.description}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
    bar.add_task("starting", total=None)
    bar.start()
    return bar


class WatchLog(_Messages):
    """One line an event, with the time in UTC."""

    def note(self, text: str) -> None:
        warn(f"{utc_now()} {text}")

    def finished(self, outcome: Outcome) -> None:
        super().finished(outcome)
        if outcome.status == "ok":
            self.note(f"ok: {_label(outcome)}: {counted(len(outcome.streaks), 'streak')}")
            for streak in outcome.streaks:
                self.note(f"streak: {_label(outcome)}:{streak['id']}: {_described(streak)}")
        elif outcome.status == "skipped":
            self.note(f"skipped: {_label(outcome)}: {outcome.message}")


def _described(streak: Row) -> str:
    parts = ["({x0:.1f}, {y0:.1f}) to ({x1:.1f}, {y1:.1f})".format_map(streak)]
    if "ra_mid" in streak:
        parts.append("RA {ra_mid:.5f} Dec {dec_mid:+.5f}".format_map(streak))
    parts.append(f"SNR {streak['snr']:.1f}")
    if "mag" in streak:
        parts.append(f"mag {streak['mag']:.1f}")
    return ", ".join(filter(None, [*parts, object_name(streak)]))
