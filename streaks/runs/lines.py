"""Lines in a frame, and whether two of them are one."""

import math

from streaks.tables import Row

Ends = tuple[float, float, float, float]  # x0, y0, x1, y1 in pixels

MANUAL = "manual"  # the flag of a streak that a person drew or accepted
_LEAST_REACH_PX = 2.0  # Lines closer than this, or than one FWHM, are not told apart.
_LEAST_COVERED = 0.5  # of a row's length, so that a piece does not stand for the whole


def ends_of(row: Row) -> Ends:
    """A point is a line of no length."""
    if "x" in row:
        return row["x"], row["y"], row["x"], row["y"]
    return row["x0"], row["y0"], row["x1"], row["y1"]


def has_flag(row: Row, *flags: str) -> bool:
    """Whether the row has any of them."""
    return not set(flags).isdisjoint((row.get("flags") or "").split(","))


def is_manual(row: Row) -> bool:
    """Whether a person added this streak, by drawing it or by accepting a candidate."""
    return has_flag(row, MANUAL)


def reach_of(row: Row) -> float:
    """How near, in pixels, another line must be to count as this row's."""
    return max(_LEAST_REACH_PX, row.get("fwhm", 0))


def lies_on(row: Row, line: Ends) -> bool:
    """Whether most of a streak or candidate runs along a line."""
    x0, y0, x1, y1 = ends_of(row)
    start, chord = complex(x0, y0), complex(x1 - x0, y1 - y0)
    reach = reach_of(row)
    if abs(chord) < reach:  # too short to have a direction
        return math.dist(line, (x0, y0, x1, y1)) <= reach
    # The line's ends, along (real) and across (imaginary) the row.
    a, b = ((complex(*end) - start) * abs(chord) / chord for end in (line[:2], line[2:]))
    first, last = max(min(a.real, b.real), 0), min(max(a.real, b.real), abs(chord))
    if last - first < _LEAST_COVERED * abs(chord):
        return False
    slope = (b.imag - a.imag) / (b.real - a.real)
    return all(abs(a.imag + slope * (along - a.real)) <= reach for along in (first, last))
