"""A trail's ends, middle and light, from those of its pieces on several chips."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.measure.point import BLENDED
from streaks.tracks import columns
from streaks.tracks.sightings import Sightings

_END_COLUMNS = ("ra{}", "dec{}", "ra{}_err", "dec{}_err", "corr{}", "along{}_err", "ra{}_shift")
_SPREADING_FLAGS = (columns.SATURATED, BLENDED)  # On any piece, these spoil the whole trail.
_GAP_ERR = 0.2  # of the light that is put in a gap: a satellite varies along its trail


class Chain(NamedTuple):
    """A trail's pieces from its end 0 to its end 1. The longest piece says which end is which."""

    rows: list[int]
    is_flipped: list[bool]  # whether a piece's own end 0 points to the trail's end 1
    lead: int  # the row of the longest

    @classmethod
    def of(cls, entered: list[tuple[int, int]], sightings: Sightings) -> Chain:
        """From each row in turn, with the end at which a walk along the trail enters it."""
        lead, lead_end = max(entered, key=lambda piece: sightings[piece[0]].length)
        pieces = entered[::-1] if lead_end else entered
        return cls([row for row, _ in pieces], [end != lead_end for _, end in pieces], lead)

    def outer(self, end: int) -> tuple[int, int]:
        """The row that holds one of the trail's ends, and which of its own ends that is."""
        return self.rows[-end], end ^ self.is_flipped[-end]


def whole_rows(streaks: Table, chains: list[Chain]) -> dict[str, np.ndarray]:
    """By column, the values in which each trail differs from its longest piece."""
    sightings, flags = Sightings.from_table(streaks), columns.texts(streaks, "flags")
    names = [template.format(end) for template in (*_END_COLUMNS, "x{}", "y{}") for end in (0, 1)]
    names += ["snr", "flux", "flux_err", "mag", "probability"]
    unknown = np.full(len(streaks), np.nan)
    known = {n: columns.numbers(streaks, n) if n in streaks.colnames else unknown for n in names}
    values = defaultdict(list)
    for chain in chains:
        row = _ends(chain, sightings, known)
        row |= _middle(chain, sightings, row)
        row |= _light(chain, sightings, known, row["length"] * sightings.pixel[chain.lead])
        for name, value in (row | {"flags": _flags(chain, flags)}).items():
            values[name].append(value)
    return {name: np.array(column) for name, column in values.items()}


def _ends(chain: Chain, sightings: Sightings, known: dict[str, np.ndarray]) -> dict:
    """The trail's ends. In pixels, they lie where the longest piece's chip would have them."""
    lead, values = sightings[chain.lead], dict[str, object]()
    chord = complex(
        *(known[f"{axis}1"][chain.lead] - known[f"{axis}0"][chain.lead] for axis in "xy")
    )
    places = []
    for end in (0, 1):
        row, own = chain.outer(end)
        values |= {name.format(end): known[name.format(own)][row] for name in _END_COLUMNS}
        stamped_later = np.nan_to_num(sightings.time[row] - lead.time)
        values[f"row_delay{end}"] = sightings.delay[row, own] + stamped_later
        reach = sphere.separation(lead.middle, sightings.ends[row, own]) / lead.length
        place = lead.pixels + (2 * end - 1) * reach * chord
        values[f"x{end}"], values[f"y{end}"] = place.real, place.imag
        places.append(place)
    return values | {"length": abs(places[1] - places[0])}


def _middle(chain: Chain, sightings: Sightings, ends: dict) -> dict:
    """The trail's middle: halfway along the curve through the pieces, as for a single streak."""
    pieces = sightings[np.array(chain.rows)]
    points = np.concatenate([pieces.ends.reshape(-1, 3), pieces.middle])
    start, stop = (sightings.ends[chain.outer(end)] for end in (0, 1))
    origin = sphere.normalised(start + stop)
    way = sphere.to_tangent(origin, stop)
    places = sphere.to_tangent(origin, points) / way
    bow = np.polyfit(places.real, places.imag, 2)[-1]
    ra, dec = sphere.to_degrees(sphere.from_tangent(origin, np.array(1j * bow * way)))
    ra_err, dec_err = (np.hypot(ends[f"{n}0_err"], ends[f"{n}1_err"]) / 2 for n in ("ra", "dec"))
    shared = sum(ends[f"corr{n}"] * ends[f"ra{n}_err"] * ends[f"dec{n}_err"] for n in (0, 1)) / 4
    corr = shared / max(ra_err * dec_err, np.finfo(float).tiny)
    errors = {"ra_mid_err": ra_err, "dec_mid_err": dec_err, "corr_mid": corr}
    return {"ra_mid": ra, "dec_mid": dec} | errors


def _light(chain: Chain, sightings: Sightings, known: dict[str, np.ndarray], arc: float) -> dict:
    """The trail's light, in the longest piece's units. Gaps get the pieces' mean brightness."""
    rows = np.array(chain.rows)
    flux = known["flux"][rows]
    zero_points = known["mag"][rows] + 2.5 * np.log10(np.where(flux > 0, flux, np.nan))
    zero_point = zero_points[rows == chain.lead][0]
    # A chip whose few stars gave no zero point is taken to be like the longest piece's.
    scales = np.nan_to_num(10 ** (0.4 * (zero_point - zero_points)), nan=1.0)
    filling = max(arc / sightings[rows].length.sum(), 1.0)
    seen = scales @ flux
    error = filling * np.linalg.norm(scales * known["flux_err"][rows])
    return {
        "snr": np.linalg.norm(known["snr"][rows]),
        "probability": np.fmax.reduce(known["probability"][rows]),
        "flux": filling * seen,
        "flux_err": np.hypot(error, _GAP_ERR * (filling - 1) * seen),
        "mag": zero_point - 2.5 * np.log10(filling * seen) if seen > 0 else np.nan,
    }


def _flags(chain: Chain, flags: list[str]) -> str:
    held = {row: flags[row].replace(",", " ").split() for row in chain.rows}
    kept = [flag for flag in held[chain.lead] if not flag.startswith("end")]
    kept += [flag for row in chain.rows for flag in held[row] if flag in _SPREADING_FLAGS]
    for end in (0, 1):
        row, own = chain.outer(end)
        kept += [f"end{end}{flag[4:]}" for flag in held[row] if flag.startswith(f"end{own}")]
    return ",".join(dict.fromkeys(kept))
