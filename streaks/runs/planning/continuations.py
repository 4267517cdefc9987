"""Along which lines the stored chips of an exposure have yet to be searched."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from streaks.common.derived import changed_sources, made_from
from streaks.runs.records import FrameAddress, InputFile
from streaks.runs.store.database import Store
from streaks.tables.rows import storable, streaks_table
from streaks.tracks.columns import posix
from streaks.tracks.exposures import group_exposures
from streaks.tracks.outlines import Outline
from streaks.tracks.seeking import SOUGHT, Continuation, continuations


def lines_to_seek(
    store: Store, paths: tuple[Path, ...]
) -> Iterator[tuple[FrameAddress, list[Continuation]]]:
    """A frame records under SOUGHT a digest of the lines that it was last searched along."""
    rows = defaultdict(list)
    for row in (row for path in paths for row in store.rows("streaks", path)):
        rows[row["file"], str(row["hdu"]), str(row["plane"])].append(row)
    chips = [
        (FrameAddress(InputFile(path, signature), hdu, plane), record, outline)
        for path in (paths if rows else ())
        if (signature := store.signature(path))
        for (hdu, plane), (_, record) in store.frames_of(path).items()
        if (outline := Outline.parse(record.get("outline")))
    ]
    keys = [(storable(str(at.file.path)), str(at.hdu), str(at.plane)) for at, _, _ in chips]
    stamps = [
        (posix(record.get("time_mid")), record.get("exposure", 0), key[0], key[2])
        for key, (_, record, _) in zip(keys, chips, strict=True)
    ]
    for members in group_exposures(stamps):
        streaks = streaks_table(row for n in members for row in rows[keys[n]])
        lines = continuations(streaks, {keys[n]: chips[n][2] for n in members})
        for n in members:
            (address, record, _), wanted = chips[n], lines.get(keys[n], [])
            if changed_sources(record.get(SOUGHT, made_from(lines=[])), lines=wanted):
                yield address, wanted
