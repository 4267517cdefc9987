"""The .wcs file that astrometry.net or ASTAP leaves beside a frame."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from streaks.frames.discovery import fits_stem
from streaks.frames.fits.header import Header
from streaks.frames.wcs.from_header import WcsError, read_wcs, solved_at_other_size

if TYPE_CHECKING:
    from astropy.wcs import WCS

_MAX_BYTES = 1 << 20


def find_wcs_file(frame: str | os.PathLike[str]) -> Path | None:
    """NAME.fits.wcs or NAME.wcs, for the frame NAME.fits."""
    folder, name = os.path.split(frame)
    for stem in dict.fromkeys((name, Path(name).stem, fits_stem(name))):
        for suffix in (".wcs", ".WCS"):
            candidate = Path(folder, stem + suffix)
            if os.path.isfile(candidate):  # noqa: PTH113 (Path's raises for an overlong name)
                return candidate
    return None


def read_wcs_file(path: Path, shape: tuple[int, ...]) -> WCS:
    """From a FITS header, or from text with a card on each line."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES).removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    except OSError as error:
        raise WcsError(f"it cannot be read: {error.strerror}") from error
    in_lines = "\n" in text[:82]
    header = Header.from_cards(text.splitlines()) if in_lines else Header.from_text(text)
    if solved_at_other_size(header, shape):
        raise WcsError("IMAGEW and IMAGEH say that it is for a frame of another size")
    wcs = read_wcs(header, shape)
    if wcs is None:
        raise WcsError("CTYPE1 is missing")
    return wcs
