"""The table of observations that the readers make and the fit takes."""

from collections.abc import Iterable

from astropy.table import Table

from streaks.orbits.tle import Label
from streaks.tables import Row
from streaks.tables.columns import Column
from streaks.tables.rows import build_table
from streaks.tracks.columns import SITE

_COLUMNS = (
    Column("time", str),
    *(Column(name, float, "deg") for name in ("ra", "dec")),
    *(Column(name, float, "arcsec") for name in ("ra_err", "dec_err")),
    Column("corr", float),
    Column("time_err", float, "s"),
    *(Column(name, float, "deg") for name in ("site_lat", "site_lon")),
    Column("site_elevation", float, "m"),
    Column("source", str),  # where in its file or folder it stands
)

Site = tuple[float, float, float]  # latitude, east longitude, metres


def site_values(site: Iterable[float]) -> Row:
    return dict(zip(SITE, site, strict=True))


def observations_table(rows: Iterable[Row], label: Label, warnings: list[str]) -> Table:
    table = build_table(_COLUMNS, rows)
    table.meta.update(label._asdict(), warnings=warnings)
    return table
