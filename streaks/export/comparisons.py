"""Where a run keeps the picture of each cleaned frame, and what its check found."""

from __future__ import annotations

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from streaks.common.derived import changed_sources, digest, made_from
from streaks.common.files import write_atomically
from streaks.tables.ecsv import Tables, read_tables

if TYPE_CHECKING:
    from astropy.table import Table

Address = tuple[str, int, int]  # the file as frames.ecsv has it, the HDU and the plane

COMPARISONS = "cleaning"  # a folder in the run's export folder
_FORMAT_VERSION = 1
_OF_A_STREAK = ("x0", "y0", "x1", "y1", "verdict")


@dataclass(frozen=True)
class Comparison:
    picture: Path  # a PNG of before, after and the difference
    copy: str
    changed: float  # the share of the frame's pixels
    problem: str  # why the copy failed its check; empty if it passed


class Comparisons:
    """One is current while its frame, that frame's streaks and their verdicts are as they were."""

    def __init__(self, run: Path, tables: Tables) -> None:
        self._folder = _folder(run)
        self._fingerprints = {row[:3]: row[3] for row in _rows(tables.frames, "fingerprint")}
        self._streaks = defaultdict(list)
        for row in _rows(tables.streaks, *_OF_A_STREAK):
            self._streaks[row[:3]].append(row[3:])

    def write(self, address: Address, png: bytes, copy: Path, changed: float, problem: str) -> None:
        record = {
            "format_version": _FORMAT_VERSION,
            "frame": address,
            "made_from": made_from(**self._sources(address)),
            **{"copy": str(copy), "changed": changed, "problem": problem},
        }
        picture, note = self._paths(address)
        with suppress(OSError):  # the run's own folder may be read-only
            write_atomically({picture: [png], note: [json.dumps(record).encode()]})

    def remove(self, address: Address) -> None:
        for path in self._paths(address):
            with suppress(OSError):
                path.unlink()

    def current(self) -> dict[Address, Comparison]:
        found = {}
        for note in sorted(self._folder.glob("*.json")):
            with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged one is left out
                record, picture = json.loads(note.read_bytes()), note.with_suffix(".png")
                file, hdu, plane = record["frame"]
                is_stale = changed_sources(record["made_from"], **self._sources((file, hdu, plane)))
                if picture.is_file() and not is_stale:
                    outcome = record["copy"], record["changed"], record["problem"]
                    found[file, hdu, plane] = Comparison(picture, *outcome)
        return found

    def _sources(self, address: Address) -> dict[str, object]:
        return {"frame": self._fingerprints.get(address), "streaks": self._streaks[address]}

    def _paths(self, address: Address) -> tuple[Path, Path]:
        stem = "".join(c if c.isalnum() else "_" for c in Path(address[0]).stem[:40])
        name = f"{stem}-{digest(address)[:12]}"
        return self._folder / f"{name}.png", self._folder / f"{name}.json"


def read_comparisons(run: Path) -> dict[Address, Comparison]:
    """The comparisons that still hold for a run's tables."""
    if not any(_folder(run).glob("*.json")):
        return {}
    return Comparisons(run, read_tables(run)).current()


def _folder(run: Path) -> Path:
    return run.absolute() / "export" / COMPARISONS


def _rows(table: Table, *names: str) -> list[tuple]:
    columns = (table[name].tolist() for name in ("file", "hdu", "plane", *names))
    return list(zip(*columns, strict=True))
