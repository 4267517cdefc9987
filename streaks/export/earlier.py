"""The files that a run's exports have put in a folder, which alone a later one may replace."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streaks.common.derived import changed_sources, made_from
from streaks.common.files import write_atomically

_FORMAT_VERSION = 1


class EarlierExport:
    """A file is ours only while it is as it was written, so what the user has changed stays.

    Each file is entered in a journal before it takes its name, so that an export which is
    interrupted still owns it. A line of the journal is laid out as the record is.
    """

    def __init__(self, run: Path, kind: str, folder: Path) -> None:
        self.folder = folder
        place, run = folder.resolve(), run.resolve()
        name = place.relative_to(run) if place.is_relative_to(run) else place  # a run may be moved
        digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:12]
        self._record = run / "export" / f".{kind}-{digest}.json"
        self._journal = self._record.with_suffix(".journal")
        self.files: dict[Path, object] = {}  # what each was made from, if that is known
        self._written: set[Path] = set()
        for path in self._record, self._journal:
            with suppress(OSError):
                for line in path.read_bytes().splitlines():
                    self._load(line)

    def may_replace(self, target: Path, source: Path, fingerprint: str | None) -> bool:
        """Whether it is ours, and made from this frame: under this path, or before it was moved."""
        if target not in self.files:
            return False
        record = self.files[target]
        return record is None or len(changed_sources(record, path=source, frame=fingerprint)) < 2

    def write(
        self, target: Path, content: Iterable[bytes], source: Path, fingerprint: str | None
    ) -> None:
        real = target.resolve()
        draft = real.with_name(f".draft-{os.getpid()}")
        sources = made_from(path=source, frame=fingerprint or source)
        write_atomically({draft: content})
        with suppress(OSError):  # the run's own folder may be read-only
            self._journal.parent.mkdir(exist_ok=True)
            with self._journal.open("ab") as journal:
                journal.write(b"\n" + self._line({target: (_state(draft), sources)}))
        draft.replace(real)
        self.files[target] = sources
        self._written.add(target)

    def remove_all_but(self, kept: Iterable[Path]) -> None:
        """For files that cost nothing to make again, and mislead once they are out of date."""
        kept = set(kept)
        for path in self.files.keys() - kept:
            path.unlink(missing_ok=True)
        self.files = dict.fromkeys(kept)

    def close(self) -> None:
        """Write the record. An old file is deleted only if its frame has been given a new one."""
        renewed = {json.dumps(self.files[path]) for path in self._written}
        for path in self.files.keys() - self._written:
            if json.dumps(self.files[path]) in renewed:
                path.unlink(missing_ok=True)
                del self.files[path]
        content = self._line({path: (_state(path), made) for path, made in self.files.items()})
        with suppress(OSError):
            write_atomically({self._record: [content]})
            self._journal.unlink(missing_ok=True)

    def _line(self, files: dict[Path, tuple[list[int] | None, object]]) -> bytes:
        named = {str(path.relative_to(self.folder)): entry for path, entry in files.items()}
        record = {
            "format_version": _FORMAT_VERSION,
            "files": {name: state for name, (state, _) in named.items()},
            "made_from": {name: sources for name, (_, sources) in named.items()},
        }
        return json.dumps(record).encode()

    def _load(self, line: bytes) -> None:
        with suppress(ValueError, KeyError, TypeError, AttributeError):  # damaged, or cut short
            record = json.loads(line)
            for name, was in record["files"].items():
                if was and was == _state(self.folder / name):
                    self.files[self.folder / name] = record.get("made_from", {}).get(name)


def _state(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]
