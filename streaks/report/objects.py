"""A run's streaks gathered by object, for a short list of what it found."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from streaks.tables import Row

if TYPE_CHECKING:
    from astropy.table import Table


def strongest_objects(streaks: Table, count: int) -> list[Row]:
    """The strongest streak of each object, strongest first, with the object's `n_streaks`.

    Streaks are of one object if they share a name, track, stack or trail. False ones are left out.
    """

    def column(name: str) -> list:
        return streaks[name].tolist() if name in streaks.colnames else [None] * len(streaks)

    verdicts, tracks, stacks = column("verdict"), column("track"), column("stack_track")
    trails = column("trail")
    statuses = zip(column("norad_id"), column("status"), strict=True)
    numbers = [number if status == "identified" else None for number, status in statuses]
    # A streak that got no name of its own is still of the object that its track was named as.
    number_of = {t: n for t, n in zip(tracks, numbers, strict=True) if None not in (t, n)}
    objects: dict[tuple[str, object], list[int]] = {}
    for n in np.argsort(-np.ma.filled(streaks["snr"], 0), kind="stable").tolist():
        number = numbers[n] or number_of.get(tracks[n])
        keys: tuple = ("named", number), ("track", tracks[n]), ("stack", stacks[n])
        keys += ("trail", trails[n]), ("alone", n)
        if verdicts[n] != "false":
            objects.setdefault(next(key for key in keys if key[1] is not None), []).append(n)

    names, rows = column("name"), []
    for members in list(objects.values())[:count]:
        values = {name: streaks[name][members[:1]].tolist()[0] for name in streaks.colnames}
        named = next((n for n in members if numbers[n] is not None), None)
        values["norad_id"] = None if named is None else numbers[named]
        values["name"] = None if named is None else names[named]
        known = {name: value for name, value in values.items() if value is not None}
        rows.append(known | {"n_streaks": len(members)})
    return rows
