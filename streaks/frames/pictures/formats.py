"""Which files are pictures, and the reader of each. A reader is imported when it is first used."""

from importlib import import_module
from pathlib import Path

from streaks.frames.discovery import PICTURE_FORMATS
from streaks.frames.fits.hdus import FitsFile
from streaks.frames.fits.layout import Image, find_images
from streaks.frames.frame import FrameError
from streaks.frames.pictures.picture import PictureFile

_BY_START = {
    b"XISF0100": "Xisf",
    b"\x89PNG": "Png",
    b"\xff\xd8\xff": "Jpeg",
    b"LUCAM-RECORDER": "Ser",
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "Tiff"),
}
_FITS_STARTS = (b"SIMPLE", b"\x1f\x8b", b"BZh")


def open_images(
    path: Path, max_megapixels: float, *, keep_data: bool = True
) -> tuple[FitsFile | PictureFile, list[Image]]:
    """An open file of any format, and its images."""
    if picture := _open_picture(path, max_megapixels):
        return picture, picture.images
    file = FitsFile(path, max_megapixels, keep_data=keep_data)
    return file, find_images(file.hdus)


def _open_picture(path: Path, max_megapixels: float) -> PictureFile | None:
    """The open picture, or None for a file that is left to the FITS reader and its errors.

    The content decides, except for camera raw files, most of which begin as a TIFF does.
    """
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            return None
        with path.open("rb") as file:
            start = file.read(16)
    except OSError:
        return None
    if not start or start.startswith(_FITS_STARTS):
        return None
    by_suffix = PICTURE_FORMATS.get(path.suffix.lower())
    name = next((name for magic, name in _BY_START.items() if start.startswith(magic)), "")
    if by_suffix == "Raw" and name in ("", "Tiff"):
        name = "Raw"
    elif by_suffix == "Ser":  # some programs put their own name first
        name = name or "Ser"
    if not name and by_suffix:
        raise FrameError(f"not a {by_suffix.upper()} file: it does not begin as one")
    if not name:
        return None
    module = import_module(f"streaks.frames.pictures.{name.lower()}")
    return getattr(module, f"{name}File")(path, max_megapixels)
