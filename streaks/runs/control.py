"""How a run is asked for, followed and stopped from outside."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from streaks.config import Config
from streaks.runs.records import Outcome


@dataclass(frozen=True)
class Request:
    out: Path
    config: Config
    scheduler: str | None = None  # of Dask; without one, the workers are local
    overwrite: bool = False  # discard the results that `out` holds
    stages: bool = False  # search every frame anew, and save its stages


class Observer(Protocol):
    """Whoever shows a run's progress."""

    def note(self, text: str) -> None: ...

    def expect(self, frames: int) -> None:
        """This many more frames are to come, or fewer if it is negative."""

    def finished(self, outcome: Outcome) -> None: ...

    def revised(self, outcome: Outcome) -> None:
        """A finished frame was brought up to date, with no new search."""


class Stopped(Exception):
    """The run was asked to stop. The frames in progress are left for the next one."""


@dataclass
class StopSwitch:
    """A plain flag, since a signal handler must not take locks."""

    pressed: bool = False

    def check(self) -> None:
        if self.pressed:
            raise Stopped
