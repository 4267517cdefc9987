"""The output folder: the names of its files, and the errors of its disk."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from streaks.common.text import utc_now
from streaks.runs.records import FrameAddress, RunError
from streaks.tables.rows import storable

STORE_NAME = "streaks.sqlite"
FAILURES_LOG = "failures.log"
EXPORT = "export"
PICTURES = "pictures"
STAGES = "stages"
STAGE_INSTRUMENT = "streaks --stages"  # in the header of a stage's image, wherever it is copied
_LONGEST_NAME_BYTES = 200  # leaves room for suffixes within the usual limit of 255


def frame_name(address: FrameAddress) -> PurePosixPath:
    """A relative path of this frame's own, such as `tonight-5f3a9c01/m31.fits.hdu2`."""
    path = address.file.path
    name = _tidy(path.name)
    if name != path.name:
        name += f"-{_digest(path)}"
    name += f".hdu{address.hdu}" if address.hdu else ""
    name += f".plane{address.plane}" if address.plane else ""
    return PurePosixPath(f"{_tidy(path.parent.name)}-{_digest(path.parent)}", name)


def picture_name(address: FrameAddress) -> str:
    return f"{PICTURES}/{frame_name(address)}.png"


def is_stage_image(path: Path) -> bool:
    """Whether a file lies among the stages of any run, which early releases did not mark."""
    return any(is_stages_folder(folder) for folder in path.parents)


def is_stages_folder(folder: Path) -> bool:
    return folder.name == STAGES and folder.with_name(STORE_NAME).is_file()


def _tidy(name: str) -> str:
    plain = "".join(c if c.isprintable() else "_" for c in name.lstrip("."))
    return plain.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:8]


def log_failure(folder: Path, heading: str, traceback: str) -> None:
    """Add a failure, with its traceback if it has one, to the folder's log."""
    entry = f"{utc_now()} {storable(heading)}\n"
    entry += "".join(f"    {storable(line)}\n" for line in traceback.splitlines())
    with (folder / FAILURES_LOG).open("a", encoding="utf-8") as log:
        log.write(entry)


@contextmanager
def explained_errors(folder: Path) -> Iterator[None]:
    """Turn a full or failing disk into one clear line."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(
            f"cannot write to {folder}: {cause}. Check its free space and permissions, then "
            f"repeat the command: it goes on from the frames already stored"
        ) from error
    except sqlite3.DatabaseError as error:
        raise RunError(f"the store in {folder} is damaged: {error}") from error
