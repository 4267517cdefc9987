"""Telling the user's command of finds, alarms and failures, without ever waiting for it."""

import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass

from streaks.common.processes import kill_session
from streaks.common.text import counted
from streaks.runs.records import Outcome
from streaks.runs.store.database import Store
from streaks.runs.store.outbox import Outbox
from streaks.tables import Row
from streaks.tables.columns import ALARMS, POINTS, STREAKS
from streaks.tables.rows import storable

EVENTS_VERSION = 1

_LONGEST_CALL_S = 120.0
_GRACE_S = 10.0  # at the end of a run, for what is still undelivered
_INTERVAL_S = 0.25  # between calls: each costs a commit
_LONGEST_PAUSE_S = 60.0  # between calls that fail
# After a call that did not finish, the next gets one event, so that a slow command makes headway.
_MOST_AT_ONCE, _GROWTH = 1024, 4
_POLL_S = 0.01


@dataclass(frozen=True)
class _Call:
    process: subprocess.Popen[bytes]
    events: list[int]
    started: float


class EventSender:
    """Starts the command with some events on its standard input. Exit status 0 delivers them."""

    def __init__(self, command: str | None, store: Store, note: Callable[[str], None]) -> None:
        self._command, self._store, self._note = command, store, note
        self._outbox = Outbox(store)
        self._call: _Call | None = None
        self._at_once = 1 if self._outbox.was_tried() else _MOST_AT_ONCE
        self._failures, self._due = 0, 0.0

    def post_frame(self, outcome: Outcome) -> None:
        file, hdu, plane = outcome.address
        frame = {"file": storable(str(file.path)), "hdu": hdu, "plane": plane}
        if outcome.status == "failed":
            self._post("failed", frame | {"message": storable(outcome.message)})
        for kind, columns, rows in (
            ("streak", STREAKS, outcome.streaks),
            ("point", POINTS, outcome.points),
        ):
            unknown = dict.fromkeys([*(column.name for column in columns), "norad_id", "name"])
            for row in rows:
                if row.get("verdict") != "false":
                    self._post(kind, unknown | {"flags": ""} | row | frame)

    def post_alarms(self, alarms: list[Row]) -> list[Row]:
        """Returns those that no run has told of before."""
        news = [alarm for alarm in alarms if self._outbox.is_news(alarm_identity(alarm))]
        for alarm in news:
            self._post("alarm", {column.name: alarm.get(column.name) for column in ALARMS})
        return news

    def _post(self, kind: str, values: Row) -> None:
        if self._command:
            self._outbox.add({"event": kind, "format_version": EVENTS_VERSION} | values)

    def poll(self) -> None:
        """Collect a finished call and start the next if it is due. This never waits."""
        if self._call:
            self._collect(self._call)
        if self._command and not self._call and time.monotonic() >= self._due:
            self._start(self._command)

    def finish(self) -> None:
        """Give the command a little while for what is left, and keep the rest for the next run."""
        if not self._command:
            return
        deadline, failures = time.monotonic() + _GRACE_S, self._failures
        while len(self._outbox) and self._failures <= failures and time.monotonic() < deadline:
            self._due, failures = 0.0, self._failures
            if self._call:
                self._collect(self._call)
            else:
                self._start(self._command)
            time.sleep(_POLL_S)
        if self._call:
            self._outbox.settle(self._call.events, delivered=False)
            self._store.commit()
        self.close()
        if left := len(self._outbox):
            self._note(
                f"warning: {counted(left, 'event')} not delivered, and kept for the next run "
                f"with --on-event"
            )

    def close(self) -> None:
        if self._call:
            if (process := self._call.process).poll() is None:
                kill_session(process)
                process.wait()
            self._call = None

    def _start(self, command: str) -> None:
        self._due = time.monotonic() + _INTERVAL_S
        events = self._outbox.oldest(self._at_once)
        if not events:
            return
        self._store.commit()  # so that a kill cannot undo what the command is told
        try:
            # A file, unlike a pipe, never blocks its writer.
            with tempfile.TemporaryFile() as lines:
                lines.write("".join(f"{line}\n" for line in events.values()).encode())
                lines.seek(0)
                # Windows splits a command line itself, and a backslash is no escape there.
                words = command if sys.platform == "win32" else shlex.split(command)
                process = subprocess.Popen(words, stdin=lines, start_new_session=True)
        except OSError as error:
            self._settle(list(events), f"cannot be started: {error.strerror}")
        else:
            self._call = _Call(process, list(events), time.monotonic())

    def _collect(self, call: _Call) -> None:
        status, took_s = call.process.poll(), time.monotonic() - call.started
        if status is None and took_s < _LONGEST_CALL_S:
            return
        self.close()
        self._at_once = min(_GROWTH * self._at_once, _MOST_AT_ONCE) if status == 0 else 1
        if status is None:
            self._settle(call.events, f"was stopped after {_LONGEST_CALL_S:g} s")
        else:
            self._settle(call.events, f"ended with status {status}" if status else "")

    def _settle(self, events: list[int], fault: str) -> None:
        self._outbox.settle(events, delivered=not fault)
        self._store.commit()
        if fault and not self._failures:
            self._note(f"warning: the --on-event command {fault}; its events are kept for it")
        elif self._failures and not fault:
            self._note("the --on-event command works again")
        self._failures = self._failures + 1 if fault else 0
        if fault:
            pause_s = _INTERVAL_S * 2 ** min(self._failures, 16)
            self._due = time.monotonic() + min(pause_s, _LONGEST_PAUSE_S)


def alarm_identity(alarm: Row) -> str:
    """What stays the same as an alarm's extent and message grow with later frames."""
    return f"{alarm['raised_file']} {alarm['raised_time']}"
