"""DS9 region files, one a frame."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from astropy.table import Table

from streaks.export.observations import Omission
from streaks.export.table_formats import rows_of
from streaks.tracks.columns import FOLLOWED

_HEADER = "# Region file format: DS9 version 4.1\nglobal color=green width=1\n"
# Characters that end a label or a region in DS9 or in other readers, or that Tcl would act on.
_LABEL_SAFE = str.maketrans("{}[]", "()()", "\\;#|$\"'=")


def region_files(streaks: Table, *, sky: bool) -> tuple[dict[Path, bytes], list[Omission]]:
    """The content of each file by its relative path, and the streaks that are in none.

    Regions are in image coordinates, or with `sky` in ICRS.
    """
    rows = list(rows_of(streaks))
    if not rows:
        return {}, []
    # Frames of one name in different folders keep those folders.
    top = os.path.commonpath([Path(row["file"]).absolute().parent for row in rows])
    lines = defaultdict(list)
    omissions = []
    for row in rows:
        if sky and row["ra0"] is None:
            omissions.append(Omission.of(row, "streak", "the frame has no WCS"))
            continue
        part = "".join(f".{key}{row[key]}" for key in ("hdu", "plane") if row[key])
        source = Path(row["file"]).absolute().relative_to(top)
        lines[source.with_name(f"{source.name}{part}.reg")].append(_line(row, sky))
    header = _HEADER + ("icrs\n" if sky else "image\n")
    return {path: (header + "".join(each)).encode() for path, each in lines.items()}, omissions


def _line(row: dict[str, Any], sky: bool) -> str:
    """It starts at the end that came first, if known. Arrowheads make other readers warn."""
    ends = (1, 0) if row["first_end"] == 1 else (0, 1)
    if sky:
        # A region lies on the picture, so a timed end goes back to where the WCS puts it.
        places = (
            ((row[f"ra{n}"] - (row[f"ra{n}_shift"] or 0)) % 360, row[f"dec{n}"]) for n in ends
        )
        numbers = [f"{angle:.7f}" for place in places for angle in place]
    else:
        numbers = [f"{row[f'{axis}{end}'] + 1:.3f}" for end in ends for axis in "xy"]
    name = row["name"] or row["norad_id"] or (row["track"] and f"track {row['track']}") or ""
    label = "".join(filter(str.isprintable, f"{row['id']} {name}")).translate(_LABEL_SAFE).strip()
    if FOLLOWED in (row["flags"] or "").split(","):
        x, y = ((row[f"{axis}0"] + row[f"{axis}1"]) / 2 + 1 for axis in "xy")
        place = f"{row['ra_mid']:.7f},{row['dec_mid']:.7f}" if sky else f"{x:.3f},{y:.3f}"
        return f"point({place}) # point=circle text={{{label}}}\n"
    return f"line({','.join(numbers)}) # line=0 0 text={{{label}}}\n"
