"""What workers, the store and the terminal exchange. Plain data, cheap to send."""

from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streaks.tables import Row

if TYPE_CHECKING:
    from streaks.frames.reader import ImageEntry

_JD_OF_J2000 = 2451545.0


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


class Placement(NamedTuple):
    """What the choice of neighbours needs of a frame. A million of these fit in memory."""

    camera: str  # with filter and chip; empty for what is no image of the sky
    rows: int
    columns: int
    exposure_s: float | None
    time_s: float | None  # since J2000
    ra_deg: float | None
    dec_deg: float | None
    scale_deg: float | None


def chip_number(hdu: int) -> int:
    """HDU 0 and HDU 1 count as one chip, since fpack moves an image from the one to the other."""
    return max(hdu, 1)


def placement(entry: "ImageEntry") -> Placement:
    info, time = entry.info, entry.info.time_mid
    (rows, columns), (ra, dec) = entry.shape, info.pointing_deg or (None, None)
    usable = rows > 0 and not (entry.skip_reason or entry.damage)
    return Placement(
        f"{info.camera}|{info.filter}|{chip_number(info.hdu)}" if usable else "",
        rows,
        columns,
        info.exposure_s,
        None if time is None else float((time.jd1 - _JD_OF_J2000) + time.jd2) * 86400,
        ra,
        dec,
        entry.info.scale_deg,
    )


class Stale(IntEnum):
    """What a frame needs short of a new search. Each includes those before it."""

    NOTHING = 0
    LINES = 1  # measuring the lines that a person has marked true
    HEADER = 2  # working out the time, the site and the zero point again
    SOLUTION = 3  # solving it again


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
