"""What workers, the store and the terminal exchange. Plain data, cheap to send."""

from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from streaks.tables import Row


class RunError(Exception):
    """The run cannot go on. What it had finished is kept."""


class SetupError(RunError):
    """The run cannot start as it was called."""


class Signature(NamedTuple):
    """What tells that a file has changed."""

    size: int
    mtime_ns: int
    wcs_mtime_ns: int = 0  # of the .wcs file beside it, if there is one


UNREACHABLE = Signature(-1, 0)  # of a path that could not even be looked at


@dataclass(frozen=True)
class InputFile:
    path: Path  # absolute
    signature: Signature  # taken before reading, so that a later write counts as a change
    named: bool = False  # given by name and not by folder: searched even if a bias, dark or flat
    provisional: bool = False  # perhaps still being written: a failure is not recorded


class FrameAddress(NamedTuple):
    file: InputFile
    hdu: int = 0
    plane: int = 0


class Stale(IntEnum):
    """What a frame needs short of a new search. Each includes those before it."""

    NOTHING = 0
    LINES = 1  # that a person has called true are to be measured
    HEADER = 2  # the time, the site or the zero point
    SOLUTION = 3


class Solved(NamedTuple):
    """A frame whose stars have places on the sky."""

    address: FrameAddress
    row: tuple[tuple[str, object], ...]  # of frames.ecsv
    stars: bytes


@dataclass(frozen=True)
class Outcome:
    """All that is kept of one frame. The rows are those of the tables."""

    address: FrameAddress
    status: str  # ok, failed or skipped
    message: str = ""
    measures: Row = field(default_factory=dict)
    streaks: list[Row] = field(default_factory=list)
    rejected: list[Row] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    views: dict[str, bytes] = field(default_factory=dict)  # for the report
    picture: bytes | None = None
    stages: dict[str, bytes] = field(default_factory=dict)  # by file name
    points: list[Row] = field(default_factory=list)
    stars: bytes | None = None  # for a new calibration
    stale: Stale = Stale.NOTHING
    traceback: str = ""  # of a failure
