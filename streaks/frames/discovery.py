"""Finding FITS files by their names."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

_log = logging.getLogger(__name__)

_FITS_SUFFIX = re.compile(r"(\.(fits|fit|fts|new))?(\.fz)?(\.(gz|bz2))?$", re.IGNORECASE)
# A bare .gz or .bz2 is taken for FITS, unless the name says what else is inside.
_OTHER_CONTENT = re.compile(
    r"\.(tar|txt|log|csv|ecsv|tsv|json|xml|html|dat|cat|tle|sql|ps|pdf|ser|xisf|wcs)(\.\d+)?$",
    re.IGNORECASE,
)


def fits_stem(name: str) -> str:
    """A file's name without its FITS and compression suffixes."""
    return _FITS_SUFFIX.sub("", name, count=1)


def is_fits_name(name: str) -> bool:
    """Whether a file so named is taken from a folder. Hidden files are partial copies or forks."""
    stem = fits_stem(name)
    if stem == name or name.startswith("."):
        return False
    return name[len(stem) :].lower() not in (".gz", ".bz2") or not _OTHER_CONTENT.search(stem)


def find_files(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The files named, whatever their names, and the FITS files under the folders named.

    Folders are read in name order. A file reached by two ways is listed once. Raises
    FileNotFoundError for a path that does not exist, and OSError for a folder that is named and
    cannot be read.
    """
    found: dict[str, Path] = {}
    visited: set[str] = set()
    for path in map(Path, paths):
        if path.is_dir():
            for real, file in _walk(path, visited):
                found.setdefault(real, file)
        elif path.exists():
            found.setdefault(os.path.realpath(path), path)
        else:
            raise FileNotFoundError(f"{path}: no such file or folder")
    return list(found.values())


def _walk(folder: Path, visited: set[str]) -> Iterator[tuple[str, Path]]:
    """Each FITS file under a folder, after its real path."""
    real = os.path.realpath(folder)
    if real in visited:  # links can form a loop
        return
    visited.add(real)
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    for entry in entries:
        if entry.name.startswith("."):
            continue
        try:
            if entry.is_dir():
                yield from _walk(Path(entry.path), visited)
            elif is_fits_name(entry.name):
                linked = entry.is_symlink()
                target = os.path.realpath(entry) if linked else f"{real}{os.sep}{entry.name}"
                yield target, Path(entry.path)
        except FileNotFoundError:  # removed while it was being listed
            continue
        except OSError as error:
            _log.warning("%s: not searched: %s", entry.path, error.strerror)
