"""Reference frames: solved frames whose stars serve as the catalogue for one that has no WCS."""

import hashlib
import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from streaks.common import sphere
from streaks.frames.settings import FrameSettings
from streaks.runs.records import FrameAddress, InputFile, Outcome, Solved, Stale, chip_number
from streaks.runs.store.database import Store
from streaks.tables import Row

_NEARBY_FRAMES = 100  # frames before and after, among which references are sought
_MOST_REFERENCES = 3  # each one that does not match costs a tenth of a second
# Pointings this close may show one field. A field much wider is solved from the bundled stars.
_SAME_FIELD_RAD = 0.035
# A frame's stored record lists the references that were tried, so that no run tries them again.
_TRIED = "lenders"


class _Entry(NamedTuple):
    order: tuple[str, str, int]  # time, path and plane
    address: FrameAddress
    pointing: tuple[float, ...] | None  # a unit vector
    source: str  # of its WCS


def _order(entry: _Entry) -> tuple[str, str, int]:
    return entry.order


class ReferenceFrames:
    """The frames of each camera and chip in order of time, solved and not."""

    def __init__(self, store: Store, settings: FrameSettings) -> None:
        self._store = store
        self._solves_all = settings.asks_for_solving
        self._solved: dict[tuple, list[_Entry]] = defaultdict(list)
        self._unsolved: dict[tuple, list[_Entry]] = defaultdict(list)
        self._solvable: dict[FrameAddress, None] = {}  # unsolved, with a reference nearby
        for address, row in store.frames_with_stars():
            self._add(address, row, bool(row.get("n_streaks")))

    def note(self, outcome: Outcome) -> None:
        if outcome.stars and outcome.status == "ok":
            file, hdu, plane = outcome.address
            address = FrameAddress(InputFile(file.path, file.signature), hdu, plane)
            self._add(address, outcome.measures, bool(outcome.streaks or outcome.points))

    def _add(self, address: FrameAddress, row: Row, has_findings: bool) -> None:
        camera, entry = _camera_and_entry(address, row)
        if _is_solved(row):
            _put(self._solved[camera], entry)
            unsolved = self._unsolved[camera]
            for other in _around(unsolved, entry):
                if other.order == entry.order:
                    unsolved.remove(other)
                elif _may_overlap(entry, other):
                    self._solvable[other.address] = None
        elif has_findings or self._solves_all:
            _put(self._unsolved[camera], entry)
            if self._solved[camera]:
                self._solvable[address] = None

    @property
    def has_solvable(self) -> bool:
        return bool(self._solvable)

    def take_solvable(self) -> Iterator[Outcome]:
        solvable, self._solvable = self._solvable, {}
        return filter(None, map(self._store.outcome_if_current, solvable))

    def choose(self, outcome: Outcome, *, anew: bool = False) -> tuple[Outcome, tuple[Solved, ...]]:
        """The frame's outcome, and the likeliest references that it needs and has not tried yet.

        The outcome lists them as tried. A frame that is solved `anew` tries all of them again,
        except those that the bundled stars solved, since it can use those stars itself.
        """
        is_needed = outcome.streaks or outcome.points or self._solves_all
        if not anew and (_is_solved(outcome.measures) or not (is_needed and outcome.stars)):
            return outcome, ()
        camera, entry = _camera_and_entry(outcome.address, outcome.measures)
        near = [
            other
            for other in _around(self._solved[camera], entry)
            if _may_overlap(entry, other) and not (anew and other.source == "gaia")
        ]
        # Errors add up along a chain of frames, but a field that drifts needs the nearest.
        from_catalogues = [other for other in near if other.source != "frame"]
        preferred = from_catalogues[: _MOST_REFERENCES - 1]
        chosen = list(dict.fromkeys([*preferred, *near]))[:_MOST_REFERENCES]
        tried = [] if anew else outcome.measures.get(_TRIED, [])
        names = {_name(other.address): other for other in chosen}
        found = (self._store.outcome_if_current(names[n].address) for n in names if n not in tried)
        references = tuple(
            Solved(other.address, tuple(_scalars(other.measures)), other.stars)
            for other in found
            if other and other.stars and _is_solved(other.measures) and other.stale < Stale.SOLUTION
        )
        now_tried = [name for name in names if name in tried] + [
            _name(one.address) for one in references
        ]
        return replace(outcome, measures=outcome.measures | {_TRIED: now_tried}), references


def _is_solved(row: Row) -> bool:
    return bool(row.get("wcs_source")) and row.get("wcs_stars") != 0


def _camera_and_entry(address: FrameAddress, row: Row) -> tuple[tuple, _Entry]:
    order = row.get("time_mid", ""), str(address.file.path), address.plane
    pointing = None
    if "pointing_ra" in row:
        pointing = tuple(sphere.from_degrees(row["pointing_ra"], row["pointing_dec"]).tolist())
    entry = _Entry(order, address, pointing, row.get("wcs_source", ""))
    return (row.get("camera") or "", chip_number(address.hdu)), entry


def _put(entries: list[_Entry], entry: _Entry) -> None:
    """In its place, and in place of an earlier entry of the same frame."""
    at = bisect(entries, entry.order, key=_order)
    is_known = at > 0 and entries[at - 1].order == entry.order
    entries[at - is_known : at] = [entry]


def _around(entries: list[_Entry], entry: _Entry) -> list[_Entry]:
    """Those before and after it in turn, the nearest first."""
    at = bisect(entries, entry.order, key=_order)
    places = range(max(at - _NEARBY_FRAMES, 0), min(at + _NEARBY_FRAMES, len(entries)))
    return [entries[place] for place in sorted(places, key=lambda place: abs(place + 0.5 - at))]


def _may_overlap(a: _Entry, b: _Entry) -> bool:
    if a.pointing is None or b.pointing is None:
        return True
    return math.dist(a.pointing, b.pointing) < _SAME_FIELD_RAD


def _name(address: FrameAddress) -> str:
    file, hdu, plane = address
    text = ascii((str(file.path), file.signature, hdu, plane))
    return hashlib.blake2s(text.encode(), digest_size=6).hexdigest()


def _scalars(row: Row) -> Iterator[tuple[str, object]]:
    return ((key, value) for key, value in row.items() if isinstance(value, str | int | float))
