"""Which frames are stacked together, and when."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from streaks.common.derived import changed_sources, made_from
from streaks.config import Config
from streaks.runs.inputs import Signatures
from streaks.runs.lines import has_flag
from streaks.runs.planning.neighbours import choose_neighbours
from streaks.runs.records import FrameAddress, InputFile, Outcome, Placement, chip_number
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store
from streaks.runs.store.verdicts import Verdicts
from streaks.runs.tasks.requests import StackFrames
from streaks.tables import Row

_FEWEST_FRAMES = 3
_SOURCES = "stack_made_from"  # a key in a frame's record
_NO_SKY = {"slew", "spectrum"}  # the flags of frames that show no field of stars
_ADVISED_SIZE = 8
_FRAMES_FOR_ADVICE = 2000  # of an archive, the first so many show what it holds
_LONGEST_PAUSE_S = 3600.0  # within a series that is worth the advice


class Stacks:
    """Cuts each field's frames, in order of time, into stacks of N.

    A frame has `n_stacked` in its record once a stack of it is stored, so a run can resume. The
    last few frames of a field are made up to N with frames that have been stacked already.
    """

    def __init__(self, store: Store, config: Config, note: Callable[[str], None]) -> None:
        self._store, self._config, self._note = store, config, note
        self._tried: set[FrameAddress] = set()  # by this run: a failure is left to the next
        self._said: set[str] = set()

    def are_due(self, files: Iterable[InputFile], is_final: bool = True) -> bool:
        """`is_final` says that no more frames are to be waited for."""
        return bool(self._config.run.stack) and any(self._groups(files, is_final))

    def take(self, files: Iterable[InputFile], is_final: bool) -> Iterator[StackFrames]:
        """One round of tasks, no two of which share a frame."""
        for group in list(self._groups(files, is_final)):
            self._tried.update(group)
            stored = list(map(self._store.outcome, group))
            outcomes = tuple(map(self._without_stack_verdicts, stored))
            yield StackFrames(outcomes, self._config, Checklist.sources(stored))

    def _without_stack_verdicts(self, outcome: Outcome) -> Outcome:
        """A verdict on a piece of an earlier stack does not vouch for one frame's own fit of it."""
        on_pieces = [verdict for verdict in Verdicts(self._store).of(outcome) if verdict.is_stacked]
        rows = [
            row | {"verdict": None} if any(v.distance(row) < math.inf for v in on_pieces) else row
            for row in outcome.streaks
        ]
        return replace(outcome, streaks=rows)

    def allow_again(self, addresses: Iterable[FrameAddress]) -> None:
        self._tried.difference_update(addresses)

    def with_sources(self, stacked: list[Outcome]) -> list[Outcome]:
        """A frame that holds a piece records the files from which its stacks were made."""
        sources = made_from(**self._fingerprints(str(each.address.file.path) for each in stacked))
        return [
            replace(
                each, measures=each.measures | {_SOURCES: each.measures.get(_SOURCES, {}) | sources}
            )
            if any(row.get("stack_track") for row in each.streaks + each.points)
            else each
            for each in stacked
        ]

    def outdated(self, files: Iterable[InputFile]) -> list[FrameAddress]:
        """The frames with pieces that rest on a file which has since been replaced."""
        signatures = Signatures()
        return [
            address
            for address, record in self._usable(files)
            if changed_sources(record.get(_SOURCES), **self._fingerprints(record.get(_SOURCES, ())))
            and signatures.is_unchanged(address.file)
        ]

    def _fingerprints(self, paths: Iterable[str]) -> dict[str, str]:
        """A file that is no longer in the store was only renamed, so it is left out."""
        return {path: known for path in paths if (known := self._store.fingerprint(Path(path)))}

    def _groups(self, files: Iterable[InputFile], is_final: bool) -> Iterator[list[FrameAddress]]:
        size, records = self._config.run.stack, dict(self._usable(files))
        places = {address: _placement(record) for address, record in records.items()}
        addresses = sorted(places, key=lambda at: (places[at].time_s, str(at.file.path), at[1:]))
        waiting = {at for at in addresses if "n_stacked" not in records[at]} - self._tried
        if not waiting:
            return
        taken: set[FrameAddress] = set()
        nearest = choose_neighbours(map(places.__getitem__, addresses), 2 * (size - 1))
        signatures = Signatures()
        for address, indices in zip(addresses, nearest, strict=True):
            if address not in waiting or address in taken:
                continue
            others = [addresses[index] for index in indices]
            others.sort(key=lambda at: at not in waiting or at in taken)
            group = [
                at for at in (address, *others[: size - 1]) if signatures.is_unchanged(at.file)
            ]
            is_full = len(group) == size and waiting.issuperset(group)
            if len(group) < _FEWEST_FRAMES and is_final:
                self._say_once(f"have fewer than {_FEWEST_FRAMES - 1} others of their field")
            elif address in group and (is_full or is_final) and taken.isdisjoint(group):
                taken.update(group)
                yield group

    def _usable(self, files: Iterable[InputFile]) -> Iterator[tuple[FrameAddress, Row]]:
        for path in {file.path for file in files}:
            signature = self._store.signature(path)
            for key, (status, record) in self._store.frames_of(path).items():
                if not (signature and status == "ok" and "placement" in record):
                    continue
                if not (record.get("time_mid") and record.get("exposure")):
                    self._say_once("lack a time or an exposure time")
                elif has_flag(record, *_NO_SKY):
                    self._say_once("are slews or spectra")
                else:
                    yield FrameAddress(InputFile(path, signature), *key), record

    def _say_once(self, lack: str) -> None:
        if lack not in self._said:
            self._said.add(lack)
            self._note(f"warning: some frames {lack}, and are not stacked")


def stacking_advice(frames: Iterable[Row]) -> str:
    """What stacking would add to a run with these rows of frames.ecsv; nothing without a series."""
    rows = [
        row
        for row in islice(frames, _FRAMES_FOR_ADVICE)
        if all(map(row.get, ("time_mid", "exposure", "width")))
        and not has_flag(row, "trailed_stars", *_NO_SKY)
    ]
    places = [
        Placement(
            f"{row.get('camera')}|{row.get('filter')}|{chip_number(row['hdu'])}",
            *(row["height"], row["width"], row["exposure"], _time_s(row)),
            *(row.get("pointing_ra"), row.get("pointing_dec"), None),
        )
        for row in rows
    ]
    size, times = 0, list(map(_time_s, rows))
    for time, nearest in zip(times, choose_neighbours(places, _ADVISED_SIZE - 1), strict=True):
        size = max(size, 1 + sum(abs(times[n] - time) < _LONGEST_PAUSE_S for n in nearest))
    if size < _FEWEST_FRAMES:
        return ""
    return (
        f"The frames hold a series of one field: --stack {size} would also find objects that move "
        "without trailing, and fainter trails"
    )


def _placement(record: Row) -> Placement:
    """With the time as it is now known: the settings may have given one since the search."""
    return Placement(*record["placement"])._replace(time_s=_time_s(record))


def _time_s(record: Row) -> float:
    minute, _, seconds = record["time_mid"].rpartition(":")  # datetime knows no leap second
    return datetime.fromisoformat(minute).replace(tzinfo=UTC).timestamp() + float(seconds)
