"""A WCS that was solved during a run, as one line of text for the table of frames."""

from __future__ import annotations

import json
import warnings
from typing import TYPE_CHECKING

from streaks.frames.fits.header import Header
from streaks.frames.wcs.from_header import WcsError, read_wcs

if TYPE_CHECKING:
    from astropy.wcs import WCS


def wcs_to_text(wcs: WCS) -> str:
    """Its FITS cards as a JSON object, which astropy's WCS takes as it is."""
    with warnings.catch_warnings(action="ignore"):
        return json.dumps(dict(wcs.to_header(relax=True)), separators=(",", ":"))


def wcs_from_text(text: str, shape: tuple[int, ...]) -> WCS | None:
    """Raises WcsError."""
    try:
        header = Header.from_mapping(json.loads(text))
    except (ValueError, AttributeError):
        raise WcsError("it is not a JSON object") from None
    return read_wcs(header, shape, check=False)
