"""The output folder: the names of its files, and the errors of its disk."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from streaks.runs.records import FrameAddress, RunError

PICTURES = "pictures"
STAGES = "stages"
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


def _tidy(name: str) -> str:
    plain = "".join(c if c.isprintable() else "_" for c in name.lstrip("."))
    return plain.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:8]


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
