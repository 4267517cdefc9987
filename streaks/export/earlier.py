"""The files that a run's last export put in a folder, so that the next leaves none behind."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streaks.files import write_atomically

_FORMAT_VERSION = 1


class EarlierExport:
    """A file counts only while it is as it was written: what the user has changed stays."""

    def __init__(self, run: Path, kind: str, folder: Path) -> None:
        self._folder = folder
        place, run = folder.resolve(), run.resolve()
        name = place.relative_to(run) if place.is_relative_to(run) else place  # a run may be moved
        digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:12]
        self._record = run / "export" / f".{kind}-{digest}.json"
        self.files: set[Path] = set()
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # none, or damaged
            listed = json.loads(self._record.read_bytes())["files"].items()
            self.files = {folder / name for name, was in listed if was == _state(folder / name)}

    def replace_with(self, written: Iterable[Path]) -> None:
        states = {str(path.relative_to(self._folder)): _state(path) for path in written}
        for path in self.files - {self._folder / name for name in states}:
            path.unlink(missing_ok=True)
        content = json.dumps({"format_version": _FORMAT_VERSION, "files": states}).encode()
        with suppress(OSError):  # the run's own folder may be read-only
            write_atomically({self._record: [content]})


def _state(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]
