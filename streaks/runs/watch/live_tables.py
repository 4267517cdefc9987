"""The tables of a run that never ends, kept current without working through old frames again."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import chain, islice, tee
from pathlib import Path

from streaks.runs.hand_edits import warn_of_deleted_rows
from streaks.runs.output.events import alarm_identity
from streaks.runs.output.tables import STORED_TABLES, quality_alarms, table_lines, write_tables
from streaks.runs.output.trails import TrailColumns
from streaks.runs.store.database import Store
from streaks.tables import Row
from streaks.tables.columns import COLUMNS
from streaks.tables.ecsv import ecsv_lines
from streaks.tables.rows import storable

_LEARNING_EXPOSURES = 200  # from which the forecasts learn; earlier ones are dropped
_WATCHED_EXPOSURES = 100  # after those, within which an alarm is raised and followed


class LiveAlarms:
    """Finds alarms among the latest exposures of each camera and filter."""

    def __init__(self) -> None:
        self._series: dict[tuple, dict[tuple[str, int], dict[int, Row]]] = defaultdict(dict)
        self._trimmed: set[tuple] = set()
        self._alarms: dict[str, Row] = {}

    @property
    def rows(self) -> list[Row]:
        return sorted(self._alarms.values(), key=lambda a: (a["time_mid"], a["file"], a["plane"]))

    def add(self, frames: Iterable[Row]) -> None:
        grown = set()
        for frame in frames:
            if frame["status"] == "ok":
                grown.add(key := (frame.get("camera"), frame.get("filter")))
                chips = self._series[key].setdefault((frame["file"], frame["plane"]), {})
                chips[frame["hdu"]] = frame
        for key in grown:
            exposures = self._series[key]
            learning = set(islice(exposures, _LEARNING_EXPOSURES * (key in self._trimmed)))
            rows = (row for chips in exposures.values() for row in chips.values())
            found = [a for a in quality_alarms(rows) if (a["file"], a["plane"]) not in learning]
            later = exposures.keys() - learning
            for identity, alarm in list(self._alarms.items()):
                if (alarm["file"], alarm["plane"]) in later:
                    del self._alarms[identity]
            self._alarms |= {alarm_identity(alarm): alarm for alarm in found}
            for old in list(exposures)[: -_LEARNING_EXPOSURES - _WATCHED_EXPOSURES]:
                del exposures[old]
                self._trimmed.add(key)

    def extend(self, of_the_whole_run: list[Row]) -> bool:
        """Take over the extents of alarms that outlasted the exposures kept here, if any did."""
        longer = {
            identity: alarm
            for alarm in of_the_whole_run
            if (known := self._alarms.get(identity := alarm_identity(alarm)))
            and not known["ended_file"]
            and alarm["n_frames"] > known["n_frames"]
        }
        self._alarms |= longer
        return bool(longer)


class LiveTables:
    """Keeps each file's lines of text, so that writing a table is a mere copy."""

    def __init__(self, store: Store, note: Callable[[str], None]) -> None:
        self._store, self._note = store, note
        self.alarms = LiveAlarms()
        self._lines: dict[str, dict[str, bytes]] = {name: {} for name in STORED_TABLES}
        self._outdated = set(COLUMNS)
        with store.transaction():
            self._edition, self._reviewed = store.edition(), self._reviewed_files()
            self._trails = TrailColumns(store)
            for name in STORED_TABLES:
                self._take(name, store.rows(name))
            self.alarms.add(store.rows("frames"))

    @property
    def is_behind(self) -> bool:
        return bool(self._outdated or self._store.changed) or self._store.edition() != self._edition

    def extend_alarms(self, of_the_whole_run: list[Row]) -> None:
        if self.alarms.extend(of_the_whole_run):
            self._outdated.add("alarms")

    def write(self) -> int:
        """Returns how many files had changed."""
        store = self._store
        with store.transaction(alone=True):
            changed, store.changed = store.changed, set()
            if store.edition() != self._edition:
                before, self._reviewed = self._reviewed, self._reviewed_files()
                changed |= before | self._reviewed
                self._edition = store.edition()
            if "streaks" not in self._outdated and warn_of_deleted_rows(store, self._note):
                self._outdated.add("streaks")
            self._refresh(sorted(changed))
            lines = {name: self._table(name) for name in {*self._outdated, "alarms", "frames"}}
            write_tables(store.folder, lines, durable=False)  # The store can remake them.
        self._outdated.clear()
        return len(changed)

    def _refresh(self, paths: list[Path]) -> None:
        renumbered = self._trails.update(paths)
        for name in STORED_TABLES:
            of_table = sorted({*paths, *renumbered}) if name == "streaks" else paths
            for path in of_table:
                if self._lines[name].pop(storable(str(path)), None):
                    self._outdated.add(name)
            rows = [row for path in of_table for row in self._store.rows(name, path)]
            self._take(name, rows)
            if name == "frames":
                self.alarms.add(rows)

    def _take(self, name: str, rows: Iterable[Row]) -> None:
        rows, again = tee(self._trails.added_to(rows) if name == "streaks" else rows)
        by_file = defaultdict(list)
        for row, line in zip(rows, islice(ecsv_lines(COLUMNS[name], again), 1, None), strict=True):
            by_file[row["file"]].append(line)
            self._outdated.add(name)
        self._lines[name] |= {file: b"".join(lines) for file, lines in by_file.items()}

    def _table(self, name: str) -> Iterable[bytes]:
        if name == "alarms":
            return ecsv_lines(COLUMNS[name], self.alarms.rows)
        lines = self._lines[name]
        return chain(table_lines(self._store, name, ()), map(lines.__getitem__, sorted(lines)))

    def _reviewed_files(self) -> set[Path]:
        judged = self._store.addresses("fingerprint IN (SELECT fingerprint FROM verdicts)")
        return {address.file.path for address in judged}
