from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from streaks.common import derived


@dataclass
class Options:
    fill: str
    width: float


def test_equal_values_have_one_digest_however_they_are_held():
    masked = np.ma.masked_array([1.5, 7.0], [False, True])
    assert derived.digest({"a": masked, "b": (np.int64(2),)}) == derived.digest(
        {"b": [2], "a": [1.5, None]}
    )
    assert derived.digest({Path("a"), Path("b")}) == derived.digest({Path("b"), Path("a")})
    with pytest.raises(TypeError, match="object has no digest"):
        derived.digest(object())


def test_the_reader_learns_which_sources_have_changed():
    record = derived.made_from(pixels=b"123", options=Options("sky", 2.0))
    assert derived.changed_sources(record, pixels=b"123", options=Options("sky", 2.0)) == []
    assert derived.changed_sources(record, pixels=b"123", options=Options("nan", 2.0)) == [
        "options"
    ]
    for damaged in None, "text", {}:
        assert derived.changed_sources(damaged, pixels=b"123") == ["pixels"]


def test_one_byte_anywhere_changes_a_fingerprint(tmp_path):
    path, content = tmp_path / "frame.fits", bytearray(1_000_000)
    path.write_bytes(content)
    before = derived.fingerprint(path)
    assert derived.has_fingerprint(path, before)
    content[200_000] = 1
    path.write_bytes(content)
    assert not derived.has_fingerprint(path, before)
    path.unlink()
    assert derived.fingerprint(path) is None
    assert not derived.has_fingerprint(path, before)


def test_the_fingerprints_of_earlier_releases_still_match(tmp_path):
    path = tmp_path / "frame.fits"
    path.write_bytes(bytes(range(256)) * 4000)
    assert derived.has_fingerprint(path, "d53d13fd4051e114a5b565d21fa9b44e")
