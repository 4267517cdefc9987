"""Which files of a watched folder have stopped changing.

A file has settled once it has stopped changing. A scan costs the same however many have: a folder
is listed only when it changes, and only a few of the settled files are checked again each time.
"""

import logging
import os
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from streaks.frames.discovery import is_frame_name, is_unread_image, tell_of_unread
from streaks.report.page import VIEWS_FOLDER
from streaks.runs.folder import EXPORT, PICTURES
from streaks.runs.inputs import holds_drawings, signature
from streaks.runs.records import InputFile, Signature

_log = logging.getLogger(__name__)

# A file that is cut short may be a stalled copy. It counts as failed after this many settling
# times, and is still taken up again if it grows later.
_TRUNCATED_SETTLE_FACTOR = 10
# Each scan checks the newest of the settled files again, and some of the others in rotation.
_NEWEST_RECHECKED = 50
_OTHERS_RECHECKED = 50
# A folder's time may be too coarse to show a second change, and FAT does not keep one at all. So a
# folder that seems unchanged is still listed, after this long for each name in it.
_RELIST_S_PER_NAME = 0.001


@dataclass(slots=True)
class _Seen:
    signature: Signature
    since: float
    incomplete: bool = False


@dataclass(slots=True)
class _Folder:
    mtime_ns: int = -1
    due: float = 0.0
    names: set[str] = field(default_factory=set)
    subfolders: set[Path] = field(default_factory=set)
    holds_wcs_files: bool = False


class Arrivals:
    """Polls, as network shares send no events. Their clocks may be off, so it uses its own."""

    def __init__(self, folder: Path, out: Path, settle_s: float) -> None:
        self._top, self._settle_s = folder, settle_s
        self._own = {out.resolve() / name for name in (EXPORT, PICTURES, VIEWS_FOLDER)}
        self._folders: dict[Path, _Folder] = {}
        self._seen: dict[Path, _Seen] = {}
        self._unsettled: set[Path] = set()
        self._newest: deque[Path] = deque(maxlen=_NEWEST_RECHECKED)
        self._rotation: list[Path] = []

    def scan(self, now: float) -> list[InputFile]:
        """The files that have become ready, oldest first. Each version of one is returned once."""
        self._walk(self._top, now, set())
        self._rotation = self._rotation or list(self._seen)
        others, self._rotation[-_OTHERS_RECHECKED:] = self._rotation[-_OTHERS_RECHECKED:], []
        ready = []
        for path in {*self._unsettled, *self._newest, *others}:
            seen = self._look_at(path, now)
            if seen is None or path not in self._unsettled:
                continue
            if now - seen.since >= self._settle_s * (
                _TRUNCATED_SETTLE_FACTOR if seen.incomplete else 1
            ):
                self._unsettled.remove(path)
                ready.append(InputFile(path, seen.signature, provisional=not seen.incomplete))
        ready.sort(key=lambda file: (file.signature.mtime_ns, file.path))
        self._newest.extend(file.path for file in ready)
        return ready

    def put_back(self, incomplete: Iterable[Path]) -> None:
        for path in incomplete:
            self._seen[path].incomplete = True
            self._unsettled.add(path)

    def _look_at(self, path: Path, now: float) -> _Seen | None:
        folder = self._folders[path.parent]
        try:
            current = signature(path, folder.holds_wcs_files)
        except OSError:  # renamed or removed since it was listed
            self._seen.pop(path, None)
            self._unsettled.discard(path)
            folder.names.discard(path.name)
            return None
        if path not in self._seen or self._seen[path].signature != current:
            self._seen[path] = _Seen(current, now)
            self._unsettled.add(path)
        return self._seen[path]

    def _walk(self, path: Path, now: float, visited: set[object]) -> None:
        status = path.stat()
        # Links can form a loop. Some network shares give no inode numbers.
        identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
        if identity in visited:
            return
        visited.add(identity)
        folder = self._folders.setdefault(path, _Folder())
        if folder.mtime_ns != status.st_mtime_ns or now >= folder.due:
            self._list(path, folder)
            folder.mtime_ns = status.st_mtime_ns
            folder.due = now + _RELIST_S_PER_NAME * len(folder.names)
        for subfolder in sorted(folder.subfolders):
            try:
                self._walk(subfolder, now, visited)
            except (FileNotFoundError, NotADirectoryError):
                folder.subfolders.remove(subfolder)
                folder.names.discard(subfolder.name)
            except OSError as error:
                _log.warning("%s: not searched: %s", subfolder, error.strerror)

    def _list(self, path: Path, folder: _Folder) -> None:
        names = set(os.listdir(path))  # noqa: PTH208 (a Path each is slow)
        new, folder.names = names - folder.names, names
        tell_of_unread(filter(is_unread_image, new))
        for name in new:
            entry = path / name
            with suppress(OSError):
                if name.startswith(".") or entry in self._own or holds_drawings(entry):
                    continue
                if entry.is_dir():
                    folder.subfolders.add(entry)
                elif is_frame_name(name) and not self._is_alias(entry):
                    self._unsettled.add(entry)
                folder.holds_wcs_files |= name.lower().endswith(".wcs")

    def _is_alias(self, path: Path) -> bool:
        """A link, such as latest.fits, to a frame that is found under its own name."""
        if not path.is_symlink():
            return False
        target = Path(os.path.realpath(path))
        return target.is_relative_to(self._top) and is_frame_name(target.name)
