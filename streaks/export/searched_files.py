"""A run's tables file by file, for the exports that read the frames again."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from astropy.table import Table

from streaks.common.derived import has_fingerprint
from streaks.export.table_formats import rows_of
from streaks.frames.frame import FrameError
from streaks.frames.reader import ImageFile
from streaks.frames.settings import FrameSettings
from streaks.measure.streak import Streak
from streaks.tables.rows import measured, path_of

# The run has already accepted these frames, under a limit that may have been raised.
AS_STORED = FrameSettings(max_megapixels=1e5, header_wcs="trust", use_sections=False)


class Searched(NamedTuple):
    streaks: Sequence[Streak]
    noise: float
    wcs: str | None = None  # one that the run found, as text
    is_bayer: bool = False
    fingerprint: str | None = None  # of the file as it was searched


Found = Mapping[tuple[int, int], Searched]  # by HDU and plane


def by_file(streaks: Table, frames: Table, status: str = "ok") -> dict[Path, Found]:
    on_frame = defaultdict(list)
    for row in rows_of(streaks):
        on_frame[row["file"], row["hdu"], row["plane"]].append(measured(Streak, row))
    in_file: dict[Path, dict[tuple[int, int], Searched]] = defaultdict(dict)
    for row in rows_of(frames[frames["status"] == status]):
        place, is_bayer = (row["hdu"], row["plane"]), "bayer" in (row["flags"] or "").split(",")
        streaks_here, fingerprint = on_frame[row["file"], *place], row["fingerprint"]
        searched = Searched(streaks_here, row["noise"], row["wcs"], is_bayer, fingerprint)
        in_file[path_of(row["file"])][place] = searched
    return dict(in_file)


def fingerprint_of(found: Found) -> str | None:
    return next((each.fingerprint for each in found.values() if each.fingerprint), None)


def is_as_searched(source: Path, found: Found) -> bool:
    """Tables that were copied without their store cannot tell, and are believed."""
    fingerprint = fingerprint_of(found)
    return source.is_file() and (not fingerprint or has_fingerprint(source, fingerprint))


def open_searched(source: Path, found: Found) -> ImageFile:
    """Raises FrameError if the file is gone, or if its streaks may no longer be where they were."""
    if source.is_file() and not is_as_searched(source, found):
        raise FrameError(f"{source}: it has changed since the search: run streaks detect again")
    return ImageFile(source, AS_STORED)


def checked(found: Found, file: ImageFile, source: Path) -> Found:
    """The frames as the file has them today. Raises FrameError if it lacks one."""
    for index, image in file.images.items():
        if image.video:  # the first release searched each of its parts as a frame
            peak = found.get((index, image.video.peak_plane)) or found.get((index, 0))
            return {(index, 0): peak} if peak else {}
    for hdu, plane in found:
        if hdu not in file.images or plane >= file.images[hdu].planes:
            raise FrameError(f"{source}: HDU {hdu} holds no image that was searched")
    return found


def common_folder(sources: Iterable[Path]) -> Path:
    return Path(os.path.commonpath([source.parent for source in sources] or [Path()]))
