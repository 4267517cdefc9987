"""What the user may tell the vetting stage."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class VettingSettings:
    model: Path | None = None  # weights that `streaks train` wrote, in place of the shipped ones
    min_probability: float = 0.5  # a candidate that is less likely to be a streak is rejected

    def __post_init__(self) -> None:
        if not 0 <= self.min_probability <= 1:
            raise ValueError(f"min_probability must be from 0 to 1, not {self.min_probability}")
