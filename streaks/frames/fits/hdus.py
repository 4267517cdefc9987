"""The HDUs of a file, and their stored values.

astropy steps over an HDU's data, and so decompresses them, before its caller sees the header.
Walking the file here lets the size limit act first, and keeps the whole HDUs of a file that is
cut short. Tiles are still decompressed by astropy.
"""

from __future__ import annotations

import bz2
import gzip
import io
import math
import re
import stat
import tempfile
import warnings
import zlib
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from streaks.frames.fits.header import CARD_LENGTH, Header
from streaks.frames.frame import FrameError

BLOCK = 2880
_MAX_HEADER_BLOCKS = 3000  # 108,000 cards
_MAX_HDUS = 100_000
_MAX_PLANES = 1_000_000
_CHUNK = 1 << 22
_KEPT_IN_MEMORY = 1 << 28  # of a decompressed file; the rest goes to a temporary file
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_END = "END".ljust(8)
_STREAM_ERRORS = (OSError, EOFError, zlib.error)
TILE_KEYS = re.compile(
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|T(TYPE|FORM)\d+|Z(NAXIS|TILE|NAME|VAL)\d*"
    r"|Z(IMAGE|CMPTYPE|BITPIX|QUANTIZ|DITHER0|BLANK|SCALE|ZERO|MASKCMP)"
)
_EMPTY_PRIMARY = "".join(
    card.ljust(CARD_LENGTH)
    for card in (f"SIMPLE  = {'T':>20}", f"BITPIX  = {8:>20}", f"NAXIS   = {0:>20}", "END")
).ljust(BLOCK)


@dataclass(frozen=True)
class Hdu:
    index: int
    header: Header
    shape: tuple[int, ...] = ()  # of the image, slowest axis first; empty if there is none
    tiled: bool = False
    data_start: int = 0
    data_size: int = 0
    damage: str = ""  # why its data cannot all be read


class FitsFile:
    """An open file. With `keep_data` false, a gzip or bzip2 file yields its headers alone."""

    def __init__(self, path: Path, max_megapixels: float, *, keep_data: bool = True) -> None:
        self._max_pixels = max_megapixels * 1e6
        self._resources = ExitStack()
        self._tiles: dict[int, Any] = {}
        try:
            self._open(path, keep_data)
            self.hdus = self._walk()
        except BaseException as error:
            self.close()
            if isinstance(error, _STREAM_ERRORS):
                raise FrameError(_describe(error)) from error
            raise

    def close(self) -> None:
        self._tiles.clear()
        self._resources.close()

    def stored(self, hdu: Hdu, plane: int | None = None) -> np.ndarray:
        """A new array of an image's values, or one plane's, before BSCALE and BZERO."""
        if hdu.tiled:
            return self._untile(hdu, plane)
        shape = hdu.shape if plane is None else hdu.shape[-2:]
        dtype = np.dtype(_TYPES[hdu.header.integer("BITPIX") or 0])
        size = math.prod(shape) * dtype.itemsize
        start = hdu.data_start + (plane or 0) * size
        if start + size > self._length:
            raise FrameError(hdu.damage)
        values = np.empty(shape, dtype)
        try:
            self._data.seek(start)
            count = cast(io.BufferedIOBase, self._data).readinto(values.reshape(-1).view("u1").data)
        except OSError as error:
            raise FrameError(_describe(error)) from error
        if count < size:
            raise FrameError("the file was truncated while it was being read")
        # Assigning a flat array to its own swapped view is in place, and faster than byteswap.
        native = values.view(dtype.newbyteorder("="))
        native.reshape(-1)[:] = values.reshape(-1)
        return native

    def _open(self, path: Path, keep_data: bool) -> None:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
            raise FrameError("not a regular file")
        if status.st_size == 0:
            raise FrameError("the file is empty")
        enter: Any = self._resources.enter_context
        self._stream: IO[bytes] = enter(path.open("rb"))
        self._data = self._stream
        magic = self._stream.read(3)
        self._stream.seek(0)
        self._packed = magic.startswith((b"\x1f\x8b", b"BZh"))
        self._length = 0 if self._packed else status.st_size
        self._spooling = self._packed and keep_data
        if self._packed:
            unpacker = bz2 if magic == b"BZh" else gzip
            self._stream = enter(unpacker.open(self._stream))
        if self._spooling:
            self._data = enter(tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY))  # noqa: SIM115

    def _walk(self) -> list[Hdu]:
        hdus: list[Hdu] = []
        while not (hdus and hdus[-1].damage):
            if len(hdus) > _MAX_HDUS:
                raise FrameError(f"the file has more than {_MAX_HDUS} HDUs")
            try:
                hdu = self._read_header(len(hdus))
            except (FrameError, EOFError) as error:
                if not hdus:
                    raise
                return [*hdus, Hdu(len(hdus), Header({}), damage=_describe(error))]
            if hdu is None:
                break
            self._check_size(hdu)
            hdus.append(replace(hdu, damage=self._pass_data(hdu)))
        return hdus

    def _take(self, size: int) -> bytes:
        taken = self._stream.read(size)
        if self._packed:
            self._length += len(taken)
        if self._spooling:
            self._data.write(taken)
        return taken

    def _read_header(self, index: int) -> Hdu | None:
        block = self._take(BLOCK).decode("latin-1")
        if index == 0 and not block.startswith("SIMPLE"):
            raise FrameError("not a FITS file: it does not begin with SIMPLE")
        if index > 0 and not (block and "XTENSION".startswith(block[:8])):
            return None  # the end, or padding that some programs leave after it
        cards: list[str] = []
        for _ in range(_MAX_HEADER_BLOCKS):
            if len(block) < BLOCK:
                raise FrameError(f"the file is truncated in the header of HDU {index}")
            for offset in range(0, BLOCK, CARD_LENGTH):
                card = block[offset : offset + CARD_LENGTH]
                if card[:8].replace("\0", " ") == _END:
                    return _lay_out(index, Header.from_cards(cards), self._stream.tell())
                cards.append(card)
            block = self._take(BLOCK).decode("latin-1")
        raise FrameError(f"the header of HDU {index} has no END card")

    def _check_size(self, hdu: Hdu) -> None:
        # A plain cube is read a plane at a time, so only a plane has to fit.
        by_plane = (
            not (self._packed or hdu.tiled) and hdu.data_start + hdu.data_size <= self._length
        )
        shape = hdu.shape[-2:] if by_plane and hdu.shape[-1:] != (3,) else hdu.shape
        check_size(shape, self._max_pixels / 1e6)
        if (self._packed or hdu.tiled) and hdu.data_size > 16 * self._max_pixels:
            raise FrameError(
                f"HDU {hdu.index} claims {hdu.data_size} bytes, more than [frames] "
                "max_megapixels allows"
            )
        if hdu.shape[-1:] != (3,) and math.prod(hdu.shape[:-2]) > _MAX_PLANES:
            raise FrameError(f"HDU {hdu.index} claims more than {_MAX_PLANES} planes")

    def _pass_data(self, hdu: Hdu) -> str:
        """Step to the next header. Returns the damage found on the way."""
        end = hdu.data_start + hdu.data_size
        padded = end + -end % BLOCK
        if self._packed:
            try:
                while self._length < padded and self._take(min(_CHUNK, padded - self._length)):
                    pass
            except EOFError as error:
                return _describe(error)
        else:
            self._stream.seek(min(padded, self._length))
        if self._length >= end:  # missing padding loses nothing
            return ""
        held = self._length - hdu.data_start
        return f"the file is truncated: HDU {hdu.index} has {held} of its {hdu.data_size} bytes"

    def _untile(self, hdu: Hdu, plane: int | None) -> np.ndarray:
        if hdu.damage:
            raise FrameError(hdu.damage)
        try:
            with warnings.catch_warnings(action="ignore"):
                image = self._tiled_image(hdu)
                if plane is None or len(hdu.shape) == 2:
                    values = image.section[...]
                else:
                    values = image.section[tuple(map(int, np.unravel_index(plane, hdu.shape[:-2])))]
        except Exception as error:  # the codecs raise kinds of their own
            raise FrameError(f"the tiles of HDU {hdu.index} are corrupt: {error}") from error
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def _tiled_image(self, hdu: Hdu) -> Any:
        from astropy.io import fits

        if hdu.index in self._tiles:
            return self._tiles[hdu.index]
        # astropy is shown the cards of the table and its tiles alone, and so leaves the values
        # unscaled and trips over no other card.
        cards = [
            f"{key:8}={rest}"[:CARD_LENGTH].ljust(CARD_LENGTH)
            for key, rest in hdu.header.cards.items()
            if TILE_KEYS.fullmatch(key)
        ]
        text = "".join(cards) + _END
        self._data.seek(hdu.data_start)
        parts = [(_EMPTY_PRIMARY + text + " " * (-len(text) % BLOCK)).encode("ascii", "replace")]
        parts += [self._data.read(hdu.data_size), bytes(-hdu.data_size % BLOCK)]
        image = fits.open(io.BytesIO(b"".join(parts)), do_not_scale_image_data=True)[1]
        if len(hdu.shape) > 2:  # its other planes come next
            self._tiles[hdu.index] = image
        return image


def check_size(shape: tuple[int, ...], max_megapixels: float) -> None:
    if math.prod(shape) > max_megapixels * 1e6:
        raise FrameError(
            f"an image of {' x '.join(map(str, reversed(shape)))} pixels is over the limit of "
            f"{max_megapixels:g} megapixels ([frames] max_megapixels)"
        )


def _lay_out(index: int, header: Header, data_start: int) -> Hdu:
    bitpix = header.integer("BITPIX")
    if bitpix not in _TYPES:
        raise FrameError(f"HDU {index} has an impossible BITPIX: {header.text('BITPIX')!r}")
    shape = _axes(index, header, "NAXIS")
    groups = index == 0 and shape[-1:] == (0,) and bool(header.flag("GROUPS"))
    count = math.prod(shape[:-1] if groups else shape) if shape else 0
    kind = header.text("XTENSION").upper() if index else "IMAGE"
    if groups or kind != "IMAGE":
        count += max(header.integer("PCOUNT") or 0, 0)
        count *= max(header.integer("GCOUNT") or 1, 1)
    tiled = kind == "BINTABLE" and bool(header.flag("ZIMAGE"))
    if tiled:
        shape = _axes(index, header, "ZNAXIS")
    if 0 in shape or not (tiled or kind in ("IMAGE", "IUEIMAGE")):
        shape = ()
    return Hdu(index, header, shape, tiled, data_start, count * abs(bitpix) // 8)


def _axes(index: int, header: Header, key: str) -> tuple[int, ...]:
    def count(key: str, most: float) -> int:
        value = header.integer(key)
        if value is None or not 0 <= value <= most:
            raise FrameError(f"HDU {index} has an impossible {key}: {header.text(key)!r}")
        return value

    return tuple(count(f"{key}{axis}", 1e18) for axis in range(count(key, 9), 0, -1))


def _describe(error: BaseException) -> str:
    if isinstance(error, FrameError):
        return str(error)
    if isinstance(error, EOFError):
        return "the file is truncated: its compressed stream ends early"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot be read: {error.strerror}"
    return f"the compressed stream is corrupt: {error}"
