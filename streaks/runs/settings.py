"""What the user may tell a run."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    neighbours: int = 0  # frames nearest in time that show what is static
    workers: int | None = None  # local processes; one for each available core if not given
    timeout_s: float = 600.0  # a frame that takes longer has failed
    pictures: bool = True  # a PNG for each frame with a streak, and the report's pictures
    report: bool = True
    settle_s: float = 2.0  # how long a watched file must stay unchanged before it is read

    def __post_init__(self) -> None:
        if not 0 <= self.neighbours <= 100:
            raise ValueError(f"neighbours must be between 0 and 100, not {self.neighbours}")
        if self.workers is not None and not 1 <= self.workers <= 1024:
            raise ValueError(f"workers must be between 1 and 1024, not {self.workers}")
        if not 0 < self.timeout_s <= 86400:
            raise ValueError(f"timeout_s must be above 0 and at most 86400, not {self.timeout_s}")
        if not 0 < self.settle_s <= 86400:
            raise ValueError(f"settle_s must be above 0 and at most 86400, not {self.settle_s}")
