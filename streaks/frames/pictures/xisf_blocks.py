"""The compressed blocks of XISF, worked on in pieces so that a large image is held only once.

A *shuffled* block holds the first byte of every sample, then every second byte, and so on.
The libraries of LZ4 and Zstandard come with the extra "xisf".
"""

import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from streaks.frames.frame import FrameError

_PIECE_BYTES = 1 << 20
_ZLIB_HEADER = b"\x78\x01"
_SAMPLE_BYTES = 1 << 13  # of a piece, which tell whether it is worth compressing
_WORTHWHILE_SIZE = 0.9  # of the original's


def unpacked(
    file: BinaryIO, length: int, codec: str, size: int, item_size: int | None
) -> np.ndarray:
    """The `size` bytes of the block that fills the file's next `length`. No more are unpacked."""
    octets = np.empty(size, np.uint8)
    lanes, filled = _lanes(octets, item_size), 0
    for piece in _decompressed(file, length, codec, size):
        left = np.frombuffer(piece, np.uint8)
        while left.size and filled < size:
            lane, start = divmod(filled, lanes.shape[1])
            count = min(left.size, lanes.shape[1] - start)
            lanes[lane, start : start + count] = left[:count]
            left, filled = left[count:], filled + count
        if left.size:
            break
    if filled < size:
        raise FrameError(f"the XISF image is truncated or corrupt: it has {filled} of {size} bytes")
    return octets


def packed(octets: np.ndarray, codec: str, item_size: int | None) -> list[bytes]:
    """The parts of a block. It is packed at the lowest level, since noise has few repeats."""
    pieces = (
        lane[start : start + _PIECE_BYTES].copy().data
        for lane in _lanes(octets, item_size)
        for start in range(0, lane.size, _PIECE_BYTES)
    )
    if codec.startswith("zlib"):
        return list(_zlib_stream(pieces, zlib.Z_RLE if item_size else zlib.Z_DEFAULT_STRATEGY))
    if codec.startswith("zstd"):
        import zstandard

        packer = zstandard.ZstdCompressor(level=1).compressobj(size=octets.size)
        return [*map(packer.compress, pieces), packer.flush()]
    import lz4.block

    return [lz4.block.compress(b"".join(pieces), store_size=False)]  # LZ4HC has the same format.


def _lanes(octets: np.ndarray, item_size: int | None) -> np.ndarray:
    """A view whose rows, one after another, are in the order of the block."""
    return octets.reshape(-1, item_size or 1).T


def _decompressed(file: BinaryIO, length: int, codec: str, size: int) -> Iterator[bytes]:
    most = min(size, _PIECE_BYTES)
    if codec.startswith("zlib"):
        unpacker = zlib.decompressobj()
        for start in range(0, length, _PIECE_BYTES):
            data = file.read(min(_PIECE_BYTES, length - start))
            while piece := unpacker.decompress(data, most):
                yield piece
                data = unpacker.unconsumed_tail
    elif codec.startswith("zstd"):
        import zstandard

        yield from zstandard.ZstdDecompressor().read_to_iter(file, write_size=most)
    elif codec.startswith("lz4"):
        import lz4.block

        yield lz4.block.decompress(file.read(length), uncompressed_size=size)
    else:
        raise FrameError(f"the XISF image has an unknown compression, {codec!r}")


def _zlib_stream(pieces: Iterable[memoryview], strategy: int) -> Iterator[bytes]:
    """The low bytes of floats are noise, which zlib is slow to find that it cannot shorten.

    So each piece is deflated by itself, and at level 0, which copies it, if a sample does not gain.
    """

    def deflated(data: memoryview, level: int) -> bytes:
        packer = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=strategy)
        return packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)

    yield _ZLIB_HEADER
    checksum = zlib.adler32(b"")
    for piece in pieces:
        sample = piece[len(piece) // 2 :][:_SAMPLE_BYTES]
        gains = len(deflated(sample, 1)) < _WORTHWHILE_SIZE * len(sample)
        yield deflated(piece, 1 if gains else 0)
        checksum = zlib.adler32(piece, checksum)
    yield zlib.compressobj(wbits=-zlib.MAX_WBITS).flush()  # an empty last block
    yield checksum.to_bytes(4, "big")
