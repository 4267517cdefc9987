"""A file of observers' stations."""

import re
from pathlib import Path

from streaks.calibration.delimited import delimited_pieces
from streaks.common.files import read_whole
from streaks.common.text import decode
from streaks.frames.settings import checked_site
from streaks.orbits.arc import OrbitError
from streaks.orbits.observations import Site

_MAX_BYTES = 2**20
_HEADINGS = (
    ("station", "cospar", "site", "no", "number", "id"),
    ("lat", "latitude"),
    ("lon", "long", "longitude"),
    ("elevation", "elev", "altitude", "alt", "height"),
)


def read_sites(path: Path) -> dict[int, Site]:
    sites: dict[int, Site] = {}
    try:
        text = decode(read_whole(path, _MAX_BYTES)).replace("\N{MINUS SIGN}", "-")
        lines = (line for line in text.splitlines() if line.strip(" \t`"))
        pieces = delimited_pieces(lines, _wanted)
        if pieces is None:
            raise ValueError("it needs a row of names: station,lat,lon,elevation")
        for row in (row for piece in pieces for row in piece.iterrows()):
            cells = [str(cell).strip() for cell in row]
            if set(cells) <= {"", "nan"} or _wanted(cells):
                continue
            station, site = _station(cells)
            if sites.setdefault(station, site) != site:
                raise ValueError(f"station {station} is given two places")
    except ValueError as error:
        raise OrbitError(f"{path}: {error}") from None
    return sites


def _wanted(names: list[str]) -> list[str]:
    """A name may have a unit after it, as in lat_deg or "Elevation (m)"."""
    words = {re.split(r"[^a-z]", name.strip().lower())[0]: name for name in reversed(names)}
    found = [next((words[w] for w in known if w in words), None) for known in _HEADINGS]
    return [] if None in found else list(map(str, found))


def _station(cells: list[str]) -> tuple[int, Site]:
    try:
        station, latitude, longitude, elevation = (float(cell.replace(",", ".")) for cell in cells)
        number = int(f"{station:g}")
    except ValueError:
        raise ValueError(
            f"the row {', '.join(cells)} is not a station's number, decimal degrees and metres"
        ) from None
    try:
        return number, checked_site((latitude, longitude, elevation))
    except ValueError as error:
        raise ValueError(f"station {number}: {error}") from None
