"""Camera raw files, as the sensor's own mosaic. A copy is FITS, and still a mosaic."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from streaks.frames.frame import FrameError
from streaks.frames.pictures.as_fits import fits_hdu
from streaks.frames.pictures.exif import Tags, exif_cards, exif_tags
from streaks.frames.pictures.picture import (
    Cards,
    Edit,
    PictureFile,
    as_header,
    colours_first,
    from_extra,
)

_METADATA_BYTES = 1 << 22  # at the start of a file, within which cameras put their EXIF


class RawFile(PictureFile):
    kind = "camera raw"

    def open(self) -> None:
        with self._opened() as raw:
            shape = raw.sizes.height, raw.sizes.width
        with self.path.open("rb") as file:
            tags = _tags(file.read(_METADATA_BYTES))
        self._cards = exif_cards(*tags, shape)
        self.add_image(shape, as_header(self._cards))

    def decode(self, index: int, plane: int) -> np.ndarray:
        with self._opened() as raw:
            raw.unpack()
            self._cards |= _sensor_cards(raw)
            values = raw.raw_image_visible.copy()
        return values if values.ndim == 2 else colours_first(values)

    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        values = edit(0, 0)  # which also finds the sensor's cards
        yield fits_hdu(values, self._cards, note, is_first=True)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        rawpy = from_extra("rawpy", "raw", self.kind)
        with rawpy.RawPy() as raw:
            try:
                raw.open_file(str(self.path))
            except rawpy.LibRawFileUnsupportedError:
                raise FrameError("not a raw file of a camera that LibRaw knows") from None
            yield raw


def _sensor_cards(raw: Any) -> Cards:
    cards: Cards = {"SATURATE": raw.white_level}
    if raw.raw_pattern is not None and len(raw.raw_pattern) > 1:
        side = len(raw.raw_pattern)
        colours = raw.raw_colors_visible[:side, :side].flat
        cards["BAYERPAT"] = "".join(chr(raw.color_desc[colour]) for colour in colours)
    return cards


def _tags(start: bytes) -> tuple[Tags, Tags]:
    """Most raw files are laid out as TIFF. The others hold TIFF directories, or a JPEG."""
    if start[4:8] == b"ftyp":  # Canon's CR3 has a box for the camera, the exposure and the GPS
        main, exposure, gps = (
            _directories(start.partition(box)[2])[0] for box in (b"CMT1", b"CMT2", b"CMT4")
        )
        return {**main, **exposure}, gps
    if start.startswith(b"FUJIFILM"):
        with suppress(OSError, SyntaxError):
            preview = io.BytesIO(start[int.from_bytes(start[84:88]) :])
            return exif_tags(JpegImagePlugin.JpegImageFile(preview).getexif())
    return _directories(start)


def _directories(content: bytes) -> tuple[Tags, Tags]:
    exif = Image.Exif()
    with suppress(Exception):  # Pillow raises many kinds
        # Olympus and Panasonic have their own number in place of TIFF's 42.
        exif.load((b"II*\0" if content.startswith(b"II") else b"MM\0*") + content[4:])
    return exif_tags(exif)
