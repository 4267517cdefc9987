"""Blocks of many pieces, against the library's own packing and unpacking."""

import io

import numpy as np
import pytest

from streaks.frames.frame import FrameError
from streaks.frames.pictures import xisf_blocks

XISF = pytest.importorskip("xisf").XISF
OCTETS = np.random.default_rng(0).normal(0.02, 1e-4, 100_001).astype("<f4").view(np.uint8)
each_codec = pytest.mark.parametrize("codec", ["zlib", "zstd", "lz4", "lz4hc"])


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(xisf_blocks, "_PIECE_BYTES", 30_000)


@each_codec
@pytest.mark.parametrize("item_size", [None, 4])
def test_each_reads_what_the_other_wrote(codec, item_size):
    compression = codec + "+sh" * bool(item_size), OCTETS.size, item_size
    theirs = XISF._compress(OCTETS.tobytes(), codec, 1, bool(item_size), item_size)
    read = xisf_blocks.unpacked(io.BytesIO(theirs + b"next block"), len(theirs), *compression)
    assert np.array_equal(read, OCTETS)
    ours = b"".join(xisf_blocks.packed(OCTETS, compression[0], item_size))
    assert XISF._decompress(ours, {"compression": compression}) == OCTETS.tobytes()
    if item_size and codec != "lz4hc":
        assert len(ours) < 1.05 * len(theirs)


@each_codec
def test_a_block_that_holds_less_than_it_says_is_refused(codec):
    block = b"".join(xisf_blocks.packed(OCTETS[:-4], codec, 4))
    with pytest.raises(FrameError, match="has 400000 of 400004 bytes"):
        xisf_blocks.unpacked(io.BytesIO(block + bytes(99)), len(block), codec, OCTETS.size, 4)


def test_a_block_with_a_wrong_checksum_is_not_read():
    block = bytearray(b"".join(xisf_blocks.packed(OCTETS, "zlib", 4)))
    block[100] ^= 1  # in a piece that was only copied
    with pytest.raises(Exception, match="incorrect data check"):
        xisf_blocks.unpacked(io.BytesIO(block), len(block), "zlib", OCTETS.size, 4)
