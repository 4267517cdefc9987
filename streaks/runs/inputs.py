"""From the paths that the user gave to the files of a run."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from streaks.export.comparisons import COMPARISONS
from streaks.frames.discovery import find_files, tell_of_unread
from streaks.frames.wcs.sidecar import find_wcs_file
from streaks.report.page import VIEWS_FOLDER
from streaks.runs.folder import EXPORT, PICTURES, STORE_NAME, is_stages_folder
from streaks.runs.records import InputFile, Signature


def gather(paths: Iterable[Path], out: Path) -> tuple[list[InputFile], dict[Path, str]]:
    """The files to search, each once, and the paths that cannot be reached, with the cause."""
    files: dict[str, InputFile] = {}
    unreachable: dict[Path, str] = {}
    unread: list[Path] = []
    signatures = Signatures()
    for path in map(_absolute, paths):
        try:
            named = not path.is_dir()
            found = [path] if named else list(_files_under(path, out, unread))
        except OSError as error:
            unreachable[path] = error.strerror or str(error)
            continue
        for member in found:
            try:
                file = InputFile(member, signatures.of(member), named)
            except OSError as error:
                unreachable[member] = error.strerror or str(error)
                continue
            real = os.path.realpath(member)
            if named or real not in files:
                files[real] = file
    tell_of_unread(path.name for path in set(unread) if os.path.realpath(path) not in files)
    return list(files.values()), unreachable


def holds_drawings(folder: Path) -> bool:
    """Whether it is one of the folders in which any run keeps images that are no frames."""
    if folder.name in (PICTURES, VIEWS_FOLDER):
        return folder.with_name(STORE_NAME).is_file()
    return (folder.parent.name, folder.name) == (EXPORT, COMPARISONS) or is_stages_folder(folder)


def _files_under(folder: Path, out: Path, unread: list[Path]) -> Iterator[Path]:
    """The files of frames under a folder, less those that runs wrote."""
    exports = out.resolve() / EXPORT

    @cache
    def is_output(parent: Path) -> bool:
        if parent == folder:
            return parent.is_relative_to(exports)
        return parent == exports or holds_drawings(parent) or is_output(parent.parent)

    return (path for path in find_files([folder], unread) if not is_output(path.parent))


def _absolute(path: Path) -> Path:
    """One spelling from any working folder. A link to a file keeps its own name."""
    if os.path.isdir(path):  # noqa: PTH112 (Path's raises for an overlong name)
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)


class Signatures:
    """The signatures of files, for one pass over them.

    Looking for .wcs files would be most of the cost, so a folder is first checked, once, for any.
    """

    def __init__(self) -> None:
        self._holds_wcs_files = cache(_holds_wcs_files)

    def of(self, path: Path) -> Signature:
        return signature(path, self._holds_wcs_files(path.parent))

    def is_unchanged(self, file: InputFile) -> bool:
        try:
            return self.of(file.path) == file.signature
        except OSError:
            return False


def signature(path: Path, may_have_wcs_file: bool) -> Signature:
    status = path.stat()
    wcs_mtime_ns = 0
    with suppress(OSError):
        if may_have_wcs_file and (wcs_file := find_wcs_file(path)):
            wcs_mtime_ns = wcs_file.stat().st_mtime_ns
    return Signature(status.st_size, status.st_mtime_ns, wcs_mtime_ns)


def _holds_wcs_files(folder: Path) -> bool:
    with suppress(OSError), os.scandir(folder) as entries:
        return any(entry.name.lower().endswith(".wcs") for entry in entries)
    return False
