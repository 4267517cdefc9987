"""Finding FITS files and pictures by their names."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from streaks.common.text import counted

_log = logging.getLogger(__name__)

_FITS_SUFFIX = re.compile(r"(\.(fits|fit|fts|new))?(\.fz)?(\.(gz|bz2))?$", re.IGNORECASE)
# A bare .gz or .bz2 is taken for FITS, unless the name says what else is inside.
_OTHER_CONTENT = re.compile(
    r"\.(tar|txt|log|csv|ecsv|tsv|json|xml|html|dat|cat|tle|sql|ps|pdf|wcs"
    r"|ser|xisf|tiff?|png|jpe?g)(\.\d+)?$",
    re.IGNORECASE,
)
_PICTURE_NAMES = {
    "Xisf": "xisf",
    "Tiff": "tif tiff",
    "Png": "png",
    "Jpeg": "jpg jpeg",
    "Ser": "ser",
    "Raw": "3fr arw cr2 cr3 crw dng erf iiq kdc mef mrw nef nrw orf pef raf rw2 rwl sr2 srf srw",
}
PICTURE_FORMATS = {
    f".{name}": kind for kind, names in _PICTURE_NAMES.items() for name in names.split()
}
_UNREAD_NAMES = (
    "asdf avi avif bmp exr gif hdf hdr heic heif j2k jp2 jxl mkv mov mp4 pbm pgm ppm psb psd raw "
    "sbig tga webp x3f xcf"
)
_UNREAD_SUFFIXES = {f".{name}" for name in _UNREAD_NAMES.split()}  # of images and videos


def fits_stem(name: str) -> str:
    """A file's name without its FITS and compression suffixes."""
    return _FITS_SUFFIX.sub("", name, count=1)


def frame_stem(name: str) -> str:
    """A file's name without the suffixes of its format."""
    return Path(name).stem if _suffix(name) in PICTURE_FORMATS else fits_stem(name)


def is_frame_name(name: str) -> bool:
    """Whether a file so named is taken from a folder. Hidden files are never whole frames."""
    stem = frame_stem(name)
    if stem == name or name.startswith("."):
        return False
    return name[len(stem) :].lower() not in (".gz", ".bz2") or not _OTHER_CONTENT.search(stem)


def is_unread_image(name: str) -> bool:
    """Whether a file so named is an image or a video, in a format that is not read."""
    packed = Path(name).stem if _suffix(name) in (".gz", ".bz2", ".xz", ".zst", ".zip") else ""
    is_packed_frame = is_frame_name(packed) and not is_frame_name(name)
    return not name.startswith(".") and (_suffix(name) in _UNREAD_SUFFIXES or is_packed_frame)


def tell_of_unread(names: Iterable[str]) -> None:
    if counts := Counter(map(_suffix, names)):
        kinds = ", ".join(f"{count:,} {suffix}" for suffix, count in counts.most_common())
        _log.warning(
            "passed over %s of an image type that is not read (%s): convert to FITS, TIFF or PNG",
            counted(counts.total(), "file"),
            kinds,
        )


def _suffix(name: str) -> str:
    _, dot, ending = name.rpartition(".")
    return dot + ending.lower()


def find_files(
    paths: Iterable[str | os.PathLike[str]], unread: list[Path] | None = None
) -> list[Path]:
    """The files named, whatever their names, and the frames under the folders named.

    Folders are read in name order. A file reached by two ways is listed once. Raises
    FileNotFoundError for a path that does not exist, and OSError for a folder that is named and
    cannot be read. Images in other formats are added to `unread`.
    """
    found: dict[str, Path] = {}
    visited: set[str] = set()
    for path in map(Path, paths):
        if path.is_dir():
            for real, file in _walk(path, visited, [] if unread is None else unread):
                found.setdefault(real, file)
        elif path.exists():
            found.setdefault(os.path.realpath(path), path)
        else:
            raise FileNotFoundError(f"{path}: no such file or folder")
    return list(found.values())


def _walk(folder: Path, visited: set[str], unread: list[Path]) -> Iterator[tuple[str, Path]]:
    """Each file of frames under a folder, after its real path."""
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
                yield from _walk(Path(entry.path), visited, unread)
            elif is_frame_name(entry.name):
                linked = entry.is_symlink()
                target = os.path.realpath(entry) if linked else f"{real}{os.sep}{entry.name}"
                yield target, Path(entry.path)
            elif is_unread_image(entry.name):
                unread.append(Path(entry.path))
        except FileNotFoundError:  # removed while it was being listed
            continue
        except OSError as error:
            _log.warning("%s: not searched: %s", entry.path, error.strerror)
