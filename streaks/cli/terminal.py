"""Lines for the terminal, in which users' text stays text."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import typer

SOME_FAILED = 1
WRONG_CALL = 2

_MOST_RECORDS = 5


def printable(text: object) -> str:
    """One line, with escape codes, line breaks and what the terminal cannot encode spelled out."""
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


def frame_label(path: str | Path, hdu: int, plane: int) -> str:
    """The path from the working folder if it lies within that, and the frame within the file."""
    label = str(path).removeprefix(f"{Path.cwd()}{os.sep}")
    return label + f" HDU {hdu}" * bool(hdu) + f" plane {plane}" * bool(plane)


def object_name(streak: Mapping[str, object]) -> str:
    """The catalogue number and the name, as far as they are known."""
    return " ".join(str(streak[key]) for key in ("norad_id", "name") if streak.get(key))


def say(text: object) -> None:
    """Write a result to standard output."""
    print(printable(text), flush=True)


def warn(text: object) -> None:
    """Write a remark or a problem to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def warn_of_records(warnings: Sequence[str]) -> None:
    """A damaged file may have thousands, of which the first few tell what is wrong."""
    for warning in warnings[:_MOST_RECORDS]:
        warn(f"warning: {warning}")
    if len(warnings) > _MOST_RECORDS:
        warn(f"warning: and {len(warnings) - _MOST_RECORDS} more such records")


def fail(text: object, status: int = WRONG_CALL) -> NoReturn:
    warn(f"error: {text}")
    raise typer.Exit(status)
