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
    # An object with a temporary catalogue number is known by its name alone.
    identities = [
        (number, name) if status == "identified" and (number or name) else None
        for number, name, status in zip(*map(column, ("norad_id", "name", "status")), strict=True)
    ]
    labels = [identity and (identity[0] or identity[1]) for identity in identities]
    # A streak that got no name of its own is still of the object that its track was named as.
    of_track = {track: label for track, label in zip(tracks, labels, strict=True) if label}
    of_track.pop(None, None)
    objects: dict[tuple[str, object], list[int]] = {}
    for n in np.argsort(-np.ma.filled(streaks["snr"], 0), kind="stable").tolist():
        label = labels[n] or of_track.get(tracks[n])
        keys: tuple = ("named", label), ("track", tracks[n]), ("stack", stacks[n])
        keys += ("trail", trails[n]), ("alone", n)
        if verdicts[n] != "false":
            objects.setdefault(next(key for key in keys if key[1] is not None), []).append(n)

    rows = []
    for members in list(objects.values())[:count]:
        values = {name: streaks[name][members[:1]].tolist()[0] for name in streaks.colnames}
        named = filter(None, (identities[n] for n in members))
        values["norad_id"], values["name"] = next(named, (None, None))
        known = {name: value for name, value in values.items() if value is not None}
        rows.append(known | {"n_streaks": len(members)})
    return rows
