"""The tasks that a run sends to its workers.

Calling one does the work. It is imported only then, so that only workers load the search.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from streaks.common.derived import MadeFrom
from streaks.config import Config
from streaks.runs.lines import Ends
from streaks.runs.records import FrameAddress, InputFile, Outcome, Solved
from streaks.runs.tasks.listing import Listing

if TYPE_CHECKING:
    from streaks.tracks.seeking import Continuation


@dataclass(frozen=True)
class ListFrames:
    """List a file's frames. A lone frame is searched at once, unless it awaits its series."""

    file: InputFile
    config: Config
    stages: bool

    def __call__(self) -> Listing:
        from streaks.runs.tasks.searching import list_frames

        return list_frames(self.file, self.config, self.stages)


@dataclass(frozen=True)
class Search:
    address: FrameAddress
    config: Config
    stages: bool
    neighbours: tuple[FrameAddress, ...] = ()

    def __call__(self) -> Outcome:
        from streaks.runs.tasks.searching import search

        return search(self.address, self.config, self.stages, self.neighbours)


@dataclass(frozen=True)
class Revise:
    outcome: Outcome
    config: Config
    lines: tuple[Ends, ...] = ()
    references: tuple[Solved, ...] = ()
    references_only: bool = False  # all other ways to a WCS have been tried
    is_new: bool = False  # the outcome has not been recorded yet
    made_from: MadeFrom = field(default_factory=dict, compare=False)  # see `Checklist.sources`

    def __call__(self) -> Outcome:
        from streaks.runs.tasks.revising import revise

        return revise(self.outcome, self.config, self.lines, self.references, self.references_only)


@dataclass(frozen=True)
class Seek(Revise):
    """Look for faint pieces along the lines on which other chips' trails go on."""

    continuations: tuple["Continuation", ...] = ()

    def __call__(self) -> Outcome:
        from streaks.runs.tasks.seeking import seek

        return seek(self.outcome, list(self.continuations), self.config)


@dataclass(frozen=True)
class StackFrames:
    outcomes: tuple[Outcome, ...]
    config: Config
    made_from: MadeFrom = field(default_factory=dict, compare=False)  # see `Checklist.sources`

    def __call__(self) -> list[Outcome]:
        from streaks.runs.tasks.stacking import stack_frames

        return stack_frames(self.outcomes, self.config)


@dataclass(frozen=True)
class ListUncompiled:
    stacking: bool

    def __call__(self) -> list[str]:
        from streaks.runs.tasks.compiling import uncompiled

        return uncompiled(self.stacking)


@dataclass(frozen=True)
class Compile:
    kernels: tuple[str, ...]

    def __call__(self) -> None:
        from streaks.runs.tasks.compiling import compile_kernel

        for kernel in self.kernels:
            compile_kernel(kernel)


def compiling_tasks(kernels: Iterable[str]) -> list[Compile]:
    """One for each module, since its kernels share helpers that each worker would compile anew."""
    by_module: dict[str, list[str]] = defaultdict(list)
    for kernel in kernels:
        by_module[kernel.rpartition(".")[0]].append(kernel)
    return [Compile(tuple(names)) for names in by_module.values()]
