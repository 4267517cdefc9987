"""Writing files so that a reader finds the old content or the new, never a part."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path


def write_atomically(
    files: Mapping[Path, Iterable[bytes]], *, durable: bool = False, sole_writer: bool = False
) -> None:
    """Replace files, in order, and only once all of them are written.

    If `durable`, even a power cut leaves the old content or the new. The `sole_writer` of a folder
    gives its drafts fixed names, so that what a kill leaves behind is reused.
    """
    writer = "" if sole_writer else f"-{os.getpid()}"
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
            draft.replace(path)
    except BaseException:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
        raise


def is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def write_whole(path: Path, content: bytes) -> None:
    """Write to a path that the user chose. A link, a pipe or a device stays what it is."""
    if is_stream(path):
        path.write_bytes(content)
    else:
        write_atomically({path.resolve(): [content]})
