"""How a derived result records what it was made from, and how its reader checks that.

The maker stores `made_from(streaks=rows, elements=...)` with the result. The reader names the same
sources as they are now, and remakes or refuses the result if `changed_sources` finds any.
A file of frames is named by its `fingerprint`.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from pathlib import Path, PurePath

MadeFrom = dict[str, str]  # a digest by the name of each source; plain JSON, YAML or header text

_DIGEST_DIGITS = 32  # 128 bits of SHA-256
_SAMPLE_BYTES = 1 << 16


def digest(value: object) -> str:
    """The same text for equal values, on any machine and in any release.

    It takes what JSON does, and bytes, paths, sets, dataclasses and NumPy arrays, nested at will.
    """
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS]


def _as_json(value: object) -> object:
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if hasattr(value, "tolist"):  # A masked entry becomes None.
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} has no digest")


def made_from(**sources: object) -> MadeFrom:
    """The record that is stored with a result."""
    return {name: digest(value) for name, value in sources.items()}


def changed_sources(record: object, **sources: object) -> list[str]:
    """The names of those sources that are not as `record` has them.

    A record that is missing or damaged vouches for nothing, so all of them are returned.
    """
    recorded = record if isinstance(record, Mapping) else {}
    return [name for name, now in made_from(**sources).items() if recorded.get(name) != now]


def fingerprint(path: Path) -> str | None:
    """What identifies a file's content under any name, or None if it cannot be read.

    The first half is a digest of the size and three samples, which is all that version 1 and 2
    stores hold. The second half is a digest of every byte.
    """
    try:
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            sampled = hashlib.sha256(str(size).encode())
            for start in 0, size // 2, max(size - _SAMPLE_BYTES, 0):
                file.seek(start)
                sampled.update(file.read(_SAMPLE_BYTES))
            file.seek(0)
            whole = hashlib.file_digest(file, "sha256")
    except OSError:
        return None
    return sampled.hexdigest()[:_DIGEST_DIGITS] + whole.hexdigest()[:_DIGEST_DIGITS]


def sampled_part(fingerprint: str) -> str:
    """The fingerprint that releases with sampling alone gave to the same file."""
    return fingerprint[:_DIGEST_DIGITS]


def has_fingerprint(path: Path, recorded: str) -> bool:
    """Whether a file can be read, and holds what it did when `recorded` was taken."""
    now = fingerprint(path)
    return now is not None and recorded in (now, sampled_part(now))
