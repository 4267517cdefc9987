"""A run: takes files, has the workers search those not yet done, and stores what they find."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import streaks
from streaks.config import Config
from streaks.runs import jobs
from streaks.runs.dispatch import Dispatcher
from streaks.runs.folder import explained_errors
from streaks.runs.jobs import Listing, Search, Survey
from streaks.runs.ledger import Ledger
from streaks.runs.neighbours import Placement, choose_neighbours
from streaks.runs.pool import Pool
from streaks.runs.provenance import differences, shaping_settings
from streaks.runs.records import UNREACHABLE, FrameAddress, InputFile, Outcome, SetupError
from streaks.runs.store import Store, sole_writer
from streaks.runs.worker import Failure

_COMPILE_TIMEOUT_S = 1800


class Observer(Protocol):
    """Whoever shows a run's progress."""

    def note(self, text: str) -> None: ...

    def expect(self, frames: int) -> None:
        """This many more frames are to come, or fewer if it is negative."""

    def finished(self, outcome: Outcome) -> None: ...


class Stopped(Exception):
    """The run was asked to stop. The frames in progress are left for the next one."""


@dataclass
class StopSwitch:
    """A plain flag, since a signal handler must not take locks."""

    pressed: bool = False

    def check(self) -> None:
        if self.pressed:
            raise Stopped


class Run:
    """With `stages`, every frame is searched anew and its stages are saved."""

    def __init__(
        self,
        store: Store,
        pool: Pool,
        config: Config,
        observer: Observer,
        stop: StopSwitch,
        *,
        stages: bool = False,
    ) -> None:
        self.store, self.config, self.observer, self.stop = store, config, observer, stop
        self.recorded = 0  # frames, by this run
        self.between_frames: Callable[[], None] = lambda: None
        self._pool, self._stages = pool, stages
        self._ledger = Ledger(store)
        self._dispatcher = Dispatcher(pool, self._heartbeat)

    def _heartbeat(self) -> None:
        self.stop.check()
        self._ledger.commit_if_due()
        self.between_frames()

    def is_done(self, file: InputFile) -> bool:
        return not self._stages and self._ledger.is_done(file)

    def start_workers(self, meanwhile: Callable[[], object]) -> None:
        """Start them all at once, and have one compile the kernels for the rest if need be."""
        if not self._pool.size:
            self.observer.note("waiting for the cluster's first worker")
        for _ in range(self._pool.size - 1):
            self._pool.submit(jobs.needs_compiling, _COMPILE_TIMEOUT_S)
        probe = self._pool.submit(jobs.needs_compiling, _COMPILE_TIMEOUT_S)
        meanwhile()
        if self._dispatcher.wait_for(probe) is True:
            self.observer.note("compiling the search for this machine; it is needed only once")
            self._dispatcher.wait_for(self._pool.submit(jobs.compile_kernels, _COMPILE_TIMEOUT_S))

    def report_unreachable(self, path: Path, cause: str) -> None:
        """Listed as failed until the next run. What is known of the file from before is kept."""
        outcome = Outcome(FrameAddress(InputFile(path, UNREACHABLE)), "failed", cause)
        if self.store.signature(path) is None:
            self._ledger.enter(outcome.address.file, Listing(settled=[outcome]))
            self._ledger.record(outcome)
        self.observer.expect(1)
        self.observer.finished(outcome)

    def process(self, files: Sequence[InputFile], done: Iterable[InputFile] = ()) -> list[Path]:
        """Search the unfinished frames of `files`. Those of `done` may serve as neighbours.

        Returns the provisional files that turned out incomplete, of which nothing is stored.
        """
        self.observer.expect(len(files))
        incomplete: list[Path] = []
        placements: dict[FrameAddress, Placement] = {}
        postponed: list[FrameAddress] = []
        surveys = (Survey(file, self.config, self._stages) for file in files)
        for job, answer in self._dispatcher.answers(surveys, self.config.run.timeout_s):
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
                placements |= self._ledger.placements(file)
            searches = self._with_neighbours(set(postponed), placements)
            for job, answer in self._dispatcher.answers(searches, self.config.run.timeout_s):
                self._record(job.address, answer, placements[job.address])
        self.store.commit()
        return incomplete

    def _enter(self, file: InputFile, listing: Listing) -> list[FrameAddress]:
        """Store a listing, and return the frames that are left to search."""
        self._ledger.enter(file, listing)
        unfinished = listing.waiting if self._stages else self._ledger.unfinished(file)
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
        outcome = (
            Outcome(address, "failed", answer.cause) if isinstance(answer, Failure) else answer
        )
        self._ledger.record(outcome, placement)
        self.recorded += 1
        self.observer.finished(outcome)


def _as_listing(file: InputFile, answer: Listing | Failure) -> Listing:
    if isinstance(answer, Failure):
        return Listing(settled=[Outcome(FrameAddress(file), "failed", answer.cause)])
    return answer


@contextmanager
def open_store(
    out: Path, config: Config, observer: Observer, *, overwrite: bool = False
) -> Iterator[Store]:
    """The store of `out`, for this run alone, and holding no results of other settings."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise SetupError(f"--out must be a folder, and {out} is not one") from None
    except OSError as error:
        raise SetupError(f"cannot create {out}: {error.strerror}") from None
    settings = shaping_settings(config)
    with ExitStack() as stack:
        stack.enter_context(explained_errors(out))
        stack.enter_context(sole_writer(out))
        store = stack.enter_context(closing(Store(out, create=True)))
        store.forget_unreachable()
        changed = differences(store.settings(), settings)
        if changed and store.versions() and not overwrite:
            raise SetupError(
                f"{out} holds results of other settings: {'; '.join(changed)}. Choose another "
                f"--out, or add --overwrite to discard those results"
            )
        if changed or overwrite:
            ledger = Ledger(store)
            for path in store.paths():
                ledger.forget(path)
        if others := store.versions() - {streaks.__version__}:
            observer.note(
                f"{out} holds results of streaks {', '.join(sorted(others))}; "
                f"frames.ecsv gives the version of each frame"
            )
        store.save_settings(settings)
        store.commit()
        yield store
