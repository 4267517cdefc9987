"""The work that finished frames still need, short of a new search."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from streaks.common.text import counted
from streaks.config import Config
from streaks.runs.control import Observer
from streaks.runs.inputs import Signatures
from streaks.runs.planning.mosaics import Mosaics
from streaks.runs.planning.reference_frames import ReferenceFrames
from streaks.runs.records import FrameAddress, Outcome, Solved, Stale
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import STALE, Store
from streaks.runs.store.verdicts import Verdicts
from streaks.runs.tasks.requests import Revise, Seek


class Revisions:
    """A stale frame is revised once in a run. If it stays stale, the next run tries again."""

    def __init__(self, store: Store, config: Config, observer: Observer) -> None:
        self._store, self._config, self._observer = store, config, observer
        self._stale = set(map(_key, store.addresses(STALE)))
        self._held: set[tuple[Path, int, int]] = set()  # frames whose lines await a stack
        self._released: set[tuple[Path, int, int]] = set()  # frames whose wait is over
        self._references = ReferenceFrames(store, config.frames)
        self._verdicts = Verdicts(store)
        self.mosaics = Mosaics(store)

    @property
    def are_due(self) -> bool:
        return bool(self._stale) or self._references.has_solvable or self.mosaics.are_due

    def note(self, outcome: Outcome, is_new: bool) -> None:
        self._references.note(outcome)
        self.mosaics.note(outcome)
        if is_new:
            self._stale.discard(_key(outcome.address))
            if outcome.stale and self._verdicts.unmeasured(outcome):
                self._stale.add(_key(outcome.address))

    def again(self, addresses: Iterable[FrameAddress]) -> None:
        """Have frames revised once more in this run, if they are stale."""
        self._stale.update(map(_key, addresses))

    def redo(self, task: Revise) -> None:
        """For a task whose frame a review has changed meanwhile, so that its answer is stale."""
        self._observer.expect(-1)
        if isinstance(task, Seek):
            self.mosaics.redo(task.outcome)
        elif not task.references_only:
            self.again([task.outcome.address])
        elif outcome := self._store.outcome_if_current(task.outcome.address):
            self._references.note(outcome)

    def release_lines(self, stacked: Iterable[FrameAddress] | None = None) -> None:
        """Measure the lines that waited for these frames' stacks, or else all that still wait."""
        released = self._held if stacked is None else self._held.intersection(map(_key, stacked))
        self._stale |= released
        self._released |= released
        self._held = self._held - released

    def before_recording(self, outcome: Outcome, is_live: bool) -> Revise | None:
        """A task that may still give a WCS to a frame that has just been searched.

        Reference frames are usually tried at the end. If `is_live`, they are tried now.
        """
        if self._config.frames.solve and outcome.stale is Stale.SOLUTION:
            outcome, references = self._references.choose(outcome, anew=True)
            return Revise(outcome, self._config, references=references, is_new=True)
        return self._solving_task(outcome, is_new=True) if is_live else None

    def _solving_task(self, outcome: Outcome, is_new: bool = False) -> Revise | None:
        outcome, references = self._references.choose(outcome)
        if not references:
            return None
        return Revise(
            outcome, self._config, references=references, references_only=True, is_new=is_new
        )

    def take(self) -> Iterator[Revise]:
        """One round of tasks, whose answers may give rise to another."""
        signatures = Signatures()
        if self._stale:
            tasks = self._of_stale_frames(signatures)
        elif self._references.has_solvable:
            tasks = self._of_unsolved(signatures)
        else:  # last, since it needs each chip's final WCS
            tasks = self._of_mosaics(signatures)
        for task in tasks:
            self._observer.expect(1)
            yield replace(task, made_from=Checklist.sources([task.outcome]))

    def _of_mosaics(self, signatures: Signatures) -> Iterator[Revise]:
        for address, lines in self.mosaics.take():
            if signatures.is_unchanged(address.file):
                yield Seek(self._store.outcome(address), self._config, continuations=tuple(lines))

    def _of_unsolved(self, signatures: Signatures) -> Iterator[Revise]:
        tasks = filter(None, map(self._solving_task, self._references.take_solvable()))
        return (task for task in tasks if signatures.is_unchanged(task.outcome.address.file))

    def _of_stale_frames(self, signatures: Signatures) -> Iterator[Revise]:
        wanted, self._stale = self._stale, set()
        stale = [address for address in self._store.addresses(STALE) if _key(address) in wanted]
        readable = [address for address in stale if signatures.is_unchanged(address.file)]
        if lost := len(stale) - len(readable):
            self._observer.note(
                f"warning: the results of {counted(lost, 'frame')} cannot be brought up to date "
                f"with the settings: their files are gone or have changed"
            )
        for outcome in map(self._store.outcome, readable):
            lines = tuple(self._verdicts.unmeasured(outcome))
            # A stack may find such a line again, and measures it better than its own frame can.
            is_early = self._config.run.stack and "n_stacked" not in outcome.measures
            if lines and is_early and _key(outcome.address) not in self._released:
                self._held.add(_key(outcome.address))
                lines = ()
            references: tuple[Solved, ...] = ()
            if outcome.stale is Stale.SOLUTION:
                outcome, references = self._references.choose(outcome, anew=True)
            yield Revise(outcome, self._config, lines, references)


def _key(address: FrameAddress) -> tuple[Path, int, int]:
    return address.file.path, address.hdu, address.plane
