"""A FITS file with new values in some images, and all else byte for byte as it was."""

from __future__ import annotations

import bz2
import gzip
import io
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from streaks.frames.fits.hdus import BLOCK, TILE_KEYS, Hdu
from streaks.frames.fits.header import CARD_LENGTH

# An HDU's new stored values, and the cards to add, by its index.
NewImage = Callable[[int], tuple[np.ndarray, list[fits.Card]]]

_CHUNK = 1 << 24  # bytes
_END = b"END".ljust(CARD_LENGTH)
_CHECKSUMS = re.compile(r"CHECKSUM|DATASUM|ZHECKSUM|ZDATASUM")
# funpack makes the image's first cards from these, in the order in which it finds them.
_ORDER = (
    r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|T(TYPE|FORM)\d+|ZIMAGE",
    "ZSIMPLE|ZTENSION",
    r"ZBITPIX|ZNAXIS\d*",
    "Z[PG]COUNT|ZEXTEND",
)
_OF_THE_TABLE = re.compile(TILE_KEYS.pattern + r"|T(UNIT|DIM|NULL|SCAL|ZERO)\d+")


def rewritten(
    source: Path, hdus: list[Hdu], edited: Collection[int], new: NewImage
) -> Iterator[bytes]:
    with source.open("rb") as file:
        magic = file.read(2)
        file.seek(0)
        if magic not in (b"\x1f\x8b", b"BZ"):
            yield from _parts(file, hdus, edited, new)
            return
        # This gzip header has no time in it, so that two copies of a frame are alike.
        packer: Any = bz2.BZ2Compressor() if magic == b"BZ" else zlib.compressobj(1, wbits=31)
        with (bz2 if magic == b"BZ" else gzip).open(file) as unpacked:
            yield from map(packer.compress, _parts(unpacked, hdus, edited, new))
        yield packer.flush()


def _parts(
    file: IO[bytes], hdus: list[Hdu], edited: Collection[int], new: NewImage
) -> Iterator[bytes]:
    for hdu in hdus:
        header = file.read(hdu.data_start - file.tell())
        stop = hdu.data_start + hdu.data_size + -hdu.data_size % BLOCK
        if hdu.index in edited:
            stored, cards = new(hdu.index)
            lines = _lines(header) + [card.image.encode() for card in cards]
            yield from (_tiled if hdu.tiled else _plain)(lines, hdu, stored)
            file.seek(stop)
            continue
        yield header
        while chunk := file.read(min(_CHUNK, stop - file.tell())):
            yield chunk
    while chunk := file.read(_CHUNK):
        yield chunk


def _lines(header: bytes) -> list[bytes]:
    """The cards before END, as their own bytes, legal or not."""
    lines = [header[at : at + CARD_LENGTH] for at in range(0, len(header), CARD_LENGTH)]
    return lines[: [_key(line) for line in lines].index("END")]


def _key(line: bytes) -> str:
    return line[:8].rstrip(b" \0").decode("latin-1")


def _header(lines: list[bytes]) -> bytes:
    text = b"".join([*lines, _END])
    return text + b" " * (-len(text) % BLOCK)


def _plain(lines: list[bytes], hdu: Hdu, stored: np.ndarray) -> Iterator[bytes]:
    flat, step = stored.reshape(-1), _CHUNK // stored.itemsize
    kind = stored.dtype.newbyteorder(">")
    data = (flat[at : at + step].astype(kind).tobytes() for at in range(0, len(flat), step))
    padding = bytes(-stored.nbytes % BLOCK)
    if hdu.header.first("CHECKSUM", "DATASUM"):
        content = b"".join([_header(lines), *data, padding])
        summed = (fits.ImageHDU if hdu.index else fits.PrimaryHDU).fromstring(
            content, do_not_scale_image_data=True
        )
        summed.add_checksum(when="of the cleaned data")
        yield summed.header.tostring().encode("ascii", "replace")
        yield content[len(_header(lines)) :]
    else:
        yield _header(lines)
        yield from data
        yield padding


def _rank(line: bytes) -> int:
    key = _key(line)
    return next((k for k, keys in enumerate(_ORDER) if re.fullmatch(keys, key)), len(_ORDER))


def _tiled(lines: list[bytes], hdu: Hdu, stored: np.ndarray) -> Iterator[bytes]:
    """Floats are packed without loss, since rounding them anew would change every pixel.

    astropy packs the bare values. Each of its versions would rewrite the other cards differently.
    """
    is_rice = hdu.header.text("ZCMPTYPE").startswith("RICE") and stored.dtype.kind != "f"
    packed = fits.CompImageHDU(
        stored, compression_type="RICE_1" if is_rice else "GZIP_2", quantize_level=0
    )
    output = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(output)
    content = output.getvalue()[BLOCK:]
    table = _lines(content[: 4 * BLOCK])
    kept = [line for line in table if _OF_THE_TABLE.fullmatch(_key(line))]
    kept += [
        line
        for line in lines
        if not (_OF_THE_TABLE.fullmatch(_key(line)) or _CHECKSUMS.fullmatch(_key(line)))
    ]
    if stored.dtype.kind != "f":
        kept += [line for line in lines if _key(line) == "ZBLANK"]
    yield _header(sorted(kept, key=_rank))
    yield content[len(_header(table)) :]
