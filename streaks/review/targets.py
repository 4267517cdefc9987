"""From NAME:ID on the command line to a frame and a row."""

import math
import os
import re
from pathlib import Path

from streaks.common.text import counted
from streaks.runs.lines import Ends
from streaks.runs.records import FrameAddress, Outcome, SetupError
from streaks.runs.store.database import Store
from streaks.tables import Row
from streaks.tables.rows import storable

_PART_OF_A_FILE = re.compile(r"(.+)\[(\d{1,9})(?:,(\d{1,9}))?\]")
_MOST_SHOWN = 3


def find_row(store: Store, target: str) -> tuple[Outcome, Row]:
    """The ID is a streak's or a point's, or r1, r2 and so on for the rejected candidates."""
    name, _, number = target.rpartition(":")
    if not name or not re.fullmatch(r"r?[0-9]{1,9}", number):
        raise SetupError(f"expected NAME:ID, such as m31.fits:2 or m31.fits:r1, not {target!r}")
    outcome = store.outcome(find_frame(store, name))
    rows = {str(row["id"]): row for row in outcome.streaks + outcome.points}
    rows |= {f"r{rank}": row for rank, row in enumerate(outcome.rejected, 1)}
    if number not in rows:
        points = f", {counted(len(outcome.points), 'point')}" if outcome.points else ""
        raise SetupError(
            f"{name} has no {number}: it has {counted(len(outcome.streaks), 'streak')}{points} and "
            f"{counted(len(outcome.rejected), 'rejected candidate')}"
        )
    return outcome, rows[number]


def find_line(store: Store, target: str) -> tuple[Outcome, Ends]:
    name, _, numbers = target.rpartition(":")
    try:
        x0, y0, x1, y1 = map(float, numbers.split(","))
    except ValueError:
        x0 = y0 = x1 = y1 = math.nan
    if not name or not math.isfinite(x0 + y0 + x1 + y1):
        raise SetupError(f"expected NAME:X0,Y0,X1,Y1 in pixels, not {target!r}")
    return store.outcome(find_frame(store, name)), (x0, y0, x1, y1)


def find_frame(store: Store, name: str) -> FrameAddress:
    """By a file's path or the end of it, with [HDU] or [HDU,PLANE] where it has several frames."""
    found = _in_files_named(store, name)
    if not found and (parts := _PART_OF_A_FILE.fullmatch(name)):
        place = int(parts[2]), int(parts[3] or 0)
        found = [address for address in _in_files_named(store, parts[1]) if address[1:] == place]
    if not found:
        raise SetupError(f"{store.folder} holds no searched frame named {name}")
    if len(found) > 1:
        some = ", ".join(f"{at.file.path}[{at.hdu},{at.plane}]" for at in found[:_MOST_SHOWN])
        raise SetupError(f"{name} may mean {len(found)} frames: name one, such as {some}")
    return found[0]


def _in_files_named(store: Store, name: str) -> list[FrameAddress]:
    path = Path(name)
    tail = storable(os.sep + str(path))
    found = store.addresses("substr(name, -length(?)) = ?", tail, tail)
    if found or "\0" in name:
        return found
    whole = Path(os.path.realpath(path.parent), path.name)
    return store.addresses("name IN (?, ?)", storable(name), storable(str(whole)))
