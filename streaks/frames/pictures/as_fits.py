"""FITS copies of formats that cannot be written, or that stacking programs read less well."""

import numpy as np

from streaks.frames.fits.hdus import BLOCK
from streaks.frames.fits.header import printable_ascii
from streaks.frames.pictures.picture import Cards


def fits_hdu(values: np.ndarray, cards: Cards, note: str, *, is_first: bool) -> bytes:
    """One frame of unsigned integers or floats, with its first stored row first."""
    from astropy.io import fits

    header = (fits.PrimaryHDU if is_first else fits.ImageHDU)(values).header
    for key, value in (cards | {"ROWORDER": "TOP-DOWN"}).items():
        if value != "":
            header[key] = printable_ascii(value)[:68] if isinstance(value, str) else value
    header["HISTORY"] = note
    if zero := header.get("BZERO"):
        values = values ^ values.dtype.type(zero)
    data = values.astype(values.dtype.newbyteorder(">")).tobytes()
    return header.tostring().encode() + data + bytes(-len(data) % BLOCK)
