"""Which files of a watched folder have stopped changing."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from streaks.runs.inputs import Signer, files_under
from streaks.runs.records import InputFile, Signature

# A file that is cut short may be a stalled copy. It counts as failed after this many settling
# times, and is still taken up again if it grows later.
_PATIENCE = 10


@dataclass(slots=True)
class _Seen:
    signature: Signature
    since: float
    taken: bool = False
    incomplete: bool = False


class Arrivals:
    """Polls, since network shares send no events, and by its own clock, since theirs may differ."""

    def __init__(self, folder: Path, out: Path, settle_s: float) -> None:
        self._folder, self._out, self._settle_s = folder, out, settle_s
        self._seen: dict[str, _Seen] = {}

    def scan(self, now: float) -> list[InputFile]:
        """The files that have become ready, oldest first. Each version of one is returned once."""
        present: dict[str, _Seen] = {}
        ready, signer = [], Signer()
        for path in files_under(self._folder, self._out):
            try:
                current = signer.signature(path)
            except OSError:  # renamed or removed since it was listed
                continue
            seen = self._seen.get(str(path))
            if seen is None or seen.signature != current:
                seen = _Seen(current, now)
            present[str(path)] = seen
            wait = self._settle_s * (_PATIENCE if seen.incomplete else 1)
            if not seen.taken and now - seen.since >= wait:
                seen.taken = True
                ready.append(InputFile(path, current, provisional=not seen.incomplete))
        self._seen = present
        return sorted(ready, key=lambda file: file.signature.mtime_ns)

    def put_back(self, incomplete: Iterable[Path]) -> None:
        for path in incomplete:
            seen = self._seen[str(path)]
            seen.taken, seen.incomplete = False, True
