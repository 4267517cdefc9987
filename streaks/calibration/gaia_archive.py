"""Stars from the Gaia archive, by a synchronous TAP query that is cached on disk."""

import hashlib
import math
from contextlib import suppress

import numpy as np

from streaks import sphere
from streaks.calibration.cache import cache_folder
from streaks.calibration.catalogue import Catalogue, CatalogueError
from streaks.calibration.star_tables import parse_stars
from streaks.files import write_atomically

_MOST_ROWS = 5000  # a dozen for each star measured, since the cone is wider than the frame
_MOST_BYTES = 4 * 2**20  # several times what so many rows take
_NARROWEST_DEG = 0.25  # of a cone, which then allows for a mount's usual error
_GRID_SHARE = 0.25  # of its radius: the step of the grid that its centre is snapped to
_SNAP_MARGIN = 1.3  # on the radius: snapping moves the centre by up to 0.22 of it
_NAME_DIGITS = 24  # of a query's hash: 96 bits do not collide


def query_gaia(url: str, centre: np.ndarray, radius_deg: float, timeout_s: float) -> Catalogue:
    """The brightest stars in a cone that holds this one. Raises CatalogueError or TimeoutError."""
    # Cones are snapped to a grid, so that the frames of one field ask the same question.
    radius = _NARROWEST_DEG * 2 ** max(
        math.ceil(math.log2(_SNAP_MARGIN * radius_deg / _NARROWEST_DEG)), 0
    )
    step = math.radians(radius * _GRID_SHARE)
    ra, dec = sphere.to_degrees(np.round(centre / step) * step)
    query = (
        f"SELECT TOP {_MOST_ROWS} ra, dec, phot_g_mean_mag, pmra, pmdec, ref_epoch "
        "FROM gaiadr3.gaia_source WHERE phot_g_mean_mag IS NOT NULL AND "
        f"1 = CONTAINS(POINT('ICRS', ra, dec), CIRCLE('ICRS', {ra:.5f}, {dec:.5f}, {radius})) "
        "ORDER BY phot_g_mean_mag"
    )
    path = (
        cache_folder() / "gaia" / f"{hashlib.sha256(query.encode()).hexdigest()[:_NAME_DIGITS]}.csv"
    )
    with suppress(OSError, CatalogueError):  # absent or damaged
        return parse_stars(path.read_bytes(), "gaia_archive")
    content = _fetch(url, query, timeout_s)
    try:
        catalogue = parse_stars(content, "gaia_archive")
    except CatalogueError:
        raise CatalogueError(f"{url} answered with no table of stars") from None
    with suppress(OSError):
        write_atomically({path: [content]})
    return catalogue


def _fetch(url: str, query: str, timeout_s: float) -> bytes:
    from http.client import HTTPException
    from urllib.parse import urlencode
    from urllib.request import urlopen

    form = urlencode({"REQUEST": "doQuery", "LANG": "ADQL", "FORMAT": "csv", "QUERY": query})
    try:
        with urlopen(f"{url.rstrip('/')}/sync", form.encode(), timeout_s) as answer:
            content: bytes = answer.read(_MOST_BYTES)
            if answer.read(1) or answer.length:
                raise CatalogueError(f"{url} gave an answer that is cut short or too long")
            return content
    except (OSError, HTTPException) as error:
        if hasattr(error, "close"):  # an HTTP error holds its connection
            error.close()
        if isinstance(getattr(error, "reason", error), TimeoutError):
            raise TimeoutError from None
        raise CatalogueError(f"{url} gave no stars: {error}") from None
