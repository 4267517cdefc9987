"""The tasks that a run sends to its workers, and the listing that comes back.

Calling one does the work. It is imported only then, so that only workers load the search.
"""

from dataclasses import dataclass, field

from streaks.config import Config
from streaks.runs.neighbours import Placement
from streaks.runs.records import FrameAddress, InputFile, Outcome


@dataclass(frozen=True)
class Listing:
    """What a file holds: frames yet to search, and frames that are settled already."""

    waiting: dict[FrameAddress, Placement] = field(default_factory=dict)
    settled: list[Outcome] = field(default_factory=list)
    fingerprint: str | None = None
    damage: str = ""  # why the file cannot be read to its end


@dataclass(frozen=True)
class Survey:
    """List a file's frames. A lone frame is searched at once, unless it awaits neighbours."""

    file: InputFile
    config: Config
    stages: bool

    def __call__(self) -> Listing:
        from streaks.runs.work import survey

        return survey(self)


@dataclass(frozen=True)
class Search:
    address: FrameAddress
    config: Config
    stages: bool
    neighbours: tuple[FrameAddress, ...] = ()

    def __call__(self) -> Outcome:
        from streaks.runs.work import search

        return search(self)


def needs_compiling() -> bool:
    from streaks.jit import is_compiled
    from streaks.search.pyramid import scan_windows

    return not is_compiled(scan_windows)


def compile_kernels() -> None:
    from streaks.runs.work import rehearse

    rehearse()
