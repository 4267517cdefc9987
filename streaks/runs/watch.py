"""A run without end: each frame as it arrives in a folder."""

import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from streaks.runs.arrivals import Arrivals
from streaks.runs.batch import Summary, conclude
from streaks.runs.control import Observer, Request, Stopped, StopSwitch
from streaks.runs.coordinator import Run
from streaks.runs.outputs import export_report, export_tables, quality_alarms
from streaks.runs.pacing import Chore
from streaks.runs.records import InputFile, SetupError
from streaks.runs.startup import open_run
from streaks.tables import Row

_RECENT_FILES = 500  # among which a new frame finds its neighbours
_IDLE_S = 0.05
_TABLES_INTERVAL_S = 1.0
_REPORT_INTERVAL_S = 5.0


def watch(folder: Path, request: Request, observer: Observer, stop: StopSwitch) -> Summary:
    """Returns when `stop` is pressed."""
    if not folder.is_dir():
        raise SetupError(f"{folder}: no such folder")
    with open_run(request, observer, stop) as run:
        with suppress(Stopped):
            _Watch(run, folder.resolve()).keep()
        return conclude(run)


class _Watch:
    def __init__(self, run: Run, folder: Path) -> None:
        self._run, self._folder = run, folder
        self._arrivals = Arrivals(folder, run.store.folder, run.config.run.settle_s)
        self._ready: list[InputFile] = []
        self._recent: deque[InputFile] = deque(maxlen=_RECENT_FILES)
        self._alarms: list[Row] = []
        self._reachable = True
        self._scan = Chore(self._look, run.config.run.settle_s / 4)
        self._tables = Chore(self._write_tables, _TABLES_INTERVAL_S)
        self._report = Chore(self._write_report, _REPORT_INTERVAL_S)
        self._in_tables = self._in_report = -1  # how many of this run's frames each holds

    def keep(self) -> None:
        run = self._run
        run.between_frames = self._publish
        run.start_workers(meanwhile=self._scan.do_if_due)
        run.observer.note(f"watching {self._folder}")
        while True:
            run.stop.check()
            self._scan.do_if_due()
            self._take_ready()
            self._publish()
            time.sleep(_IDLE_S)

    def _look(self) -> None:
        try:
            self._ready += self._arrivals.scan(time.monotonic())
        except OSError as error:
            if self._reachable:
                cause = error.strerror or "no such folder"
                self._run.observer.note(f"{self._folder}: {cause}; waiting for it to come back")
            self._reachable = False
        else:
            if not self._reachable:
                self._run.observer.note(f"{self._folder} is back")
            self._reachable = True

    def _take_ready(self) -> None:
        ready, self._ready = self._ready, []
        new: list[InputFile] = []
        for file in ready:
            (self._recent if self._run.is_done(file) else new).append(file)
        if new:
            # An earlier version of a file must not become its own neighbour.
            latest = {file.path: file for file in (*self._recent, *new)}
            done = set(latest.values()).difference(new)
            self._arrivals.put_back(self._run.process(new, done))
            self._recent += new

    def _publish(self) -> None:
        recorded = self._run.recorded
        if self._in_tables != recorded and self._tables.do_if_due():
            self._in_tables = recorded
        behind = self._run.config.run.report and self._in_report != recorded
        if behind and self._in_tables == recorded and self._report.do_if_due():
            self._in_report = recorded

    def _write_tables(self) -> None:
        alarms = quality_alarms(self._run.store)
        told = {_identity(alarm) for alarm in self._alarms}
        for alarm in alarms:
            if _identity(alarm) not in told:
                self._run.observer.note(f"alarm: {alarm['message']}")
        self._alarms = alarms
        export_tables(self._run.store, alarms)

    def _write_report(self) -> None:
        export_report(self._run.store, self._alarms)


def _identity(alarm: Row) -> tuple[object, ...]:
    """What stays the same as an alarm's extent and message grow with later frames."""
    return alarm["raised_file"], alarm["raised_time"]
