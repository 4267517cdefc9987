"""The timed positions of one object in a folder of results."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from astropy.table import Table

from streaks.export.identities import read_identities, widened
from streaks.export.observations import Position, Rules, timed_positions
from streaks.frames.settings import checked_site
from streaks.orbits.arc import OrbitError
from streaks.orbits.observations import Site, observations_table, site_values
from streaks.orbits.tle import UNKNOWN_NUMBER, Label
from streaks.tables import Row
from streaks.tables.ecsv import TablesError
from streaks.tracks import columns

_LENT_NUMBERS = 10_000  # Unknown objects get one of so many numbers, from UNKNOWN_NUMBER on.


def read_track(
    folder: str | os.PathLike[str], tracks: Sequence[int] = (), *, site: Site | None = None
) -> Table:
    """Take the positions of a track from a run's results: those that an IOD export would hold.

    Args:
        folder: The `--out` of `streaks detect` or `watch`.
        tracks: The numbers of one object's tracks; needless if the run has only one object in a
            track. Whatever `identify` has given the same name is taken too.
        site: Latitude, east longitude and metres, in place of the frames' own.

    Returns:
        A row for each position, as `read_iod` gives.

    Raises:
        OrbitError: If the track is not there, or has no timed position or no site.

    Example:
        >>> read_track("nowhere")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        streaks.orbits.arc.OrbitError: ...streaks.ecsv is missing: give the --out folder ...
    """
    from streaks.runs.output.tables import current_tables

    warnings: list[str] = []
    try:
        tables = current_tables(Path(folder), warnings.append)
        identities = read_identities(Path(folder))
    except TablesError as error:
        raise OrbitError(str(error)) from None
    wide = widened(tables, identities)
    wide = wide[~columns.has_verdict(wide, False)]
    targets, omissions = timed_positions(wide, tables.frames, Rules())
    tracks = tracks or _only_track(wide, folder)
    if absent := set(tracks) - set(wide["track"].tolist()):
        raise OrbitError(f"{folder} has no track {min(absent)}; {_listing(wide)}")
    chosen = [t for t in targets if any(p.streak["track"] in tracks for p in t.positions)]
    if not chosen:
        is_own = [track in tracks for track in wide["track"].tolist()]
        own = set(zip(*(wide[is_own][name].tolist() for name in columns.STREAK_KEY), strict=True))
        reasons = (o.reason for o in omissions if (o.file, o.hdu, o.plane, o.id) in own)
        raise OrbitError(f"{folder}: track {tracks[0]} has no timed position: {next(reasons, '')}")
    site = site or (None if identities is None else identities.meta.get("site"))
    rows = []
    for target in chosen:
        if not (place := checked_site(site) if site else target.site):
            raise OrbitError(f"{folder}: the frames give no site: pass --site LAT,LON,METRES")
        rows += [_row(position) | site_values(place) for position in target.positions]
    named = next((t for t in chosen if t.norad_id or t.name or t.designator), chosen[0])
    number = named.norad_id or UNKNOWN_NUMBER + tracks[0] % _LENT_NUMBERS
    name = named.name or f"UNKNOWN {rows[0]['time'][:10].replace('-', '')}-{tracks[0]}"
    label = Label(
        number, named.name or (f"NORAD {number}" if named.norad_id else name), named.designator
    )
    return observations_table(rows, label, [text.removeprefix("warning: ") for text in warnings])


def _only_track(wide: Table, folder: object) -> list[int]:
    tracks = sorted(set(wide["track"].tolist()) - {None})
    if len(tracks) != 1:
        raise OrbitError(f"{folder}: {'choose with --track; ' * bool(tracks)}{_listing(wide)}")
    return tracks


def _listing(wide: Table) -> str:
    counts = Counter(filter(None, wide["track"].tolist()))
    listed = ", ".join(f"{track} ({count} streaks)" for track, count in counts.most_common(10))
    return f"the longest tracks are {listed}" if counts else "no streaks are linked into a track"


def _row(position: Position) -> Row:
    values = {name: getattr(position, name) for name in ("ra", "dec", "ra_err", "dec_err", "corr")}
    source = f"{Path(position.streak['file']).name} #{position.streak['id']}"
    return values | {
        "time": columns.iso(position.time),
        "time_err": position.clock_jitter,
        "source": source,
    }
