"""Stars from the Gaia archive, by a synchronous TAP query that is cached on disk."""

import math
import re
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streaks.calibration.cache import cache_folder
from streaks.calibration.catalogue import Catalogue, CatalogueError
from streaks.calibration.star_tables import parse_stars
from streaks.common import sphere
from streaks.common.derived import digest
from streaks.common.files import write_atomically

_MOST_ROWS = 5000  # a dozen for each star measured, since the cone is wider than the frame
_MOST_BYTES = 4 * 2**20  # several times what so many rows take
_NARROWEST_DEG = 0.25  # of a cone, which then allows for a mount's usual error
_GRID_SHARE = 0.25  # of its radius: the step of the grid that its centre is snapped to
_SNAP_MARGIN = 1.3  # on the radius: snapping moves the centre by up to 0.22 of it
_PAUSES_S = (0.5, 2.0)  # before the second and the third try
_OUTAGE_S = 60.0  # after all tries have failed, queries get one try each for this long
_LEAST_TIMEOUT_S = 1e-3  # a socket takes 0 to mean that it must not wait at all
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_QUERY_STATUS = re.compile(rb"<INFO\b(?=[^>]*QUERY_STATUS)[^>]*\bvalue=[\"'](\w+)[^>]*>([^<]*)")

_failed_at: dict[str, float] = {}  # by address, on the monotonic clock


class _TransientError(CatalogueError):
    """A fault that another try may not meet."""


@dataclass(frozen=True)
class Reply:
    """A VOTable shows that it is whole. CSV, which some mirrors send instead, may have been cut."""

    stars: Catalogue
    is_whole: bool
    content: bytes
    path: Path  # in the cache

    def keep(self) -> None:
        with suppress(OSError):
            if not self.path.exists():
                write_atomically({self.path: [self.content]})

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()


def query_gaia(url: str, centre: np.ndarray, radius_deg: float, timeout_s: float) -> Reply:
    """The brightest stars in a cone that holds this one. Raises CatalogueError or TimeoutError.

    A whole reply is cached. The caller keeps any other once it has solved a frame.
    """
    url, query = url.rstrip("/"), _query(centre, radius_deg)
    path = cache_folder() / "gaia" / digest([url, query])
    with suppress(OSError):
        try:
            return _reply(path.read_bytes(), url, path)
        except CatalogueError:  # It was damaged on the disk.
            path.unlink()
    deadline = time.monotonic() + timeout_s
    pauses = [] if time.monotonic() < _failed_at.get(url, -math.inf) + _OUTAGE_S else [*_PAUSES_S]
    while True:
        try:
            reply = _reply(_fetch(url, query, deadline - time.monotonic()), url, path)
        except _TransientError:
            if not pauses or time.monotonic() + pauses[0] > deadline:
                _failed_at[url] = time.monotonic()
                raise
            time.sleep(pauses.pop(0))
        else:
            if reply.is_whole:
                reply.keep()
            return reply


def _query(centre: np.ndarray, radius_deg: float) -> str:
    # Cones are snapped to a grid, so that the frames of one field ask the same question.
    radius = _NARROWEST_DEG * 2 ** max(
        math.ceil(math.log2(_SNAP_MARGIN * radius_deg / _NARROWEST_DEG)), 0
    )
    step = math.radians(radius * _GRID_SHARE)
    ra, dec = sphere.to_degrees(np.round(centre / step) * step)
    return (
        f"SELECT TOP {_MOST_ROWS} ra, dec, phot_g_mean_mag, pmra, pmdec, ref_epoch "
        "FROM gaiadr3.gaia_source WHERE phot_g_mean_mag IS NOT NULL AND "
        f"1 = CONTAINS(POINT('ICRS', ra, dec), CIRCLE('ICRS', {ra:.5f}, {dec:.5f}, {radius})) "
        "ORDER BY phot_g_mean_mag"
    )


def _reply(content: bytes, url: str, path: Path) -> Reply:
    if content.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            content = zlib.decompressobj(wbits=31).decompress(content, _MOST_BYTES)
    is_votable = b"<VOTABLE" in content
    if is_votable and not content.rstrip().endswith(b"</VOTABLE>"):
        raise _TransientError(f"{url} gave an answer that is cut short")
    # A service that fails halfway says so in a second status, after the rows.
    statuses = dict(_QUERY_STATUS.findall(content))
    if b"ERROR" in statuses:
        cause = " ".join(statuses[b"ERROR"].decode(errors="replace").split())
        raise _TransientError(f"{url} reported an error: {cause[:200]}")
    try:
        stars = parse_stars(content, "gaia_archive")
    except CatalogueError:
        raise _TransientError(f"{url} answered with no table of stars") from None
    if not len(stars):  # Gaia has hundreds in any cone of this size.
        raise _TransientError(f"{url} answered with an empty table")
    is_whole = is_votable and (b"OVERFLOW" not in statuses or len(stars) == _MOST_ROWS)
    return Reply(stars, is_whole, content, path)


def _fetch(url: str, query: str, timeout_s: float) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.parse import urlencode
    from urllib.request import urlopen

    form = urlencode({"REQUEST": "doQuery", "LANG": "ADQL", "FORMAT": "votable", "QUERY": query})
    try:
        with urlopen(f"{url}/sync", form.encode(), max(timeout_s, _LEAST_TIMEOUT_S)) as answer:
            content: bytes = answer.read(_MOST_BYTES)
            if answer.read(1) or answer.length:
                raise _TransientError(f"{url} gave an answer that is cut short or too long")
            return content
    except HTTPError as error:
        error.close()  # It holds its connection.
        kind = _TransientError if error.code in _TRANSIENT_STATUSES else CatalogueError
        raise kind(f"{url} gave no stars: {error}") from None
    except (OSError, HTTPException) as error:
        if isinstance(getattr(error, "reason", error), TimeoutError):
            raise TimeoutError from None
        raise _TransientError(f"{url} gave no stars: {error}") from None
