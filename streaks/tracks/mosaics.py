"""Joining the pieces that one object draws on the chips of a mosaic."""

from functools import cached_property
from itertools import product

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.measure.astrometry import UNTIMED_END_FLAGS
from streaks.tracks import columns
from streaks.tracks.arcs import TURN_PER_RADIAN, against_arc, angle_err, opposed_chi_square
from streaks.tracks.exposures import exposures_of
from streaks.tracks.sightings import Sightings
from streaks.tracks.whole_trails import Chain, whole_rows

WCS_ERR_PX = 1.0  # between the solutions of two chips

_MAX_CHI_SQUARE = 18.4  # on two degrees of freedom, exceeded once in 10,000
_MOST_OVERLAP_PX = 10.0  # Chips do not overlap, but an end may be placed a little past an edge.
_MAX_GAP = np.radians(20)

End = tuple[int, int]  # a row, and 0 or 1


class Trails:
    """The streaks of a table, with each trail across several chips as one.

    Attributes:
        chains: The pieces of each such trail.
        leads: For each row of `whole`, the row of its longest piece among the streaks.
        of_piece: For each streak, its row in `whole`.
    """

    def __init__(self, streaks: Table) -> None:
        self._streaks, self.chains = streaks, _chains(streaks)
        leads, self._is_flipped = np.arange(len(streaks)), np.zeros(len(streaks), bool)
        for chain in self.chains:
            leads[chain.rows], self._is_flipped[chain.rows] = chain.lead, chain.is_flipped
        self.leads, self.of_piece = np.unique(leads, return_inverse=True)

    @cached_property
    def whole(self) -> Table:
        """A trail takes the row of its longest piece, with the ends and the light of them all."""
        if not self.chains:
            return self._streaks
        table = Table(self._streaks[self.leads], masked=True, copy=False)
        rows = self.of_piece[[chain.lead for chain in self.chains]]
        for name, values in whole_rows(self._streaks, self.chains).items():
            if name in table.colnames:
                column = table[name].astype(np.result_type(table[name].dtype, values.dtype))
                column[rows] = values if name == "flags" else np.ma.masked_invalid(values)
                table[name] = column
        return table

    def first_ends(self, of_whole: np.ndarray) -> np.ndarray:
        """Each piece's first end, from that of its trail: 0, 1 or NaN."""
        return np.abs(of_whole[self.of_piece] - self._is_flipped)

    def trail_columns(self) -> Table:
        """Trails are numbered from 1, in order of time."""
        number = np.full(len(self._streaks), np.nan)
        for count, chain in enumerate(self.chains, start=1):
            number[chain.rows] = count
        table = Table({"trail": columns.number_column(number, dtype=int)})
        for name, unit in ("flux", None), ("mag", "mag"):
            values = columns.numbers(self.whole, name)[self.of_piece]
            values[np.isnan(number)] = np.nan
            table[f"trail_{name}"] = columns.number_column(values, unit)
        return table


def _shared_exposures(streaks: Table) -> list[np.ndarray]:
    """For each exposure, the rows of streaks that lack an end, if those lie on several chips."""
    is_open = columns.has_flag(streaks, *UNTIMED_END_FLAGS) & ~columns.has_verdict(streaks, False)
    rows = np.flatnonzero(is_open & np.isfinite(columns.numbers(streaks, "ra_mid")))
    if len(rows) < 2:
        return []
    table = streaks[[*columns.FRAME_KEY, "time_mid", "exposure"]][rows]
    frames = columns.keys(table, columns.FRAME_KEY)
    return [rows[each] for each in exposures_of(table) if len({frames[i] for i in each}) > 1]


def _chains(streaks: Table) -> list[Chain]:
    """Walk along each trail from one of its outer ends, through the ends that face each other."""
    if not (exposures := _shared_exposures(streaks)):
        return []
    sightings, frames = Sightings.from_table(streaks), columns.keys(streaks, columns.FRAME_KEY)
    chains = []
    for rows in exposures:
        facing = _facing_ends(sightings, rows, frames)
        for row, end in product(rows.tolist(), (0, 1)):
            if (row, end) in facing or (row, 1 - end) not in facing:
                continue
            entered = [(row, end)]
            while after := facing.pop((entered[-1][0], 1 - entered[-1][1]), None):
                del facing[after]
                entered.append(after)
            if len({frames[piece] for piece, _ in entered}) > 1:
                chains.append(Chain.of(entered, sightings))
    return chains


def _facing_ends(sightings: Sightings, rows: np.ndarray, frames: list[tuple]) -> dict[End, End]:
    """For each end that faces another on one line, that other end."""
    first, second = (rows[side] for side in np.triu_indices(len(rows), k=1))
    is_apart = sphere.separation(sightings.middle[first], sightings.middle[second]) > 0
    first, second = first[is_apart], second[is_apart]
    a, b, each = sightings[first], sightings[second], np.arange(len(first))
    arc = sphere.separation(a.middle, b.middle)
    pole = sphere.normalised(np.cross(a.middle, b.middle))
    (behind, angle_a), (facing_b, angle_b) = against_arc(a, pole), against_arc(b, pole)
    facing_a, gap = 1 - behind, arc - (a.length + b.length) / 2
    cost = opposed_chi_square(
        (angle_a, angle_err(a, WCS_ERR_PX / 2)),
        (angle_b, angle_err(b, WCS_ERR_PX / 2)),
        np.sqrt(a.cross_err**2 + b.cross_err**2 + (WCS_ERR_PX * a.pixel) ** 2) / arc,
        TURN_PER_RADIAN * arc,
    )
    fits = (cost < _MAX_CHI_SQUARE) & (gap > -_MOST_OVERLAP_PX * a.pixel) & (gap < _MAX_GAP)
    fits &= ~a.timed[each, facing_a] & ~b.timed[each, facing_b]

    # On each other chip, an end takes the piece that is best in line. It joins the nearest such.
    taken, best = set[tuple](), []
    for pair in each[fits][np.argsort(cost[fits])]:
        ends = (int(first[pair]), int(facing_a[pair])), (int(second[pair]), int(facing_b[pair]))
        claims = {(ends[0], frames[ends[1][0]]), (ends[1], frames[ends[0][0]])}
        if taken.isdisjoint(claims):
            taken |= claims
            best.append((gap[pair], *ends))
    facing: dict[End, End] = {}
    for _, one, other in sorted(best):
        if one not in facing and other not in facing:
            facing |= {one: other, other: one}
    return facing
