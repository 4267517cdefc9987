"""A single file that a command writes where the user says."""

from collections.abc import Iterable
from pathlib import Path

from streaks.cli.terminal import SOME_FAILED, fail, say, warn
from streaks.common.files import is_stream, write_whole

_TABLES = ("streaks", "frames", "points", "rejected", "alarms", "identities", "passes")
_RUN_FILES = ("streaks.sqlite", "report.html", *(f"{name}.ecsv" for name in _TABLES))


def check_out_file(option: str, path: Path, inputs: Iterable[Path | None]) -> None:
    if path.is_dir():
        fail(f"{option} {path} must be a file, and is a folder")
    for each in filter(None, inputs):
        if path.resolve() in (each.resolve(), *(each.resolve() / name for name in _RUN_FILES)):
            fail(f"{option} {path} is also an input, and is not overwritten")


def write_out_file(path: Path, content: bytes, summary: Iterable[str]) -> None:
    try:
        write_whole(path, content)
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror or error}", SOME_FAILED)
    tell = warn if is_stream(path) else say  # The stream may be standard output.
    for line in (*summary, f"Wrote {path}"):
        tell(line)
