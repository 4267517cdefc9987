"""The night's summary, as the page's code takes it."""

from typing import Any

import numpy as np
from astropy.table import Table, vstack

from streaks.export.table_formats import rows_of
from streaks.tables.ecsv import Tables
from streaks.tracks.points import with_points
from streaks.tracks.summary import summarise

_MOST_UNKNOWN = 12  # that are listed
_IDENTITY_COLUMNS = (
    "status",
    "track",
    "norad_id",
    "name",
    "designator",
    "mag_1000km",
    "object_mag",
)


def census_data(tables: Tables) -> dict[str, Any]:
    """An unknown object is given by its rows among the streaks and then the points."""
    identities = None
    if set(_IDENTITY_COLUMNS) <= set(tables.streaks.colnames):
        parts = [
            Table(table[_IDENTITY_COLUMNS], meta={}) for table in (tables.streaks, tables.points)
        ]
        identities = vstack(parts, metadata_conflicts="silent")
        identities.rename_column("object_mag", "mag")
    summary = summarise(with_points(tables.streaks, tables.points), tables.frames, identities)
    is_named = identities is not None and not np.ma.getmaskarray(identities["status"]).all()
    return vars(summary) | {
        "constellations": list(rows_of(summary.constellations)),
        "n_unknown": len(summary.unknown) if is_named else None,
        "unknown": summary.unknown[:_MOST_UNKNOWN],
    }
