"""What the user may tell the vetting stage."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class VettingSettings:
    model: Path | None = None  # weights that `streaks train` wrote, in place of the shipped ones
    # By default a streak must be likelier than clutter, and `false_alarms` alone deals with noise.
    min_probability: float | None = None

    def __post_init__(self) -> None:
        if self.min_probability is not None and not 0 <= self.min_probability <= 1:
            raise ValueError(f"min_probability must be from 0 to 1, not {self.min_probability}")
