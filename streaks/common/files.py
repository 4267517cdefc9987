"""Whole files: read up to a limit, and written so that a reader never finds a part."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

_WAIT_FOR_READER_S = 5.0


def read_whole(path: Path, most_bytes: int, error: type[ValueError] = ValueError) -> bytes:
    """The content of a file or a pipe. Raises `error` with the cause, but not the name."""
    try:
        with path.open("rb") as file:
            fits = os.fstat(file.fileno()).st_size <= most_bytes
            content = file.read(most_bytes + 1) if fits else b""
    except OSError as fault:
        raise error(f"cannot be read: {fault.strerror}") from None
    if not fits or len(content) > most_bytes:
        raise error(f"too large: over the limit of {most_bytes / 2**20:g} MiB")
    return content


def write_atomically(
    files: Mapping[Path, Iterable[bytes]], *, durable: bool = False, sole_writer: bool = False
) -> None:
    """Replace files, in order, and only once all of them are written.

    If `durable`, even a power cut leaves the old content or the new. The `sole_writer` of a folder
    gives its drafts fixed names, so that what a kill leaves behind is reused.
    """
    writer = "" if sole_writer else f"-{os.getpid()}-{threading.get_native_id()}"
    drafts = {path: path.with_name(f".draft{number}{writer}") for number, path in enumerate(files)}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.writelines(files[path])
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            _replace(draft, path)
    except BaseException:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
        raise


def _replace(draft: Path, path: Path) -> None:
    """Windows replaces no file that is open, so a reader is given a moment to finish."""
    deadline = time.monotonic() + _WAIT_FOR_READER_S
    while sys.platform == "win32" and time.monotonic() < deadline:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.05)
    draft.replace(path)


def is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def write_whole(path: Path, content: bytes) -> None:
    """Write to a path that the user chose. A link, a pipe or a device stays what it is."""
    if is_stream(path):
        path.write_bytes(content)
    else:
        write_atomically({path.resolve(): [content]})
