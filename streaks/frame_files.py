"""Every frame of a file, for callers of `detect`."""

import os
from collections.abc import Iterator

from streaks.config import Config
from streaks.frames.frame import Frame
from streaks.frames.reader import ImageFile


def read_frames(path: str | os.PathLike[str], *, config: Config | None = None) -> Iterator[Frame]:
    """Each science image and each plane of a cube in turn, to be passed to `detect`.

    Raises `FrameError` if the file holds no image, and on reaching one that is damaged.
    """
    with ImageFile(path, config.frames if config else None) as file:
        for entry in file.entries:
            yield file.read(entry.info.hdu, entry.info.plane)
