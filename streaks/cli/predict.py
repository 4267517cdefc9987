"""`streaks predict`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streaks.cli.options import option, parse_site
from streaks.cli.out_file import check_out_file, write_out_file
from streaks.cli.terminal import fail, object_name, warn, warn_of_records
from streaks.common.text import counted, utc_now

if TYPE_CHECKING:
    from collections.abc import Iterator

    from astropy.table import Table

_MOST_LINES = 30
_DARK_SUN_DEG = -6.0  # the end of civil twilight


def command(
    tle: Annotated[
        list[Path], option("FILE", "Orbital elements, as for streaks identify. May be repeated.")
    ],
    site: Annotated[str, option("LAT,LON,METRES", "In degrees, east positive.")],
    out: Annotated[Path, option("FILE", "The ECSV table to write.")],
    start: Annotated[
        str | None, option("UTC", "Such as 2026-03-01T21:30:00. Default: now.")
    ] = None,
    hours: Annotated[float, option("H", "For how long. Default: 24.")] = 24.0,
    step: Annotated[float, option("SECONDS", "From row to row. Default: 60.")] = 60.0,
    objects: Annotated[
        list[str] | None,
        option("ID", "Only this number, designator or name. May be repeated.", "--object"),
    ] = None,
    min_altitude: Annotated[float, option("DEGREES", "What counts as up. Default: 0.")] = 0.0,
) -> None:
    """Tabulate where and when objects are up and sunlit.

    The table has a row at each step for which an object is up. A line is printed for each pass
    that can be seen: one that is sunlit while the Sun is over 6 degrees down.

    \b
    Example:
      streaks predict --tle new.tle --site 44.26,11.33,785 --hours 12 --out tonight.ecsv
    """
    from streaks.orbits import predict
    from streaks.tables.ecsv import ecsv_bytes
    from streaks.tracks import read_catalogue

    place = parse_site(site)
    check_out_file("--out", out, tle)
    try:
        catalogue = read_catalogue(*tle)
        rows = predict(
            *(catalogue, place, start or utc_now(), hours, step),
            objects=objects or (),
            min_altitude=min_altitude,
        )
    except ValueError as error:
        fail(error)
    warn_of_records(catalogue.warnings)
    for warning in rows.meta["warnings"]:
        warn(f"warning: {warning}")
    write_out_file(out, ecsv_bytes(rows), _summary(rows, step))


def _summary(rows: Table, step_s: float) -> Iterator[str]:
    import numpy as np

    from streaks.export.table_formats import rows_of
    from streaks.tracks import columns

    seen = rows[rows["is_sunlit"] & (columns.numbers(rows, "sun_altitude") < _DARK_SUN_DEG)]
    objects = np.array(columns.keys(seen, ("norad_id", "name")), str).reshape(-1, 2)
    times = columns.posix_times(seen, "time")
    goes_on = (objects[1:] == objects[:-1]).all(axis=1) & (np.rint(np.diff(times) / step_s) == 1)
    passes = np.split(np.arange(len(seen)), np.flatnonzero(~goes_on) + 1) if len(seen) else []
    for members in sorted(passes, key=lambda members: times[members[0]])[:_MOST_LINES]:
        steps = list(rows_of(seen[members]))
        top = max(steps, key=lambda row: row["altitude"])
        yield (
            f"{steps[0]['time'][:19]} to {steps[-1]['time'][11:19]}  {object_name(top)}: highest "
            f"at {top['time'][11:19]}, altitude {top['altitude']:.0f}, RA {top['ra']:.3f} "
            f"Dec {top['dec']:+.3f}"
        ) + (
            f", +/- {top['along_err']:.0f} s and {top['cross_err']:.2f} degrees across"
            if top["along_err"]
            else ""
        )
    unlisted = f", of which the first {_MOST_LINES} are listed" * (len(passes) > _MOST_LINES)
    yield f"{counted(len(rows), 'row')}. Passes that can be seen: {len(passes):,}{unlisted}"
