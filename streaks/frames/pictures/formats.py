"""Which files are pictures, and the reader of each. A reader is imported when it is first used."""

from importlib import import_module
from pathlib import Path

from streaks.frames.discovery import PICTURE_FORMATS
from streaks.frames.fits.hdus import FitsFile
from streaks.frames.fits.layout import Image, find_images
from streaks.frames.pictures.picture import PictureFile

_BY_START = {
    b"XISF0100": "Xisf",
    b"\x89PNG": "Png",
    b"\xff\xd8\xff": "Jpeg",
    b"LUCAM-RECORDER": "Ser",
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "Tiff"),
}
_COPY_SUFFIXES = {"Jpeg": ".tif", "Ser": ".fits", "Raw": ".fits"}
_FITS_STARTS = (b"SIMPLE", b"\x1f\x8b", b"BZh")


def open_images(
    path: Path, max_megapixels: float, *, keep_data: bool = True
) -> tuple[FitsFile | PictureFile, list[Image]]:
    """An open file of any format, and its images."""
    if name := _format(path):
        module = import_module(f"streaks.frames.pictures.{name.lower()}")
        picture = getattr(module, f"{name}File")(path, max_megapixels)
        return picture, picture.images
    file = FitsFile(path, max_megapixels, keep_data=keep_data)
    return file, find_images(file.hdus)


def copy_suffix(path: Path) -> str:
    """That of a cleaned copy, if it has another format than the file; else nothing."""
    return _COPY_SUFFIXES.get(_format(path), "")


def _format(path: Path) -> str:
    """The picture format, or nothing for a file that is left to the FITS reader and its errors.

    The content decides, except for camera raw files, most of which begin as a TIFF does.
    """
    by_suffix = PICTURE_FORMATS.get(path.suffix.lower(), "")
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            return ""
        with path.open("rb") as file:
            start = file.read(16)
    except OSError:
        return by_suffix
    if not start or start.startswith(_FITS_STARTS):
        return ""
    name = next((name for magic, name in _BY_START.items() if start.startswith(magic)), "")
    return by_suffix if not name or (by_suffix, name) == ("Raw", "Tiff") else name
