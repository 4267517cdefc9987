"""Deciding between the orbits that fit the streaks of one frame."""

import math
from dataclasses import dataclass
from itertools import combinations

from streaks.tracks.catalogue import Orbit
from streaks.tracks.joint import named_jointly
from streaks.tracks.matching import DECISIVE_ODDS, Match
from streaks.tracks.sightings import Sightings
from streaks.tracks.stated import orbits_called, parse_object

_DECISIVE_COST = 2 * math.log(DECISIVE_ODDS)
_MOST_LISTED = 5  # of the objects that an ambiguous streak may be, in its note
_SAME_LATENESS_S = 0.5  # Two pieces of one streak agree at least this well on how late it is.
_JOINTLY = "told from its neighbours by the pattern that it makes with another streak"


@dataclass(frozen=True)
class Decision:
    """What is concluded of one streak."""

    status: str
    best: Match | None = None
    note: str = ""
    untested: tuple[int | None, str, str] = (None, "", "")  # the user's number, name, designator

    @property
    def identity(self) -> tuple[int | None, str, str]:
        orbit = self.best and self.best.orbit
        return (orbit.norad_id, orbit.name, orbit.designator) if orbit else self.untested


def decide(matches: list[Match], of_other_streaks: list[Match], stated: str) -> Decision:
    """Decide between the orbits that fit a streak, given those that fit the rest of its frame."""

    def advantage(match: Match) -> float:
        """By how much the object fits this streak better than any other that excludes it."""
        costs = (other.cost for other in of_other_streaks if _exclude_each_other(match, other))
        return min(costs, default=math.inf) - match.cost

    if matches and all(match.is_in_shadow for match in matches):
        label = matches[0].orbit.label
        return Decision("uncorrelated", note=f"{label} fits, but is in the Earth's shadow")
    matches = [match for match in matches if not match.is_in_shadow]
    matches = [m for m in matches if stated and orbits_called(stated, [m.orbit])] or matches
    remaining = [match for match in matches if advantage(match) > -_DECISIVE_COST]
    if not remaining:
        note = f"{matches[0].orbit.label} fits another streak better" if matches else ""
        return Decision("uncorrelated", note=note)
    close = [match for match in remaining if match.cost - remaining[0].cost < _DECISIVE_COST]
    if len(close) > 1:
        labels = [match.orbit.label for match in close[:_MOST_LISTED]]
        labels += ["..."] * (len(close) > _MOST_LISTED)
        return Decision("ambiguous", note="one of " + ", ".join(labels))
    if advantage(remaining[0]) < _DECISIVE_COST:
        return Decision("ambiguous", note=f"{remaining[0].orbit.label} fits another streak as well")
    return _identified(remaining[0])


def _identified(match: Match, *notes: str) -> Decision:
    if match.orbit.errors:  # The wider they are, the more easily another object fits by chance.
        notes += (f"by a fitted orbit, which may be {match.allowed[0]:.0f} s early or late",)
    if docked := ", ".join(orbit.label for orbit in match.orbit.docked):
        notes += (f"with {docked}, which share its orbit",)
    return Decision("identified", match, "; ".join(notes))


def decide_jointly(
    matches: dict[int, list[Match]], decisions: dict[int, Decision]
) -> dict[int, Decision]:
    """Names for those ambiguous streaks of one frame that their group's pattern decides."""
    lit = {row: [m for m in each if not m.is_in_shadow] for row, each in matches.items()}
    groups: list[tuple[set[int], list[int]]] = []  # the objects, and the streaks that share them
    for row in filter(lit.get, lit):
        objects, rows = {id(match.orbit) for match in lit[row]}, [row]
        for group in [group for group in groups if group[0] & objects]:
            groups.remove(group)
            objects, rows = objects | group[0], group[1] + rows
        groups.append((objects, rows))
    named = {}
    for _, rows in groups:
        pairs = ((a, b) for i, j in combinations(rows, 2) for a in lit[i] for b in lit[j])
        if len(rows) > 1 and all(_exclude_each_other(a, b) for a, b in pairs if a.orbit is b.orbit):
            for row, match in zip(rows, named_jointly([lit[row] for row in rows]), strict=True):
                if match and decisions[row].status == "ambiguous":
                    named[row] = _identified(match, _JOINTLY)
    return named


def decide_as_stated(
    text: str, orbits: list[Orbit], decisions: dict[int, Decision], sightings: Sightings
) -> dict[int, Decision]:
    """Give a stated object that no orbit can test to the one streak of a frame that it can be."""
    rows = [
        row for row, decision in decisions.items() if decision.status in ("skipped", "uncorrelated")
    ]
    # What a telescope was pointed at begins and ends in the frame.
    rows = [row for row in rows if sightings[row].complete] or rows * (len(decisions) == 1)
    if len(rows) > 1:
        return dict.fromkeys(rows, Decision("ambiguous", note=f"{text} may be another streak"))
    listed = [(orbit.norad_id, orbit.name, orbit.designator) for orbit in orbits]
    identity = listed[0] if len(listed) == 1 else parse_object(text)
    note = "as stated, and not tested against an orbit"
    return dict.fromkeys(rows, Decision("identified", None, note, identity))


def _exclude_each_other(a: Match, b: Match) -> bool:
    """Whether two matches are of one object, which cannot have drawn both streaks.

    It can have drawn two pieces on either side of a gap.
    """
    if a.orbit is not b.orbit or b.is_in_shadow:
        return False
    overlap = min(a.span_s[1], b.span_s[1]) - max(a.span_s[0], b.span_s[0])
    shorter = min(a.span_s[1] - a.span_s[0], b.span_s[1] - b.span_s[0])
    # Pieces must agree on how late the object is. That is NaN without a timed end, and then passes.
    return overlap > shorter / 2 or abs(a.along_s - b.along_s) > max(shorter / 2, _SAME_LATENESS_S)
