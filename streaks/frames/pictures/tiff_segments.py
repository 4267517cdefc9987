"""The strips or tiles of a TIFF page.

Without the large package imagecodecs, tifffile reads neither LZW nor differenced floats, which
photo editors write. Pillow does, but keeps 8 bits of a colour, so it is given plain bytes.
"""

import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import tifffile
from PIL import TiffImagePlugin
from tifffile import COMPRESSION, PLANARCONFIG, PREDICTOR

from streaks.frames.frame import FrameError

_OF_BYTES = (COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.ZSTD)
_Place = tuple[slice, slice, slice]  # rows, columns and samples


def read_samples(page: Any) -> np.ndarray:
    """Rows, columns and samples."""
    size = page.parent.filehandle.size
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > size:
        raise FrameError("the file is truncated in its pixels")
    if page.compression in _OF_BYTES and page.bitspersample == 8 * page.dtype.itemsize:
        return _assembled(page)
    if page.compression == COMPRESSION.JPEG:
        with TiffImagePlugin.TiffImageFile(page.parent.filehandle.path) as picture:
            picture.seek(page.index)
            picture.getexif().pop(TiffImagePlugin.ExifTags.Base.Orientation, None)  # as stored
            return np.atleast_3d(np.asarray(picture))
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise FrameError(f"the TIFF's compression, {name}, needs: pip install imagecodecs")
    separate, _, rows, columns, _ = page.shaped
    values = page.asarray(maxworkers=1).reshape(separate, rows, columns, -1)
    return values[0] if separate == 1 else np.moveaxis(values[..., 0], 0, -1)


def encoded(
    page: Any, samples: np.ndarray, is_packed: bool, is_differenced: bool
) -> Iterator[bytes]:
    """The page's segments with these samples, plain or deflated."""
    for place, shape in _places(page):
        part = samples[place]
        part = np.pad(part, [(0, n - has) for n, has in zip(shape, part.shape, strict=True)])
        if is_differenced:
            part = part.view(f"u{part.itemsize}")
            part = np.diff(part, axis=1, prepend=part.dtype.type(0))
        data = part.astype(part.dtype.newbyteorder(page.parent.byteorder)).tobytes()
        yield zlib.compress(data, 1) if is_packed else data


def _places(page: Any) -> Iterator[tuple[_Place, tuple[int, int, int]]]:
    """Where each segment lies, and its stored shape: a tile may reach past the image."""
    rows, columns = page.imagelength, page.imagewidth
    height = page.tilelength if page.is_tiled else min(page.rowsperstrip, rows)
    width = page.tilewidth if page.is_tiled else columns
    depth = 1 if page.planarconfig == PLANARCONFIG.SEPARATE else page.samplesperpixel
    starts = range(0, page.samplesperpixel, depth), range(0, rows, height), range(0, columns, width)
    for first, top, left in itertools.product(*starts):
        place = np.s_[top : top + height, left : left + width, first : first + depth]
        yield place, (height if page.is_tiled else min(height, rows - top), width, depth)


def _assembled(page: Any) -> np.ndarray:
    file, kind = page.parent.filehandle, page.dtype
    samples = np.zeros((page.imagelength, page.imagewidth, page.samplesperpixel), kind)
    segments = zip(_places(page), page.dataoffsets, page.databytecounts, strict=True)
    for (place, (rows, columns, depth)), offset, size in segments:
        file.seek(offset)
        octets = _unpacked(file.read(size), page.compression, rows, columns * depth * kind.itemsize)
        if page.predictor == PREDICTOR.FLOATINGPOINT:
            # A row holds the differenced first bytes of its values, then the second, and so on.
            octets = octets.reshape(rows, -1, depth).cumsum(axis=1, dtype=np.uint8)
            octets = octets.reshape(rows, kind.itemsize, -1).transpose(0, 2, 1).copy()
            part = octets.view(kind.newbyteorder(">")).reshape(rows, columns, depth)
        else:
            part = octets.view(kind.newbyteorder(page.parent.byteorder))
            part = part.reshape(rows, columns, depth).astype(kind, copy=False)
            if page.predictor == PREDICTOR.HORIZONTAL:
                whole = part.view(f"u{kind.itemsize}")
                part = whole.cumsum(axis=1, dtype=whole.dtype).view(kind)
        target = samples[place]
        target[...] = part[: target.shape[0], : target.shape[1]]
    return samples


def _unpacked(segment: bytes, compression: int, rows: int, row_bytes: int) -> np.ndarray:
    """No more is unpacked than the segment should hold, whatever its stream says."""
    if compression in (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE):
        data = zlib.decompressobj().decompress(segment, rows * row_bytes)
        return np.frombuffer(data, np.uint8).reshape(rows, row_bytes)
    # The tags of a grey TIFF of one strip: size, depth, compression, black, and the strip.
    tags = {256: row_bytes, 257: rows, 258: 8, 259: compression, 262: 1, 273: 8, 279: len(segment)}
    directory = struct.pack("<H", len(tags))
    directory += b"".join(struct.pack("<2H2I", tag, 4, 1, value) for tag, value in tags.items())
    grey = b"II*\0" + struct.pack("<I", 8 + len(segment)) + segment + directory + bytes(4)
    with TiffImagePlugin.TiffImageFile(io.BytesIO(grey)) as picture:
        return np.asarray(picture)
