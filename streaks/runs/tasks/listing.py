"""What a worker says that a file holds."""

from dataclasses import dataclass, field

from streaks.runs.records import FrameAddress, Outcome, Placement


@dataclass(frozen=True)
class Listing:
    """What a file holds: frames yet to search, and frames that are settled already."""

    waiting: dict[FrameAddress, Placement] = field(default_factory=dict)
    settled: list[Outcome] = field(default_factory=list)
    fingerprint: str | None = None
    damage: str = ""  # why the file cannot be read to its end
