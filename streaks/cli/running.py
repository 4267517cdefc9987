"""What `detect` and `watch` share: options, configuration, signals and errors."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streaks.cli.terminal import SOME_FAILED, fail

if TYPE_CHECKING:
    from streaks.config import Config
    from streaks.runs.run import StopSwitch


def _option(name: str, metavar: str | None, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


Out = Annotated[Path, _option("--out", "DIR", "The folder for the results.")]
ConfigFile = Annotated[
    Path | None, _option("--config", "FILE", "Settings in TOML. Options override them.")
]
Neighbours = Annotated[
    int | None,
    _option("--neighbours", "N", "Remove what is static, using the N nearest frames of the field."),
]
Workers = Annotated[
    int | None, _option("--workers", "N", "Local processes. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, _option("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers instead.")
]
Fwhm = Annotated[
    float | None, _option("--fwhm", "PIXELS", "The width of the PSF. Default: from the stars.")
]
FalseAlarms = Annotated[
    float | None,
    _option("--false-alarms", "RATE", "False streaks a frame to allow in noise. Default: 0.01."),
]
NoReport = Annotated[bool, _option("--no-report", None, "Do not write report.html.")]
Overwrite = Annotated[
    bool, _option("--overwrite", None, "Discard the results that DIR holds, and start afresh.")
]


def configure(
    file: Path | None,
    *,
    neighbours: int | None,
    workers: int | None,
    scheduler: str | None,
    fwhm: float | None,
    false_alarms: float | None,
    no_report: bool,
) -> Config:
    from streaks.config import Config

    if scheduler is not None and workers is not None:
        fail("give --workers or --scheduler, not both: a cluster has its own workers")
    try:
        config = Config.from_toml(file) if file else Config()
        run = {"neighbours": neighbours, "workers": workers, "report": False if no_report else None}
        config = replace(
            config,
            clutter=_overridden(config.clutter, fwhm=fwhm),
            search=_overridden(config.search, false_alarms=false_alarms),
            run=_overridden(config.run, **run),
        )
        if config.frames.solve and scheduler is None:
            from streaks.frames.solving import check_solver

            check_solver()
    except ValueError as error:
        fail(error)
    return config


def _overridden(settings: Any, **given: object) -> Any:
    return replace(settings, **{key: value for key, value in given.items() if value is not None})


@contextmanager
def supervised() -> Iterator[StopSwitch]:
    """Ctrl-C or SIGTERM presses the switch, and a second one kills. Errors become one line."""
    from streaks.runs.records import RunError, SetupError
    from streaks.runs.run import StopSwitch

    switch = StopSwitch()

    def press(number: int, _: object) -> None:
        switch.pressed = True
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, press) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield switch
    except SetupError as error:
        fail(error)
    except RunError as error:
        fail(error, SOME_FAILED)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
