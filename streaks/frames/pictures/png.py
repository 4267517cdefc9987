"""PNG. A copy has new pixel chunks, and all other chunks as they were."""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np
from PIL import Image, PngImagePlugin

from streaks.frames.frame import FrameError
from streaks.frames.pictures.exif import exif_cards, exif_tags
from streaks.frames.pictures.picture import (
    Edit,
    PictureFile,
    as_header,
    colours_first,
    frame_shape,
)
from streaks.frames.pictures.stretch import STRETCH_KEY, stretch_cards

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_LAYOUT = struct.Struct(">2I5B")  # of IHDR: size, depth, colour type, and three methods
_PALETTE = 3
_SAMPLES = {0: 1, 2: 3, _PALETTE: 3, 4: 2, 6: 4}  # by colour type
_OF_A_PALETTE = (b"PLTE", b"tRNS", b"bKGD", b"hIST", b"sBIT")
_SUB_FILTER = 1  # each byte less that of the pixel to its left
_ROWS_AT_ONCE = 256


class PngFile(PictureFile):
    kind, may_hide_stretch = "PNG", True

    def open(self) -> None:
        # Image.open would apply Pillow's own size limit in place of ours.
        with PngImagePlugin.PngImageFile(self.path) as picture:
            info, exif = picture.info, Image.Exif()
        with self.path.open("rb") as file:
            chunks = {name: (start, size) for name, start, size in _chunks(file)}
            self._layout = _LAYOUT.unpack(_read(file, *chunks[b"IHDR"]))
            if b"eXIf" in chunks:  # Pillow would decode the pixels to find one that follows them
                exif.load(_read(file, *chunks[b"eXIf"]))
        columns, rows, bits, colour_type = self._layout[:4]
        shape = frame_shape(rows, columns, _SAMPLES[colour_type])
        cards = exif_cards(*exif_tags(exif), shape)
        cards |= stretch_cards(bits, _SAMPLES[colour_type], cards, info.get("icc_profile"))
        if "srgb" in info or round(info.get("gamma", 1), 1) != 1:
            cards[STRETCH_KEY] = True
        self.add_image(
            shape,
            as_header(cards),
            skip_reason="a plot" * str(info.get("Software")).startswith("Matplotlib"),
            damage="the file is truncated: it has no end" * (b"IEND" not in chunks),
        )

    def decode(self, index: int, plane: int) -> np.ndarray:
        return colours_first(self._samples())

    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        values = edit(0, 0)
        columns, rows, bits, colour_type = self._layout[:4]
        if _SAMPLES[colour_type] in (2, 4):
            samples = np.array(self._samples())
            colours_first(samples)[...] = values
        else:
            samples = np.moveaxis(values.reshape(-1, rows, columns), 0, -1)
        # A palette or a few bits cannot hold the new values.
        is_widened = colour_type == _PALETTE or bits < 8
        colour_type = 2 if colour_type == _PALETTE else colour_type
        yield SIGNATURE
        yield _chunk(b"IHDR", _LAYOUT.pack(columns, rows, max(bits, 8), colour_type, 0, 0, 0))
        pixels = _pixel_chunks(samples)
        with self.path.open("rb") as file:
            for name, start, size in _chunks(file):
                if name == b"IDAT":
                    yield from pixels  # which is spent after the first of these chunks
                elif name == b"IEND":
                    yield _chunk(b"tEXt", b"Comment\0" + note.encode()) + _chunk(name, b"")
                elif name != b"IHDR" and not (is_widened and name in _OF_A_PALETTE):
                    yield _chunk(name, _read(file, start, size))

    def _samples(self) -> np.ndarray:
        """Rows, columns and samples. Pillow keeps 8 bits of a colour, so it is asked twice."""
        bits, colour_type = self._layout[2:4]
        if bits < 16:
            with PngImagePlugin.PngImageFile(self.path) as picture:
                mode = ("L", "LA", "RGB", "RGBA")[_SAMPLES[colour_type] - 1]
                return np.atleast_3d(np.asarray(picture.convert(mode)))
        if _SAMPLES[colour_type] == 1:
            return self._unpacked().astype(np.uint16)[..., None]
        if _SAMPLES[colour_type] == 2:  # its four bytes are taken as four colours
            return self._unpacked("RGBA").view(">u2")
        mode = "RGBA"[: _SAMPLES[colour_type]]
        return self._unpacked().astype(np.uint16) << 8 | self._unpacked(f"{mode};16L")

    def _unpacked(self, raw_mode: str = "") -> np.ndarray:
        with PngImagePlugin.PngImageFile(self.path) as picture:
            if raw_mode:
                (tile,) = picture.tile
                is_named = hasattr(tile, "_replace")  # from Pillow 11 on
                picture.tile = [tile._replace(args=raw_mode) if is_named else (*tile[:3], raw_mode)]  # type: ignore[list-item]
            return np.asarray(picture)


def _chunks(file: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """The name of each chunk, and the start and size of its data."""
    position, name = len(SIGNATURE), b""
    length = file.seek(0, os.SEEK_END)
    while name != b"IEND" and position + 8 <= length:
        size, name = struct.unpack(">I4s", _read(file, position, 8))
        yield name, position + 8, size
        position += size + 12


def _read(file: IO[bytes], start: int, size: int) -> bytes:
    if start + size > file.seek(0, os.SEEK_END):
        raise FrameError("the file is truncated")
    file.seek(start)
    return file.read(size)


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def _pixel_chunks(samples: np.ndarray) -> Iterator[bytes]:
    # Noise has no repeats to look for, and looking would take most of the time.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    for top in range(0, len(samples), _ROWS_AT_ONCE):
        part = samples[top : top + _ROWS_AT_ONCE]
        octets = np.ascontiguousarray(part, part.dtype.newbyteorder(">")).view(np.uint8)
        steps = np.diff(octets, axis=1, prepend=np.uint8(0)).reshape(len(part), -1)
        yield _chunk(b"IDAT", packer.compress(np.insert(steps, 0, _SUB_FILTER, axis=1).tobytes()))
    yield _chunk(b"IDAT", packer.flush())
