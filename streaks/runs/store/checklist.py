"""Which frames are done and which are left. It keeps the store and the pictures in step."""

import os
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from streaks.common.derived import MadeFrom, changed_sources, made_from
from streaks.common.files import write_atomically
from streaks.runs.folder import STAGES, frame_name, picture_name
from streaks.runs.records import FrameAddress, InputFile, Outcome, Placement, Stale
from streaks.runs.store.database import Store
from streaks.runs.store.verdicts import Verdicts
from streaks.runs.tasks.listing import Listing
from streaks.tables import Row

_COMMIT_INTERVAL_S = 1.0  # a commit waits for the disk; a kill costs the work since the last


class Checklist:
    def __init__(self, store: Store, *, is_sole_writer: bool = True) -> None:
        self._store, self._is_sole_writer = store, is_sole_writer
        self.verdicts = Verdicts(store)
        self._committed = time.monotonic()

    def is_done(self, file: InputFile) -> bool:
        if self._store.signature(file.path) != file.signature:
            return False
        frames = self._store.frames_of(file.path).values()
        return all(_is_final(status, record, file) for status, record in frames)

    def unfinished(self, file: InputFile) -> set[FrameAddress]:
        frames = self._store.frames_of(file.path).items()
        return {FrameAddress(file, *key) for key, state in frames if not _is_final(*state, file)}

    def placements(self, file: InputFile) -> dict[FrameAddress, Placement]:
        """Of the frames that were searched, which may serve as neighbours with no new listing."""
        return {
            FrameAddress(file, *key): Placement(*record["placement"])
            for key, (_, record) in self._store.frames_of(file.path).items()
            if "placement" in record
        }

    def enter(self, file: InputFile, listing: Listing) -> None:
        """Note a file's frames. Drop what is known of an older content, or under an older name."""
        if self._store.signature(file.path) not in (None, file.signature):
            self.forget(file.path)
        copies = self._store.paths_with_content(listing.fingerprint) if listing.fingerprint else ()
        for path in copies:
            if path != file.path and not os.path.lexists(path):
                self.forget(path)
        addresses = [*listing.waiting, *(outcome.address for outcome in listing.settled)]
        self._store.expect(file, [address[1:] for address in addresses], listing.fingerprint)

    def forget(self, path: Path) -> None:
        for _, record in self._store.frames_of(path).values():
            if "picture" in record:
                (self._store.folder / record["picture"]).unlink(missing_ok=True)
        self._store.forget(path)

    def record(self, outcome: Outcome, placement: Placement | None = None) -> Outcome:
        """Keep an outcome, and return it with the verdicts that were given on its frame."""
        folder, address = self._store.folder, outcome.address
        stages = folder / STAGES / frame_name(address)
        files = {stages / name: [content] for name, content in outcome.stages.items()}
        notes: Row = {"placement": placement} if placement else {}
        if outcome.picture:
            notes["picture"] = picture_name(address)
            files[folder / notes["picture"]] = [outcome.picture]
        if outcome.status == "ok":
            outcome = self.verdicts.applied(outcome)
            if self.verdicts.unmeasured(outcome):
                outcome = replace(outcome, stale=max(outcome.stale, Stale.LINES))
        # Files go first, so that the store never tells of one that is not there.
        write_atomically(files, sole_writer=self._is_sole_writer)
        self._store.record(outcome, **notes)
        return outcome

    @staticmethod
    def sources(stored: Iterable[Outcome]) -> MadeFrom:
        """What a task that rewrites these frames starts from."""
        return made_from(streaks=[outcome.streaks for outcome in stored])

    def is_current(self, sources: MadeFrom, addresses: Iterable[FrameAddress]) -> bool:
        """Whether no review has changed the frames since. None can until the next commit."""
        self._store.hold()
        outcomes = map(self._store.outcome_if_current, addresses)
        return not changed_sources(sources, streaks=[each and each.streaks for each in outcomes])

    def reopen(self, address: FrameAddress) -> None:
        """Drop a frame's outcome, so that it is searched again."""
        (self._store.folder / picture_name(address)).unlink(missing_ok=True)
        self._store.record(Outcome(address, "pending"))

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed >= _COMMIT_INTERVAL_S:
            self._store.commit()
            self._committed = time.monotonic()


def _is_final(status: str, record: Row, file: InputFile) -> bool:
    """A frame that was skipped for its header alone is still searched if its file is named."""
    if status == "skipped":
        was_read = "seconds" in record
        return was_read or not file.named
    return status == "ok"
