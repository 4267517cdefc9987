"""A run: takes files, has the workers search those not yet done, and stores what they find."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from streaks.common.text import counted
from streaks.runs.control import Observer, Request, StopSwitch
from streaks.runs.folder import log_failure
from streaks.runs.output.events import EventSender
from streaks.runs.planning.neighbours import choose_neighbours
from streaks.runs.planning.revisions import Revisions
from streaks.runs.planning.stacks import Stacks
from streaks.runs.pool.choice import Pool, widened
from streaks.runs.pool.dispatch import Dispatcher
from streaks.runs.pool.process import Failure, Task
from streaks.runs.records import UNREACHABLE, FrameAddress, InputFile, Outcome, Placement
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store
from streaks.runs.tasks.listing import Listing
from streaks.runs.tasks.requests import (
    ListFrames,
    ListUncompiled,
    Search,
    StackFrames,
    compiling_tasks,
)

_COMPILE_TIMEOUT_S = 1800

Placements = dict[FrameAddress, Placement]


class Run:
    def __init__(
        self, request: Request, store: Store, pool: Pool, observer: Observer, stop: StopSwitch
    ) -> None:
        self.config, self.store, self.observer, self.stop = request.config, store, observer, stop
        self.recorded = 0  # frames, by this run
        self.between_frames: Callable[[], None] = lambda: None
        self.named: Callable[[Outcome], Outcome] = lambda outcome: outcome
        self.events = EventSender(request.config.run.on_event, store, observer.note)
        self.revisions = Revisions(store, request.config, observer)
        self.stacks = Stacks(store, request.config, observer.note)
        # In a live run each frame is announced when it is done, so it needs its WCS by then.
        self.is_live = bool(request.config.run.on_event)
        self._pool, self._stages = pool, request.stages
        self._checklist = Checklist(store)
        self._dispatcher = Dispatcher(pool, self.heartbeat)

    def heartbeat(self) -> None:
        self.stop.check()
        self._checklist.commit_if_due()
        self.events.poll()
        self.between_frames()

    def is_done(self, file: InputFile) -> bool:
        return not self._stages and self._checklist.is_done(file)

    def start_workers(self, meanwhile: Callable[[], object]) -> None:
        """Start them all at once, and have the kernels compiled first if need be."""
        if not self._pool.size:
            self.observer.note("waiting for the cluster's first worker")
        question = ListUncompiled(bool(self.config.run.stack))
        probes = [
            self._pool.submit(question, _COMPILE_TIMEOUT_S) for _ in range(self._pool.size or 1)
        ]
        meanwhile()
        kernels = self._dispatcher.wait_for(probes[-1])
        if kernels and not isinstance(kernels, Failure):
            self.observer.note("compiling the search for this machine; it is needed only once")
            with widened(self._pool):
                tasks = compiling_tasks(kernels)
                for future in [self._pool.submit(task, _COMPILE_TIMEOUT_S) for task in tasks]:
                    self._dispatcher.wait_for(future)

    def stop_workers(self) -> None:
        self._pool.close()

    def report_unreachable(self, path: Path, cause: str) -> None:
        """List the path as failed until the next run, unless the store has results for it."""
        outcome = Outcome(FrameAddress(InputFile(path, UNREACHABLE)), "failed", cause)
        if self.store.signature(path) is None:
            self._checklist.enter(outcome.address.file, Listing(settled=[outcome]))
            self._checklist.record(outcome)
        self.observer.expect(1)
        self._announce(outcome)

    def process(self, files: Sequence[InputFile], done: Iterable[InputFile] = ()) -> list[Path]:
        """Search the unfinished frames of `files`. Those of `done` may serve as neighbours.

        Returns the provisional files that turned out incomplete, of which nothing is stored.
        """
        self.observer.expect(len(files))
        incomplete: list[Path] = []
        placements: Placements = {}
        postponed: list[FrameAddress] = []
        listings = (ListFrames(file, self.config, self._stages) for file in files)
        for job, answer in self._listings(listings, placements):
            listing = _as_listing(job.file, answer)
            if job.file.provisional and listing.damage:
                incomplete.append(job.file.path)
                self.observer.expect(-1)
            elif self.config.run.is_of_series:
                postponed += self._enter(job.file, listing)
                placements |= listing.waiting
            else:
                unfinished = self._enter(job.file, listing)
                self._dispatcher.add(Search(at, self.config, self._stages) for at in unfinished)
        if postponed:
            for file in done if self.config.run.neighbours else ():
                placements |= self._checklist.placements(file)
            self._perform(self._with_neighbours(set(postponed), placements), placements)
        self._revise()
        return incomplete

    def stack(self, files: Sequence[InputFile], is_final: bool) -> None:
        """Stack the searched frames of `files`; unless `is_final`, only where there are enough."""
        timeout_s = self.config.run.timeout_s * self.config.run.stack
        if outdated := self.stacks.outdated(files):
            for address in outdated:
                self._checklist.reopen(address)
            again = {address.file.path: address.file for address in outdated}
            self.process(list(again.values()), (file for file in files if file.path not in again))
        while self.stacks.are_due(files, is_final):
            tasks = self.stacks.take(files, is_final)
            for job, answer in self._dispatcher.answers(tasks, timeout_s):
                self._take_stack(job, answer)
        if is_final:
            self.revisions.release_lines()
        self._revise()

    def retry_archive(self) -> None:
        """For a run that does not end: solve again the frames that the Gaia archive has failed."""
        if self.config.frames.gaia_query:
            from streaks.calibration.solver import ASKED_AGAIN

            self.revisions.again(self.store.addresses("instr(record, ?)", ASKED_AGAIN))
            self._revise()

    def _take_stack(self, job: StackFrames, answer: list[Outcome] | Failure) -> None:
        first = job.outcomes[0].address
        if isinstance(answer, Failure):
            self._announce(_failed(first, replace(answer, cause=f"its stack: {answer.cause}")))
            return
        addresses = [outcome.address for outcome in answer]
        self.stacks.allow_again(addresses)
        if not self._checklist.is_current(job.made_from, addresses):
            return  # They are stacked again, with what the reviewer has done meanwhile.
        self.revisions.release_lines(addresses)
        for before, outcome in zip(job.outcomes, self.stacks.with_sources(answer), strict=True):
            self.revisions.note(outcome := self._checklist.record(outcome), is_new=False)
            known = {row["id"] for row in before.streaks + before.points}
            streaks, points = (
                [row for row in rows if row["id"] not in known]
                for rows in (outcome.streaks, outcome.points)
            )
            self.events.post_frame(self.named(replace(outcome, streaks=streaks, points=points)))
        rows = [row for outcome in answer for row in outcome.streaks + outcome.points]
        movers = {row.get("stack_track") for row in rows} - {None}
        left_out = sum(not outcome.measures["n_stacked"] for outcome in answer)
        if movers or left_out:
            stack = f"stack of {len(answer)} frames from {first.file.path.name}"
            omitted = f"; {left_out} left out, see frames.ecsv" if left_out else ""
            self.observer.note(f"{stack}: {counted(len(movers), 'object')}{omitted}")

    def _revise(self) -> None:
        while self.revisions.are_due:
            self._perform(self.revisions.take(), {})
        self.revisions.mosaics.conclude()
        self.store.commit()

    def _listings(
        self, tasks: Iterable[Task], placements: Placements
    ) -> Iterator[tuple[ListFrames, Listing | Failure]]:
        """Run the tasks. Yield the answers that list a file's frames, and record the others."""
        for job, answer in self._dispatcher.answers(tasks, self.config.run.timeout_s):
            if isinstance(job, ListFrames):
                yield job, answer
            elif isinstance(job, Search):
                outcome = _failed(job.address, answer) if isinstance(answer, Failure) else answer
                self._take(outcome, placements.get(job.address))
            elif job.is_new:
                outcome = job.outcome if isinstance(answer, Failure) else answer
                self._record(outcome, placements.get(outcome.address))
            elif isinstance(answer, Failure):  # what was known of the frame is kept
                self._announce(_failed(job.outcome.address, answer))
            elif not self._checklist.is_current(job.made_from, [job.outcome.address]):
                self.revisions.redo(job)
            else:
                self.revisions.note(outcome := self._checklist.record(answer), is_new=False)
                self.observer.revised(outcome)

    def _perform(self, tasks: Iterable[Task], placements: Placements) -> None:
        deque(self._listings(tasks, placements), maxlen=0)

    def _enter(self, file: InputFile, listing: Listing) -> list[FrameAddress]:
        """Store a listing, and return the frames that are left to search."""
        self._checklist.enter(file, listing)
        unfinished = listing.waiting if self._stages else self._checklist.unfinished(file)
        left = [address for address in listing.waiting if address in unfinished]
        self.observer.expect(len(left) + len(listing.settled) - 1)
        for outcome in listing.settled:
            self._take(outcome)
        return left

    def _with_neighbours(
        self, wanted: set[FrameAddress], placements: Placements
    ) -> Iterator[Search]:
        addresses = sorted(placements, key=lambda at: (str(at.file.path), at.hdu, at.plane))
        chosen = choose_neighbours(
            map(placements.__getitem__, addresses), self.config.run.neighbours
        )
        for address, indices in zip(addresses, chosen, strict=True):
            if address in wanted:
                neighbours = tuple(addresses[index] for index in indices)
                yield Search(address, self.config, self._stages, neighbours)

    def _take(self, outcome: Outcome, placement: Placement | None = None) -> None:
        if revision := self.revisions.before_recording(outcome, self.is_live):
            self._dispatcher.add([revision])
        else:
            self._record(outcome, placement)

    def _record(self, outcome: Outcome, placement: Placement | None) -> None:
        outcome = self._checklist.record(outcome, placement)
        self.revisions.note(outcome, is_new=True)
        self.recorded += 1
        self._announce(self.named(outcome))

    def _announce(self, outcome: Outcome) -> None:
        if outcome.status == "failed":
            file, hdu, plane = outcome.address
            heading = f"{file.path}, HDU {hdu}, plane {plane}: {outcome.message}"
            log_failure(self.store.folder, heading, outcome.traceback)
        self.events.post_frame(outcome)
        self.observer.finished(outcome)


def _failed(address: FrameAddress, failure: Failure) -> Outcome:
    return Outcome(address, "failed", failure.cause, traceback=failure.traceback)


def _as_listing(file: InputFile, answer: Listing | Failure) -> Listing:
    if isinstance(answer, Failure):
        return Listing(settled=[_failed(FrameAddress(file), answer)])
    return answer
