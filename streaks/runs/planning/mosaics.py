"""When the chips of a mosaic are searched along the lines of each other's trails."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from streaks.common.derived import digest
from streaks.runs.records import FrameAddress, Outcome
from streaks.runs.store.database import Store

if TYPE_CHECKING:
    from streaks.tracks.seeking import Continuation

_UNFINISHED = "mosaics"  # a note in the store, by which a run that was killed is taken up again


class Mosaics:
    """The exposures of several chips of which a chip has been recorded since the last round."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # The chips of an exposure share a file, or else a time.
        self._chips: dict[tuple, set[tuple[Path, int]]] = defaultdict(set)
        self._due: set[tuple] = set()
        self._tried: set[tuple[FrameAddress, str]] = set()  # A failure is left to the next run.
        self._is_noted = bool(store.noted(_UNFINISHED))
        for address, record in store.frames_with_stars() if self._is_noted else ():
            self._add(address, record)

    @property
    def are_due(self) -> bool:
        return bool(self._due)

    def note(self, outcome: Outcome) -> None:
        self._add(outcome.address, outcome.measures)
        if self._due and not self._is_noted:
            self._set_unfinished(True)

    def redo(self, outcome: Outcome) -> None:
        self._tried = {each for each in self._tried if each[0] != outcome.address}
        self.note(outcome)

    def conclude(self) -> None:
        """For when all the answers have been stored."""
        if self._is_noted and not self._due:
            self._set_unfinished(False)

    def take(self) -> Iterator[tuple[FrameAddress, list[Continuation]]]:
        from streaks.runs.planning.continuations import lines_to_seek  # It loads astropy.

        due, self._due = self._due, set()
        for paths in sorted({tuple(sorted({path for path, _ in self._chips[key]})) for key in due}):
            for address, lines in lines_to_seek(self._store, paths):
                if (address, digest(lines)) not in self._tried:
                    self._tried.add((address, digest(lines)))
                    yield address, lines

    def _set_unfinished(self, is_unfinished: bool) -> None:
        self._is_noted = is_unfinished
        self._store.note(**{_UNFINISHED: {"unfinished": True} if is_unfinished else {}})

    def _add(self, address: FrameAddress, record: dict) -> None:
        if not record.get("outline"):  # Without a place on the sky, no trail can lead onto it.
            return
        file, hdu, plane = address
        for shared in filter(None, (file.path, record.get("time_mid"))):
            chips = self._chips[shared, plane]
            chips.add((file.path, hdu))
            if len(chips) > 1:
                self._due.add((shared, plane))
