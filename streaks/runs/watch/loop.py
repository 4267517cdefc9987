"""A run without end: each frame as it arrives in a folder."""

import math
import os
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

from streaks.runs.arrivals import Arrivals
from streaks.runs.batch import Summary, conclude
from streaks.runs.control import Observer, Request, Stopped, StopSwitch
from streaks.runs.coordinator import Run
from streaks.runs.output.tables import alarms_of, as_reported, export_report, stored_tables
from streaks.runs.records import InputFile, SetupError
from streaks.runs.startup import open_run
from streaks.runs.store.database import Store
from streaks.runs.store.outbox import Outbox
from streaks.runs.watch.live_tables import LiveTables
from streaks.runs.watch.liveness import show_alive
from streaks.runs.watch.naming import Namer
from streaks.runs.watch.pacing import Chore
from streaks.tables import Row

_RECENT_FILES = 500  # among which a new frame finds its neighbours
_SERIES_OVER_S = 600.0  # without a new frame, after which those left over are stacked
_IDLE_S = 0.05
_TABLES_INTERVAL_S = 0.8
_ALIVE_INTERVAL_S = 2.0
_ARCHIVE_INTERVAL_S = 600.0  # between tries for the frames that the Gaia archive has failed
# The report covers the whole run. To keep its cost for each frame level, it waits for the run to
# grow by a share, though not for longer than a person would.
_REPORT_INTERVAL_S, _REPORT_GROWTH, _REPORT_LATEST_S = 5.0, 0.01, 60.0


def watch(
    folder: Path, request: Request, observer: Observer, stop: StopSwitch, tle: Sequence[Path] = ()
) -> Summary:
    """Returns when `stop` is pressed. `tle` are files of orbital elements to name streaks by."""
    if os.path.isfile(folder):  # noqa: PTH113 (Path's raises for a folder that is out of reach)
        raise SetupError(f"{folder} is a file, and watch takes a folder")
    namer = Namer(tle, observer.note) if tle else None
    with open_run(request, observer, stop) as run:
        with suppress(Stopped), ThreadPoolExecutor(1) as background:
            _Watch(run, folder.resolve(), namer, background).run_until_stopped()
        show_alive(request.out, "stopped", frames=run.recorded)
        if namer:
            namer.write_identities(stored_tables(run.store), request.out)
        return conclude(run)


class _Watch:
    def __init__(
        self, run: Run, folder: Path, namer: Namer | None, background: ThreadPoolExecutor
    ) -> None:
        self._run, self._folder, self._namer, self._background = run, folder, namer, background
        self._arrivals = Arrivals(folder, run.store.folder, run.config.run.settle_s)
        self._ready: list[InputFile] = []
        self._recent: deque[InputFile] = deque(maxlen=_RECENT_FILES)
        self._last_arrival: float | None = None  # of frames that may be left to stack
        self._reachable = True
        self._has_elements = bool(namer and not namer.is_waiting)
        self._retry = Chore(run.retry_archive, _ARCHIVE_INTERVAL_S)
        self._tables = LiveTables(run.store, run.observer.note)
        self._scan = Chore(self._scan_folder, run.config.run.settle_s / 4)
        self._export = Chore(self._write_tables, _TABLES_INTERVAL_S)
        self._alive = Chore(self._show_alive, _ALIVE_INTERVAL_S)
        self._report: Future[list[Row]] | None = None
        self._reported_at = -_REPORT_LATEST_S
        self._unreported = 1  # files that have changed since the last report
        self._frames_before = run.store.counts().get("ok", 0)

    def run_until_stopped(self) -> None:
        run = self._run
        run.between_frames, run.is_live = self._publish, True
        if self._namer:
            run.named = self._namer.named
        run.start_workers(meanwhile=self._scan.do_if_due)
        run.observer.note(f"watching {self._folder}")
        run.process([])  # Bring earlier frames up to date with changed settings.
        self._retry.postpone()
        while True:
            run.heartbeat()
            self._scan.do_if_due()
            self._take_ready()
            self._retry.do_if_due()
            time.sleep(_IDLE_S)

    def _scan_folder(self) -> None:
        try:
            self._ready += self._arrivals.scan(time.monotonic())
        except OSError as error:
            if self._reachable:
                cause = error.strerror or "no such folder"
                self._run.observer.note(f"{self._folder}: {cause}; waiting for it")
            self._reachable = False
        else:
            if not self._reachable:
                self._run.observer.note(f"{self._folder} is there")
            self._reachable = True

    def _take_ready(self) -> None:
        ready, self._ready = self._ready, []
        new: list[InputFile] = []
        for file in ready:
            (self._recent if self._run.is_done(file) else new).append(file)
        if new:
            # An earlier version of a file must not become its own neighbour.
            paths = {file.path for file in new}
            done = {file.path: file for file in self._recent if file.path not in paths}
            self._arrivals.put_back(self._run.process(new, done.values()))
            self._recent += new
        now = time.monotonic()
        if ready and self._run.config.run.stack:
            self._last_arrival = now
            self._run.stack([*self._recent, *ready], is_final=False)
        elif self._last_arrival is not None and now - self._last_arrival > _SERIES_OVER_S:
            self._last_arrival = None
            self._run.stack(self._recent, is_final=True)

    def _publish(self) -> None:
        self._alive.do_if_due()
        if self._tables.is_behind:
            self._export.do_if_due()
        if self._report and self._report.done():
            self._tables.extend_alarms(self._report.result())
            self._report, self._reported_at = None, time.monotonic()
        if not self._report and self._is_report_due():
            self._unreported = 0
            self._report = self._background.submit(self._report_whole_run)

    def _show_alive(self) -> None:
        run = self._run
        if self._namer:
            self._namer.reread_if_changed()
            if not self._has_elements and not self._namer.is_waiting:
                self._has_elements, self._reported_at = True, -math.inf
                self._unreported += 1  # The streaks found meanwhile are named now.
        state = "watching" if self._reachable else "waiting"
        show_alive(run.store.folder, state, frames=run.recorded, undelivered=len(Outbox(run.store)))

    def _write_tables(self) -> None:
        self._unreported += self._tables.write()
        for alarm in self._run.events.post_alarms(self._tables.alarms.rows):
            self._run.observer.note(f"alarm: {alarm['message']}")
        self._run.store.commit()

    def _is_report_due(self) -> bool:
        has_grown = self._unreported >= _REPORT_GROWTH * (self._frames_before + self._run.recorded)
        rest_s = _REPORT_INTERVAL_S if has_grown else _REPORT_LATEST_S
        return self._unreported > 0 and time.monotonic() - self._reported_at >= rest_s

    def _report_whole_run(self) -> list[Row]:
        """Write the names and the report, and find the alarms of the whole run.

        These take longer as the run grows, so they have a thread of their own.
        """
        with closing(Store(self._run.store.folder)) as store:
            tables = stored_tables(store)
            alarms = alarms_of(tables.frames)
            if self._namer:
                self._namer.write_identities(tables, store.folder)
            if self._run.config.run.report:
                export_report(store, as_reported(tables, alarms, store.folder))
        return alarms
