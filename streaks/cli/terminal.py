"""Lines for the terminal, in which users' text stays text."""

import sys
from typing import NoReturn

import typer

SOME_FAILED = 1
WRONG_CALL = 2


def printable(text: object) -> str:
    """One line, with escape codes, line breaks and what the terminal cannot encode spelled out."""
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def say(text: object) -> None:
    """Write a result to standard output."""
    print(printable(text), flush=True)


def warn(text: object) -> None:
    """Write a remark or a problem to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def fail(text: object, status: int = WRONG_CALL) -> NoReturn:
    warn(f"error: {text}")
    raise typer.Exit(status)
