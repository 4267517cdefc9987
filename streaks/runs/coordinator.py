"""A run: takes files, has the workers search those not yet done, and stores what they find."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from streaks.runs.control import Observer, Request, StopSwitch
from streaks.runs.events import Courier
from streaks.runs.folder import log_failure
from streaks.runs.inputs import Signer
from streaks.runs.neighbours import Placement, choose_neighbours
from streaks.runs.pool.choice import Pool
from streaks.runs.pool.dispatch import Dispatcher
from streaks.runs.pool.process import Failure
from streaks.runs.records import UNREACHABLE, FrameAddress, InputFile, Outcome
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import STALE, Store
from streaks.runs.tasks import requests
from streaks.runs.tasks.listing import Listing
from streaks.runs.tasks.requests import ListFrames, Revise, Search
from streaks.text import counted

_COMPILE_TIMEOUT_S = 1800


class Run:
    def __init__(
        self, request: Request, store: Store, pool: Pool, observer: Observer, stop: StopSwitch
    ) -> None:
        self.config, self.store, self.observer, self.stop = request.config, store, observer, stop
        self.recorded = 0  # frames, by this run
        self.between_frames: Callable[[], None] = lambda: None
        self.named: Callable[[Outcome], Outcome] = lambda outcome: outcome
        self.courier = Courier(request.config.run.on_event, store, observer.note)
        self.stale = {_key(address) for address in store.addresses(STALE)}  # to revise in this run
        self._pool, self._stages = pool, request.stages
        self._checklist = Checklist(store)
        self._dispatcher = Dispatcher(pool, self.heartbeat)

    def heartbeat(self) -> None:
        self.stop.check()
        self._checklist.commit_if_due()
        self.courier.tend()
        self.between_frames()

    def is_done(self, file: InputFile) -> bool:
        return not self._stages and self._checklist.is_done(file)

    def start_workers(self, meanwhile: Callable[[], object]) -> None:
        """Start them all at once, and have one compile the kernels for the rest if need be."""
        if not self._pool.size:
            self.observer.note("waiting for the cluster's first worker")
        for _ in range(self._pool.size - 1):
            self._pool.submit(requests.needs_compiling, _COMPILE_TIMEOUT_S)
        probe = self._pool.submit(requests.needs_compiling, _COMPILE_TIMEOUT_S)
        meanwhile()
        if self._dispatcher.wait_for(probe) is True:
            self.observer.note("compiling the search for this machine; it is needed only once")
            self._dispatcher.wait_for(
                self._pool.submit(requests.compile_kernels, _COMPILE_TIMEOUT_S)
            )

    def stop_workers(self) -> None:
        self._pool.close()

    def report_unreachable(self, path: Path, cause: str) -> None:
        """Listed as failed until the next run. What is known of the file from before is kept."""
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
        placements: dict[FrameAddress, Placement] = {}
        postponed: list[FrameAddress] = []
        listings = (ListFrames(file, self.config, self._stages) for file in files)
        for job, answer in self._dispatcher.answers(listings, self.config.run.timeout_s):
            if isinstance(job, Search):
                self._record(job.address, answer)
                continue
            listing = _as_listing(job.file, answer)
            if job.file.provisional and listing.damage:
                incomplete.append(job.file.path)
                self.observer.expect(-1)
            elif self.config.run.neighbours:
                postponed += self._enter(job.file, listing)
                placements |= listing.waiting
            else:
                unfinished = self._enter(job.file, listing)
                self._dispatcher.add(Search(at, self.config, self._stages) for at in unfinished)
        if postponed:
            for file in done:
                placements |= self._checklist.placements(file)
            searches = self._with_neighbours(set(postponed), placements)
            for job, answer in self._dispatcher.answers(searches, self.config.run.timeout_s):
                self._record(job.address, answer, placements[job.address])
        self._revise()
        self.store.commit()
        return incomplete

    def _revise(self) -> None:
        """Bring the stale frames up to date, each at most once in a run."""
        if not self.stale:
            return
        signer, wanted, self.stale = Signer(), self.stale, set()
        stale = [address for address in self.store.addresses(STALE) if _key(address) in wanted]
        readable = [address for address in stale if signer.is_unchanged(address.file)]
        if lost := len(stale) - len(readable):
            self.observer.note(
                f"warning: the results of {counted(lost, 'frame')} stay as they were under the "
                f"earlier settings, since their files are gone or have changed"
            )
        self.observer.expect(len(readable))
        unmeasured = self._checklist.verdicts.unmeasured
        outcomes = map(self.store.outcome, readable)
        jobs = (Revise(outcome, self.config, tuple(unmeasured(outcome))) for outcome in outcomes)
        for job, answer in self._dispatcher.answers(jobs, self.config.run.timeout_s):
            if isinstance(answer, Failure):  # what was known of the frame is kept
                self._announce(_failed(job.outcome.address, answer))
            else:
                self.observer.revised(self._checklist.record(answer))

    def _enter(self, file: InputFile, listing: Listing) -> list[FrameAddress]:
        """Store a listing, and return the frames that are left to search."""
        self._checklist.enter(file, listing)
        unfinished = listing.waiting if self._stages else self._checklist.unfinished(file)
        left = [address for address in listing.waiting if address in unfinished]
        self.observer.expect(len(left) + len(listing.settled) - 1)
        for outcome in listing.settled:
            self._record(outcome.address, outcome)
        return left

    def _with_neighbours(
        self, wanted: set[FrameAddress], placements: dict[FrameAddress, Placement]
    ) -> Iterator[Search]:
        addresses = sorted(placements, key=lambda at: (str(at.file.path), at.hdu, at.plane))
        chosen = choose_neighbours(
            map(placements.__getitem__, addresses), self.config.run.neighbours
        )
        for address, indices in zip(addresses, chosen, strict=True):
            if address in wanted:
                neighbours = tuple(addresses[index] for index in indices)
                yield Search(address, self.config, self._stages, neighbours)

    def _record(
        self, address: FrameAddress, answer: Outcome | Failure, placement: Placement | None = None
    ) -> None:
        outcome = _failed(address, answer) if isinstance(answer, Failure) else answer
        if outcome.status == "ok" and self._checklist.verdicts.unmeasured(outcome):
            outcome = replace(outcome, is_stale=True)
            self.stale.add(_key(address))
        outcome = self._checklist.record(outcome, placement)
        self.recorded += 1
        self._announce(self.named(outcome))

    def _announce(self, outcome: Outcome) -> None:
        if outcome.status == "failed":
            path, hdu, plane = _key(outcome.address)
            heading = f"{path}, HDU {hdu}, plane {plane}: {outcome.message}"
            log_failure(self.store.folder, heading, outcome.traceback)
        self.courier.post_frame(outcome)
        self.observer.finished(outcome)


def _key(address: FrameAddress) -> tuple[Path, int, int]:
    return address.file.path, address.hdu, address.plane


def _failed(address: FrameAddress, failure: Failure) -> Outcome:
    return Outcome(address, "failed", failure.cause, traceback=failure.traceback)


def _as_listing(file: InputFile, answer: Listing | Failure) -> Listing:
    if isinstance(answer, Failure):
        return Listing(settled=[_failed(FrameAddress(file), answer)])
    return answer
