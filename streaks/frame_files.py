"""Every frame of a file, for callers of `detect`."""

import os
from collections.abc import Iterator
from contextlib import suppress

from streaks.config import Config, as_config
from streaks.frames.assembly import STALE_WCS, with_wcs
from streaks.frames.frame import Frame
from streaks.frames.reader import ImageFile
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs import solve_field
from streaks.frames.wcs.from_header import WcsError


def read_frames(
    path: str | os.PathLike[str], *, config: Config | str | os.PathLike[str] | None = None
) -> Iterator[Frame]:
    """Read each science image of a file, and each plane of a cube, in turn.

    Args:
        path: A FITS, XISF, TIFF, PNG, JPEG, SER or camera raw file.
        config: The settings, or the path of a TOML file of them. Give `detect` the same.

    Yields:
        Frames for `detect`, with their error and flag planes.

    Raises:
        FrameError: If the file holds no image, and on reaching one that is damaged.

    Example:
        >>> frames = streaks.read_frames("fits_samples/faint.fits")
        >>> [len(streaks.detect(frame).streaks) for frame in frames]
        [1]
    """
    settings = as_config(config).frames
    with ImageFile(path, settings) as file:
        for entry in file.entries:
            frame = file.read(entry.info.hdu, entry.info.plane)
            yield _solved(frame, settings) if settings.solve else frame


def _solved(frame: Frame, settings: FrameSettings) -> Frame:
    """Callers may want the WCS without a search. Only solve-field finds its own stars."""
    info = frame.info
    if (info.wcs is None or STALE_WCS in info.warnings) and solve_field.is_installed():
        with suppress(WcsError, TimeoutError):  # `detect` has other ways, and gives the cause
            return with_wcs(frame, solve_field.solve(frame, settings), "solve-field")
    return frame
