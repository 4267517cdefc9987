"""What `detect` and `watch` share: options, configuration, signals and errors."""

from __future__ import annotations

import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from streaks.cli.options import option
from streaks.cli.terminal import SOME_FAILED, fail

if TYPE_CHECKING:
    from streaks.config import Config
    from streaks.runs.control import Request, StopSwitch


Out = Annotated[Path, option("DIR", "The folder for the results.", "--out")]
ConfigFile = Annotated[
    Path | None, option("FILE", "Settings in TOML. Options override them.", "--config")
]
Neighbours = Annotated[
    int | None,
    option("N", "Remove what is static, using the N nearest frames of the field.", "--neighbours"),
]
Stack = Annotated[
    int | None,
    option("N", "Find faint trails and moving dots, in each N frames of a field.", "--stack"),
]
Workers = Annotated[
    int | None, option("N", "Local processes. Default: one for each core.", "--workers")
]
Scheduler = Annotated[
    str | None, option("ADDRESS", "Run on this Dask scheduler's workers instead.", "--scheduler")
]
Fwhm = Annotated[
    float | None, option("PIXELS", "The width of the PSF. Default: from the stars.", "--fwhm")
]
FalseAlarms = Annotated[
    float | None,
    option("RATE", "False streaks a frame to allow in noise. Default: 0.01.", "--false-alarms"),
]
Model = Annotated[
    Path | None, option("FILE", "The judge's weights, as streaks train wrote them.", "--model")
]
MinProbability = Annotated[
    float | None,
    option("P", "Report what is at least so likely a streak. Default: 0.5.", "--min-probability"),
]
Stars = Annotated[
    Path | None, option("FILE", "Catalogue stars with which to solve narrow fields.", "--stars")
]
Solve = Annotated[bool, option(None, "Solve frames against the whole sky if need be.", "--solve")]
Gaia = Annotated[
    bool,
    option(
        None, "Solve narrow fields with stars from the Gaia archive, over the network.", "--gaia"
    ),
]
OnEvent = Annotated[
    str | None,
    option(
        "COMMAND",
        "Gets each streak, alarm and failed frame as a line of JSON. No shell is used.",
        "--on-event",
    ),
]
NoReport = Annotated[bool, option(None, "Do not write report.html.", "--no-report")]
Overwrite = Annotated[
    bool, option(None, "Discard the results that DIR holds, and start afresh.", "--overwrite")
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
        run = _overridden(config.run, options, "neighbours", "stack", "workers", "on_event")
        frames = _overridden(config.frames, options, "stars")
        config = replace(
            config,
            frames=replace(
                frames,
                solve=frames.solve or options["solve"],
                gaia_query=frames.gaia_query or options.get("gaia", False),
            ),
            clutter=_overridden(config.clutter, options, "fwhm"),
            search=_overridden(config.search, options, "false_alarms"),
            vetting=_overridden(config.vetting, options, "model", "min_probability"),
            run=replace(run, report=run.report and not options["no_report"]),
        )
        if config.frames.stars:
            from streaks.calibration.frame import check_settings

            check_settings(config.frames)
        _check_weights(config)
    except ValueError as error:
        fail(error)
    stages = options.get("stages", False)
    return Request(Path(options["out"]), config, scheduler, options["overwrite"], stages)


def with_model(config_file: Path | None, model: Path | None) -> Config:
    """The settings of a command that makes no run. Raises ValueError for unusable ones."""
    from streaks.config import Config

    config = Config.from_toml(config_file) if config_file else Config()
    config = replace(config, vetting=_overridden(config.vetting, {"model": model}, "model"))
    _check_weights(config)
    return config


def _check_weights(config: Config) -> None:
    if config.vetting.model:
        from streaks.vetting.weights import read_weights

        read_weights(config.vetting.model)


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
