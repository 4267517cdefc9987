"""What `detect` and `watch` share: options, configuration, signals and errors."""

from __future__ import annotations

import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streaks.cli.terminal import SOME_FAILED, fail

if TYPE_CHECKING:
    from streaks.runs.control import Request, StopSwitch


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


def request(options: Mapping[str, Any]) -> Request:
    """From a command's options, by the names of its parameters."""
    from streaks.config import Config
    from streaks.runs.control import Request

    scheduler = options["scheduler"]
    if scheduler is not None and options["workers"] is not None:
        fail("give --workers or --scheduler, not both: a cluster has its own workers")
    try:
        config = Config.from_toml(options["config"]) if options["config"] else Config()
        run = _overridden(config.run, options, "neighbours", "workers")
        config = replace(
            config,
            clutter=_overridden(config.clutter, options, "fwhm"),
            search=_overridden(config.search, options, "false_alarms"),
            run=replace(run, report=run.report and not options["no_report"]),
        )
        if config.frames.solve and scheduler is None:
            from streaks.frames.solving import check_solver

            check_solver()
    except ValueError as error:
        fail(error)
    stages = options.get("stages", False)
    return Request(Path(options["out"]), config, scheduler, options["overwrite"], stages)


def _overridden(settings: Any, options: Mapping[str, Any], *names: str) -> Any:
    return replace(settings, **{name: options[name] for name in names if options[name] is not None})


@contextmanager
def supervised() -> Iterator[StopSwitch]:
    """Ctrl-C or SIGTERM presses the switch, and a second one kills. Errors become one line."""
    from streaks.runs.control import StopSwitch
    from streaks.runs.records import RunError, SetupError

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
