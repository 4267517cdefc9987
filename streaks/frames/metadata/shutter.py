"""A rolling shutter, which exposes each row a little later than the one before."""

import re

from streaks.frames.fits.header import Header
from streaks.frames.metadata.exposure import duration_s

_LINE_PERIOD_KEYS = ("GPS_LP", "QHY_LP")  # as N.I.N.A. writes them: nanoseconds for a sensor row
_READOUT_KEYS = ("READOUT", "READTIME", "RDTIME", "ROLLTIME")
# Drivers state a line period for these Sony sensors too, though their shutters are global.
_GLOBAL_SHUTTER = re.compile(r"(?<!\d)(174|249|429|432|990|991)(?!\d)")
_LONGEST_LINE_S = 0.01  # a sensor reads a row in microseconds, so more is another quantity


def read_row_period(header: Header) -> float:
    """The seconds by which each stored row follows the one before it, or 0 if none is stated."""
    period = _from_line_period(header) or _from_readout_time(header)
    # A sensor is read from the top of the picture.
    return -period if header.text("ROWORDER").upper() == "BOTTOM-UP" else period


def _from_line_period(header: Header) -> float:
    seconds = 1e-9 * (header.number(header.first(*_LINE_PERIOD_KEYS)) or 0)
    if not 0 < seconds < _LONGEST_LINE_S or _GLOBAL_SHUTTER.search(header.text("INSTRUME")):
        return 0.0
    return seconds * max(header.number("YBINNING") or 1, 1)


def _from_readout_time(header: Header) -> float:
    """A CCD has a readout time too, so a key counts only if its comment says "rolling"."""
    rows = header.number(header.first("ZNAXIS2", "NAXIS2")) or 0
    keys = (key for key in _READOUT_KEYS if "rolling" in header.comment(key).lower())
    readout_s = next(filter(None, (duration_s(header, key) for key in keys)), 0.0)
    return readout_s / (rows - 1) if rows > 1 else 0.0
